"""SynDe with look-ahead: searches the sites of a read, and chooses among the pools that compete for a strand."""

from collections.abc import Sequence

from bonito_synde.codes.bases import to_letters
from bonito_synde.codes.code import Code
from bonito_synde.search.beam import WeighedBeam, search
from bonito_synde.search.confidence import log_sum, no_strand, probability
from bonito_synde.search.native import Scores
from bonito_synde.search.options import SearchOptions, orientation_of
from bonito_synde.search.results import Decoded, StrandHit
from bonito_synde.search.sites import Site, SiteFinder

# The other orientation of a strand is searched too if it comes this close.
CLOSE_EVIDENCE = 10.0


def decoded_from(strand: bytes, code: Code, log_odds_wrong: float, reverse: bool, span: tuple[int, int]) -> Decoded:
    return Decoded(
        code.message_of(strand), to_letters(strand), probability(log_odds_wrong), orientation_of(reverse), *span
    )


class LookaheadDecoder:
    """Decodes the strands of some pools, and weighs each against the other pools, listed or not."""

    def __init__(self, codes: Sequence[Code], options: SearchOptions) -> None:
        self._codes = codes
        self._options = options
        self.sites = SiteFinder(codes, options.orientation)

    def decode(self, scores: Scores) -> list[StrandHit]:
        """Every strand in a read, in the order of the read."""
        found = (self.decode_strand(sites, scores.frames) for sites in self.sites.find(scores))
        return sorted(filter(None, found), key=lambda strand: strand.decoded.start)

    def decode_strand(self, sites: Sequence[Site], frames: int) -> StrandHit | None:
        """The best answer for one strand, given the sites that compete for it and the frames of its read."""
        # Each site's weight is its evidence for holding a codeword. Before a search, that is its template's.
        weights = [site.evidence for site in sites]
        answers: dict[int, WeighedBeam] = {}
        # Pools differ in their primers alone, so the checks add as much to one as to another.
        gains: dict[bool, float] = {}
        for index, site in enumerate(sites):
            if site.reverse not in gains:
                gains[site.reverse] = 0
                code = self._codes[site.pool]
                chance = no_strand(code, frames * len(self._codes)) + site.template.log_variants
                close = site.evidence > min(weights[0], sites[0].evidence) - CLOSE_EVIDENCE
                if close and (answer := search([site.lookahead], code, self._options, chance)):
                    answers[index] = answer
                    as_codeword = answer.outcome.best - no_strand(code, 1) - site.template.log_variants
                    gains[site.reverse] = as_codeword - site.evidence
            weights[index] += gains[site.reverse]
        if not answers:
            return None
        index = max(answers, key=weights.__getitem__)
        site, answer, best = sites[index], answers[index], weights.pop(index)
        strand = answer.outcome.strand
        span = site.lookahead.span(strand)
        unlisted = site.primer_odds(strand, span, answer.log_odds_wrong)
        log_odds_wrong = log_sum(answer.log_odds_wrong, unlisted.either, *(weight - best for weight in weights))
        decoded = decoded_from(strand, self._codes[site.pool], log_odds_wrong, site.reverse, span)
        extensions = sum(answer.extensions for answer in answers.values())
        primers = (unlisted.missing, (unlisted.front, unlisted.rear))
        return StrandHit(decoded, site.pool, log_odds_wrong, answer.outcome.best, extensions, answer.rivals, *primers)
