"""Other views of a strand's signal, from which a network makes other mistakes than it did at first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bonito_synde.reads.read import Read
from bonito_synde.scoring.evidence import load_network
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.options import NetworkOptions
from bonito_synde.scoring.scorer import Scorer, SkipReason
from bonito_synde.scoring.signal import Floats, Scaled
from bonito_synde.search.scores import Matrix


@dataclass(frozen=True)
class View:
    """A small distortion of some scaled signal. It is relative to that signal, so it suits any model's scaling."""

    pace: float = 1  # below 1, the strand seems to move more slowly
    gain: float = 1  # about the signal's mean
    shift: float = 0  # in standard deviations
    skip: int = 0  # samples at the start; the network then cuts its frames at other places

    def of(self, signal: Floats) -> Floats:
        # Samples are repeated or dropped. Interpolation would smooth the noise, and networks read smooth signal badly.
        paced = signal[np.arange(min(self.skip, len(signal) - 1), len(signal) - 0.5, self.pace).astype(int)]
        mean = signal.mean()
        return np.asarray(mean + (paced - mean) * self.gain + self.shift * signal.std(), np.float32)


# In the order of what they gained on real reads. Small changes do best: a large one costs the network more than its
# other mistakes are worth. Another network differs more from the first look than any view does, so it comes first.
_OWN_VIEWS = (
    View(shift=0.15, skip=1),
    View(gain=0.88, skip=2),
    View(0.9),
    View(gain=1.1, shift=-0.1, skip=1),
    View(1.08),
    View(0.95, gain=0.92, shift=0.08),
    View(gain=0.94, shift=-0.15, skip=3),
    View(gain=1.12),
    View(0.85, gain=0.92),
    View(1.04, gain=0.85, shift=0.1, skip=1),
)
_SECOND_MODEL_VIEWS = (
    View(0.85, gain=0.9),
    View(0.85, shift=0.15),
    View(0.8),
    View(0.72),
    View(0.9, skip=2),
    View(0.85, shift=-0.15),
    View(0.78, gain=0.85, shift=0.1, skip=3),
    View(0.93, gain=0.88, shift=0.1),
)


class ScaledRead:
    """A read, scaled once for each network that asks. The whole read sets the scale, as it did for the first look."""

    def __init__(self, read: Read) -> None:
        self._read = read
        self._scaled: dict[Network, Scaled | SkipReason] = {}

    def window(self, network: Network, samples: range) -> Floats | None:
        """`samples` count from the start of the untrimmed read. None if the network does not take this read."""
        if isinstance(scaled := self._for(network), SkipReason):
            return None
        first, last = (max(0, sample - scaled.first_sample) for sample in (samples.start, samples.stop))
        return window if len(window := scaled.signal[first:last]) else None

    def first_sample(self, network: Network) -> int:
        """Where the network's first output starts."""
        return 0 if isinstance(scaled := self._for(network), SkipReason) else scaled.first_sample

    def _for(self, network: Network) -> Scaled | SkipReason:
        if network not in self._scaled:
            self._scaled[network] = network.scale(self._read)
        return self._scaled[network]


@dataclass(frozen=True)
class Look:
    """One network with one view."""

    network: Network
    view: View

    def score(self, windows: Sequence[Floats]) -> list[Matrix]:
        """The windows are as the view shows them."""
        network = self.network
        pieces = [list(network.chunker(window)) for window in windows]
        return [network.matrix_of(outputs) for outputs in network.run(pieces)]


def load_looks(scorer: Scorer, second_models: Sequence[str], options: NetworkOptions) -> list[Look]:
    """The looks that may follow the scorer's own, the most promising first. Saved scores allow none."""
    if not isinstance(scorer, Network):
        return []
    # The chunks, the transitions and an integer engine were chosen for the first model, and may not suit another.
    engine = "auto" if options.engine.startswith("int") else options.engine
    options = replace(options, engine=engine, chunksize=None, overlap=None, transitions=None)
    others = [load_network(model, options, "a second look scores the signal again") for model in second_models]
    # A network that is named twice would agree with itself, and that would pass for evidence.
    distinct = {network.model.network_digest: network for network in others}
    distinct.pop(scorer.model.network_digest, None)
    looks = [Look(network, view) for view in _SECOND_MODEL_VIEWS for network in distinct.values()]
    return looks + [Look(scorer, view) for view in _OWN_VIEWS]
