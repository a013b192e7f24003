"""`recover`'s pass over the reads whose guess cannot be a strand of their file. A runner-up often can."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import cache

from bonito_synde.codes.code import Code
from bonito_synde.pipeline.joint_retry import Joiner
from bonito_synde.pipeline.rows import StrandRow, Window
from bonito_synde.runners.threads import Threads
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.shortlists import Shortlist
from bonito_synde.storage.gaps import Filler, Gaps, is_impossible
from bonito_synde.storage.recovery import Recovery
from bonito_synde.workflows.cascade import Called
from bonito_synde.workflows.passes import Passes
from bonito_synde.workflows.spool import Spool

# A costlier list is made only while no filler is this likely to be right.
_CONVINCING = 0.95


class ShortlistPass:
    """Keeps such reads' windows, and takes from each one's short list the codeword that fills a gap in the file."""

    def __init__(
        self, passes: Passes, stage: str, joiner: Callable[[Code, SearchOptions], Joiner], thorough: bool
    ) -> None:
        task = passes.plan.task
        codes = {pool.name: pool.code for pool in task.pools}
        self._passes, self._stage, self._thorough = passes, stage, thorough
        self._joiner = cache(lambda pool: joiner(codes[pool], task.options))
        self._kept = Spool()

    def keep(self, called: Iterable[Called]) -> None:
        """Until a file's header has come, any guess may turn out to be impossible."""
        if not self._passes.plan.shortlists:
            return
        pools, kept = self._passes.collector.pools(), []
        for read, result in called:
            if windows := tuple(one for one in result.windows if _may_gain(pools[one.row.label], one)):
                kept.append((read, replace(result, windows=windows)))
        self._kept.add(kept)

    def run(self) -> None:
        """Does nothing, and keeps the reads, while no header shows a file that is not whole."""
        passes = self._passes
        if not (self._kept.reads and any(one.unfinished for one in passes.collector.pools().values())):
            return
        kept, self._kept = self._kept, Spool()
        with closing(Threads(passes.plan.network.threads)) as threads:
            found = threads.map(lambda due: (due[0], best_filler(*due[1:])), self._due(kept))
            for pool, filler in passes.costs.timed(self._stage, (one for one in found)):
                passes.costs.add(self._stage, 1, bool(filler and filler.chance >= passes.plan.task.min_confidence))
                if filler:
                    passes.collector.add(pool, filler.message, filler.confidence)
                    passes.solve()

    def _due(self, kept: Spool) -> Iterator[tuple[str, Iterator[Shortlist], Gaps]]:
        """Each read's pool, its lists, which are not made yet, and the gaps as they were before any was filled."""
        pools = self._passes.collector.pools()
        gaps_of = cache(lambda pool: pools[pool].gaps())
        for called in self._passes.wanted(kept):
            for window in (window for _, result in called for window in result.windows):
                if _may_gain(pools[pool := window.row.label], window) and (gaps := gaps_of(pool)):
                    yield pool, self._joiner(pool).shortlists(window.content, self._thorough), gaps


def best_filler(shortlists: Iterable[Shortlist], gaps: Gaps) -> Filler | None:
    """Of one read. Its lists are no independent evidence, so only the surest counts."""
    best = None
    for one in shortlists:
        filler = gaps.filler(one.messages, one.log_masses, one.log_rest, one.pool_confidence)
        if filler and (best is None or filler.chance > best.chance):
            best = filler
        if best and best.chance >= _CONVINCING * one.pool_confidence:
            break
    return best


def _may_gain(recovery: Recovery, window: Window) -> bool:
    if recovery.is_complete or not isinstance(row := window.row, StrandRow):
        return False
    return not (assembly := recovery.unfinished) or is_impossible(assembly.header, bytes.fromhex(row.message))
