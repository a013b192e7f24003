"""Plain basecalling, for mapping reads and for the baselines. The product's own searches never call bases."""

from dataclasses import dataclass

import edlib
import numpy as np
from fast_ctc_decode import beam_search
from numpy.typing import NDArray

from bonito_synde.networks.signal import Floats

# Bonito's defaults.
_BEAM = 5
_CUT = 1e-3


@dataclass(frozen=True, eq=False)
class Basecall:
    bases: str
    frames: NDArray[np.intp]  # where each base begins

    def between(self, first_frame: int, last_frame: int) -> "Basecall":
        """Its frames count from `first_frame`."""
        first, last = np.searchsorted(self.frames, [first_frame, last_frame])
        return Basecall(self.bases[first:last], self.frames[first:last] - first_frame)

    def locate(self, primer: str, after: int = 0) -> tuple[int, int] | None:
        """The bases at the least edit distance from a primer, as a half-open range."""
        if after >= len(self.bases):
            return None
        first, last = edlib.align(primer, self.bases[after:], mode="HW", task="locations")["locations"][0]
        return (after + first, after + last + 1) if first is not None and last >= first else None


def basecall(matrix: Floats, kind: str) -> Basecall:
    bases, frames = beam_search(np.exp(matrix), "NACGT", _BEAM, _CUT)
    # The beam search notes where it first tried a base, which is not always in order.
    return Basecall(bases, np.maximum.accumulate(np.array(frames, np.intp)))
