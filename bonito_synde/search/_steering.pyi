"""The native code that decides which kernel runs next on each read; see kernels/steering/module.cpp.

Bases are bytes from 0 to 3, or letters where they are text. Odds are natural logarithms of (wrong : right).
"""

from collections.abc import Sequence
from typing import overload

import numpy as np
from numpy.typing import NDArray

from bonito_synde.search._portable import Scores
from bonito_synde.search.cuda.device import Device

MAX_THREADS: int
MAX_SHARED_BYTES: int

# Pool, strand, whether it is reversed, span, odds, score, extensions, the four rivals, and each primer's odds.
_Hit = tuple[
    int, bytes, bool, tuple[int, int], float, float, int, tuple[float, float, float, float], tuple[float, float]
]
_Foothold = tuple[int, Sequence[str]]
# Pool, whether it is reversed, whether the primer leads, the bases after the seed, and the log of the seed's variants.
_Anchor = tuple[int, bool, bool, int, float]

class BeamTooWide(Exception): ...

class Batch:
    """The loaded scores of some reads. One thread uses it at a time."""

    usable: list[int]  # where each read stood among those that were given
    @overload
    def __init__(self, scores: Sequence[Scores], /) -> None: ...
    @overload
    def __init__(self, device: Device, kind: str, rows: NDArray[np.int64], first_share: float, /) -> None:
        """A row is the scores' address, row stride, whether they are halves, frames, k, and Lokatt's two tables."""
    def frame_at(self, read: int, frame: int, bases: float, /) -> int:
        """The frame that lies some bases after, or before, another. Even across a stall it is a bounded way off."""

class Template:
    def __init__(
        self,
        allowed: NDArray[np.uint8],
        words: NDArray[np.uint64],
        ends: NDArray[np.uint64],
        front: int,
        rear: int,
        head: _Foothold,
        tail: _Foothold,
        /,
    ) -> None: ...

class Pool:
    def __init__(
        self, template: Template, symbols: int, checks: int, message_bits: int, correction: Sequence[float], /
    ) -> None: ...

class Decoder:
    def __init__(
        self,
        pools: Sequence[Pool],
        seeds: Sequence[bytes],
        anchors: Sequence[Sequence[_Anchor]],
        orientations: int,
        beam: int,
        synthesis_rates: Sequence[float],
        /,
    ) -> None: ...
    def sites(self, one_read: Batch, /) -> list[list[tuple[int, str, str, float, bool]]]:
        """For each strand, the sites that compete for it: pool, both primers, evidence, and whether both are clear."""
    def sketch(self, one_read: Batch, /) -> bytes: ...
    def shortlists(
        self, one_read: Batch, width: int, with_edits: bool, most: int, /
    ) -> list[tuple[bytes, list[float], float, float]]:
        """The fields of a Shortlist (kernels/cpu/shortlist.h) for each orientation that fits. On the CPU alone."""
    def decode_jointly(self, reads: Sequence[Scores], /) -> _Hit | None: ...

class Seeker:
    def __init__(self, targets: Sequence[tuple[Template, Sequence[bytes], int]], /) -> None:
        """Each target has its seed's variants, and the bases after them."""
    def find(
        self, batch: Batch, min_confidence: float, most: int | None, /
    ) -> list[list[tuple[int, int, int, float, float, str, float]]]:
        """Each read's hits: target, start, end, confidence, evidence, the variant shown, and the odds of a tag."""

def decode(decoders: Sequence[Decoder], batch: Batch, /) -> list[list[_Hit]]: ...
def log_odds_wrong(
    correction: Sequence[float], listed: float, pruned: float, foreign: float, spread: float, /
) -> float: ...
def weigh_strand(
    one_read: Batch, front: str, rear: str, strand: str, start: int, end: int, reverse: bool, /
) -> tuple[float, float]: ...
def weigh_lone_primer(
    one_read: Batch, primer: str, shown: str, start: int, slack: float, reverse: bool, /
) -> float: ...
def usual_bytes(kind: str, k: int, frames: int, /) -> int:
    """What one read's tables and look-aheads take of a GPU."""
