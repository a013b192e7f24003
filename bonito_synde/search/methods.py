"""The searches, by the names under which users choose them."""

from collections.abc import Sequence
from typing import Protocol

from bonito_synde.codes.code import Code
from bonito_synde.search.lookahead import LookaheadDecoder
from bonito_synde.search.native import Scores
from bonito_synde.search.options import SearchOptions, check_choice
from bonito_synde.search.paper import PaperDecoder, PaperPrimerSeeker
from bonito_synde.search.primers import FoundPrimer, PrimerSeeker
from bonito_synde.search.results import StrandHit
from bonito_synde.search.scores import Loaded


class Decoder(Protocol):
    """Finds and decodes the strands of some pools. Several threads may use one decoder at once."""

    def decode(self, scores: Scores) -> list[StrandHit]:
        """Every strand in a read, in the order of the read."""

    def decode_batch(self, loaded: Loaded) -> list[list[StrandHit]]: ...


class Seeker(Protocol):
    """Finds some primers, without decoding anything."""

    def find(self, scores: Scores, min_confidence: float = 0.5, most: int | None = None) -> list[FoundPrimer]:
        """The hits that reach a confidence, the surest first."""

    def find_batch(
        self, loaded: Loaded, min_confidence: float = 0.5, most: int | None = None
    ) -> list[list[FoundPrimer]]: ...


def make_decoder(codes: Sequence[Code], options: SearchOptions) -> Decoder:
    return PaperDecoder(codes, options) if options.method == "paper" else LookaheadDecoder(codes, options)


def make_seeker(primers: Sequence[str], method: str, orientation: str, stride: int) -> Seeker:
    check_choice(method, "method", ("exact", "paper"))
    return PaperPrimerSeeker(primers, orientation, stride) if method == "paper" else PrimerSeeker(primers, orientation)
