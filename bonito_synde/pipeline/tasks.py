"""The two things that a run can look for in scores: strands, or primers alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Protocol

from bonito_synde.codes.pools import Pool
from bonito_synde.errors import SyndeError
from bonito_synde.pipeline.rows import BASECALL, OK, UNSURE, PrimerRow, Row, StrandRow
from bonito_synde.reads.read import Basecall, Read
from bonito_synde.search.arrangement import PrimerOrderCheck
from bonito_synde.search.basecalls.decoder import BasecallDecoder
from bonito_synde.search.basecalls.primers import BasecallPrimerSeeker
from bonito_synde.search.confidence import Calibration
from bonito_synde.search.methods import Decoder, make_decoder, make_seeker
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.primers import FoundPrimer
from bonito_synde.search.results import StrandHit
from bonito_synde.search.scores import Loaded

# So many of a run's first strands are checked for how their primers lie.
_ORDER_CHECKS = 40
_QUICK_BEAM = 32
_LATER_OPTIONS = ("synthesis_substitutions", "synthesis_deletions", "synthesis_insertions")


@dataclass(slots=True)
class Findings:
    """What one search of a read found."""

    rows: list[Row]
    primer_mistake: str | None = None
    missing_primer: str | None = None
    hits: Sequence[StrandHit] = ()  # one for each row, where the rows are strands in scores


# Takes the ids of some reads, and some of each one's scores. The places in its rows still count frames.
Searcher = Callable[[Sequence[str], Loaded], list[Findings]]
# Takes many reads of one pore. Its rows are finished, and their places count bases.
BasecallSearcher = Callable[[Sequence[Read[Basecall]]], list[Findings]]


class Task(Protocol):
    """What a run looks for, and which rows it makes of that."""

    @property
    def row_type(self) -> type[Row]: ...

    @property
    def label(self) -> str:
        """The column that says what a row has found."""

    @property
    def longest_bases(self) -> int: ...

    @property
    def primers(self) -> Sequence[str]: ...

    @property
    def runs_on_gpu(self) -> bool:
        """The paper's methods are the baseline, and have no GPU kernel."""

    def settings(self) -> dict[str, object]:
        """What the rows depend on, under the names that a user knows."""

    def searcher(self, calibration: Calibration, stride: int) -> Searcher: ...

    def basecall_searcher(self, pore: str | None) -> BasecallSearcher: ...


def missing_primer(hits: Sequence[StrandHit]) -> str | None:
    return next((hit.missing_primer for hit in hits if hit.missing_primer), None)


def _bases_and_qualities(reads: Sequence[Read[Basecall]]) -> tuple[list[bytes], list[bytes | None]]:
    return [read.content.bases for read in reads], [read.content.qualities for read in reads]


def _judge(confidence: float, min_confidence: float) -> tuple[str, float]:
    """The status follows from the confidence as it is printed."""
    shown = float(f"{confidence:.7g}")
    return OK if shown >= min_confidence else UNSURE, shown


