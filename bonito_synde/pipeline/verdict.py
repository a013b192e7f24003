"""One answer from several looks at one strand. Odds are natural logarithms of (wrong : right), so lower is surer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from bonito_synde.search.confidence import LONG_MEMORY, log_sum, probability
from bonito_synde.search.results import StrandHit, missing_primer_of

# No one look speaks for a pool by more than this, so a single clear view cannot outvote a doubtful one.
_MOST_SAY = 24.0
# A network that half misses another pool's tag does so in every view. So where a look is in doubt, the looks' mean
# speaks for the pool by only this share. scripts/benchmark-looks counts the reads of another pool that get through.
_SHARE_OF_MEAN = 0.36
# So many open checks leave a wrong codeword far less likely than a poor read's right one.
_AMPLE_MEMORY = 40
# By so much the odds fall when networks of two kinds find the same codeword of such a code.
# scripts/fit-looks fits it.
SECOND_KIND_SAY = 2.0
# Odds that were summed in two ways differ by less.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Opinion:
    """One look's answer, and the part of its odds that is the payload's. The rest is doubt about the pool."""

    hit: StrandHit
    payload_odds: float
    kind: str  # of the look's scores

    @property
    def pool_odds(self) -> tuple[float, float, float]:
        """That the front primer was an unlisted pool's, that the rear one was, and that the pool is another listed."""
        excess = self.hit.log_odds_wrong - log_sum(self.payload_odds, *self.hit.primer_odds)
        listed = self.hit.log_odds_wrong + math.log(-math.expm1(-excess)) if excess > _ROUNDING else -math.inf
        return *self.hit.primer_odds, listed

    @property
    def answer(self) -> tuple[int, bytes]:
        return self.hit.pool, self.hit.decoded.message


def weigh_opinions(opinions: Sequence[Opinion], looks: int, second_kind_say: float = SECOND_KIND_SAY) -> Opinion:
    """The answer with the most support, with odds that count every look. Some of the looks may have seen no strand.

    The looks share the read's noise, so those that agree are never multiplied: their odds for the answer are added up,
    and divided by the number of chances to be wrong. The odds of every other answer count against it too.
    """
    if looks == 1:
        return opinions[0]
    by_answer: dict[tuple[int, bytes], list[Opinion]] = {}
    for opinion in opinions:
        by_answer.setdefault(opinion.answer, []).append(opinion)
    agreeing = max(by_answer.values(), key=_support)
    best = min(agreeing, key=lambda opinion: opinion.payload_odds)
    memory = best.hit.rivals.memory if best.hit.rivals else 0
    against = (_support(others) for others in by_answer.values() if others is not agreeing)
    payload_odds = log_sum(math.log(_chances(memory, looks, len(agreeing))), *against) - _support(agreeing)
    if memory >= _AMPLE_MEMORY and len({opinion.kind for opinion in agreeing}) > 1:
        payload_odds -= second_kind_say
    # A search weighs the primers in full only where it believes in the payload.
    voters = [opinion for opinion in agreeing if opinion is best or opinion.payload_odds < 0]
    front, rear, listed = map(_pooled, zip(*(opinion.pool_odds for opinion in voters), strict=True))
    log_odds_wrong = log_sum(payload_odds, front, rear, listed)
    hit = replace(
        best.hit,
        decoded=replace(best.hit.decoded, confidence=probability(log_odds_wrong)),
        log_odds_wrong=log_odds_wrong,
        missing_primer=missing_primer_of((front, rear)),
        primer_odds=(front, rear),
    )
    return Opinion(hit, payload_odds, best.kind)


def _chances(memory: int, looks: int, agreeing: int) -> int:
    """With a short memory, every look is a chance to be wrong. With a long one a wrong answer seldom comes twice, so
    the looks that agree count as one. With an ample one, a look that fails knows it, and is no chance at all.
    """
    return 1 if memory >= _AMPLE_MEMORY else looks - agreeing + 1 if memory >= LONG_MEMORY else looks


def _support(agreeing: Sequence[Opinion]) -> float:
    return log_sum(*(-opinion.payload_odds for opinion in agreeing))


def _pooled(votes: Sequence[float]) -> float:
    mean = fmean(max(vote, -_MOST_SAY) for vote in votes)
    return min(max(votes), max(mean, _SHARE_OF_MEAN * mean))
