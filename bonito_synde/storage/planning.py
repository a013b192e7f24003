"""About how many reads a pool needs, before any is sequenced."""

import math

import numpy as np

from bonito_synde.codes.code import Code
from bonito_synde.storage.format import Header

# The share of real reads that give `recover` their strand by themselves, at some rates of a long-memory code. The
# figures follow from those of docs/benchmarks.md.
_RATES = (0.70, 0.88, 0.912)
_SHARES_RIGHT = {"R10.4.1": (0.93, 0.87, 0.85), "R9.4.1": (0.80, 0.65, 0.58)}
# As `simulate` has it: the reads that hold a whole strand, and the spread of the logarithm of a strand's copies.
_WHOLE_READS = 0.95
_UNEVENNESS = 0.3
_NINE_IN_TEN = 1.28  # standard deviations
_MAX_SHARE = 0.995


def coverage_for(share: float) -> float:
    """The right reads for each strand with which this share of the strands has at least one."""
    normal, weights = np.polynomial.hermite_e.hermegauss(24)
    copies = np.exp(_UNEVENNESS * normal - _UNEVENNESS**2 / 2)
    coverages = np.linspace(0, 12, 1201)
    shares = 1 - np.exp(-coverages[:, None] * copies) @ weights / weights.sum()
    return float(np.interp(share, shares, coverages))


def reads_needed(header: Header, code: Code, strands: int) -> dict[str, int]:
    """For each chemistry, the reads of signal from which nine runs in ten should give the file."""
    share = (header.block_symbols + 1) / header.strands_per_block
    # Every block must have enough, and the worst of many lies further under the mean.
    deviations = _NINE_IN_TEN + math.sqrt(math.log(header.blocks))
    margin = deviations * math.sqrt(max(0, share * (1 - share)) / header.strands_per_block)
    right_reads = strands * coverage_for(min(share + margin, _MAX_SHARE))
    return {
        pore: _two_digits(right_reads / (_WHOLE_READS * float(np.interp(code.rate, _RATES, shares))))
        for pore, shares in _SHARES_RIGHT.items()
    }


def _two_digits(number: float) -> int:
    step = 10 ** max(0, len(str(int(number))) - 2)
    return math.ceil(number / step) * step
