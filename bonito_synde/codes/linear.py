"""Affine binary codes: from checks to an encoder, and from an encoder to checks.

A check is an int. Bit 0 is its constant, and bit j + 1 says whether it covers bit j of the codeword.
It holds when the covered bits and the constant sum to zero.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bonito_synde.codes.bases import Bytes
from bonito_synde.errors import SyndeError


def first_bit(check: int) -> int:
    covered = check >> 1
    return (covered & -covered).bit_length() - 1


def last_bit(check: int) -> int:
    return check.bit_length() - 2


def check_from_bits(covered: Bytes, constant: int = 0) -> int:
    return int.from_bytes(np.packbits(covered, bitorder="little").tobytes(), "little") << 1 | constant


def checks_to_bits(checks: Sequence[int], length: int) -> Bytes:
    """One row a check: its constant, then the bits it covers."""
    size = length // 8 + 1
    packed = np.frombuffer(b"".join(check.to_bytes(size, "little") for check in checks), np.uint8)
    return np.unpackbits(packed.reshape(len(checks), size), axis=1, count=length + 1, bitorder="little")


def _by_last_bit(checks: Iterable[int]) -> dict[int, int]:
    """Equivalent checks that each end at a bit of their own."""
    ending: dict[int, int] = {}
    for check in checks:
        while check > 1 and last_bit(check) in ending:
            check ^= ending[last_bit(check)]
        if check == 1:
            raise SyndeError("the checks contradict each other, so there is no codeword. Remove one.")
        if check:
            ending[last_bit(check)] = check
    return ending


def _shortest(ending: dict[int, int]) -> tuple[int, ...]:
    """Equivalent checks that also each start at a bit of their own, which leaves the fewest open at once."""
    starting: dict[int, int] = {}
    for end in sorted(ending):
        check = ending[end]
        while first_bit(check) in starting:
            check ^= starting[first_bit(check)]
        starting[first_bit(check)] = check
    return tuple(starting.values())


@dataclass(frozen=True, eq=False)
class AffineMap:
    """x ↦ x · matrix + constant over GF(2), on bits packed most significant first."""

    matrix: Bytes
    constant: Bytes

    @cached_property
    def _tables(self) -> Bytes:
        """For each byte of the input and each of its values, what it adds to the output."""
        rows = np.packbits(np.pad(self.matrix, ((0, -len(self.matrix) % 8), (0, 0))), axis=1)
        rows = rows.reshape(-1, 8, rows.shape[1])
        tables = np.zeros((len(rows), 1, rows.shape[2]), np.uint8)
        for bit in reversed(range(8)):
            tables = np.concatenate([tables, tables ^ rows[:, bit, None]], axis=1)
        tables[0] ^= np.packbits(self.constant)
        return tables

    def __call__(self, packed: Bytes) -> Bytes:
        tables = self._tables
        if packed.ndim == 1:
            return np.bitwise_xor.reduce(tables[np.arange(len(tables)), packed])
        total = tables[0].take(packed[:, 0], axis=0)
        for byte in range(1, len(tables)):
            total ^= tables[byte].take(packed[:, byte], axis=0)
        return total


@dataclass(frozen=True, eq=False)
class BinaryCode:
    """2^message_bits codewords. The checks admit exactly those, and are in the order in which they end."""

    checks: tuple[int, ...]
    to_codeword: AffineMap
    to_message: AffineMap
    without_crc: "BinaryCode | None" = None  # the larger code that a decoder walks if it checks the CRC afterwards

    @property
    def message_bits(self) -> int:
        return len(self.to_codeword.matrix)

    @property
    def length(self) -> int:
        return len(self.to_codeword.constant)


def from_checks(checks: Iterable[int], length: int, message_bits: int | None) -> BinaryCode:
    """The systematic code: the message fills the bits at which no check ends, and any left over are zero."""
    ending = _by_last_bit(checks)
    free = [bit for bit in range(length) if bit not in ending]
    message_bits = len(free) if message_bits is None else message_bits
    if not 1 <= message_bits <= len(free):
        raise SyndeError(
            f"{length} bits with {len(ending)} independent checks leave room for {len(free)} message bits, "
            f"not {message_bits}. Shorten the message, or use more symbols or fewer checks."
        )
    ending.update({bit: 2 << bit for bit in free[message_bits:]})
    free = free[:message_bits]
    ordered = _shortest(ending)

    # Row 0 is the constant 1, and row j + 1 is codeword bit j, each as an affine function of the message.
    functions = np.zeros((length + 1, message_bits + 1), np.uint8)
    functions[[0, *(bit + 1 for bit in free)], np.arange(message_bits + 1)] = 1
    for check, covered in zip(ordered, checks_to_bits(ordered, length), strict=True):
        functions[last_bit(check) + 1] = np.bitwise_xor.reduce(functions[covered == 1])
    picker = np.zeros((length, message_bits), np.uint8)
    picker[free, np.arange(message_bits)] = 1
    return BinaryCode(
        ordered, AffineMap(functions[1:, 1:].T, functions[1:, 0]), AffineMap(picker, np.zeros(message_bits, np.uint8))
    )


def from_encoder(encoder: AffineMap) -> BinaryCode:
    """The code of an encoder that need not be systematic."""
    message_bits, length = encoder.matrix.shape
    # Each equation ties codeword bits (low) to message bits (high). Eliminating the message leaves the checks.
    equations = (
        check_from_bits(encoder.matrix[:, bit]) << length | 2 << bit | int(encoder.constant[bit])
        for bit in range(length)
    )
    ending = _by_last_bit(equations)
    solved: list[int] = []
    for bit in range(length, length + message_bits):
        if bit not in ending:
            raise SyndeError("two messages have the same codeword. Puncture fewer bits.")
        equation = ending.pop(bit) ^ 2 << bit
        while last_bit(equation) >= length:
            equation ^= solved[last_bit(equation) - length] | 2 << last_bit(equation)
        solved.append(equation)
    inverse = checks_to_bits(solved, length)
    return BinaryCode(_shortest(ending), encoder, AffineMap(inverse[:, 1:].T, inverse[:, 0]))
