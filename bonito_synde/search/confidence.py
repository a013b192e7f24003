"""From what a search saw to the probability that its answer is right. docs/algorithms.md has the reasoning.

All odds here are natural logarithms of (wrong : right), so lower is surer.
"""

import math
from dataclasses import dataclass

from bonito_synde.codes.code import Code
from bonito_synde.search import _steering

LOG_2 = math.log(2)
LOG_4 = math.log(4)

# From this many open checks on, a wrong path does not rejoin the right one, and errors behave differently.
LONG_MEMORY = 24
# Each bit of memory makes an error rarer, as far as there were codes to fit that on. For short and for long memories,
# these are the memory at which a correction needs no such term, and the one from which more makes no difference.
_SHORT_MEMORIES, _LONG_MEMORIES = (10, 16), (46, 46)
# The paper's raw score is surer the more of a payload's bits are checks or markers, up to so many.
_PAPER_REDUNDANT_BITS = 68


def log_sum(*terms: float) -> float:
    top = max(terms)
    return top if math.isinf(top) else top + math.log(sum([math.exp(term - top) for term in terms]))


def extra_memory(memory: int) -> int:
    usual, most = _LONG_MEMORIES if memory >= LONG_MEMORY else _SHORT_MEMORIES
    return min(memory, most) - usual


def extra_redundancy(code: Code) -> int:
    return min(2 * code.payload_length - code.message_bits - _PAPER_REDUNDANT_BITS, 0)


def probability(log_odds_wrong: float) -> float:
    """That the answer is right."""
    return 1 / (1 + math.exp(min(log_odds_wrong, 700)))


@dataclass(frozen=True)
class Rivals:
    """What else could explain the scores, each as odds against the best strand."""

    listed: float  # the rest of the final list
    pruned: float  # the codewords expected under all that was pruned
    foreign: float  # a strand that is no codeword, or no strand at all
    spread: float  # the whole template: how much doubt the read held before the checks
    memory: int  # the code's


@dataclass(frozen=True)
class Correction:
    """The odds that a network's overconfidence adds. It can lower a confidence, and never raises one.

    A network underrates its unlikely readings, so the listed and the pruned rivals each count once more, by a line of
    their odds whose slope is under 1. Both lines rise with the read's doubt, and fall with the code's memory.
    """

    listed_bias: float
    listed_slope: float
    pruned_bias: float
    pruned_slope: float
    spread_slope: float
    memory_slope: float = 0

    def terms(self, memory: int) -> tuple[float, ...]:
        """For a code of that memory, as kernels/steering/confidence.h takes them."""
        lines = (self.listed_bias, self.listed_slope, self.pruned_bias, self.pruned_slope)
        return *lines, self.spread_slope, self.memory_slope * extra_memory(memory)

    def log_odds_wrong(self, rivals: Rivals) -> float:
        terms = self.terms(rivals.memory)
        return _steering.log_odds_wrong(terms, rivals.listed, rivals.pruned, rivals.foreign, rivals.spread)


NO_CORRECTION = Correction(-math.inf, 1, -math.inf, 1, 0)


@dataclass(frozen=True)
class Calibration:
    """One network's parameters, from its card. scripts/fit-calibration fits them."""

    short_memory: Correction = NO_CORRECTION
    long_memory: Correction = NO_CORRECTION
    paper_bias: float = -4
    paper_slope: float = 20
    paper_redundancy_slope: float = 0

    def correction(self, code: Code) -> Correction:
        return self.long_memory if code.layout.syndromes.memory >= LONG_MEMORY else self.short_memory

    def paper_log_odds_wrong(self, score: float, code: Code) -> float:
        """Falls as the paper's raw score rises, so both rank reads alike."""
        return (
            self.paper_bias
            + self.paper_slope * paper_cost(score, code)
            + self.paper_redundancy_slope * extra_redundancy(code)
        )


def paper_cost(score: float, code: Code) -> float:
    """Nats a base. The branch weights in the raw score come to 2^-message_bits for every strand."""
    return -(score + code.message_bits * LOG_2) / code.strand_length
