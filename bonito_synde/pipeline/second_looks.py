"""Second looks: a strand that stayed unsure is scored again from other views, until one of them settles it."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from bonito_synde.pipeline.tasks import DecodeTask
from bonito_synde.pipeline.verdict import Opinion, weigh_opinions
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.scorer import Scorer
from bonito_synde.scoring.views import Look, ScaledRead
from bonito_synde.search.backends import Map
from bonito_synde.search.results import StrandHit
from bonito_synde.search.scores import Matrix, UnusableScores, scores_of

# The signal on either side of a strand that is scored with it.
_MARGIN_BASES = 16
_WIDE_BEAM = 32_768
# A CTC network costs several times as much as this beam, so each of its views is worth one. A CRF's is not.
_CTC_VIEW_BEAM = 8192
# A strand is given up while the best log odds that its payload is wrong are above a limit. The limit tightens once its
# own network has had a few looks. On real reads, the limits give up about one in a hundred unsure strands too soon.
_HOPELESS_AT_FIRST = 15.0
_HOPELESS_LATER = 4.0
_FEW_LOOKS = 4
# Likewise once the log odds that a primer is another pool's are above this. Lower ones are often the network's mistake.
_HOPELESS_PRIMER = 8.0


@dataclass(frozen=True, eq=False)
class UnsureStrand:
    """A strand that the first look left in doubt."""

    first: StrandHit
    read: ScaledRead
    samples: range  # of the untrimmed read, from the strand's start to its end
    matrix: Callable[[], Matrix]  # makes the first look's scores around the strand

    @property
    def window(self) -> range:
        margin = len(self.samples) * _MARGIN_BASES // len(self.first.decoded.strand)
        return range(self.samples.start - margin, self.samples.stop + margin)


@dataclass(eq=False)
class Review:
    """What the looks so far have made of an unsure strand, and what the later ones have cost."""

    strand: UnsureStrand
    opinions: list[Opinion]  # that of the first scores comes first, and a look that saw no strand has none
    second_looks: int = 0
    own_looks: int = 0  # those of them that the first network took
    scored_samples: Counter[Network] = field(default_factory=Counter)
    search_seconds: float = 0
    extensions: int = 0

    @property
    def verdict(self) -> StrandHit:
        """Its place is the first look's, since the others count other frames."""
        hit, first = weigh_opinions(self.opinions, 1 + self.second_looks).hit, self.strand.first
        decoded = replace(hit.decoded, start=first.decoded.start, end=first.decoded.end)
        return replace(hit, decoded=decoded, extensions=first.extensions + self.extensions)

    @property
    def is_hopeless(self) -> bool:
        limit = _HOPELESS_AT_FIRST if self.own_looks < _FEW_LOOKS else _HOPELESS_LATER
        return min(opinion.payload_odds for opinion in self.opinions) > limit or _lacks_a_primer(self.verdict)


def _lacks_a_primer(hit: StrandHit) -> bool:
    return hit.missing_primer is not None and max(hit.primer_odds) > _HOPELESS_PRIMER


class _Judge:
    """Searches one scorer's windows for a task's strands."""

    def __init__(self, task: DecodeTask, scorer: Scorer, beam: int | None) -> None:
        """A beam that the user has fixed overrules `beam`."""
        task = replace(task, options=replace(task.options, beam=task.options.beam or beam))
        self._pools = task.pools
        self._kind = scorer.model.kind
        self._calibration = scorer.model.calibration
        self._decoder = task.decoder(self._calibration, scorer.samples_per_frame)

    def opinion_of(self, hit: StrandHit) -> Opinion:
        correction = self._calibration.correction(self._pools[hit.pool].code)
        return Opinion(hit, correction.log_odds_wrong(hit.rivals) if hit.rivals else hit.log_odds_wrong, self._kind)

    def search(self, matrix: Matrix, review: Review) -> Opinion | None:
        """Of the strand in the middle of a window, whose margins may show its neighbours. The review is charged."""
        began = time.thread_time()
        try:
            hits = self._decoder.decode(scores_of(matrix))
        except UnusableScores:
            hits = []
        review.search_seconds += time.thread_time() - began
        review.extensions += sum(hit.extensions for hit in hits)
        middle = len(matrix.logs) / 2
        return next((self.opinion_of(hit) for hit in hits if hit.decoded.start <= middle < hit.decoded.end), None)


class SecondLooks:
    """Takes the looks in turn at each unsure strand of a task. Several threads may use it at once.

    The first scores also get a much wider search, unless the user has fixed the beam. That is all that saved scores can
    get. It costs less than a look of a CTC network, and so comes before those. Otherwise it comes last.
    """

    def __init__(self, task: DecodeTask, scorer: Scorer, looks: Sequence[Look], each: Map = map) -> None:
        """The searches run in the threads of `each`."""
        self.task = task
        self._each = each
        self._scorer = scorer
        self._judges = {
            one: _Judge(task, one, _CTC_VIEW_BEAM if one.model.kind == "ctc" else None)
            for one in {scorer, *(look.network for look in looks)}
        }
        self._wide_judge = _Judge(task, scorer, _WIDE_BEAM)
        self._steps: list[Callable[[Sequence[Review]], None]] = [partial(self._take, look) for look in looks]
        if not task.options.beam:
            costly = (at for at, look in enumerate(looks) if look.network is scorer and scorer.model.kind == "ctc")
            self._steps.insert(next(costly, len(looks)), self._search_widely)

    def may_settle(self, hit: StrandHit) -> bool:
        """Whether a first look's answer is worth more. The paper's method weighs no rivals, and stays as it is."""
        return hit.rivals is not None and not _lacks_a_primer(hit) and not self.task.accepts(hit)

    def review(self, strands: Sequence[UnsureStrand]) -> list[Review]:
        """The strands share the networks' batches, and are searched on the CPU."""
        reviews = [Review(strand, [self._judges[self._scorer].opinion_of(strand.first)]) for strand in strands]
        still_open = reviews
        for step in self._steps:
            if still_open := list(filter(self._is_open, still_open)):
                step(still_open)
        return reviews

    def _is_open(self, review: Review) -> bool:
        return not (review.is_hopeless or self.task.accepts(review.verdict))

    def _search_widely(self, reviews: Sequence[Review]) -> None:
        """These are the same scores, so the wider search is no new look. It knows all that the first one did."""
        opinions = self._each(lambda review: self._wide_judge.search(review.strand.matrix(), review), reviews)
        for review, opinion in zip(reviews, opinions, strict=True):
            if opinion:
                review.opinions[0] = opinion

    def _take(self, look: Look, reviews: Sequence[Review]) -> None:
        found = ((review, review.strand.read.window(look.network, review.strand.window)) for review in reviews)
        windows = {review: look.view.of(window) for review, window in found if window is not None}
        opinions = self._each(self._judges[look.network].search, look.score(list(windows.values())), windows)
        for (review, window), opinion in zip(windows.items(), opinions, strict=True):
            review.second_looks += 1
            review.own_looks += look.network is self._scorer
            review.scored_samples[look.network] += len(window)
            if opinion:
                review.opinions.append(opinion)
