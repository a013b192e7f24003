"""`recover`'s passes over basecalls. A narrow search sees every read before a wider one sees any."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache

from bonito_synde.defaults import BASECALLS
from bonito_synde.output.summary import Summary
from bonito_synde.pipeline.excerpts import is_settled, is_unsure
from bonito_synde.pipeline.joint_retry import BasecallJoiner, JointRetries, basecall_windows
from bonito_synde.pipeline.rows import OK
from bonito_synde.reads.ids import Tally
from bonito_synde.reads.read import Read
from bonito_synde.runners.runner import Runner
from bonito_synde.search.basecalls.decoder import LADDER
from bonito_synde.workflows.cascade import Called, note_signals, with_reads
from bonito_synde.workflows.inputs import Inputs
from bonito_synde.workflows.passes import Passes
from bonito_synde.workflows.shortlists import ShortlistPass
from bonito_synde.workflows.spool import Spool

# Any later beam costs more than grouping a read with others and decoding them together.
_BEAMS_BEFORE_JOINT = 3


class BasecallPasses:
    """Climbs from the quickest search to the widest. When watching, each arrival of reads climbs by itself.

    If the signal is to follow, `unsettled` gets the reads that are left for it, and `named` their signals' ids.
    """

    def __init__(self, passes: Passes, signal_follows: bool) -> None:
        self._passes = passes
        self._signal_follows = signal_follows
        thorough = passes.plan.task.effort == "thorough" and not signal_follows
        self._shortlists = ShortlistPass(passes, "short lists from basecalls", BasecallJoiner, thorough)
        self.unsettled = Spool()
        self.named = Tally()

    def run(self, inputs: Inputs) -> None:
        passes, plan = self._passes, self._passes.plan
        (first, *wider), widest = self._ladder()
        retries = JointRetries(plan.task, BasecallJoiner) if plan.joint and plan.task.effort != "quick" else None
        with ExitStack() as stack:
            runner = cache(lambda step: stack.enter_context(passes.runner(plan.job(BASECALLS, step))))
            with closing(Summary("pool")) as summary, closing(passes.arrivals(inputs)) as arrivals:
                for reads in arrivals:
                    unsure = self._search_first(runner(first), reads, summary)
                    for step in wider:
                        unsure = self._search_again(runner(step), step, unsure)
                    if retries:
                        unsure = self._join(unsure, retries)
                    for step in widest:
                        unsure = self._search_again(runner(step), step, unsure)
                    self._leave(unsure)
                    self._shortlists.run()
                    passes.solve(last_try=not inputs.watching)
            passes.explain_if_fruitless(plan.job(BASECALLS, first), runner(first), inputs, summary)

    def _ladder(self) -> tuple[Sequence[str], Sequence[str]]:
        """The searches before the joint one, and those after it."""
        task = self._passes.plan.task
        if task.options.beam or task.effort == "quick":
            return ["quick"], []
        # The widest search of a basecall costs more than the network, and gains less.
        beams = LADDER["normal" if self._signal_follows else task.effort]
        return beams[:_BEAMS_BEFORE_JOINT], beams[_BEAMS_BEFORE_JOINT:]

    def _search_first(self, runner: Runner, reads: Iterable[Read], summary: Summary) -> Spool:
        """Returns the unsure reads. Those in which it finds no strand go straight to the signal."""
        passes, unsure = self._passes, Spool()
        stage = f"basecalls, {'fixed beam' if passes.plan.task.options.beam else 'quick search'}"
        with closing(passes.costs.timed(stage, with_reads(runner, reads))) as batches:
            for called in batches:
                passes.count([result for _, result in called], summary)
                if self._signal_follows:
                    note_signals((read for read, _ in called), self.named)
                    self.unsettled.add([pair for pair in called if pair[1].rows[0].start is None])
                self._take(stage, called, unsure)
        return unsure

    def _search_again(self, runner: Runner, step: str, earlier: Spool) -> Spool:
        stage, unsure = f"basecalls, beam of {step}", Spool()
        reads = (read for called in self._passes.wanted(earlier) for read, _ in called)
        with closing(self._passes.costs.timed(stage, with_reads(runner, reads))) as batches:
            for called in batches:
                self._take(stage, called, unsure)
        return unsure

    def _take(self, stage: str, called: Sequence[Called], unsure: Spool) -> None:
        passes, results = self._passes, [result for _, result in called]
        passes.costs.count(stage, results)
        passes.notes.note(filter(is_settled, results))
        passes.collector.add_rows(row for result in results for row in result.rows if row.status == OK)
        passes.solve()
        unsure.add([pair for pair in called if is_unsure(pair[1])])

    def _join(self, earlier: Spool, retries: JointRetries) -> Spool:
        unsure = Spool()
        for called in self._passes.wanted(earlier):
            unsure.add(called)
            windows = (window for pair in called for window in basecall_windows(*pair))
            self._passes.join("basecalls decoded together", windows, retries)
        return unsure

    def _leave(self, unsure: Spool) -> None:
        """A guess counts only now, after the last search, since the guesses of one read are not independent."""
        for called in unsure.batches():
            self._passes.collector.add_rows(row for _, result in called for row in result.rows if row.status != OK)
            self._shortlists.keep(
                (read, replace(result, windows=tuple(basecall_windows(read, result)))) for read, result in called
            )
            if self._signal_follows:
                self.unsettled.add(called)
