"""The Python interface: arrays in, results out."""

from functools import lru_cache
from typing import Any

from bonito_synde.codes.bases import parse_primer
from bonito_synde.codes.code import Code
from bonito_synde.errors import SyndeError
from bonito_synde.networks.cards import default_card
from bonito_synde.search.methods import Decoder, make_decoder, make_seeker
from bonito_synde.search.options import SearchOptions, check_choice
from bonito_synde.search.results import Decoded, PrimerHit
from bonito_synde.search.scores import ctc_scores

# Under this, a primer's best place in a read is no better than chance gives.
_LEAST_PRIMER_CONFIDENCE = 1e-3


def decode(
    log_probs: Any,
    code: Code,
    *,
    beam: int | None = None,
    method: str = "lookahead",
    orientation: str = "both",
    device: str = "cpu",
) -> Decoded | None:
    """The surest strand of `code` in one read's scores, or None if its primers are not there.

    `log_probs` is frames × (blank, A, C, G, T), in natural logarithms. `beam=None` widens the search as needed.
    """
    if not isinstance(code, Code):
        raise SyndeError(f"the code is a {type(code).__name__}. Give what load_code() returns.")
    check_choice(device, "device", ("cpu", "auto"))
    found = _decoder(code, method, beam, orientation).decode(ctc_scores(log_probs))
    return min(found, key=lambda strand: strand.odds).decoded if found else None


def find_primer(log_probs: Any, primer: str, *, method: str = "exact", orientation: str = "both") -> PrimerHit | None:
    """The likeliest place of a primer in one read's scores, or None if no place stands out."""
    seeker = make_seeker([parse_primer(primer, "the primer")], method, orientation, SearchOptions.stride)
    found = seeker.find(ctc_scores(log_probs), _LEAST_PRIMER_CONFIDENCE, most=1)
    return found[0].hit if found else None


@lru_cache(maxsize=64)
def _decoder(code: Code, method: str, beam: int | None, orientation: str) -> Decoder:
    return make_decoder([code], SearchOptions(method, beam, orientation, default_card().calibration))
