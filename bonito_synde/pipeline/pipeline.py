"""What happens to a read: scaled, scored piece by piece, and searched. `runners` says where and on how many cores."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from bonito_synde.pipeline.agreement import SearchedPiece, backend_for, scores_for
from bonito_synde.pipeline.job import Job
from bonito_synde.pipeline.rows import NO_PRIMER, OK, SECOND_LOOK, SIGNAL, SKIPPED, UNSURE, ReadResult, Row, Window
from bonito_synde.pipeline.second_looks import SecondLooks, UnsureStrand
from bonito_synde.pipeline.tasks import DecodeTask, Findings
from bonito_synde.reads.read import Read
from bonito_synde.scoring.chunks import join
from bonito_synde.scoring.evidence import load_scorer
from bonito_synde.scoring.scorer import Prepared, SkipReason
from bonito_synde.scoring.views import ScaledRead, load_looks
from bonito_synde.search.backends import CpuBackend, map_in
from bonito_synde.search.cuda.memory import BATCHES_ON_GPU
from bonito_synde.search.primers import PrimerSeeker
from bonito_synde.search.results import StrandHit
from bonito_synde.search.scores import Loaded, UnusableScores, as_floats

# A strand that ends this close to a piece's end may be cut short, and waits for the next piece.
_EDGE_BASES = 20
# A read may show a strand as this many times its length.
_LENGTH_SLACK = 1.25
_WINDOW_MARGIN_BASES = 30
# Beside the batches that are on a GPU, one is being scaled or turned into rows.
_BATCHES_WITH_GPU = BATCHES_ON_GPU + 1


@dataclass(frozen=True)
class _Searched(SearchedPiece):
    """A piece's findings, with the hit behind each row of a strand."""

    hits: Sequence[StrandHit]


@dataclass
class _Progress:
    """One read under way."""

    read: Read
    scaled: ScaledRead
    prepared: Prepared = Prepared(0, 0, iter(()))
    waiting: deque[Any] = field(default_factory=deque)  # the outputs of pieces that are not searched yet
    searched_outputs: int = 0
    outputs: Any = None  # those that are being searched, or else those of them that the next search needs again
    rows: list[Row] = field(default_factory=list)
    windows: dict[int, Any] = field(default_factory=dict)  # the outputs around unsure strands, by the index of the row
    unsure: dict[int, UnsureStrand] = field(default_factory=dict)  # those that await second looks, likewise
    saw_primer: bool = False
    primer_mistake: str | None = None
    missing_primer: str | None = None
    skipped: SkipReason | None = None