@dataclass(frozen=True)
class DecodeTask:
    """Decodes the strands of some pools."""

    pools: tuple[Pool, ...]
    options: SearchOptions
    min_confidence: float
    effort: str = "normal"

    row_type = StrandRow
    label = "pool"

    @property
    def longest_bases(self) -> int:
        return max(pool.code.strand_length for pool in self.pools)

    @property
    def primers(self) -> Sequence[str]:
        return list(dict.fromkeys(primer for pool in self.pools for primer in (pool.code.front, pool.code.rear)))

    @property
    def runs_on_gpu(self) -> bool:
        return self.options.method != "paper"

    def settings(self) -> dict[str, object]:
        return {
            "code, offset or primers": {pool.name: pool.code.identity() for pool in self.pools},
            "--method": self.options.method,
            "--beam": self.options.beam,
            # A default is left unsaid, so that a run of a release without that option can be resumed.
            **{f"--{name.replace('_', '-')}": self._unless_default(name) for name in _LATER_OPTIONS},
            "--effort": None if self.effort == "normal" else self.effort,
            "--min-confidence": self.min_confidence,
        }

    def _unless_default(self, name: str) -> object:
        value = getattr(self.options, name)
        return None if value == getattr(SearchOptions, name) else value

    def decoder(self, calibration: Calibration, stride: int) -> Decoder:
        beam = self.options.beam or (_QUICK_BEAM if self.effort == "quick" else None)
        options = replace(self.options, beam=beam, calibration=calibration, stride=stride)
        return make_decoder([pool.code for pool in self.pools], options)

    def accepts(self, hit: StrandHit) -> bool:
        return _judge(hit.decoded.confidence, self.min_confidence)[0] == OK

    def searcher(self, calibration: Calibration, stride: int) -> Searcher:
        decoder = self.decoder(calibration, stride)
        order_check, checks = PrimerOrderCheck([pool.code for pool in self.pools]), count()

        def search(read_ids: Sequence[str], loaded: Loaded) -> list[Findings]:
            findings = [
                Findings([self.row(read_id, hit) for hit in hits], None, missing_primer(hits), hits)
                for read_id, hits in zip(read_ids, decoder.decode_batch(loaded), strict=True)
            ]
            if due := [
                at for at, found in enumerate(findings) if len(found.rows) == 1 and next(checks) < _ORDER_CHECKS
            ]:
                sightings = order_check.in_batch(loaded)
                for at in due:
                    findings[at].primer_mistake = sightings[at].mistake
            return findings

        return search

    def basecall_searcher(self, pore: str | None) -> BasecallSearcher:
        codes = [pool.code for pool in self.pools]
        decoder = BasecallDecoder(codes, self.options, pore, self.effort)
        order_check, calls = PrimerOrderCheck(codes), count()

        def search(reads: Sequence[Read[Basecall]]) -> list[Findings]:
            bases, qualities = _bases_and_qualities(reads)
            findings = [
                Findings([self.row(read.id, hit, BASECALL) for hit in hits], None, missing_primer(hits))
                for read, hits in zip(reads, decoder.decode_batch(bases, qualities), strict=True)
            ]
            if next(calls) == 0:
                first = slice(_ORDER_CHECKS)
                sightings = order_check.in_basecalls(bases[first], qualities[first], pore)
                for found, sighting in zip(findings, sightings, strict=False):
                    found.primer_mistake = sighting.mistake if len(found.rows) == 1 else None
            return findings

        return search

    def row(self, read_id: str, hit: StrandHit, evidence: str = "") -> StrandRow:
        strand = hit.decoded
        status, confidence = _judge(strand.confidence, self.min_confidence)
        place = (self.pools[hit.pool].name, strand.orientation, strand.start, strand.end)
        return StrandRow(read_id, status, *place, confidence, strand.message.hex(), strand.strand, evidence)


@dataclass(frozen=True)
class SeekTask:
    """Finds some primers."""

    primers: tuple[str, ...]
    method: str
    min_confidence: float

    row_type = PrimerRow
    label = "primer"

    @property
    def longest_bases(self) -> int:
        return max(map(len, self.primers))

    @property
    def runs_on_gpu(self) -> bool:
        return self.method != "paper"

    def settings(self) -> dict[str, object]:
        return {"primer": list(self.primers), "--method": self.method, "--min-confidence": self.min_confidence}

    def searcher(self, calibration: Calibration, stride: int) -> Searcher:
        seeker = make_seeker(self.primers, self.method, "both", stride)

        def search(read_ids: Sequence[str], loaded: Loaded) -> list[Findings]:
            found = seeker.find_batch(loaded, self.min_reported)
            return [Findings(self.rows(read_id, hits)) for read_id, hits in zip(read_ids, found, strict=True)]

        return search

    def basecall_searcher(self, pore: str | None) -> BasecallSearcher:
        if self.method == "paper":
            raise SyndeError("the paper's method searches a network's scores, not basecalls. Leave the method out.")
        seeker = BasecallPrimerSeeker(self.primers, "both", pore)

        def search(reads: Sequence[Read[Basecall]]) -> list[Findings]:
            found = seeker.find_batch(*_bases_and_qualities(reads), self.min_reported)
            return [Findings(self.rows(read.id, hits, BASECALL)) for read, hits in zip(reads, found, strict=True)]

        return search

    @property
    def min_reported(self) -> float:
        """A hit under this confidence gets no row."""
        return min(0.5, self.min_confidence)

    def rows(self, read_id: str, primers: Sequence[FoundPrimer], evidence: str = "") -> list[Row]:
        rows: list[Row] = []
        for found in sorted(primers, key=lambda found: found.hit.start):
            hit = found.hit
            status, confidence = _judge(hit.confidence, self.min_confidence)
            place = (self.primers[found.primer], hit.orientation, hit.start, hit.end)
            rows.append(PrimerRow(read_id, status, *place, confidence, evidence))
        return rows
