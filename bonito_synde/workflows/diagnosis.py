"""Why a run decoded nothing: a few of its reads are searched again under the usual mistakes."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import Any, Protocol

from bonito_synde.codes.code import Code
from bonito_synde.codes.files import builtin_names, load_code
from bonito_synde.defaults import BASECALLS, MIN_CONFIDENCE
from bonito_synde.errors import SyndeError
from bonito_synde.output.summary import Summary
from bonito_synde.pipeline.job import Job
from bonito_synde.pipeline.pipeline import Pipeline
from bonito_synde.pipeline.rows import OK
from bonito_synde.pipeline.tasks import DecodeTask
from bonito_synde.reads.read import Basecall, Read
from bonito_synde.runners.runner import Runner
from bonito_synde.runners.threads import Threads
from bonito_synde.scoring.scorer import Scorer, SkipReason
from bonito_synde.search.arrangement import PrimerOrderCheck, Sighting
from bonito_synde.search.basecalls.decoder import BasecallDecoder
from bonito_synde.search.lookahead import LookaheadDecoder
from bonito_synde.search.native import Scores
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.results import StrandHit
from bonito_synde.search.scores import scores_of
from bonito_synde.workflows.inputs import Inputs

log = logging.getLogger(__name__)

_READS = 24
_MAX_POOLS = 100
_BEAM = 64
# Reads of the right chemistry have about ten samples a base.
_USUAL_SAMPLES_PER_BASE = (5, 25)


def explain_failure(job: Job, runner: Runner, inputs: Inputs, summary: Summary) -> None:
    """Warns with the likely cause if no read of a run was accepted."""
    if summary.statuses[OK] or summary.reads == summary.skipped:
        return
    if not isinstance(job.task, DecodeTask) or not (job.model == BASECALLS or isinstance(runner.stage, Pipeline)):
        log.warning("nothing was found. Check the primers, and that MODEL fits the flow cell.")
        return
    # A few chance hits say less than the first reads do.
    reads = inputs.again(summary.unsure_ids if len(summary.unsure_ids) >= _READS else ())
    stage = runner.stage
    sample = (
        _ScoredSample(stage.scorer, reads, job.network.threads) if isinstance(stage, Pipeline) else _CalledSample(reads)
    )
    if not len(sample):
        log.warning("nothing was decoded: none of the reads could be searched again to find out why.")
        return
    verdict = _Case([pool.code for pool in job.task.pools[:_MAX_POOLS]], sample).verdict()
    log.warning("nothing was decoded: in %d of the reads, %s", len(sample), verdict)


class _Sample(Protocol):
    """A few reads of one kind of evidence."""

    def sightings(self, check: PrimerOrderCheck) -> list[Sighting]: ...

    def decodes(self, code: Code) -> int:
        """How many of the reads hold a sure strand of that code."""

    def bases_between(self, read: int, first: int, last: int) -> int: ...

    def why_no_primers(self) -> str: ...


class _CalledSample:
    def __init__(self, reads: Iterable[Read]) -> None:
        calls = list(islice((read.content for read in reads if isinstance(read.content, Basecall)), _READS))
        self._bases, self._qualities = [call.bases for call in calls], [call.qualities for call in calls]
        self._pore = calls[0].pore if calls else None

    def __len__(self) -> int:
        return len(self._bases)

    def sightings(self, check: PrimerOrderCheck) -> list[Sighting]:
        return check.in_basecalls(self._bases, self._qualities, self._pore)

    def decodes(self, code: Code) -> int:
        decoder = BasecallDecoder([code], SearchOptions(beam=_BEAM), self._pore)
        return _count_sure(decoder.decode_batch(self._bases, self._qualities))

    def bases_between(self, read: int, first: int, last: int) -> int:
        return last - first

    def why_no_primers(self) -> str:
        return "The primers are likely wrong, or were trimmed off, or these are other reads."


class _ScoredSample:
    """The scores of the start of each read."""

    def __init__(self, scorer: Scorer, reads: Iterable[Read], thread_count: int) -> None:
        self._scorer = scorer
        pieces = list(islice(_first_pieces(scorer, reads), _READS))
        shares = [pieces[first::thread_count] for first in range(thread_count)]
        with closing(Threads(thread_count)) as threads:
            self._scores = [one for share in threads.map(partial(_usable_scores, scorer), shares) for one in share]

    def __len__(self) -> int:
        return len(self._scores)

    def sightings(self, check: PrimerOrderCheck) -> list[Sighting]:
        return list(map(check, self._scores))

    def decodes(self, code: Code) -> int:
        decoder = LookaheadDecoder([code], SearchOptions(beam=_BEAM, calibration=self._scorer.model.calibration))
        return _count_sure(map(decoder.decode, self._scores))

    def bases_between(self, read: int, first: int, last: int) -> int:
        low, high = 0, last - first
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self._scores[read].frame_after(first, middle) < last else (low, middle - 1)
        return low

    def why_no_primers(self) -> str:
        bases = sum(self.bases_between(read, 0, scores.frames) for read, scores in enumerate(self._scores))
        samples = sum(scores.frames for scores in self._scores) * self._scorer.samples_per_frame
        low, high = _USUAL_SAMPLES_PER_BASE
        if not low * bases <= samples <= high * bases:
            return f"The model sees {bases} bases in {samples} samples, so it likely does not fit them. Check MODEL."
        return "The primers are likely wrong, or these are other reads. If not, check that MODEL fits the flow cell."


def _count_sure(hits_of_reads: Iterable[Sequence[StrandHit]]) -> int:
    return sum(any(hit.decoded.confidence >= MIN_CONFIDENCE for hit in hits) for hits in hits_of_reads)


def _first_pieces(scorer: Scorer, reads: Iterable[Read]) -> Iterator[Any]:
    for read in reads:
        (prepared,) = scorer.prepare([read], small_pieces=True)
        if not isinstance(prepared, SkipReason) and (piece := next(prepared.pieces, None)) is not None:
            yield piece


def _usable_scores(scorer: Scorer, pieces: Sequence[Any]) -> list[Scores]:
    usable = []
    for outputs in scorer.run(pieces):
        with suppress(SyndeError):
            if not isinstance(outputs, SkipReason):
                usable.append(scores_of(scorer.matrix_of(outputs)))
    return usable


class _Case:
    """Tries each of the usual mistakes on a few reads."""

    def __init__(self, codes: Sequence[Code], sample: _Sample) -> None:
        self._codes, self._sample = codes, sample

    def verdict(self) -> str:
        sightings = self._sample.sightings(PrimerOrderCheck(self._codes))
        fronts, rears = sum(bool(one.front) for one in sightings), sum(bool(one.rear) for one in sightings)
        seen = f"{fronts} show a front primer and {rears} a rear one"
        mistakes = Counter(one.mistake for one in sightings if one.mistake is not None)
        if not fronts and not rears:
            return f"{seen}. {self._without_primers()}"
        if not mistakes:
            lacking = "front" if rears > fronts else "rear"
            return f"{seen}, but none both. Check the {lacking} primer, and that the reads span whole strands."
        if mistake := mistakes.most_common(1)[0][0]:
            return f"{seen}. {mistake}"
        between = self._sample.bases_between
        whole = [
            (between(read, min(one.front.end, one.rear.end), max(one.front.start, one.rear.start)), one.code)
            for read, one in enumerate(sightings)
            if one.front and one.rear and not one.mistake
        ]
        gap, code = sorted(whole, key=lambda pair: pair[0])[len(whole) // 2]
        return f"{seen}, about {gap} bases apart. {self._with_primers(code, gap)}"

    def _with_primers(self, code: Code, gap: int) -> str:
        for name in builtin_names():
            other = load_code(name).with_strand(code.front, code.rear)
            if (
                other.identity() != code.identity()
                and abs(other.payload_length - gap) < 15
                and self._sample.decodes(other) > 1
            ):
                fault = "offset" if other.name == code.name else "code"
                return f"They decode as {name} with its own offset, so the {fault} is wrong. Use --code {name}."
        if abs(gap - code.payload_length) > 5 + 0.06 * code.payload_length:
            return f"The payload of {code.name} has {code.payload_length}, so the code is likely wrong. Check --code."
        return (
            "That fits the code, but the bases between are no codeword. The offset or the code is likely wrong: check "
            "both against what the pool was written with. If they are right, the model does not fit the reads."
        )

    def _without_primers(self) -> str:
        for name in builtin_names():
            other = load_code(name)
            if other.front != self._codes[0].front and self._sample.decodes(other) > 1:
                return f"They decode as {name} with its own primers. Use --code {name}, and give no primers."
        return self._sample.why_no_primers()
