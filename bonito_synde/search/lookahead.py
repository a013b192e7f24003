"""SynDe with look-ahead. This sets it up for some codes, and kernels/steering/strands.h does the work."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from bonito_synde.codes.bases import to_letters
from bonito_synde.codes.code import Code
from bonito_synde.codes.trellis import Trellis
from bonito_synde.search import _steering
from bonito_synde.search.confidence import Rivals, probability
from bonito_synde.search.native import Scores
from bonito_synde.search.options import SearchOptions, orientation_of, reversals
from bonito_synde.search.results import Decoded, StrandHit, missing_primer_of
from bonito_synde.search.scores import Loaded, check_primers
from bonito_synde.search.seeds import seed_of, template_of

if TYPE_CHECKING:
    from bonito_synde.search._steering import _Anchor, _Hit


class LookaheadDecoder:
    """Decodes the strands of some pools, and weighs each against the other pools, listed or not."""

    def __init__(self, codes: Sequence[Code], options: SearchOptions, trellises: Sequence[Trellis] = ()) -> None:
        """`trellises` stand in for the codes' own."""
        self.codes = codes
        pools = [
            _steering.Pool(
                template_of(trellis, code.front, code.rear),
                code.layout.symbols,
                len(code.layout.binary.checks),
                code.message_bits,
                options.calibration.correction(code).terms(code.layout.syndromes.memory),
            )
            for code, trellis in zip(codes, trellises or [code.trellis for code in codes], strict=True)
        ]
        anchors, turns = defaultdict(list), reversals(options.orientation)
        for variant, anchor in _anchors(codes, turns):
            anchors[variant].append(anchor)
        self.shortest_seed = min(map(len, anchors))
        self.native = _steering.Decoder(
            pools, list(anchors), list(anchors.values()), len(turns), options.beam or 0, options.synthesis_rates
        )

    def decode(self, scores: Scores) -> list[StrandHit]:
        """Every strand in a read, in the order of the read."""
        return self.decode_batch(Loaded.of(scores))[0]

    def decode_batch(self, loaded: Loaded) -> list[list[StrandHit]]:
        return decode_each([self] * len(loaded.places), loaded)

    def shown_primers(self, scores: Scores) -> list[tuple[int, str, str]]:
        """The pools that seem to have a strand in a read, each with the plain primers that it shows there."""
        check_primers(scores, self.shortest_seed)
        strands = self.native.sites(_steering.Batch([scores]))
        return list(dict.fromkeys(site[:3] for sites in strands for site in sites))


def _anchors(codes: Sequence[Code], turns: Sequence[bool]) -> Iterator[tuple[bytes, "_Anchor"]]:
    """What the scan looks for, and what a peak of it means."""
    for pool, code in enumerate(codes):
        for reverse in turns:
            for primer, leads in ((code.front, not reverse), (code.rear, reverse)):
                seed = seed_of(primer, reverse)
                anchor = (pool, reverse, leads, seed.bases_after, math.log(len(seed.variants)))
                yield from ((variant, anchor) for variant in seed.variants)


def decode_each(decoders: Sequence[LookaheadDecoder], loaded: Loaded) -> list[list[StrandHit]]:
    """Each read has a decoder of its own."""
    check_primers(loaded, min(decoder.shortest_seed for decoder in decoders))
    found = _steering.decode([decoder.native for decoder in decoders], loaded.native)
    hits = iter(hits_from([(one.codes[hit[0]], hit) for one, own in zip(decoders, found, strict=True) for hit in own]))
    return [[next(hits) for _ in own] for own in found]


def hits_from(found: Sequence[tuple[Code, "_Hit"]]) -> list[StrandHit]:
    """The messages of one code are worked out together."""
    groups: dict[int, tuple[Code, list[bytes]]] = {}
    for code, hit in found:
        groups.setdefault(id(code), (code, []))[1].append(hit[1])
    messages = {key: iter(code.messages_of(strands)) for key, (code, strands) in groups.items()}
    return [
        StrandHit(
            Decoded(next(messages[id(code)]), to_letters(strand), probability(odds), orientation_of(reverse), *span),
            *(pool, odds, score, extensions, Rivals(*rivals, code.layout.syndromes.memory)),
            *(missing_primer_of(primer_odds), primer_odds),
        )
        for code, (pool, strand, reverse, span, odds, score, extensions, rivals, primer_odds) in found
    ]
