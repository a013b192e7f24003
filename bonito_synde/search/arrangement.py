"""How a pool's two primers lie in a read, which shows whether they were given the right way round."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bonito_synde.codes.bases import reverse_complement
from bonito_synde.codes.code import Code
from bonito_synde.defaults import MIN_CONFIDENCE
from bonito_synde.search.basecalls.primers import BasecallPrimerSeeker
from bonito_synde.search.native import Scores
from bonito_synde.search.primers import FoundPrimer, PrimerSeeker
from bonito_synde.search.results import PrimerHit
from bonito_synde.search.scores import Loaded

_AS_THEY_STAND = "Give both as they stand in the strand, 5' to 3'."


@dataclass(frozen=True)
class Sighting:
    """Where a read shows one pool's primers, each of which it may lack."""

    code: Code
    front: PrimerHit | None
    rear: PrimerHit | None

    @property
    def mistake(self) -> str | None:
        """Empty if there is none, and None if the read cannot tell."""
        if not self.front or not self.rear:
            return None
        first, second = sorted((self.front, self.rear), key=lambda hit: hit.start)
        if first.orientation == second.orientation:
            if (first is self.front) == (first.orientation == "+"):
                return ""
            return f"The rear primer comes first, so they are swapped, or both reverse complements. {_AS_THEY_STAND}"
        facing, which = ("each other, as PCR primers do", "rear") if first.orientation == "+" else ("apart", "front")
        cause = f"the {which} primer was likely given as its reverse complement"
        return f"The primers face {facing}, so {cause}. {_AS_THEY_STAND}"


class PrimerOrderCheck:
    """Seeks each primer by itself, so that it is seen even where the pair fits no strand."""

    def __init__(self, codes: Sequence[Code]) -> None:
        self._codes = codes
        self._primers = list(dict.fromkeys(primer for code in codes for primer in (code.front, code.rear)))
        self._seeker = PrimerSeeker(self._primers)

    def __call__(self, scores: Scores) -> Sighting:
        """Of the pool that shows the most primers. One that shows twice is of two strands, and does not count."""
        return self._best_sighting(self._seeker.find(scores, MIN_CONFIDENCE))

    def in_batch(self, loaded: Loaded) -> list[Sighting]:
        return list(map(self._best_sighting, self._seeker.find_batch(loaded, MIN_CONFIDENCE)))

    def in_basecalls(
        self, bases: Sequence[bytes], qualities: Sequence[bytes | None], pore: str | None
    ) -> list[Sighting]:
        seeker = BasecallPrimerSeeker(self._primers, "both", pore)
        return list(map(self._best_sighting, seeker.find_batch(bases, qualities, MIN_CONFIDENCE)))

    def _best_sighting(self, primers: Sequence[FoundPrimer]) -> Sighting:
        hits: dict[str, list[PrimerHit]] = {}
        for found in primers:
            hits.setdefault(self._primers[found.primer], []).append(found.hit)
        sightings = (_sighting(code, hits.get(code.front, []), hits.get(code.rear, [])) for code in self._codes)
        return max(sightings, key=lambda sighting: bool(sighting.front) + bool(sighting.rear))


def _sighting(code: Code, fronts: list[PrimerHit], rears: list[PrimerHit]) -> Sighting:
    if code.rear == reverse_complement(code.front):
        # Each primer is the other one reversed, so the seeker may give either name. Take the read as forward.
        fronts, rears = _forward(fronts, rears), _forward(rears, fronts)
    return Sighting(code, fronts[0] if len(fronts) == 1 else None, rears[0] if len(rears) == 1 else None)


def _forward(own: list[PrimerHit], mirrored: list[PrimerHit]) -> list[PrimerHit]:
    turned = [replace(hit, orientation="+") for hit in mirrored if hit.orientation == "-"]
    return [hit for hit in own if hit.orientation == "+"] + turned
