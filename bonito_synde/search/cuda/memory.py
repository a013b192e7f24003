"""The one budget of a GPU's memory. It depends on the GPU alone, and not on the host's cores or the reads' lengths.

The search has a share, to which CuPy's pool is limited. The scores that wait for the search have a share, which sets
the size of a batch. The rest is for the network's weights and its work on one batch.
"""

SEARCH_SHARE = 0.4
SCORES_SHARE = 0.2
# So many batches may have their scores on the GPU: one that the network is making, and one that is being searched.
BATCHES_ON_GPU = 2

# A score takes two bytes, may be padding, and is copied as chunks are joined and as a piece is joined to the last.
_BYTES_PER_SCORE = 2 * 4
_GROW_AFTER = 16


def batch_scores(total_bytes: int) -> int:
    """How many scores a batch may have on a GPU of that size."""
    return int(SCORES_SHARE * total_bytes / (BATCHES_ON_GPU * _BYTES_PER_SCORE))


class BatchLimit:
    """How many items go to the GPU at once.

    It is halved when memory runs out. It is doubled again after some batches that fit, since the cause may have been
    one odd batch or another program.
    """

    def __init__(self, most: int) -> None:
        self.size = self._most = most
        self._fitted = 0

    def overflowed(self, items: int) -> None:
        self.size, self._fitted = max(1, items // 2), 0

    def fitted(self) -> None:
        self._fitted += 1
        if self._fitted >= _GROW_AFTER:
            self.size, self._fitted = min(self._most, 2 * self.size), 0
