"""Made-up scores with a known answer, on which two backends can be compared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bonito_synde.codes.bases import reverse_complement, to_letters, to_numbers
from bonito_synde.codes.files import load_code
from bonito_synde.search.backends import TOLERANCE, Backend, CpuBackend
from bonito_synde.search.lookahead import LookaheadDecoder
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.scores import Floats, Matrix

_READS = 4
_FLANK_BASES = 20


def made_up_scores(
    kind: str, bases: str, rng: np.random.Generator, sharpness: float, noise: float, k: int = 3
) -> Floats:
    """Each frame's label stands out of Gaussian noise. A base takes 3 frames for CTC, 2 for a CRF, 8 for Lokatt."""
    numbers = to_numbers(bases).astype(int)
    if kind == "ctc":
        shown, columns = np.stack([numbers + 1, numbers + 1, 0 * numbers], axis=1), 5
    elif kind == "crf":
        edges = np.convolve(numbers, 4 ** np.arange(k + 1), "valid")
        shown, columns = np.stack([5 * (edges % 4**k) + 1 + edges // 4**k, 5 * (edges % 4**k)], axis=1), 5 * 4**k
    else:
        shown, columns = np.correlate(numbers, 4 ** np.arange(5), "valid").repeat(8), 4**5
    logits = noise * rng.standard_normal((shown.size, columns), np.float32)
    logits[np.arange(shown.size), shown.ravel()] += sharpness
    return logits - (np.float32(2) if kind == "crf" else np.log(np.exp(logits).sum(axis=1, keepdims=True)))


@dataclass(frozen=True)
class Comparison:
    """How a backend did on some made-up reads, against the truth and against the CPU."""

    reads: int
    right: int  # messages, by the backend
    same: int  # messages, as by the CPU
    confidence_gap: float

    @property
    def passed(self) -> bool:
        return self.right == self.same == self.reads and self.confidence_gap <= TOLERANCE


def compare_with_cpu(backend: Backend, kind: str, place: Callable[[Floats], Any] = np.asarray) -> Comparison:
    """`place` puts each read's scores where both backends are to find them."""
    rng, code = np.random.default_rng(0), load_code("long-160")
    decoder = LookaheadDecoder([code], SearchOptions())
    messages = [rng.bytes(code.message_bytes) for _ in range(_READS)]
    sharpness, noise = {"ctc": (6, 1.4), "crf": (4, 1.0), "lokatt": (1.5, 1.0)}[kind]
    matrices = []
    for index, message in enumerate(messages):
        before, after = (to_letters(rng.integers(0, 4, _FLANK_BASES, np.uint8)) for _ in range(2))
        bases = before + code.encode(message) + after
        scores = made_up_scores(kind, reverse_complement(bases) if index % 2 else bases, rng, sharpness, noise)
        matrices.append(Matrix(place(scores)))

    def answers(backend: Backend) -> list[tuple[bytes, float]]:
        found = backend.run(decoder.decode_batch, matrices)
        strands = [hits[0].decoded if isinstance(hits, list) and hits else None for hits in found]
        return [(strand.message, strand.confidence) if strand else (b"", 0) for strand in strands]

    got, expected = answers(backend), answers(CpuBackend())
    return Comparison(
        _READS,
        sum(answer[0] == message for answer, message in zip(got, messages, strict=True)),
        sum(a[0] == b[0] for a, b in zip(got, expected, strict=True)),
        max(abs(a[1] - b[1]) for a, b in zip(got, expected, strict=True)),
    )
