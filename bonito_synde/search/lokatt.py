"""The parts of Lokatt's hidden Markov model that do not come from its network: durations and transitions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError

Floats = NDArray[np.float32]

K = 5
STATES = 4**K
FLOOR = 1e-5  # added to every probability
USUAL_PACE = 10.0  # samples a jump, for scores that come without their signal

_EXPLICIT_DURATIONS = 16
_SLOWEST_PACE = 20
_PACE_SAMPLES = 2048
_JUMP = 0.4


def pace_of(signal: Floats) -> float:
    """Samples for each jump of the running median, in the middle of a scaled signal."""
    middle = signal[max(0, len(signal) - _PACE_SAMPLES) // 2 :][:_PACE_SAMPLES]
    if len(middle) < 5:
        return USUAL_PACE
    medians = np.median(np.lib.stride_tricks.sliding_window_view(middle, 4), axis=1)
    return min(len(middle) / max(1, int(np.sum(np.abs(np.diff(medians)) > _JUMP))), _SLOWEST_PACE)


def z_score(signal: Any) -> Floats:
    signal = np.asarray(signal, np.float32)
    return ((signal - signal.mean()) / max(signal.std(), 1e-9)).clip(-3, 3)


def durations(pace: float) -> Floats:
    """The log-logistic weights of lasting 1 to 16 samples, then the rest of the kernels' Durations."""
    location, scale = 0.0927 * min(pace, _SLOWEST_PACE) + 1.1454, 0.415
    samples = np.arange(1, _EXPLICIT_DURATIONS + 2)
    odds = np.exp((np.log(samples) - location) / scale)
    density = odds / (scale * samples * (1 + odds) ** 2)
    tail_ratio = density[-1] / density[-2]
    tail, tail_mean = density[-1] / (1 - tail_ratio), tail_ratio / (1 - tail_ratio)
    total = density[:-1].sum() + tail
    mean = (density[:-1] @ samples[:-1] + tail * (samples[-1] + tail_mean)) / total
    lead_mean = max(0, mean - 1 - tail_mean) / 2
    lead_ratio = lead_mean / (1 + lead_mean)
    gain = total * (1 - lead_ratio) ** 2 * (1 - tail_ratio)
    return np.append(density[:-1], [tail_ratio, lead_ratio, gain]).astype(np.float32)


def lokatt_order(k: int) -> NDArray[np.intp]:
    """For each k-mer with its newest base least significant, Lokatt's index, which has the oldest there."""
    return np.arange(4**k).reshape((4,) * k).T.ravel()


def moves_of(transitions: Any | None) -> Floats:
    """Lokatt's table of (next base, 5-mer) by the kernels' edges. Without one, all bases are alike."""
    if transitions is None:
        return np.full(4 * STATES, 0.25, np.float32)
    table = np.asarray(transitions)
    if table.shape != (4, STATES) or table.dtype.kind != "f":
        raise SyndeError(f"the transition table has shape {table.shape}. Give 4 × {STATES} probabilities.")
    if not ((table >= 0).all() and np.allclose(table.sum(axis=0), 1, atol=0.05)):
        raise SyndeError("the transition table's columns do not each sum to 1. Give probabilities, not logarithms.")
    # A transition that the table's genome lacks must stay possible, since a strand may have it.
    return np.maximum(table[:, lokatt_order(K)].T.ravel(), FLOOR).astype(np.float32)
