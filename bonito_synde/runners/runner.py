"""What runs a job: this machine's threads, or a cluster."""

from collections.abc import Generator, Iterable
from typing import Protocol

from bonito_synde.pipeline.job import Job, Stage
from bonito_synde.pipeline.rows import ReadResult
from bonito_synde.pipeline.stages import stage_for
from bonito_synde.reads.read import Read
from bonito_synde.runners.threads import Threads, batches


class Runner(Protocol):
    """Holds a job's loaded stage, wherever that is. Close it when the run is over."""

    description: str

    @property
    def stage(self) -> Stage | None:
        """None if it is on other machines."""

    def run(self, reads: Iterable[Read]) -> Generator[list[ReadResult], None, None]:
        """The results in the order of the reads, a batch at a time. It takes only a few batches of reads ahead."""

    def close(self) -> None: ...


class LocalRunner:
    """Runs a job on this machine's threads."""

    def __init__(self, job: Job) -> None:
        self.stage = stage_for(job)
        threads = job.network.threads
        self._threads = Threads(min(threads, self.stage.most_batches or threads))
        self.description = f"{self.stage.description}, {threads} threads"

    def run(self, reads: Iterable[Read]) -> Generator[list[ReadResult], None, None]:
        yield from self._threads.map(self.stage, batches(reads, self.stage.batch_length))

    def close(self) -> None:
        self._threads.close()


def start_runner(job: Job, scheduler: str | None) -> Runner:
    if not scheduler:
        return LocalRunner(job)
    from bonito_synde.runners.cluster import ClusterRunner

    return ClusterRunner(job, scheduler)
