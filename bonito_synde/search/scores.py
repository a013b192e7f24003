"""Checks a matrix of scores and hands it to the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError
from bonito_synde.search import _steering, lokatt
from bonito_synde.search.native import Scores, kernels

Floats = NDArray[np.float32]

KINDS = {5: "ctc", lokatt.STATES: "lokatt", **{5 * 4**k: "crf" for k in range(2, 6)}}  # by columns
USUAL_STRIDES = {"ctc": 3, "crf": 6, "lokatt": 1}
SHAPES = {
    "ctc": "frames × 5 (blank, A, C, G, T)",
    "crf": "frames × 5·4^k with k from 2 to 5",
    "lokatt": f"samples × {lokatt.STATES}",
}


_EVEN_MOVES = lokatt.moves_of(None)


def as_floats(values: Any) -> Floats:
    if hasattr(values, "detach"):  # a torch tensor, on any device
        values = values.detach().cpu().float().numpy()
    elif hasattr(values, "__cuda_array_interface__") and hasattr(values, "get"):
        values = values.get()
    try:
        return np.ascontiguousarray(values, np.float32)
    except (TypeError, ValueError):
        raise SyndeError(f"the scores are a {type(values).__name__}. Give an array of numbers.") from None


class Matrix:
    """One read's scores, on whichever device they were made. The number of columns tells their kind."""

    def __init__(self, logs: Any, pace: float = lokatt.USUAL_PACE, moves: Floats = _EVEN_MOVES) -> None:
        shape = tuple(logs.shape)
        if len(shape) != 2 or shape[1] not in KINDS:
            turned = "They seem to be transposed. " if len(shape) == 2 and shape[0] in KINDS else ""
            raise SyndeError(
                f"the scores have shape {shape}. {turned}Give one read's {SHAPES['ctc']} from a CTC model, "
                f"{SHAPES['crf']} from a CRF, or {SHAPES['lokatt']} from Lokatt."
            )
        self.logs, self.pace, self.moves = logs, pace, moves
        self.frames: int = shape[0]
        self.columns: int = shape[1]
        self.kind = KINDS[self.columns]
        # The bases of a state; 0 for CTC.
        self.k = lokatt.K if self.kind == "lokatt" else (self.columns // 5).bit_length() // 2


@dataclass(frozen=True)
class Loaded:
    """The scores of some reads, where the kernels can search them."""

    places: Sequence[int]  # of their matrices, among those that a backend was given
    native: _steering.Batch
    least_primer_bases: int
    on_cpu: Sequence[Scores] = ()  # for the searches that have no GPU kernel

    @classmethod
    def of(cls, scores: Scores, place: int = 0) -> "Loaded":
        return cls([place], _steering.Batch([scores]), scores.least_primer_bases, [scores])


def scores_of(matrix: Matrix) -> Scores:
    logs = as_floats(matrix.logs)
    try:
        if matrix.kind == "ctc":
            return kernels.CtcScores(logs)
        check_some_frames(logs, matrix.kind)
        if matrix.kind == "crf":
            return kernels.CrfScores(logs)
        return kernels.LokattScores(logs, matrix.moves, lokatt.durations(matrix.pace))
    except ValueError:
        raise unusable(logs, matrix.kind) from None


def check_some_frames(logs: Floats, kind: str) -> None:
    """The k-mer kernels scale away a frame's sum, so they cannot see that it is wrong."""
    some = logs[:: max(1, len(logs) // 4)]
    if len(some) and (np.abs(_sums(some) - 1).max() > 0.1 if kind == "lokatt" else some.min() >= 0):
        raise ValueError


def _sums(logs: Floats) -> Floats:
    return np.exp(logs.clip(max=50)).sum(axis=1)


class UnusableScores(SyndeError):
    """Says what is wrong with one read's scores. `for_many_reads` says it without that read's own numbers."""

    def __init__(self, cause: str, way_out: str, where: str = "") -> None:
        super().__init__(f"{cause}{where}. {way_out}.")
        self.for_many_reads = f"{cause}. {way_out}"


def unusable(logs: Floats, kind: str) -> UnusableScores:
    """The error for scores that the kernels have refused."""
    if np.isnan(logs).any():
        frame = np.isnan(logs).any(axis=1).argmax()
        return UnusableScores("the scores have NaN", "Compute them again", f" at frame {frame}")
    if kind == "crf":
        cause = "all positive, as probabilities are" if logs.min() >= 0 else "far outside a CRF's range"
        return UnusableScores(f"the scores are {cause}", "Give the CRF network's output as it is")
    if logs.min() >= 0 and logs.max() <= 1.01:
        return UnusableScores("the scores are probabilities", "Give their natural logarithms")
    sums = _sums(logs)
    frame = np.abs(sums - 1).argmax()
    return UnusableScores(
        "the probabilities of a frame do not sum to 1",
        "Give natural logarithms of probabilities, as log_softmax makes them",
        f": those of frame {frame} sum to {sums[frame]:.3g}",
    )


def check_primers(scores: Scores | Loaded, shortest: int) -> None:
    if shortest < scores.least_primer_bases:
        raise SyndeError(
            f"a primer has {shortest} bases, and this model needs {scores.least_primer_bases} to see one. "
            "Give longer primers; about 25 bases is usual."
        )
