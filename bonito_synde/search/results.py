"""What the searches return. `start` and `end` count frames, and `end` is exclusive."""

import math
from dataclasses import dataclass

from bonito_synde.search.confidence import Rivals


@dataclass(frozen=True)
class PrimerHit:
    """Where a read shows a primer, and the probability that it truly stands there.

    The orientation is "+" if the read shows the primer as it is written, and "-" for its reverse complement.
    """

    start: int
    end: int
    orientation: str
    confidence: float


@dataclass(frozen=True)
class Decoded:
    """A decoded strand: its message, its bases as they were ordered, and the probability that the message is right.

    The orientation is "+" if the read shows the strand itself, and "-" for its reverse complement. `start` and `end`
    include the primers.
    """

    message: bytes
    strand: str
    confidence: float
    orientation: str
    start: int
    end: int


@dataclass(frozen=True)
class StrandHit:
    """A decoded strand, with what the pipeline and the evaluation need besides."""

    decoded: Decoded
    pool: int
    log_odds_wrong: float  # see confidence.py; unlike the confidence, it never rounds to certainty
    score: float  # the strand's log-probability; with the paper's method, its raw score
    extensions: int
    rivals: Rivals | None = None
    missing_primer: str | None = None  # "front" or "rear", if the read shows other bases there, or none
    primer_odds: tuple[float, float] = (-math.inf, -math.inf)  # that the front primer, and the rear, was another pool's


def missing_primer_of(primer_odds: tuple[float, float]) -> str | None:
    """The primer that is likely not there, if the other one is."""
    front, rear = primer_odds
    return None if (front > 0) == (rear > 0) else "front" if front > 0 else "rear"
