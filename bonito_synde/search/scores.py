"""Checks a matrix of scores and hands it to the kernels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError
from bonito_synde.search.native import Scores, kernels

Floats = NDArray[np.float32]


def as_floats(matrix: Any) -> Floats:
    if hasattr(matrix, "detach"):  # a torch tensor, on any device
        matrix = matrix.detach().cpu().float().numpy()
    try:
        return np.ascontiguousarray(matrix, np.float32)
    except (TypeError, ValueError):
        raise SyndeError(f"the scores are a {type(matrix).__name__}. Give an array of numbers.") from None


def ctc_scores(log_probs: Any) -> Scores:
    matrix = as_floats(log_probs)
    if matrix.ndim != 2 or matrix.shape[1] != 5:
        raise SyndeError(f"the scores have shape {matrix.shape}. Give one read's frames × (blank, A, C, G, T).")
    try:
        return kernels.CtcScores(matrix)
    except ValueError:
        raise SyndeError(why_not_log_probs(matrix)) from None


def why_not_log_probs(matrix: Floats) -> str:
    if np.isnan(matrix).any():
        return f"the scores have NaN at frame {np.isnan(matrix).any(axis=1).argmax()}. Compute them again."
    if matrix.min() >= 0 and matrix.max() <= 1.01:
        return "the scores are probabilities. Give their natural logarithms."
    sums = np.exp(matrix.clip(max=50)).sum(axis=1)
    frame = np.abs(sums - 1).argmax()
    return (
        f"the probabilities of frame {frame} sum to {sums[frame]:.3g}, not 1. "
        "Give natural logarithms of probabilities, as log_softmax makes them."
    )
