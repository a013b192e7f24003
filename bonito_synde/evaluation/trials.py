"""Running every code and method on a read's stretches."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from bonito_synde.codes.code import Code
from bonito_synde.evaluation import baselines
from bonito_synde.evaluation.protocol import PRIMER_BASES, MappedRead, Stretch
from bonito_synde.networks.network import Network
from bonito_synde.search.methods import make_decoder
from bonito_synde.search.native import Scores
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.paper import PaperPrimerSeeker
from bonito_synde.search.primers import PrimerSeeker
from bonito_synde.search.results import Found


@dataclass(frozen=True)
class Setting:
    code: Code
    method: str
    beam: int | None = None


@dataclass(frozen=True)
class Trial:
    """The fields are the columns of trials.tsv."""

    code: str
    method: str
    read_id: str
    position: int
    right: bool
    rank: float  # reads are discarded from the lowest up; -inf when the method gave no answer
    confidence: float | None  # the baselines state none
    score: float | None
    complexity: float  # extensions a frame
    seconds: float  # of one core


@dataclass(frozen=True)
class PrimerTrial:
    """The fields are the columns of primers.tsv."""

    method: str
    read_id: str
    position: int
    distance: float  # in samples, from the aligned position; inf when the method found nothing
    complexity: float | None
    seconds: float


def search(network: Network, stretch: Stretch, code: Code, method: str, beam: int | None) -> Found | None:
    """The product's search on one window, primer search included. As in the paper, the orientation is known."""
    options = SearchOptions(method, beam, "+", network.model.calibration, network.stride)
    found = make_decoder([code], options).decode(network.scores(stretch.window))
    return min(found, key=lambda strand: strand.odds, default=None)


def run_trial(network: Network, stretch: Stretch, setting: Setting, seed: int) -> Trial:
    code, sent = stretch.plant(setting.code, seed)
    message, rank, confidence, score, extensions = None, -math.inf, None, None, 0
    if setting.method in baselines.METHODS:
        # A user would list the states once for all reads, so that is not timed.
        states = baselines.list_states(code)
        began = time.thread_time()
        result = baselines.decode(setting.method, stretch, code, states)
        extensions = result.extensions
        if result.message is not None:
            message, rank, score = result.message, result.score, result.score
    else:
        began, confidence = time.thread_time(), 0.0
        if found := search(network, stretch, code, setting.method, setting.beam):
            message, rank, confidence = found.decoded.message, -found.odds, found.decoded.confidence
            score, extensions = found.score, found.extensions
    seconds = time.thread_time() - began
    place = (code.name, setting.method, stretch.read_id, stretch.position)
    return Trial(*place, message == sent, rank, confidence, score, extensions / stretch.strand_frames, seconds)


def _place(method: str, primer: str, read: MappedRead, scores: Scores, stride: int) -> tuple[int | None, float | None]:
    """The frame where the method puts the primer's start in the whole read, and its extensions a frame."""
    if method == "exact":
        found = PrimerSeeker([primer], "+").find(scores, 0, most=1)
        return found[0].hit.start if found else None, 2.0 * len(primer)
    if method == "paper":
        placed = PaperPrimerSeeker([primer], "+", stride).place(scores, 0, scores.frames)
        return (placed[0].start, placed[0].extensions / scores.frames) if placed else (None, None)
    bases = read.called.locate(primer)
    return int(read.called.frames[bases[0]]) if bases else None, None


def run_primer_trials(network: Network, read: MappedRead, methods: Sequence[str]) -> list[PrimerTrial]:
    scores, trials = network.scores(read.matrix), []
    for stretch in read.stretches:
        for method in methods:
            began = time.thread_time()
            frame, complexity = _place(method, stretch.truth[:PRIMER_BASES], read, scores, network.stride)
            distance = math.inf if frame is None else abs(frame - stretch.start_frame) * network.stride
            trials.append(
                PrimerTrial(method, read.id, stretch.position, distance, complexity, time.thread_time() - began)
            )
    return trials
