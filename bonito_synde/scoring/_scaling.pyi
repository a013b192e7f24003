"""Trims and scales signal; see kernels/scaling.h."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# The signal, the sample at which it starts, and its shift and scale. None stands for a signal that does not vary.
_Scaled = tuple[NDArray[np.float32], int, float, float] | None

class Rule:
    def __init__(self, strategy: str, trims: bool, limit: float, numbers: Sequence[float], /) -> None:
        """The numbers are the fixed mean and deviation, the two quantiles, and the multipliers of shift and scale."""
    def scale_steps(self, reads: Sequence[tuple[NDArray[np.int16], float, float]], /) -> list[_Scaled]:
        """Each read has its converter's offset and scale. The work is done without the GIL."""
    def scale_current(self, picoamperes: NDArray[np.float32], /) -> _Scaled: ...

def stalled_samples(picoamperes: NDArray[np.float32], /) -> int:
    """How long the stall is with which an unfinished read starts."""
