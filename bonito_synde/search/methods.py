"""The searches, by the names under which users choose them."""

from collections.abc import Sequence

from bonito_synde.codes.code import Code
from bonito_synde.search.lookahead import LookaheadDecoder
from bonito_synde.search.options import SearchOptions, check_choice
from bonito_synde.search.paper import PaperDecoder, PaperPrimerSeeker
from bonito_synde.search.primers import PrimerSeeker

Decoder = LookaheadDecoder | PaperDecoder
Seeker = PrimerSeeker | PaperPrimerSeeker


def make_decoder(codes: Sequence[Code], options: SearchOptions) -> Decoder:
    return PaperDecoder(codes, options) if options.method == "paper" else LookaheadDecoder(codes, options)


def make_seeker(primers: Sequence[str], method: str, orientation: str, stride: int) -> Seeker:
    check_choice(method, "method", ("exact", "paper"))
    return PaperPrimerSeeker(primers, orientation, stride) if method == "paper" else PrimerSeeker(primers, orientation)
