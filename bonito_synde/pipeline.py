"""What happens to a read: scaled, scored piece by piece, and searched. `running` says where and on how many cores."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bonito_synde.errors import SyndeError
from bonito_synde.networks.chunks import Chunk
from bonito_synde.networks.models import find_model
from bonito_synde.networks.network import Network, NetworkOptions, Unfit
from bonito_synde.networks.signal import Floats
from bonito_synde.reads.read import Read
from bonito_synde.rows import NO_PRIMER, OK, SKIPPED, Result, Row
from bonito_synde.search.native import Scores
from bonito_synde.search.primers import PrimerSeeker, frame_at
from bonito_synde.tasks import Task

# A long read is searched in pieces of about this size, so that memory does not depend on its length.
_PIECE_SAMPLES = 60_000
# A strand that ends this close to a piece's end may be cut short, and waits for the next piece.
_EDGE_BASES = 20
_STRETCH = 1.25


@dataclass(frozen=True)
class Shortcuts:
    """When to stop scoring a read before its end."""

    after_first: bool = False
    primer_within_samples: int | None = None

    def __bool__(self) -> bool:
        return self.after_first or self.primer_within_samples is not None


@dataclass(frozen=True)
class Job:
    """All that decides a read's rows. It pickles, so that a worker elsewhere can build the same pipeline."""

    model: str
    network: NetworkOptions
    task: Task
    shortcuts: Shortcuts = Shortcuts()


@dataclass
class _Progress:
    """One read under way."""

    read: Read
    first_sample: int = 0
    frames: int = 0
    pieces: Iterator[list[Chunk]] = iter(())
    scored_frames: int = 0
    tail: Floats | None = None  # the last frames scored, which the next search needs again
    rows: list[Row] = field(default_factory=list)
    saw_primer: bool = False
    unfit: Unfit | None = None


class Pipeline:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.network = Network(find_model(job.model), job.network)
        self._search = job.task.searcher(self.network.model.calibration, self.network.stride)
        self._seeker = PrimerSeeker(job.task.primers)
        chunk_samples = self.network.chunker.frames * self.network.stride
        self._piece_chunks = 1 if job.shortcuts else max(1, _PIECE_SAMPLES // chunk_samples)

    def __call__(self, reads: Sequence[Read]) -> list[Result]:
        """The reads share the network's batches. No read's result depends on the others."""
        everything = [self._begin(read) for read in reads]
        active = everything
        while pending := [(progress, piece) for progress in active if (piece := next(progress.pieces, None))]:
            matrices = self.network.run([piece for _, piece in pending])
            active = [
                progress
                for (progress, _), matrix in zip(pending, matrices, strict=True)
                if self._take(progress, matrix)
            ]
        return [self._result(progress) for progress in everything]

    def _begin(self, read: Read) -> _Progress:
        scaled = self.network.prepare(read)
        if isinstance(scaled, Unfit):
            return _Progress(read, unfit=scaled)
        frames = -(-len(scaled.signal) // self.network.stride)
        return _Progress(read, scaled.first_sample, frames, self.network.pieces(scaled.signal, self._piece_chunks))

    def _take(self, progress: _Progress, matrix: Floats) -> bool:
        """Searches the next frames of a read, and says whether to go on with it."""
        progress.scored_frames += len(matrix)
        if progress.tail is not None:
            matrix = np.concatenate([progress.tail, matrix])
        try:
            scores = self.network.scores(matrix)
        except SyndeError:
            progress.unfit = Unfit("the network's scores are not numbers. Check the model, and the file's calibration")
            return False
        is_last = progress.scored_frames == progress.frames
        edge = scores.frames if is_last else frame_at(scores, scores.frames, -_EDGE_BASES)
        for row in self._search(progress.read.id, scores):
            if (row.end or 0) <= edge:
                self._add(progress, row, progress.scored_frames - scores.frames)
        if is_last:
            return False
        progress.tail = matrix[frame_at(scores, edge, -_STRETCH * self.job.task.longest_bases - _EDGE_BASES) :].copy()
        return not self._may_stop(progress, scores)

    def _add(self, progress: _Progress, row: Row, first_frame: int) -> None:
        start, end = (
            min(len(progress.read.signal), progress.first_sample + (first_frame + (frame or 0)) * self.network.stride)
            for frame in (row.start, row.end)
        )
        # What lay in the tail is found twice.
        if not progress.rows or (start + end) // 2 >= (progress.rows[-1].end or 0):
            progress.rows.append(replace(row, start=start, end=end))

    def _may_stop(self, progress: _Progress, scores: Scores) -> bool:
        shortcuts = self.job.shortcuts
        if shortcuts.after_first and any(row.status == OK for row in progress.rows):
            return True
        if shortcuts.primer_within_samples is None or progress.saw_primer:
            return False
        progress.saw_primer = bool(self._seeker.find(scores, most=1))
        return (
            not progress.saw_primer and progress.scored_frames * self.network.stride >= shortcuts.primer_within_samples
        )

    def _result(self, progress: _Progress) -> Result:
        read, unfit = progress.read, progress.unfit
        rows = progress.rows or [self.job.task.row_type(read.id, SKIPPED if unfit else NO_PRIMER)]
        scored_samples = min(len(read.signal), progress.scored_frames * self.network.stride)
        return Result(tuple(rows), len(read.signal), scored_samples, read.source, unfit.reason if unfit else None)
