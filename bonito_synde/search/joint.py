"""Several reads of one strand in one search. kernels/steering/joint.h does the work."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bonito_synde.codes.bases import to_letters
from bonito_synde.codes.code import Code
from bonito_synde.search import _steering
from bonito_synde.search.lookahead import LookaheadDecoder, hits_from
from bonito_synde.search.native import Scores
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.results import Decoded
from bonito_synde.search.scores import check_primers
from bonito_synde.search.shortlists import MOST_LISTED, Shortlist


class JointDecoder:
    """Decodes one pool's strand from several reads of it, and sketches reads so that they can be grouped."""

    def __init__(self, code: Code, options: SearchOptions) -> None:
        self._code = code
        self._decoder = LookaheadDecoder([code], options)
        unchecked = replace(code.trellis, ends=np.zeros_like(code.trellis.ends))
        self._unchecked = LookaheadDecoder([code], options, [unchecked])

    def sketch(self, scores: Scores) -> str | None:
        """The likeliest payload with no regard to the checks. A wrong codeword would be further from the truth."""
        check_primers(scores, self._decoder.shortest_seed)
        strand = self._unchecked.native.sketch(_steering.Batch([scores]))
        return to_letters(strand[len(self._code.front) : -len(self._code.rear)]) or None

    def shortlist(self, scores: Scores, width: int, with_edits: bool) -> Shortlist | None:
        """One read's likeliest codewords in a beam of that width, which may allow for errors of synthesis."""
        check_primers(scores, self._decoder.shortest_seed)
        lists = self._decoder.native.shortlists(_steering.Batch([scores]), width, with_edits, MOST_LISTED)
        return Shortlist.of(self._code, lists)

    def decode(self, reads: Sequence[Scores]) -> Decoded | None:
        """The one strand that the reads show, with its place in the first of them that has a strand."""
        for scores in reads:
            check_primers(scores, self._decoder.shortest_seed)
        hit = self._decoder.native.decode_jointly(reads)
        return hits_from([(self._code, hit)])[0].decoded if hit else None
