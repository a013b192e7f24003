"""The basecall kernels, as kernels/basecalls/module.h binds them. `_avx2` is the same. Searches release the GIL."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

# A trellis's allowed bases, words and ends, and the lengths of its front and rear primers.
TrellisParts: TypeAlias = tuple[NDArray[Any], NDArray[Any], NDArray[Any], int, int]

class ErrorModel:
    def __init__(
        self,
        with_qualities: NDArray[Any],
        without_qualities: NDArray[Any],
        level_of_letter: NDArray[Any],
        substituted: float,
        missing: float,
        inserted: float,
        /,
    ) -> None: ...

class Pools:
    """A decoder. Its searches return HIT records (see native.py), and those hits' payloads one after another."""

    def __init__(
        self,
        model: ErrorModel,
        trellises: Sequence[TrellisParts],
        codes: Sequence[tuple[int, int, Sequence[float]]],  # message bits, checks, and the confidence's correction
        passes: Sequence[tuple[int, float, float, float]],  # as Pass in decoder.h
        reversals: Sequence[bool],
        /,
    ) -> None: ...
    def decode(self, bases: Sequence[bytes], qualities: Sequence[bytes | None], /) -> tuple[bytes, bytes]: ...
    def decode_jointly(
        self, bases: Sequence[bytes], qualities: Sequence[bytes | None], pool: int, /
    ) -> tuple[bytes, bytes]: ...
    def shortlist(
        self, bases: bytes, qualities: bytes | None, pool: int, most: int, /
    ) -> tuple[bytes, list[float], float, float]:
        """The fields of a Shortlist; see kernels/cpu/shortlist.h."""
    def sketch(self, bases: bytes, qualities: bytes | None, pool: int, /) -> bytes: ...

class Seeker:
    def __init__(self, model: ErrorModel, primers: Sequence[TrellisParts], reversals: Sequence[bool], /) -> None: ...
    def find(self, bases: Sequence[bytes], qualities: Sequence[bytes | None], /) -> bytes:
        """PRIMER_HIT records, read by read."""
