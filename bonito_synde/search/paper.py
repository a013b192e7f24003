"""PrimerSeeker and SynDe as the paper has them, with its parameters.

The searches and the raw score are the paper's. The paper has plain primers and one pool, so two things are ours: a
primer that leaves a choice of bases is first resolved to the read's variant, and a confidence weighs unlisted pools.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bonito_synde.codes.bases import fixed_bases, is_plain, to_bytes, to_letters
from bonito_synde.codes.code import Code
from bonito_synde.search import _steering
from bonito_synde.search.confidence import LOG_4, log_sum, probability
from bonito_synde.search.lookahead import LookaheadDecoder
from bonito_synde.search.native import Scores, native_trellis
from bonito_synde.search.options import SearchOptions, orientation_of, reversals
from bonito_synde.search.primers import FoundPrimer, PrimerSeeker
from bonito_synde.search.results import Decoded, PrimerHit, StrandHit, missing_primer_of
from bonito_synde.search.scores import Loaded, check_primers

BEAM = 512
_SAMPLES_PER_BASE = 20  # the longest that a strand may take
# PrimerSeeker's W, s and tau. The paper has none for a CRF, whose frames are most like CTC's.
_PRIMER_PARAMETERS = {"ctc": (8, 6, 0.98), "crf": (8, 1, 1.0), "lokatt": (512, 1, 1.0)}
_SHIFT_SAMPLES = 100  # delta
_DEPTH_FRAMES = 6  # d; the paper gives no value
# Front primers this close to the best one, in nats, are all tried.
_CLOSE_EVIDENCE = 5.0
_MIN_CONFIDENCE = 0.01
_SLACK_BASES = 8


@dataclass(frozen=True)
class PrimerPlace:
    """Where the paper's search puts a primer. Its confidence weighs it against random bases alone."""

    primer: int
    bases: str
    reverse: bool
    start: int
    end: int
    evidence: float
    confidence: float
    extensions: int


