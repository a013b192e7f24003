"""The Python interface: arrays in, results out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from bonito_synde.codes.code import Code
from bonito_synde.codes.ordered import parse_primer
from bonito_synde.errors import SyndeError
from bonito_synde.scoring.engines.devices import choose_device
from bonito_synde.scoring.models.cards import default_card
from bonito_synde.search import lokatt
from bonito_synde.search.backends import Backend, CpuBackend
from bonito_synde.search.grouping import Groups
from bonito_synde.search.joint import JointDecoder
from bonito_synde.search.methods import Decoder, make_decoder, make_seeker
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.results import Decoded, PrimerHit
from bonito_synde.search.scores import USUAL_STRIDES, Matrix, UnusableScores, as_floats, scores_of

# Under this, a primer's best place in a read is no better than chance gives.
_MIN_PRIMER_CONFIDENCE = 1e-3


@dataclass(frozen=True, eq=False)
class LokattScores:
    """Lokatt's scores with what else its model uses. It may stand wherever `log_probs` does."""

    log_probs: Any
    signal: Any = None  # the read's raw samples, from which the durations are estimated
    transitions: Any = None  # 4 × 1024; without it, all bases are alike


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

    `log_probs` is frames × (blank, A, C, G, T) in natural logarithms, a Bonito CRF's output, or Lokatt's
    log-probabilities. `beam=None` widens the search as needed.
    """
    matrix = _matrix(log_probs)
    decoder = _decoder(_checked(code), _options(matrix, method, beam, orientation))
    (found,) = _backend(device, method == "paper").run(decoder.decode_batch, [matrix])
    if isinstance(found, UnusableScores):
        raise found
    return min(found, key=lambda strand: strand.log_odds_wrong).decoded if found else None


def find_primer(log_probs: Any, primer: str, *, method: str = "exact", orientation: str = "both") -> PrimerHit | None:
    """The likeliest place of a primer in one read's scores, or None if no place stands out."""
    matrix = _matrix(log_probs)
    seeker = make_seeker([parse_primer(primer, "the primer")], method, orientation, USUAL_STRIDES[matrix.kind])
    found = seeker.find(scores_of(matrix), _MIN_PRIMER_CONFIDENCE, most=1)
    return found[0].hit if found else None


def decode_jointly(reads: Sequence[Any], code: Code, *, beam: int | None = None) -> Decoded | None:
    """The one strand that all these reads' scores show, each in either orientation.

    Reads without the primers are left out. `orientation`, `start` and `end` are those of the first read that has them.
    """
    matrices = _matrices(reads)
    if not matrices:
        return None
    joint = JointDecoder(_checked(code), _options(matrices[0], "lookahead", beam, "both"))
    return joint.decode(list(map(scores_of, matrices)))


def group_reads(reads: Sequence[Any], code: Code) -> list[list[int]]:
    """The indices of the reads, grouped by the strand that they seem to show. Any without primers are left out."""
    matrices = _matrices(reads)
    groups = Groups()
    for index, matrix in enumerate(matrices):
        joint = JointDecoder(_checked(code), _options(matrix, "lookahead", None, "both"))
        if sketch := joint.sketch(scores_of(matrix)):
            groups.add(index, sketch)
    return groups.all()


def _checked(code: Code) -> Code:
    if not isinstance(code, Code):
        raise SyndeError(f"the code is a {type(code).__name__}. Give what load_code() returns.")
    return code


def _matrix(scores: Any) -> Matrix:
    if not isinstance(scores, LokattScores):
        return Matrix(scores if hasattr(scores, "shape") else as_floats(scores))
    pace = lokatt.USUAL_PACE if scores.signal is None else lokatt.pace_of(lokatt.z_score(scores.signal))
    return Matrix(_matrix(scores.log_probs).logs, pace, lokatt.moves_of(scores.transitions))


def _matrices(reads: Sequence[Any]) -> list[Matrix]:
    matrices = [_matrix(read) for read in reads]
    if len({matrix.columns for matrix in matrices}) > 1:
        raise SyndeError("the reads' scores differ in their columns. Give scores from one model.")
    return matrices


def _options(matrix: Matrix, method: str, beam: int | None, orientation: str) -> SearchOptions:
    card = default_card(matrix.kind, columns=matrix.columns)
    return SearchOptions(method, beam, orientation, card.calibration, USUAL_STRIDES[matrix.kind])


@lru_cache(maxsize=64)
def _decoder(code: Code, options: SearchOptions) -> Decoder:
    return make_decoder([code], options)


def _backend(wanted: str, cpu_only: bool) -> Backend:
    device = choose_device(wanted, for_network=False)
    if device == "cpu" or cpu_only:
        return CpuBackend()
    from bonito_synde.search.cuda.backend import CudaBackend

    return CudaBackend(device)
