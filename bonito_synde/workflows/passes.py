"""What the passes of one recovery share. They run the cheapest first, and all stop once nothing is missing."""

import logging
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from bonito_synde.output.summary import StageCosts, Summary
from bonito_synde.pipeline.job import Job
from bonito_synde.pipeline.joint_retry import JointRetries
from bonito_synde.pipeline.rows import ReadResult, Window
from bonito_synde.pipeline.tasks import DecodeTask
from bonito_synde.reads.read import Read
from bonito_synde.runners.runner import Runner, start_runner
from bonito_synde.scoring.options import NetworkOptions
from bonito_synde.storage.destination import Destination
from bonito_synde.workflows.cascade import Called
from bonito_synde.workflows.collecting import FileCollector
from bonito_synde.workflows.diagnosis import explain_failure
from bonito_synde.workflows.inputs import Inputs
from bonito_synde.workflows.journal import Journal
from bonito_synde.workflows.spool import Spool
from bonito_synde.workflows.wanted import Wanted

log = logging.getLogger(__name__)


class _NothingMissing(Exception):
    """Ends every pass that is under way, as soon as all the files are whole."""


@dataclass(frozen=True)
class Plan:
    """What the passes may do. The task's effort is the most that they climb to."""

    task: DecodeTask
    network: NetworkOptions
    scheduler: str | None
    joint: bool
    second_models: tuple[str, ...] = ()

    @property
    def shortlists(self) -> bool:
        """They take wide beams, which a user who fixes the beam or asks for quick effort does not want."""
        return self.task.effort != "quick" and not self.task.options.beam

    def job(self, model: str, effort: str) -> Job:
        task, second_models = replace(self.task, effort=effort), self.second_models if effort == "thorough" else ()
        return Job(model, self.network, task, keep_unsure=self.joint or self.shortlists, second_models=second_models)


class Passes:
    """Feeds the collector and the journal, and keeps the counts. Its `with` block ends early once the files are whole.

    `reads` counts the different reads that have been looked at.
    """

    def __init__(self, plan: Plan, collector: FileCollector, destination: Destination, notes: Journal) -> None:
        self.plan = plan
        self.collector = collector
        self.notes = notes
        self.costs = StageCosts()
        self.reads = notes.earlier_reads
        self._destination = destination
        self._is_watching = False
        self._passed_over = 0

    def __enter__(self) -> "Passes":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        self.costs.report()
        if self._passed_over:
            log.info("%s unsure reads were passed over, since their strands were known", f"{self._passed_over:,}")
        if kind is _NothingMissing:
            stop = "; the run can be stopped" if self._is_watching else ""
            log.info("nothing is missing, so no more reads are needed%s", stop)
        return kind is _NothingMissing

    def solve(self, last_try: bool = False) -> None:
        """Writes the files that have become whole, and leaves the `with` block if all are."""
        self.collector.write(self.collector.solve(last_try), self._destination)
        if self.collector.is_complete:
            raise _NothingMissing

    def runner(self, job: Job) -> "closing[Runner]":
        return closing(start_runner(job, self.plan.scheduler))

    def arrivals(self, inputs: Inputs) -> Generator[Iterable[Read], None, None]:
        """The reads that no earlier run has done."""
        self._is_watching = inputs.watching
        inputs.stream.leave_out(self.notes.done)
        with closing(inputs.arrivals(mixed=True)) as arrivals:
            for reads in arrivals:
                yield reads
                # A log shows no progress bar, and a sequencer writes a file only now and then.
                if inputs.watching:
                    log.info("%s, after %d reads", self.collector.how_far(), self.reads)

    def count(self, results: Sequence[ReadResult], summary: Summary) -> None:
        self.reads += len(results)
        summary.add(results)
        summary.show(self.collector.how_far)

    def wanted(self, spool: Spool) -> Iterator[list[Called]]:
        """The reads that may still add something. First comes a last try with what there is, which may end it all."""
        self.solve(last_try=True)
        wanted = Wanted(self.plan.task.pools, self.collector)
        for called in spool.batches():
            self._passed_over += len(called) - len(chosen := wanted(called))
            yield chosen

    def join(self, stage: str, windows: Iterable[Window], retries: JointRetries) -> None:
        """Decodes each window together with the earlier ones of its strand, unless its guess needs no help."""
        for window in windows:
            if not (self.collector.has_file(pool := window.row.label) or self.collector.is_certain(window.row)):
                with self.costs.timing(stage):
                    decoded = retries.add(window)
                self.costs.add(stage, 1, bool(decoded and decoded.confidence >= self.plan.task.min_confidence))
                if decoded:
                    self.collector.add(pool, decoded.message, decoded.confidence)
                    self.solve()

    def explain_if_fruitless(self, job: Job, runner: Runner, inputs: Inputs, summary: Summary) -> None:
        if not (self.costs.accepted or self.notes.earlier_reads):
            explain_failure(job, runner, inputs, summary)
