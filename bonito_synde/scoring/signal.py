"""From a read's current to what its network expects: the start trimmed, and the rest scaled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError
from bonito_synde.reads.read import Signal
from bonito_synde.scoring._scaling import Rule
from bonito_synde.scoring.models.finding import Model

Floats = NDArray[np.float32]

# A spike of the open pore would otherwise swamp the frames around it.
_CLIP_SIGMAS = {"median-mad": 8.0, "quantile": 8.0, "z-score": 3.0, "pa": math.inf}
_QUANTILE_DEFAULTS = {"quantile_a": 0.2, "quantile_b": 0.9, "shift_multiplier": 0.51, "scale_multiplier": 0.53}


@dataclass(frozen=True)
class Scaled:
    """A read's signal as its network takes it."""

    signal: Floats
    first_sample: int  # of the untrimmed read


class Scaler:
    """Trims the stall from a read's start, and scales the rest in the way that its model was trained with."""

    def __init__(self, model: Model, trim: bool) -> None:
        config, strategy = model.config, model.scaling
        quantiles = [config["normalisation"].get(name, usual) for name, usual in _QUANTILE_DEFAULTS.items()]
        standard = config["standardisation"]
        fixed = [standard.get("mean"), standard.get("stdev")] if standard.get("standardise") else [0.0, 1.0]
        are_numbers = all(type(number) in (int, float) for number in fixed + quantiles)
        if strategy not in _CLIP_SIGMAS or not are_numbers or not all(0 <= share <= 1 for share in quantiles[:2]):
            raise SyndeError(f"{model.name}: its config's signal scaling is unknown or incomplete. Copy it again.")
        self._rule = Rule(strategy, trim, _CLIP_SIGMAS[strategy], fixed + quantiles)

    def __call__(self, current: Floats) -> Scaled | None:
        """None for a signal that does not vary."""
        scaled = self._rule.scale_current(current)
        return Scaled(*scaled[:2]) if scaled else None

    def many(self, signals: Sequence[Signal]) -> list[Scaled | None]:
        """The same for the signals of some reads, without the GIL."""
        given = [(signal.steps, signal.offset, signal.scale) for signal in signals]
        return [Scaled(*scaled[:2]) if scaled else None for scaled in self._rule.scale_steps(given)]
