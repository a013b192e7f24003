"""The paper's baselines; see kernels/. Each returns its (payload, score) candidates, best first, and its extensions."""

import numpy as np
from numpy.typing import NDArray

MAX_STATES: int
MAX_PAYLOAD_FRAMES: int
MAX_BEAM_TRELLIS_BASES: int

def call_kmers(scores: NDArray[np.float32], k: int, crf: bool, /) -> tuple[bytes, list[int]]:
    """The best path's bases, and the frame of each."""

class States:
    def __init__(
        self, allowed: NDArray[np.uint8], words: NDArray[np.uint64], ends: NDArray[np.uint64], front: int, rear: int, /
    ) -> None: ...
    def beam_trellis(self, log_probs: NDArray[np.float32], /) -> tuple[list[tuple[bytes, float]], int]: ...
    def alignment_matrix(self, log_probs: NDArray[np.float32], /) -> tuple[list[tuple[bytes, float]], int]: ...
    def edit_viterbi(self, called: bytes, /) -> tuple[list[tuple[bytes, float]], int]: ...
