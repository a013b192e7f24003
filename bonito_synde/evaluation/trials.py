"""Running every code and method on a read's stretches."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bonito_synde.codes.code import Code
from bonito_synde.codes.pools import Pool
from bonito_synde.defaults import MIN_CONFIDENCE
from bonito_synde.evaluation import baselines
from bonito_synde.evaluation.basecalls import Basecall
from bonito_synde.evaluation.network_costs import NetworkCosts
from bonito_synde.evaluation.planting import NO_ERRORS, PRIMER_BASES, PlantedErrors
from bonito_synde.evaluation.protocol import MappedRead, Stretch
from bonito_synde.pipeline.second_looks import Review, SecondLooks, UnsureStrand
from bonito_synde.pipeline.tasks import DecodeTask
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.views import Look, ScaledRead
from bonito_synde.search.native import Scores
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.paper import PaperPrimerSeeker
from bonito_synde.search.primers import PrimerSeeker
from bonito_synde.search.results import StrandHit
from bonito_synde.search.scores import Matrix, scores_of

# Pieces of a read overlap by more than a primer takes.
_OVERLAP_SAMPLES = 1200
_MARGIN_SAMPLES = 300
_USUAL_OPTIONS = SearchOptions()


@dataclass(frozen=True)
class Setting:
    """What is tried on every stretch: a code, a method, an effort, and the errors of synthesis to plant."""

    code: Code
    method: str
    beam: int | None = None
    errors: PlantedErrors = NO_ERRORS
    options: SearchOptions = _USUAL_OPTIONS  # for all that neither these fields nor the network decide
    effort: str = "normal"

    def task(self, code: Code) -> DecodeTask:
        """What `decode` would do with the planted code. As in the paper, the orientation is known."""
        options = replace(self.options, method=self.method, beam=self.beam, orientation="+")
        return DecodeTask((Pool(code.name, code),), options, MIN_CONFIDENCE, self.effort)


@dataclass(frozen=True)
class Viewing:
    """What a trial needs to take second looks, and to count what the networks cost."""

    looks: Sequence[Look]
    costs: NetworkCosts
    read: ScaledRead


@dataclass(frozen=True)
class Trial:
    """One attempt to decode one stretch. The fields are the columns of trials.tsv, but for its last, the effort."""

    code: str
    method: str
    read_id: str
    position: int
    right: bool
    rank: float  # reads are discarded from the lowest up; -inf when the method gave no answer
    confidence: float | None  # the baselines state none
    score: float | None
    complexity: float  # extensions a frame
    seconds: float  # of one core, in the searches
    second_looks: int = 0
    network_seconds: float | None = None  # likewise in the networks, where efforts are compared


@dataclass(frozen=True)
class PrimerTrial:
    """The fields are the columns of primers.tsv."""

    method: str
    read_id: str
    position: int
    distance: float  # in samples, from the nearest aligned position; inf when the method found nothing
    complexity: float | None
    seconds: float


def search(
    network: Network, matrix: Matrix, code: Code, method: str, beam: int | None, options: SearchOptions = _USUAL_OPTIONS
) -> StrandHit | None:
    """The product's search on one window, primer search included."""
    return _first_look(network, matrix, Setting(code, method, beam, options=options).task(code))


def _first_look(network: Network, matrix: Matrix, task: DecodeTask) -> StrandHit | None:
    found = task.decoder(network.model.calibration, network.samples_per_frame).decode(scores_of(matrix))
    return min(found, key=lambda strand: strand.log_odds_wrong, default=None)


