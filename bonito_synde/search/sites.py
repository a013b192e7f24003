"""Where strands stand in a read: a primer proposes a site, and the whole template confirms it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bonito_synde.codes.code import Code
from bonito_synde.codes.trellis import Trellis
from bonito_synde.search.confidence import LOG_4
from bonito_synde.search.native import Lookahead, Scores, native_trellis
from bonito_synde.search.options import reversals
from bonito_synde.search.primers import as_read, frame_at
from bonito_synde.search.scores import check_primers

# Evidence is in nats over random bases, which reach e nats at a frame with probability under exp(-e).
_PROPOSING_EVIDENCE = 2.0
_CONFIRMING_MARGIN = 3.0
# How far a read's bases may fall short of a strand's, or exceed them.
_SLACK_BASES = 8
_SLACK_SHARE = 0.2
# That a rear primer anywhere in its window is as far from the front one as it should be.
_LOG_RIGHT_DISTANCE = -3.0
# See kernels/shared/basics.h.
_BAND = 1e-9
_PRIMER_LOSS = 1e-3


@dataclass(frozen=True)
class Site:
    """One pool's template in one orientation, fitted to the frames from start to end."""

    pool: int
    reverse: bool
    start: int
    end: int
    evidence: float
    lookahead: Lookahead

    def overlaps(self, other: "Site") -> bool:
        shared = min(self.end, other.end) - max(self.start, other.start)
        return 3 * shared > min(self.end - self.start, other.end - other.start)


@dataclass(frozen=True)
class _Anchor:
    pool: int
    reverse: bool
    leads: bool  # whether the read shows this primer before the payload


def template_evidence(code: Code, lookahead: Lookahead) -> float:
    if lookahead.sees_markers:
        return lookahead.log_mass + (code.strand_length - code.layout.symbols) * LOG_4
    return lookahead.log_mass + (code.strand_length - code.payload_length) * LOG_4 + _LOG_RIGHT_DISTANCE


class SiteFinder:
    def __init__(self, codes: Sequence[Code], orientation: str, trellises: Sequence[Trellis] = ()) -> None:
        """`trellises` stand in for the codes' own."""
        self._codes = codes
        self._trellises = [native_trellis(trellis) for trellis in trellises or (code.trellis for code in codes)]
        anchors: dict[bytes, list[_Anchor]] = {}
        for pool, code in enumerate(codes):
            for reverse in reversals(orientation):
                anchors.setdefault(as_read(code.front, reverse), []).append(_Anchor(pool, reverse, not reverse))
                anchors.setdefault(as_read(code.rear, reverse), []).append(_Anchor(pool, reverse, reverse))
        self._sequences = list(anchors)
        self._anchors = list(anchors.values())
        self._log_templates = math.log(len(codes) * len(reversals(orientation)))
        self._shortest = min(map(len, self._sequences))
        self._proposing = min(_PROPOSING_EVIDENCE + self._log_templates, 0.4 * self._shortest * LOG_4)

    def find(self, scores: Scores) -> list[list[Site]]:
        """For each strand of the read, the sites that compete for it, the best first."""
        check_primers(scores, self._shortest)
        sites: list[Site] = []
        confirming = math.log(max(1, scores.frames)) + self._log_templates + _CONFIRMING_MARGIN
        for _, sequence, frame in scores.scan(self._sequences, self._proposing):
            for anchor in self._anchors[sequence]:
                if not any(self._explains(scores, site, anchor, frame) for site in sites):
                    site = self._fit(scores, anchor, frame)
                    if site and site.evidence > confirming:
                        sites.append(site)

        strands: list[list[Site]] = []
        for site in sorted(sites, key=lambda site: -site.evidence):
            rivals = next((rivals for rivals in strands if rivals[0].overlaps(site)), None)
            if rivals is None:
                strands.append([site])
            elif all((rival.pool, rival.reverse) != (site.pool, site.reverse) for rival in rivals):
                rivals.append(site)
        return strands

    @staticmethod
    def _explains(scores: Scores, site: Site, anchor: _Anchor, frame: int) -> bool:
        if (site.pool, site.reverse) != (anchor.pool, anchor.reverse):
            return False
        middle = (site.start + site.end) // 2
        if anchor.leads:
            return site.start <= frame < middle
        return middle <= frame <= scores.frame_after(site.end, _SLACK_BASES)

    def _fit(self, scores: Scores, anchor: _Anchor, frame: int) -> Site | None:
        """`frame` is where the read shows the last base of the anchor's primer."""
        code = self._codes[anchor.pool]
        length = code.strand_length
        far_slack = _SLACK_BASES + _SLACK_SHARE * length
        if anchor.leads:
            left = -len(code.rear if anchor.reverse else code.front)
            left_slack, right_slack = float(_SLACK_BASES), far_slack
        else:
            left = -length
            left_slack, right_slack = far_slack, float(_SLACK_BASES)
        first = frame_at(scores, frame, left - left_slack)
        last = min(scores.frames, frame_at(scores, frame, left + length + right_slack) + 1)
        if anchor.reverse:
            end_frames = frame_at(scores, frame, left + left_slack) - first
        else:
            end_frames = last - frame_at(scores, frame, left + length - right_slack)
        lookahead = scores.look_ahead(
            self._trellises[anchor.pool], first, last, max(1, end_frames), anchor.reverse, _BAND, _PRIMER_LOSS
        )
        if not math.isfinite(lookahead.log_mass):
            return None
        start, end = lookahead.span(None)
        return Site(anchor.pool, anchor.reverse, start, end, template_evidence(code, lookahead), lookahead)
