"""What the kernels are given in a primer's place, since they take plain bases and a primer may leave a choice.

kernels/steering/variants.h reads each read's own variant from there.
"""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from bonito_synde.codes.bases import IUPAC, is_plain, reverse_complement, to_bytes, to_letters
from bonito_synde.codes.trellis import Trellis
from bonito_synde.search import _steering

_CHOICES = {
    letter: [base for bit, base in enumerate("ACGT") if mask >> bit & 1] for mask, letter in enumerate(IUPAC, 1)
}
_MAX_SEED_VARIANTS = 16
# Every kind of scores can see this many bases.
_SEEN_BASES = 6


@dataclass(frozen=True)
class Seed:
    """What a scan looks for in a primer's place: the primer if it is plain, or else each variant of its best part."""

    variants: tuple[bytes, ...]
    bases_after: int  # from the end of the part to the end of the primer


def seed_of(primer: str, reverse: bool) -> Seed:
    """The seed of a primer as a read shows it."""
    letters = reverse_complement(primer) if reverse else primer
    return Seed((to_bytes(letters),), 0) if is_plain(letters) else _seed_of_choices(letters)


@lru_cache(maxsize=1024)
def _seed_of_choices(letters: str) -> Seed:
    def merit(part: tuple[int, int]) -> tuple[int, float, int]:
        count = math.prod(len(_CHOICES[letter]) for letter in letters[slice(*part)])
        return -max(count, _MAX_SEED_VARIANTS), round(part[1] - part[0] - math.log(count, 4), 6), -count

    shortest = min(len(letters), _SEEN_BASES)
    start, end = max(((a, b) for a in range(len(letters)) for b in range(a + shortest, len(letters) + 1)), key=merit)
    variants = product(*(_CHOICES[letter] for letter in letters[start:end]))
    return Seed(tuple(to_bytes("".join(variant)) for variant in variants), len(letters) - end)


def template_of(trellis: Trellis, front: str, rear: str) -> _steering.Template:
    """Of a strand with those primers, or of one primer that is given as both."""
    lengths = (trellis.front_length, trellis.rear_length)
    footholds = (_foothold(front), _foothold(reverse_complement(rear)))
    return _steering.Template(trellis.allowed, trellis.words, trellis.ends, *lengths, *footholds)


def _foothold(letters: str) -> tuple[int, list[str]]:
    """The position and the variants of a primer's first long plain run, or else of its seed."""
    if run := re.search(f"[ACGT]{{{_SEEN_BASES},}}", letters):
        return run.start(), [run.group()]
    seed = seed_of(letters, False)
    return len(letters) - seed.bases_after - len(seed.variants[0]), list(map(to_letters, seed.variants))
