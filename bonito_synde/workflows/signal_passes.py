"""`recover`'s passes over signal. Every read gets a first look before any gets a second."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice

from bonito_synde.codes.code import Code
from bonito_synde.output.summary import Summary
from bonito_synde.pipeline.excerpts import is_settled, is_unsure, without_basecall
from bonito_synde.pipeline.joint_retry import Joiner, JointRetries, OutputsJoiner
from bonito_synde.pipeline.pipeline import Pipeline
from bonito_synde.pipeline.rows import BASECALL, ReadResult, Row, StrandRow
from bonito_synde.runners.runner import Runner
from bonito_synde.scoring.evidence import evidence_for, load_scorer
from bonito_synde.scoring.scorer import Scorer
from bonito_synde.search.options import SearchOptions
from bonito_synde.workflows.basecall_passes import BasecallPasses
from bonito_synde.workflows.cascade import UNCALLED_STAGE, Called, SignalFallback
from bonito_synde.workflows.inputs import Inputs
from bonito_synde.workflows.passes import Passes
from bonito_synde.workflows.shortlists import ShortlistPass
from bonito_synde.workflows.spool import Spool

log = logging.getLogger(__name__)

_LOOKS_AT_ONCE = 1024
_JOINT_STAGE = "signal decoded together"
_LIST_STAGE = "short lists from signal"
_SECOND_STAGE = "second looks at signal"


class SignalPasses:
    """Scores reads with one model, decodes the unsure ones together, and then looks again at those still wanted."""

    def __init__(self, passes: Passes, model: str) -> None:
        plan = passes.plan
        self._passes = passes
        # Saved scores cannot be fetched by id, so they get all their effort at once.
        self._looks_again = plan.task.effort == "thorough" and evidence_for(model).needs_network
        self._job = plan.job(model, "normal" if self._looks_again else plan.task.effort)
        self._retries = JointRetries(plan.task, self._joiner)
        self._scorer: Scorer | None = None
        self._shortlists = ShortlistPass(passes, _LIST_STAGE, self._joiner, plan.task.effort == "thorough")
        self._unsure = Spool()

    def run(self, inputs: Inputs) -> None:
        """Where there are no basecalls."""
        passes = self._passes
        with self._started("") as runner:
            with closing(Summary("pool")) as summary, closing(passes.arrivals(inputs)) as arrivals:
                for reads in arrivals:
                    with closing(passes.costs.measured("signal", runner.run(reads))) as batches:
                        for results in batches:
                            passes.count(results, summary)
                            self._take(_uncalled(results))
                    if inputs.watching:
                        self._shortlists.run()
            self._rejoin(runner, inputs)
            self._shortlists.run()
            passes.explain_if_fruitless(self._job, runner, inputs, summary)
        with closing(SignalFallback(inputs)) as signal:
            self._look_again(signal)

    def run_after(self, basecalls: BasecallPasses, signal: SignalFallback) -> None:
        """The signal of the reads that the basecalls left, and then the signal that has no basecall."""
        passes = self._passes
        with self._started("going on to the signal: ") as runner:
            for called in passes.wanted(basecalls.unsettled):
                with closing(signal.settle(runner, called, passes.costs)) as batches:
                    for settled in batches:
                        self._take(settled)
            uncalled = runner.run(signal.uncalled(basecalls.named, passes.notes.done))
            with closing(passes.costs.measured(UNCALLED_STAGE, uncalled)) as later:
                for results in later:
                    passes.reads += len(results)
                    self._take(_uncalled(results))
            self._rejoin(runner, signal.inputs)
        self._shortlists.run()
        self._look_again(signal)

    @contextmanager
    def _started(self, note: str) -> Iterator[Runner]:
        with self._passes.runner(self._job) as runner:
            log.info("%s%s", note, runner.description)
            self._scorer = runner.stage.scorer if isinstance(runner.stage, Pipeline) else None
            yield runner

    def _joiner(self, code: Code, options: SearchOptions) -> Joiner:
        """A cluster's workers send back the outputs, and this machine needs the model to search them."""
        self._scorer = self._scorer or load_scorer(self._job.model, replace(self._job.network, device="cpu"))
        return OutputsJoiner(self._scorer, code, options)

    def _take(self, called: Sequence[Called]) -> None:
        passes = self._passes
        passes.notes.note(result for _, result in called)
        passes.collector.add_rows(row for _, result in called for row in result.rows if row.evidence != BASECALL)
        passes.solve()
        self._keep_unsure(called)

    def _keep_unsure(self, called: Sequence[Called]) -> None:
        if self._passes.plan.joint:
            self._passes.join(_JOINT_STAGE, (one for _, result in called for one in result.windows), self._retries)
        self._shortlists.keep(called)
        if self._looks_again:
            self._unsure.add([(call, replace(result, windows=())) for call, result in called if is_unsure(result)])

    def _rejoin(self, runner: Runner, inputs: Inputs) -> None:
        """An earlier run's unsure reads are scored again, since the journal does not hold their scores."""
        if (self._job.keep_unsure or self._looks_again) and self._passes.notes.unsure_ids:
            with closing(runner.run(inputs.again(self._passes.notes.unsure_ids))) as batches:
                for results in batches:
                    self._keep_unsure(_uncalled(results))

    def _look_again(self, signal: SignalFallback) -> None:
        passes = self._passes
        if not (self._unsure.reads and passes.collector.unfinished()):
            return
        wanted = (pair for called in passes.wanted(self._unsure) for pair in called)
        if not (called := list(islice(wanted, _LOOKS_AT_ONCE))):
            return
        with passes.runner(replace(passes.plan.job(self._job.model, "thorough"), keep_unsure=False)) as runner:
            while called:
                # A guess that stays the same is no new evidence for it.
                guesses = {_guess(row) for _, result in called for row in result.rows}
                with closing(signal.settle(runner, called, passes.costs, _SECOND_STAGE)) as batches:
                    for settled in batches:
                        passes.notes.note(result for _, result in settled if is_settled(result))
                        rows = (row for _, result in settled for row in result.rows)
                        passes.collector.add_rows(row for row in rows if _guess(row) not in guesses)
                        passes.solve()
                called = list(islice(wanted, _LOOKS_AT_ONCE))


def _uncalled(results: Sequence[ReadResult]) -> list[Called]:
    return [(without_basecall(result.rows[0].read_id), result) for result in results]


def _guess(row: Row) -> tuple[str, str, str]:
    return row.read_id, row.status, row.message if isinstance(row, StrandRow) else ""