class PaperPrimerSeeker:
    """The paper's beam search for primers, which gives one place for each primer and orientation."""

    def __init__(self, primers: Sequence[str], orientation: str = "both", stride: int = 3) -> None:
        self._primers = primers
        self._resolvers = {
            index: PrimerSeeker([primer], orientation) for index, primer in enumerate(primers) if not is_plain(primer)
        }
        self._reversals = reversals(orientation)
        self._stride = stride

    def find(self, scores: Scores, min_confidence: float = 0.5, most: int | None = None) -> list[FoundPrimer]:
        """Each primer's one best place, the surest first."""
        best: dict[int, FoundPrimer] = {}
        for placed in self.place(scores, 0, scores.frames):
            if placed.confidence < min_confidence or placed.primer in best:
                continue
            start = placed.end if placed.reverse else placed.start
            read, primer = _steering.Batch([scores]), self._primers[placed.primer]
            tagged = _steering.weigh_lone_primer(read, primer, placed.bases, start, _SLACK_BASES, placed.reverse)
            confidence = probability(log_sum(self._log_chance(scores) - placed.evidence, tagged))
            if confidence >= min_confidence:
                hit = PrimerHit(placed.start, placed.end, orientation_of(placed.reverse), confidence)
                best[placed.primer] = FoundPrimer(placed.primer, hit, placed.evidence, placed.bases, tagged)
        return sorted(best.values(), key=lambda found: -found.hit.confidence)[:most]

    def find_batch(
        self, loaded: Loaded, min_confidence: float = 0.5, most: int | None = None
    ) -> list[list[FoundPrimer]]:
        return [self.find(scores, min_confidence, most) for scores in loaded.on_cpu]

    def _log_chance(self, scores: Scores) -> float:
        return math.log(max(1, scores.frames) * len(self._primers) * len(self._reversals))

    def _variants(self, scores: Scores) -> Iterator[tuple[int, str]]:
        for index, primer in enumerate(self._primers):
            if index not in self._resolvers:
                yield index, primer
            else:
                yield from ((index, one.bases) for one in self._resolvers[index].find(scores, _MIN_CONFIDENCE, 1))

    def place(self, scores: Scores, first: int, last: int) -> list[PrimerPlace]:
        """The best place in some frames for each primer and orientation, the surest first."""
        check_primers(scores, min(map(len, self._primers)))
        placed = []
        beam, subsampling, concentration = _PRIMER_PARAMETERS[scores.kind]
        shift = max(1, _SHIFT_SAMPLES // self._stride)
        for index, primer in self._variants(scores):
            longest = _SAMPLES_PER_BASE * len(primer) // self._stride
            for reverse in self._reversals:
                hit = scores.paper_primer(
                    to_bytes(primer),
                    first,
                    last,
                    reverse,
                    beam,
                    subsampling,
                    _DEPTH_FRAMES,
                    longest,
                    shift,
                    concentration,
                )
                if hit.start >= 0:
                    span = (last - hit.end, last - hit.start) if reverse else (first + hit.start, first + hit.end)
                    evidence = math.log(hit.probability) + fixed_bases(self._primers[index]) * LOG_4
                    confidence = probability(self._log_chance(scores) - evidence)
                    placed.append(PrimerPlace(index, primer, reverse, *span, evidence, confidence, hit.extensions))
        return sorted(placed, key=lambda place: -place.evidence)


class PaperDecoder:
    """The paper's SynDe: finds the front primer, and searches on from there frame by frame."""

    def __init__(self, codes: Sequence[Code], options: SearchOptions) -> None:
        self._codes = codes
        self._options = options
        plain = all(is_plain(code.front + code.rear) for code in codes)
        self._resolver = None if plain else LookaheadDecoder(codes, options)
        self._plain = _PlainDecoder(codes, list(enumerate(codes)), options) if plain else None

    def decode(self, scores: Scores) -> list[StrandHit]:
        """Every strand in a read, in the order of the read."""
        decoder = self._plain or self._for_variants(scores)
        return sorted(decoder.strands(scores), key=lambda strand: strand.decoded.start) if decoder else []

    def decode_batch(self, loaded: Loaded) -> list[list[StrandHit]]:
        return list(map(self.decode, loaded.on_cpu))

    def _for_variants(self, scores: Scores) -> "_PlainDecoder | None":
        shown = self._resolver.shown_primers(scores) if self._resolver else []
        variants = [(pool, self._codes[pool].with_strand(front, rear)) for pool, front, rear in shown]
        return _PlainDecoder(self._codes, variants, self._options) if variants else None


class _PlainDecoder:
    def __init__(self, listed: Sequence[Code], variants: Sequence[tuple[int, Code]], options: SearchOptions) -> None:
        """Each variant is the index of a listed code, and that code between plain primers."""
        self._listed = listed
        self._pools = [pool for pool, _ in variants]
        self._codes = [code for _, code in variants]
        self._options = options
        self._seeker = PaperPrimerSeeker([code.front for code in self._codes], options.orientation, options.stride)

    def strands(self, scores: Scores) -> Iterator[StrandHit]:
        """The paper finds one strand. To find more, we search again on both sides of it."""
        shortest = min(code.strand_length for code in self._codes)
        spans = [(0, scores.frames)]
        while spans:
            first, last = spans.pop()
            if scores.frame_after(first, 0.7 * shortest) >= last:
                continue
            if strand := self._best(scores, first, last):
                yield strand
                spans += [(first, strand.decoded.start), (strand.decoded.end, last)]

    def _best(self, scores: Scores, first: int, last: int) -> StrandHit | None:
        places = [place for place in self._seeker.place(scores, first, last) if place.confidence > _MIN_CONFIDENCE]
        close = (place for place in places if place.evidence > places[0].evidence - _CLOSE_EVIDENCE)
        found = filter(None, (self._search(scores, place, first, last) for place in close))
        return min(found, key=lambda strand: strand.log_odds_wrong, default=None)

    def _search(self, scores: Scores, place: PrimerPlace, first: int, last: int) -> StrandHit | None:
        code = self._codes[place.primer]
        longest = _SAMPLES_PER_BASE * code.strand_length // self._options.stride
        if place.reverse:
            first, last = max(first, place.end - longest), place.end
        else:
            first, last = place.start, min(last, place.start + longest)
        beam = int(self._options.beam or BEAM)
        outcome = scores.paper_search(native_trellis(code.trellis), first, last, place.reverse, beam)
        if not outcome.strand:
            return None
        span = (last - outcome.end, last) if place.reverse else (first, first + outcome.end)
        pool = self._pools[place.primer]
        listed, strand = self._listed[pool], to_letters(outcome.strand)
        read = _steering.Batch([scores])
        unlisted = _steering.weigh_strand(read, listed.front, listed.rear, strand, *span, place.reverse)
        odds = log_sum(self._options.calibration.paper_log_odds_wrong(outcome.score, code), *unlisted)
        message = code.message_of(outcome.strand)
        decoded = Decoded(message, strand, probability(odds), orientation_of(place.reverse), *span)
        primers = (missing_primer_of(unlisted), unlisted)
        return StrandHit(decoded, pool, odds, outcome.score, outcome.extensions, None, *primers)