def unsure_strand(network: Network, stretch: Stretch, first: StrandHit, read: ScaledRead) -> UnsureStrand:
    """What the pipeline would hand to the second looks."""
    window_start = read.first_sample(network) + stretch.around.start * network.stride
    start, end = (at * network.samples_per_frame for at in (first.decoded.start, first.decoded.end))
    # As in the pipeline, the strand stands in the middle of the scores that are kept.
    margin = min(start, _MARGIN_SAMPLES)
    outputs = stretch.window[(start - margin) // network.stride : (end + margin) // network.stride + 1]
    samples = range(window_start + start, window_start + end)
    return UnsureStrand(first, read, samples, lambda: network.matrix_of(outputs))


def _look_again(
    network: Network, stretch: Stretch, task: DecodeTask, first: StrandHit, viewing: Viewing
) -> Review | None:
    second_looks = SecondLooks(task, network, viewing.looks)
    if not second_looks.may_settle(first):
        return None
    return second_looks.review([unsure_strand(network, stretch, first, viewing.read)])[0]


def run_trial(network: Network, stretch: Stretch, setting: Setting, seed: int, viewing: Viewing | None = None) -> Trial:
    """Thorough effort needs `viewing`."""
    code, sent = stretch.plant(setting.code, seed, setting.errors)
    message, rank, confidence, score, extensions = None, -math.inf, None, None, 0
    second_looks, network_seconds = 0, viewing.costs.first_look(stretch) if viewing else None
    if setting.method in baselines.METHODS:
        # A user would list the states once for all reads, so that is not timed.
        states = baselines.list_states(code)
        began = time.thread_time()
        result = baselines.decode(setting.method, stretch, code, states)
        extensions, seconds = result.extensions, time.thread_time() - began
        if result.message is not None:
            message, rank, score = result.message, result.score, result.score
    else:
        matrix, task = network.matrix_of(stretch.window), setting.task(code)
        began, confidence = time.thread_time(), 0.0
        found = _first_look(network, matrix, task)
        seconds = time.thread_time() - began
        is_thorough = setting.effort == "thorough"
        if found and viewing and is_thorough and (review := _look_again(network, stretch, task, found, viewing)):
            found, second_looks, seconds = review.verdict, review.second_looks, seconds + review.search_seconds
            network_seconds = viewing.costs.first_look(stretch) + viewing.costs.second_looks(review.scored_samples)
        if found:
            message, rank, confidence = found.decoded.message, -found.log_odds_wrong, found.decoded.confidence
            score, extensions = found.score, found.extensions
            if setting.method == "paper":
                rank = score  # as in the paper; our confidence for it weighs other pools too
    place = (code.name, setting.method, stretch.read_id, stretch.position)
    return Trial(
        *place,
        message == sent,
        rank,
        confidence,
        score,
        extensions / (stretch.strand_frames * network.frames_per_output),
        seconds,
        second_looks,
        network_seconds,
    )


@dataclass
class _Placing:
    """One method's search for one primer, through the pieces of a read."""

    method: str
    stretch: Stretch
    evidence: float = -math.inf
    sample: int | None = None
    extensions: int = 0
    frames: int = 0
    seconds: float = 0

    def search(self, scores: Scores, first_sample: int, stride: int) -> None:
        primer, began = self.stretch.truth[:PRIMER_BASES], time.thread_time()
        if self.method == "exact":
            places = [(found.evidence, found.hit.start) for found in PrimerSeeker([primer], "+").find(scores, 0, 1)]
            self.extensions += 2 * len(primer) * scores.frames
        else:
            placed = PaperPrimerSeeker([primer], "+", stride).place(scores, 0, scores.frames)
            places = [(place.evidence, place.start) for place in placed]
            self.extensions += sum(place.extensions for place in placed)
        if places and places[0][0] > self.evidence:
            self.evidence, self.sample = places[0][0], first_sample + places[0][1] * stride
        self.frames += scores.frames
        self.seconds += time.thread_time() - began

    def locate(self, called: Basecall, stride: int) -> None:
        began = time.thread_time()
        if bases := called.locate(self.stretch.truth[:PRIMER_BASES]):
            self.sample = int(called.frames[bases[0]]) * stride
        self.seconds = time.thread_time() - began

    def trial(self, stride: int) -> PrimerTrial:
        stretch = self.stretch
        found = math.inf if self.sample is None else self.sample
        distance = min(abs(found - frame * stride) for frame in stretch.primer_frames)
        complexity = self.extensions / self.frames if self.frames else None
        return PrimerTrial(self.method, stretch.read_id, stretch.position, distance, complexity, self.seconds)


def run_primer_trials(network: Network, read: MappedRead, methods: Sequence[str]) -> list[PrimerTrial]:
    """Each stretch's front primer is sought in the whole read."""
    placings = [_Placing(method, stretch) for stretch in read.stretches for method in methods]
    piece, overlap = network.piece_samples // network.stride, _OVERLAP_SAMPLES // network.stride
    for first in range(0, max(1, len(read.outputs) - overlap), piece - overlap):
        scores = scores_of(network.matrix_of(read.outputs[first : first + piece]))
        for placing in placings:
            if placing.method != "basecall":
                placing.search(scores, first * network.stride, network.samples_per_frame)
    for placing in placings:
        if placing.method == "basecall":
            placing.locate(read.called, network.stride)
    return [placing.trial(network.stride) for placing in placings]
