"""The native kernels; see kernels/cpu/module.h. `_avx2` has the same interface. Bases are bytes from 0 to 3."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

LANES: int
MAX_WIDTH: int
MAX_JOINT_READS: int

def cpu_has_avx2() -> bool: ...

class Trellis:
    front: int
    rear: int
    length: int
    def __init__(
        self, allowed: NDArray[np.uint8], words: NDArray[np.uint64], ends: NDArray[np.uint64], front: int, rear: int, /
    ) -> None: ...

class BeamResult:
    strand: bytes
    best: float
    listed: float
    pruned: float
    mass: float
    extensions: int

class PaperPrimerHit:
    start: int
    end: int
    probability: float
    extensions: int

class PaperOutcome:
    strand: bytes
    score: float
    end: int
    frames: int
    extensions: int

class EditLookahead:
    """A site's look-ahead with errors of synthesis, which is the same for every kind of scores."""

    log_mass: float
    entropy: float
    @staticmethod
    def search(reads: Sequence[EditLookahead], width: int, floor: float, tolerance: float, /) -> BeamResult: ...

class Lookahead:
    """Stands for the look-ahead class of each kind of scores."""

    log_mass: float
    widest_band: int
    sees_markers: bool
    def span(self, strand: bytes | None, /) -> tuple[int, int]: ...
    def with_edits(
        self,
        substitution: float,
        deletion: float,
        run: float,
        insertion: float,
        least_node: float,
        nodes_per_frame: int,
        history: int,
        reach: int,
        /,
    ) -> EditLookahead:
        """See kernels/cpu/edit_lookahead.h and lattice.h."""
    @staticmethod
    def search(reads: Sequence[Lookahead], width: int, floor: float, tolerance: float, /) -> BeamResult: ...
    @staticmethod
    def search_wide(reads: Sequence[Lookahead], width: int, floor: float, tolerance: float, /) -> BeamResult:
        """The same, by an approximation that makes a wide beam cheaper, if the kind has one: see kmer_sharing.h."""

class Scores:
    """Stands for what every kind of scores offers."""

    kind: str
    frames: int
    least_primer_bases: int
    def evidence(self) -> object:
        """A capsule through which `_steering` calls the kernels. It must not outlive the scores."""
    def frame_after(self, frame: int, bases: float, /) -> int: ...
    def scan(self, primers: Sequence[bytes], least_evidence: float, /) -> list[tuple[float, int, int]]:
        """(evidence, primer, frame) of each peak, the strongest first."""
    def look_ahead(
        self, trellis: Trellis, first: int, last: int, end_frames: int, reverse: bool, band: float, loss: float, /
    ) -> Lookahead: ...
    def paper_primer(
        self,
        primer: bytes,
        first: int,
        last: int,
        reverse: bool,
        width: int,
        subsampling: int,
        depth: int,
        max_depth: int,
        shift: int,
        concentration: float,
        /,
    ) -> PaperPrimerHit: ...
    def paper_search(self, trellis: Trellis, first: int, last: int, reverse: bool, width: int, /) -> PaperOutcome: ...

class CtcScores(Scores):
    def __init__(self, log_probs: NDArray[np.float32], /) -> None: ...

class CrfScores(Scores):
    def __init__(self, scores: NDArray[np.float32], /) -> None: ...

class LokattScores(Scores):
    def __init__(
        self, log_probs: NDArray[np.float32], moves: NDArray[np.float32], durations: NDArray[np.float32], /
    ) -> None: ...
