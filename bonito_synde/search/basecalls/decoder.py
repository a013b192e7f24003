"""SynDe on basecalls. kernels/basecalls/decoder.h works on a whole batch; this sets it up and names its results."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.codes.bases import Bytes, to_letters, to_numbers
from bonito_synde.codes.code import Code, Layout
from bonito_synde.errors import SyndeError
from bonito_synde.search.basecalls.errors import correction, error_model
from bonito_synde.search.basecalls.native import HIT, kernels, trellis_parts
from bonito_synde.search.options import SearchOptions, check_choice, orientation_of, reversals
from bonito_synde.search.results import Decoded, StrandHit
from bonito_synde.search.shortlists import MOST_LISTED, Shortlist

# Beams as their width, floor, tolerance, and the odds at which they give up (see kernels/cpu/beam.h). A high floor
# lets a beam shrink where the read is clean. Each costs about five times as much as the one before.
_BEAMS = {
    "quick": (64, 3e-3, 0.3, 30),
    "256": (256, 3e-4, 0.3, 300),
    "1024": (1024, 3e-5, 0.2, math.inf),
    "4096": (4096, 3e-6, 0.2, math.inf),
    "32768": (32768, 3e-7, 0.2, math.inf),
}
# The beams of each effort, each of which runs only if the one before leaves doubt. A beam's name is an effort too,
# so that a caller can let one beam see all reads before the next sees any.
LADDER = {"quick": ("quick",), "normal": tuple(_BEAMS)[:-1], "thorough": tuple(_BEAMS)}
EFFORTS = tuple(LADDER)
# A beam of a width that the user gave drops children under _FLOOR / width of the best.
_FLOOR, _TOLERANCE = 1e-3, 0.1
_MISSING_PRIMERS = (None, "front", "rear")
_ORIENTATIONS = (orientation_of(False), orientation_of(True))


class BasecallDecoder:
    """Finds and decodes the strands of some pools in basecalls. Several threads may use one decoder at once.

    A read is its bases in capital letters, where any but A, C, G and T is unknown, and its qualities in FASTQ's
    letters, or None. Places count the read's bases. `pore` is "R9", "R10", or None if it is not known.
    """

    def __init__(
        self, codes: Sequence[Code], options: SearchOptions, pore: str | None = None, effort: str = "normal"
    ) -> None:
        if effort not in _BEAMS:
            check_choice(effort, "effort", EFFORTS)
        if options.method != "lookahead":
            raise SyndeError("the paper's method searches a network's scores, not basecalls. Leave the method out.")
        beams = [_BEAMS[name] for name in LADDER.get(effort, (effort,))]
        self._codes = codes
        self._native = kernels.Pools(
            error_model(pore, options.synthesis_rates),
            trellis_parts([code.trellis for code in codes]),
            [_facts_of(code) for code in codes],
            beams if options.beam is None else [(int(options.beam), _FLOOR / options.beam, _TOLERANCE, math.inf)],
            reversals(options.orientation),
        )
        self._payload_lengths = np.array([code.payload_length for code in codes])
        longest = max(code.payload_length for code in codes)
        self._offsets = np.stack([to_numbers(code.offset.ljust(longest, "A")) for code in codes])
        layouts: dict[Layout, int] = {}
        self._layout_numbers = np.array([layouts.setdefault(code.layout, len(layouts)) for code in codes])
        self._layouts = list(layouts)

    def decode_batch(self, bases: Sequence[bytes], qualities: Sequence[bytes | None]) -> list[list[StrandHit]]:
        """For each read, every strand in it, sure or not, in the order of the read."""
        found: list[list[StrandHit]] = [[] for _ in bases]
        for read, hit in self._hits(*self._native.decode(bases, qualities)):
            found[read].append(hit)
        return found

    def decode_jointly(
        self, bases: Sequence[bytes], qualities: Sequence[bytes | None], pool: int = 0
    ) -> Decoded | None:
        """The one strand of a pool that all these reads show. Its place is that in the first read that shows it."""
        hits = self._hits(*self._native.decode_jointly(bases, qualities, pool))
        return hits[0][1].decoded if hits else None

    def sketch(self, bases: bytes, qualities: bytes | None, pool: int = 0) -> str | None:
        """The called bases between a pool's primers, in the strand's direction, by which reads are grouped."""
        return to_letters(self._native.sketch(bases, qualities, pool)) or None

    def shortlist(self, bases: bytes, qualities: bytes | None, pool: int = 0) -> Shortlist | None:
        """The likeliest codewords of a pool's strand in a read, by the decoder's widest beam."""
        return Shortlist.of(self._codes[pool], [self._native.shortlist(bases, qualities, pool, MOST_LISTED)])

    def weigh(self, bases: Sequence[bytes], qualities: Sequence[bytes | None]) -> tuple[NDArray[Any], list[bytes]]:
        """The hits as HIT records, which hold the terms of the confidence, and their messages."""
        records, payloads = self._native.decode(bases, qualities)
        hits = np.frombuffer(records, HIT)
        return hits, self._messages(hits["pool"], payloads)

    def _hits(self, records: bytes, payloads: bytes) -> list[tuple[int, StrandHit]]:
        hits = np.frombuffer(records, HIT)
        letters, ends = to_letters(payloads), np.cumsum(self._payload_lengths[hits["pool"]])
        confidences = 1 / (1 + np.exp(np.minimum(hits["log_odds_wrong"], 700)))
        columns = (hits[name].tolist() for name in HIT.names[:9])  # type: ignore[index]
        found, first = [], 0
        for message, last, confidence, read, start, end, extensions, pool, reverse, missing, log_odds, score in zip(
            self._messages(hits["pool"], payloads), ends.tolist(), confidences.tolist(), *columns, strict=True
        ):
            code = self._codes[pool]
            strand, first = f"{code.front}{letters[first:last]}{code.rear}", last
            decoded = Decoded(message, strand, confidence, _ORIENTATIONS[reverse], start, end)
            hit = StrandHit(decoded, pool, log_odds, score, extensions, missing_primer=_MISSING_PRIMERS[missing])
            found.append((read, hit))
        return found

    def _messages(self, pools: NDArray[Any], payloads: bytes) -> list[bytes]:
        lengths = self._payload_lengths[pools]
        starts, bases = np.cumsum(lengths) - lengths, np.frombuffer(payloads, np.uint8)
        messages = [b""] * len(pools)
        for number in set(self._layout_numbers[pools].tolist()):
            layout, hits = self._layouts[number], np.flatnonzero(self._layout_numbers[pools] == number)
            written = np.lib.stride_tricks.sliding_window_view(bases, layout.payload_length)[starts[hits]]
            packed = _messages_of(layout, (written - self._offsets[pools[hits], : layout.payload_length]) & 3)
            joined, size = packed.tobytes(), packed.shape[1]
            for hit, at in zip(hits.tolist(), range(0, len(joined), size), strict=True):
                messages[hit] = joined[at : at + size]
        return messages


def _messages_of(layout: Layout, payloads: Bytes) -> Bytes:
    """As `layout.messages`, and several times quicker for many payloads, since it looks up four symbols at once."""
    symbols = np.zeros((len(payloads), -(-layout.symbols // 4) * 4), np.uint8)
    symbols[:, : layout.symbols] = payloads[:, layout.symbol_positions]
    return layout.binary.to_message(
        symbols[:, ::4] << 6 | symbols[:, 1::4] << 4 | symbols[:, 2::4] << 2 | symbols[:, 3::4]
    )


def _facts_of(code: Code) -> tuple[int, int, tuple[float, ...]]:
    layout = code.layout
    return code.message_bits, len(layout.binary.checks), correction(layout.syndromes.memory)