class Pipeline:
    """The stage that searches scores. The reads of a batch share the network's batches and the GPU's launches."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.scorer = load_scorer(job.model, job.network)
        self.description = self.scorer.description
        self.batch_length = self.scorer.batch_samples
        self.most_batches = None if self.scorer.device == "cpu" else _BATCHES_WITH_GPU
        self._search = job.task.searcher(self.scorer.model.calibration, self.scorer.samples_per_frame)
        self._seeker = PrimerSeeker(job.task.primers)
        # Few batches are under way where a GPU scores them, so the CPU's searches of each must use all the cores.
        each = map_in(job.network.threads if self.most_batches else 1)
        self._backend = backend_for(job, self.scorer.device, CpuBackend(each))
        self._tail_bases = _LENGTH_SLACK * job.task.longest_bases + _EDGE_BASES
        self._second_looks = None
        if isinstance(job.task, DecodeTask) and job.task.effort == "thorough":
            looks = load_looks(self.scorer, job.second_models, job.network)
            self._second_looks = SecondLooks(job.task, self.scorer, looks, each)
            others = dict.fromkeys(look.network.model.name for look in looks if look.network is not self.scorer)
            self.description += "".join(f", second looks with {name}" for name in others)

    def __call__(self, reads: Sequence[Read]) -> list[ReadResult]:
        everything = list(map(self._begin, reads, self.scorer.prepare(reads, bool(self.job.shortcuts))))
        with scores_for(self._backend):
            self._finish(everything)
        return [self._result(progress) for progress in everything]

    def _finish(self, active: list[_Progress]) -> None:
        while active := self._score(active):
            scored = []
            for progress in active:
                if isinstance(outputs := progress.waiting.popleft(), SkipReason):
                    progress.skipped = outputs
                    continue
                progress.searched_outputs += len(outputs)
                progress.outputs = outputs if progress.outputs is None else join([progress.outputs, outputs])
                scored.append(progress)
            matrices = [self.scorer.matrix_of(progress.outputs) for progress in scored]
            searched = self._backend.run(partial(self._search_pieces, scored), matrices)
            for progress, outcome in zip(scored, searched, strict=True):
                self._take(progress, outcome)
            self._look_again(active)
            active = [progress for progress in active if self._goes_on(progress)]

    def _begin(self, read: Read, prepared: Prepared | SkipReason) -> _Progress:
        if isinstance(prepared, SkipReason):
            return _Progress(read, ScaledRead(read), skipped=prepared)
        return _Progress(read, ScaledRead(read), prepared)

    def _score(self, active: Sequence[_Progress]) -> list[_Progress]:
        """Returns the reads that have a piece to search."""
        due = []
        for read in active:
            if not read.waiting:
                ahead = (
                    1 if self.job.shortcuts else self.scorer.pieces_ahead(read.prepared.outputs - read.searched_outputs)
                )
                due += [(read, piece) for piece in islice(read.prepared.pieces, ahead)]
        for (read, _), outputs in zip(due, self.scorer.run([piece for _, piece in due]), strict=True):
            read.waiting.append(outputs)
        return [read for read in active if read.waiting]

    def _search_pieces(self, due: Sequence[_Progress], loaded: Loaded) -> list[_Searched]:
        reads = [due[place] for place in loaded.places]
        findings = self._search([progress.read.id for progress in reads], loaded)
        saw_primers = [False] * len(reads)
        if self.job.shortcuts.primer_within_samples is not None and not all(read.saw_primer for read in reads):
            saw_primers = list(map(bool, self._seeker.find_batch(loaded, most=1)))
        return [
            self._place(progress, found, partial(loaded.native.frame_at, index), saw_primer)
            for index, (progress, found, saw_primer) in enumerate(zip(reads, findings, saw_primers, strict=True))
        ]

    def _place(
        self, progress: _Progress, findings: Findings, frame_at: Callable[[int, float], int], saw_primer: bool
    ) -> _Searched:
        """Finds the outputs around each row, and those that the next piece needs."""
        frames_per_output = self.scorer.frames_per_output
        edge, tail = len(progress.outputs) * frames_per_output, slice(0)
        if progress.searched_outputs < progress.prepared.outputs:
            edge = frame_at(edge, -_EDGE_BASES)
            tail = slice(frame_at(edge, -self._tail_bases) // frames_per_output, None)
        found, hits = [], []
        for row, hit in zip_longest(findings.rows, findings.hits):
            start, end = row.start or 0, row.end or 0
            if end <= edge:
                first, last = frame_at(start, -_WINDOW_MARGIN_BASES), frame_at(end, _WINDOW_MARGIN_BASES)
                found.append((row, slice(first // frames_per_output, last // frames_per_output + 1)))
                hits.append(hit)
        return _Searched(found, tail, saw_primer, findings.primer_mistake, findings.missing_primer, hits)

    def _take(self, progress: _Progress, searched: _Searched | UnusableScores) -> None:
        outputs, progress.outputs = progress.outputs, None
        if isinstance(searched, UnusableScores):
            progress.skipped = SkipReason(searched.for_many_reads)
            return
        first_sample = progress.prepared.first_sample + (progress.searched_outputs - len(outputs)) * self.scorer.stride
        samples_per_frame = self.scorer.stride // self.scorer.frames_per_output
        for (row, around), hit in zip(searched.found, searched.hits, strict=True):
            start, end = (
                min(len(progress.read.content), first_sample + (at or 0) * samples_per_frame)
                for at in (row.start, row.end)
            )
            # What lay in the tail is found twice.
            if progress.rows and (start + end) // 2 < (progress.rows[-1].end or 0):
                continue
            index = len(progress.rows)
            progress.rows.append(replace(row, start=start, end=end, evidence=SIGNAL))
            if self.job.keep_unsure and row.status == UNSURE:
                progress.windows[index] = as_floats(outputs[around]).astype(np.float16)
            if self._second_looks and self._second_looks.may_settle(hit):
                matrix = partial(self.scorer.matrix_of, outputs[around])
                progress.unsure[index] = UnsureStrand(hit, progress.scaled, range(start, end), matrix)
        progress.saw_primer |= searched.saw_primer
        progress.primer_mistake = (
            searched.primer_mistake if progress.primer_mistake is None else progress.primer_mistake
        )
        progress.missing_primer = progress.missing_primer or searched.missing_primer
        progress.outputs = join([outputs[searched.tail]]) if self._goes_on(progress) else None

    def _look_again(self, active: Sequence[_Progress]) -> None:
        if not (looks := self._second_looks):
            return
        due = [(read, index) for read in active if not self._has_enough(read) for index in read.unsure]
        for (read, index), review in zip(due, looks.review([read.unsure[at] for read, at in due]), strict=True):
            first, row = read.rows[index], looks.task.row(read.read.id, review.verdict)
            evidence = SECOND_LOOK if row.status == OK else SIGNAL
            read.rows[index] = replace(row, start=first.start, end=first.end, evidence=evidence)
        for read in active:
            read.unsure.clear()

    def _has_enough(self, progress: _Progress) -> bool:
        return self.job.shortcuts.after_first and any(row.status == OK for row in progress.rows)

    def _goes_on(self, progress: _Progress) -> bool:
        if progress.skipped or progress.searched_outputs >= progress.prepared.outputs or self._has_enough(progress):
            return False
        within = self.job.shortcuts.primer_within_samples
        return within is None or progress.saw_primer or progress.searched_outputs * self.scorer.stride < within

    def _result(self, progress: _Progress) -> ReadResult:
        read, skipped = progress.read, progress.skipped
        rows = progress.rows or [self.job.task.row_type(read.id, SKIPPED if skipped else NO_PRIMER, evidence=SIGNAL)]
        scored_samples = min(len(read.content), progress.searched_outputs * self.scorer.stride)
        reason = skipped.reason if skipped else None
        return ReadResult(
            tuple(rows),
            len(read.content),
            scored_samples,
            read.source,
            reason,
            tuple(Window(rows[at], outputs) for at, outputs in progress.windows.items() if rows[at].status == UNSURE),
            progress.primer_mistake,
            progress.missing_primer,
        )
