"""The indices that a file still lacks. A wrong message has a random index, so they act as further checks on a read."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bonito_synde.codes.bases import Bytes
from bonito_synde.storage.format import HEADER_MARK, Header
from bonito_synde.storage.whitening import unwhiten

# The chance that a read's strand has an index that fills no gap: it is of another file, or a known strand is wrong.
_LOG_STRANGER = math.log(1e-3)


@dataclass(frozen=True)
class Filler:
    """A codeword that would fill a gap, and the chance that it is right."""

    message: bytes
    chance: float
    confidence: float  # as `Recovery.add` takes it: before the test of its index, which the assembly counts itself


def is_impossible(header: Header, message: bytes) -> bool:
    """Whether no strand of the header's file has the message's index."""
    plain = unwhiten(np.frombuffer(message, np.uint8)[None, : header.message_bytes])
    return plain[0, 0] != HEADER_MARK and header.indices(plain)[0] >= header.index_end


class Gaps:
    """Those of one file, at the time when some of its messages were known."""

    def __init__(self, header: Header, known: Bytes) -> None:
        self.header = header
        self._known = np.sort(_as_items(known))
        self._is_taken = np.zeros(header.index_end + 1, bool)  # the last stands for all that are out of range
        self._is_taken[self._indices(known)] = self._is_taken[-1] = True

    def filler(
        self, messages: Bytes, log_masses: NDArray[np.float64], log_rest: float, of_pool: float
    ) -> Filler | None:
        """The likeliest of a read's codewords that fills a gap. None too if the read may be of a known strand.

        `log_rest` is the mass of all that was not listed, and `of_pool` the chance that the read is of this pool.
        """
        fits = ~self._is_taken[self._indices(messages)]
        if not fits.any() or self._holds_any(messages):
            return None
        # The strands that were written share the indices in range among them, and so all the prior probability.
        log_share = math.log(self.header.share_in_range)
        weights = log_masses + np.where(fits, -log_share, _LOG_STRANGER)
        best = int(np.where(fits, weights, -np.inf).argmax())
        log_odds = float(weights[best] - np.logaddexp.reduce(np.delete(weights, best), initial=log_rest))
        chance, confidence = of_pool * np.exp(-np.logaddexp(0, [-log_odds, -log_odds - log_share]))
        return Filler(messages[best].tobytes(), float(chance), float(confidence))

    def _holds_any(self, messages: Bytes) -> bool:
        items = _as_items(messages)
        return bool((self._known.searchsorted(items) < self._known.searchsorted(items, "right")).any())

    def _indices(self, messages: Bytes) -> NDArray[np.int64]:
        header = self.header
        return header.indices(unwhiten(messages[:, : header.message_bytes])).clip(max=header.index_end)


def _as_items(messages: Bytes) -> NDArray[np.void]:
    return np.ascontiguousarray(messages).view(f"V{messages.shape[1]}").ravel()
