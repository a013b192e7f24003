"""PrimerSeeker's exact pass: where primers stand in a read. kernels/steering/primers.h does the work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bonito_synde.codes.bases import reverse_complement
from bonito_synde.codes.trellis import letters_trellis
from bonito_synde.search import _steering
from bonito_synde.search.native import Scores
from bonito_synde.search.options import orientation_of, reversals
from bonito_synde.search.results import PrimerHit
from bonito_synde.search.scores import Loaded, check_primers
from bonito_synde.search.seeds import seed_of, template_of


@dataclass(frozen=True)
class FoundPrimer:
    """A hit, with the index of its primer and what its confidence rests on."""

    primer: int
    hit: PrimerHit
    evidence: float
    # The seeker of basecalls weighs these two inside its kernel, and leaves them out.
    bases: str = ""  # the primer's variant that the read shows, in plain bases
    log_odds_tagged: float = -math.inf  # that the read shows a similar primer instead, listed or not


class PrimerSeeker:
    """Finds primers in a read's scores, summing over every alignment of each.

    A hit's confidence weighs it against random bases, against the other primers given, and against a primer that
    was not given and differs in a few neighbouring bases.
    """

    def __init__(self, primers: Sequence[str], orientation: str = "both") -> None:
        self._targets = [(index, reverse) for index in range(len(primers)) for reverse in reversals(orientation)]
        shown = [reverse_complement(primers[index]) if reverse else primers[index] for index, reverse in self._targets]
        seeds = [seed_of(letters, False) for letters in shown]
        self._shortest = min(len(seed.variants[0]) for seed in seeds)
        self._native = _steering.Seeker(
            [
                (template_of(letters_trellis(letters), letters, letters), seed.variants, seed.bases_after)
                for letters, seed in zip(shown, seeds, strict=True)
            ]
        )

    def find(self, scores: Scores, min_confidence: float = 0.5, most: int | None = None) -> list[FoundPrimer]:
        """The hits that reach a confidence, the surest first. Of those that overlap, only the best match is given."""
        return self.find_batch(Loaded.of(scores), min_confidence, most)[0]

    def find_batch(
        self, loaded: Loaded, min_confidence: float = 0.5, most: int | None = None
    ) -> list[list[FoundPrimer]]:
        check_primers(loaded, self._shortest)
        return [[self._found(*hit) for hit in own] for own in self._native.find(loaded.native, min_confidence, most)]

    def _found(
        self, target: int, start: int, end: int, confidence: float, evidence: float, bases: str, tagged: float
    ) -> FoundPrimer:
        primer, reverse = self._targets[target]
        hit = PrimerHit(start, end, orientation_of(reverse), confidence)
        return FoundPrimer(primer, hit, evidence, reverse_complement(bases) if reverse else bases, tagged)
