"""What happens to a basecall. It needs no network, and a whole batch goes to the search in one call."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from bonito_synde.pipeline.job import Job
from bonito_synde.pipeline.rows import BASECALL, NO_PRIMER, SKIPPED, ReadResult
from bonito_synde.reads.read import Basecall, Read
from bonito_synde.scoring.scorer import SkipReason, content_of


class BasecallStage:
    """The stage that searches basecalls, each with the error rates of its own pore."""

    description = "basecalls"
    batch_length = 200_000
    most_batches: int | None = None

    def __init__(self, job: Job) -> None:
        self._row_type = job.task.row_type
        self._searcher = cache(job.task.basecall_searcher)
        self._searcher(None)  # so that a task which basecalls cannot do is refused before any read

    def __call__(self, reads: Sequence[Read]) -> list[ReadResult]:
        results: dict[int, ReadResult] = {}
        by_pore: dict[str | None, list[int]] = defaultdict(list)
        for index, read in enumerate(reads):
            content = content_of(read, Basecall)
            if isinstance(content, SkipReason):
                row = self._row_type(read.id, SKIPPED, evidence=BASECALL)
                results[index] = ReadResult((row,), source=read.source, skipped_because=content.reason)
            else:
                by_pore[content.pore].append(index)
        for pore, indices in by_pore.items():
            for index, found in zip(indices, self._searcher(pore)([reads[index] for index in indices]), strict=True):
                rows = tuple(found.rows or [self._row_type(reads[index].id, NO_PRIMER, evidence=BASECALL)])
                results[index] = ReadResult(rows, 0, 0, "", None, (), found.primer_mistake, found.missing_primer)
        return [results[index] for index in range(len(reads))]
