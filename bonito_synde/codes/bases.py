"""Bases as letters and as the numbers 0 to 3."""

import hashlib
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError

# Always uint8. NumPy's own annotations lose that in any arithmetic with a plain number.
Bytes = NDArray[Any]

MAX_PRIMER_BASES = 100
LETTERS = np.frombuffer(b"ACGT", np.uint8)

_TO_NUMBERS = bytes.maketrans(b"ACGT", bytes(range(4)))
_TO_LETTERS = bytes.maketrans(bytes(range(4)), b"ACGT")
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_PRIME = "['\u2032\u2019\u00b4`]"
_DASH = "[-\u2010-\u2015]?"
_VENDOR_ENDS = re.compile(f"^5{_PRIME}{_DASH}|{_DASH}3{_PRIME}$")


def to_bytes(bases: str) -> bytes:
    return bases.encode().translate(_TO_NUMBERS)


def to_numbers(bases: str) -> Bytes:
    return np.frombuffer(to_bytes(bases), np.uint8)


def to_letters(numbers: Bytes | bytes) -> str:
    return bytes(numbers).translate(_TO_LETTERS).decode()


def reverse_complement(bases: str) -> str:
    return bases.translate(_COMPLEMENT)[::-1]


def parse_bases(text: str, what: str) -> str:
    """Bases as a person typed them: in any case, with spaces, or between a vendor's 5'- and -3'."""
    if not isinstance(text, str):
        raise SyndeError(f"{what} must be text, not {type(text).__name__}. Write it with A, C, G and T.")
    bases = _VENDOR_ENDS.sub("", "".join(text.split())).upper()
    if wrong := re.search("[^ACGT]", bases):
        raise SyndeError(f"{what} has {wrong.group()!r} at base {wrong.start() + 1}. Write it with A, C, G and T.")
    return bases


def parse_primer(text: str, what: str) -> str:
    primer = parse_bases(text, what)
    if not 1 <= len(primer) <= MAX_PRIMER_BASES:
        raise SyndeError(f"{what} has {len(primer)} bases. Give 1 to {MAX_PRIMER_BASES}; about 25 is usual.")
    return primer


def shake_bits(seed: str, count: int) -> Bytes:
    """The first bits of SHAKE-256 of the seed in UTF-8, each byte's most significant bit first."""
    stream = hashlib.shake_256(seed.encode(errors="replace")).digest((count + 7) // 8)
    return np.unpackbits(np.frombuffer(stream, np.uint8), count=count)


def bits_to_symbols(bits: Bytes) -> Bytes:
    return (bits[..., 0::2] << 1) | bits[..., 1::2]
