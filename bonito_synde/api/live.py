"""PrimerSeeker on a read that is still in the pore, as adaptive sampling needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bonito_synde.codes.bases import reverse_complement
from bonito_synde.codes.ordered import parse_primer
from bonito_synde.defaults import MIN_CONFIDENCE
from bonito_synde.errors import SyndeError
from bonito_synde.scoring._scaling import stalled_samples
from bonito_synde.scoring.chunks import Chunk, join
from bonito_synde.scoring.evidence import load_network
from bonito_synde.scoring.options import NetworkOptions
from bonito_synde.scoring.signal import Floats
from bonito_synde.search.confidence import probability
from bonito_synde.search.primers import FoundPrimer, PrimerSeeker
from bonito_synde.search.scores import scores_of

# With fewer moving samples the signal cannot be scaled, and fewer new ones are not worth a pass of the network.
_MIN_SAMPLES = 500
_MIN_NEW_SAMPLES = 200
# What was scored before is scored again this far back, so that every primer lies whole in some pass.
_SAMPLES_PER_BASE = 20
_CONTEXT_SAMPLES = 400
# Once one primer is sure, the pool's other one is expected, and needs only this confidence if it shows no tag.
_EXPECTED_CONFIDENCE = 0.1


@dataclass(frozen=True)
class Verdict:
    """What a read has shown so far.

    A "pool" that rests on one primer may be another pool that shares it and was not listed. The confidence is that
    of the deciding primer, weighed against random bases and against primers that differ in a few neighbouring bases.
    """

    status: str  # "pool", "none" or "not_yet"
    pool: str | None = None
    orientation: str | None = None
    confidence: float | None = None
    end: int | None = None  # the sample at which the deciding primer ends
    primers_seen: int = 0  # how many of the pool's two primers the verdict rests on


@dataclass(frozen=True)
class _Look:
    """The newest part of a read, cut for the network."""

    pieces: list[list[Chunk]]
    first_sample: int
    moving_samples: int  # of the whole read so far


_Strand = tuple[str, str]  # a pool and an orientation

_NOT_YET = Verdict("not_yet")
_NONE = Verdict("none")


class LiveSeeker:
    """Tells which pool a read is of while it is still in the pore.

    It holds the network and the primers. Its reads may be fed from several threads, each read from one.
    """

    def __init__(
        self,
        model: str,
        pools: Mapping[str, Sequence[str]],
        *,
        within_samples: int = 4000,
        min_confidence: float = MIN_CONFIDENCE,
        device: str = "auto",
        threads: int = 1,
        both_primers: bool = False,
    ) -> None:
        """`pools` gives each pool's front and rear primer. A read that shows none `within_samples` has none.

        A read is given a pool as soon as it shows the primer that the pool's strands begin with in its orientation,
        unless another listed pool begins alike. With `both_primers` it must always show the other one too, which
        takes the length of a strand. Choose that if the sample may hold pools that share a primer and are not listed.
        """
        if not isinstance(pools, Mapping) or not pools or any(len(pair) != 2 for pair in pools.values()):
            raise SyndeError("the pools are not pairs of primers by name. Give {name: (front, rear)}.")
        if not all(isinstance(count, Integral) and count > 0 for count in (within_samples, threads)):
            raise SyndeError("within_samples or threads is not a whole number above 0. Give one.")
        if not 0 < min_confidence <= 1:
            raise SyndeError(f"min_confidence is {min_confidence}. Give a probability above 0.")
        primers = {
            name: [parse_primer(primer, f"a primer of {name}") for primer in pair] for name, pair in pools.items()
        }
        # For each primer as a read shows it: the pools and orientations whose strands begin with it, or end with it.
        self._begun: dict[str, set[_Strand]] = {}
        self._ended: dict[str, set[_Strand]] = {}
        for name, (front, rear) in primers.items():
            for orientation, first, last in (("+", front, rear), ("-", *map(reverse_complement, (rear, front)))):
                self._begun.setdefault(first, set()).add((name, orientation))
                self._ended.setdefault(last, set()).add((name, orientation))
        self._both_primers = both_primers
        self._network = load_network(str(model), NetworkOptions(device, threads=threads), "a live read is signal")
        self._primers = list(dict.fromkeys(primer for pair in primers.values() for primer in pair))
        self._seeker = PrimerSeeker(self._primers)
        self._within_samples = within_samples
        self._min_confidence = min_confidence
        self._again_samples = _CONTEXT_SAMPLES + _SAMPLES_PER_BASE * max(map(len, self._primers))

    def begin(self) -> "LiveRead":
        """Starts a new read."""
        return LiveRead(self)

    def push_many(self, samples: Mapping["LiveRead", Any]) -> dict["LiveRead", Verdict]:
        """Does `read.push(picoamperes)` for each read, and gives the verdicts. The reads share the network's batches.

        If any samples are refused, no read takes its own.
        """
        if not isinstance(samples, Mapping) or not all(
            isinstance(read, LiveRead) and read._seeker is self for read in samples
        ):
            raise SyndeError("these are not samples by read. Give {read: picoamperes}, with reads from this begin().")
        checked = {read: _checked(new) for read, new in samples.items() if read._verdict is _NOT_YET}
        looks = {read: look for read, new in checked.items() if (look := read._take(new))}
        if looks:
            outputs = iter(self._network.run([piece for look in looks.values() for piece in look.pieces]))
            for read, look in looks.items():
                read._verdict = read._judge(look, join([next(outputs) for _ in look.pieces]))
        return {read: read._verdict for read in samples}


def _checked(picoamperes: Any) -> Floats:
    try:
        samples = np.asarray(picoamperes, np.float32)
    except (TypeError, ValueError):
        samples = None
    if samples is None or samples.ndim != 1 or not np.isfinite(samples).all():
        raise SyndeError("the samples are not one row of finite numbers. Give the read's next picoamperes.")
    return samples


class LiveRead:
    """One read, which is fed its samples as they come. Get it from `LiveSeeker.begin`."""

    def __init__(self, seeker: LiveSeeker) -> None:
        self._seeker = seeker
        self._current = np.zeros(0, np.float32)
        self._scored_samples = 0
        # The strands whose first primer was seen, each with the sample at which that ended, and whether it was sure.
        self._begun: dict[_Strand, tuple[int, bool]] = {}
        self._verdict = _NOT_YET

    def push(self, picoamperes: Any) -> Verdict:
        """Takes the next samples. A verdict other than "not_yet" is final."""
        return self._seeker.push_many({self: picoamperes})[self]

    def _take(self, samples: Floats) -> _Look | None:
        """Adds the samples, and says what to score if enough have come."""
        self._current = np.concatenate([self._current, samples])
        if len(self._current) - self._scored_samples < _MIN_NEW_SAMPLES:
            return None
        seeker, network = self._seeker, self._seeker._network
        stalled = stalled_samples(self._current)
        scaled = network.scaler(self._current[stalled:])
        if scaled is None or len(scaled.signal) < _MIN_SAMPLES:
            return None
        begun = stalled + scaled.first_sample
        first = max(begun, self._scored_samples - seeker._again_samples)
        self._scored_samples = len(self._current)
        return _Look(list(network.pieces(scaled.signal[first - begun :])), first, len(scaled.signal))

    def _judge(self, look: _Look, outputs: Any) -> Verdict:
        seeker, network = self._seeker, self._seeker._network
        least = min(seeker._min_confidence, _EXPECTED_CONFIDENCE)
        hits = seeker._seeker.find(scores_of(network.matrix_of(outputs)), least)
        for found in sorted(hits, key=lambda found: found.hit.end):
            start, end = (
                look.first_sample + frame * network.stride // network.frames_per_output
                for frame in (found.hit.start, found.hit.end)
            )
            if probability(found.log_odds_tagged) >= seeker._min_confidence and (
                verdict := self._see(found, start, end)
            ):
                return verdict
        patience = seeker._within_samples * (2 if any(sure for _, sure in self._begun.values()) else 1)
        return _NONE if look.moving_samples >= patience else _NOT_YET

    def _see(self, found: FoundPrimer, start: int, end: int) -> Verdict | None:
        """Takes a primer that lies between two samples. One that ends a strand counts only after its first one."""
        seeker, hit = self._seeker, found.hit
        primer, sure = seeker._primers[found.primer], hit.confidence >= seeker._min_confidence
        shown = primer if hit.orientation == "+" else reverse_complement(primer)
        whole = {
            strand
            for strand in seeker._ended.get(shown, set()) & self._begun.keys()
            if self._begun[strand][0] < (start + end) // 2 and (sure or self._begun[strand][1])
        }
        if len({pool for pool, _ in whole}) == 1:
            return Verdict("pool", *min(whole), hit.confidence if sure else probability(found.log_odds_tagged), end, 2)
        begun = seeker._begun.get(shown, set())
        if sure and not seeker._both_primers and len({pool for pool, _ in begun}) == 1:
            return Verdict("pool", *min(begun), hit.confidence, end, 1)
        for strand in begun:
            first_end, was_sure = self._begun.get(strand, (end, False))
            self._begun[strand] = (first_end, sure or was_sure)
        return None
