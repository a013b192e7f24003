"""The families of codes that a code file can describe. docs/formats.md defines each."""

from collections.abc import Iterator, Sequence

import numpy as np

from bonito_synde.codes.bases import Bytes, shake_bits
from bonito_synde.codes.linear import AffineMap, check_from_bits

CRC_BITS = 8


def convolutional_checks(polynomials: Sequence[Sequence[int]], length: int) -> Iterator[int]:
    """Bit j of block t - d enters check t of a row where the row's polynomial j has the term D^d."""
    for row in polynomials:
        memory = max(row).bit_length() - 1
        blocks = -(-length // len(row))
        oldest_first = [polynomial >> delay & 1 for delay in range(memory, -1, -1) for polynomial in row]
        pattern = check_from_bits(np.array(oldest_first, np.uint8)) >> 1
        for block in range(blocks + memory):
            covered = pattern << block * len(row) >> memory * len(row)
            yield (covered & (1 << length) - 1) << 1


def random_checks(seed: str, ends: Sequence[int], span: int) -> Iterator[int]:
    """Each check covers its last bit and a pseudo-random half of the `span` bits before it."""
    for end in ends:
        covered = shake_bits(f"{seed}/{end}", end)
        covered[: max(0, end - span)] = 0
        yield check_from_bits(covered) | 2 << end


def _crc8(bits: Sequence[int]) -> list[int]:
    register = 0
    for bit in bits:
        register = (register << 1 & 0xFF) ^ (0x07 if register >> 7 ^ bit else 0)
    return [register >> shift & 1 for shift in reversed(range(CRC_BITS))]


def punctured_encoder(
    generators: Sequence[int], puncturing: Sequence[str], start: str, message_bits: int, crc: bool, zero_bits: int
) -> AffineMap:
    """Lau and Chandak's encoder: message, CRC-8, zeros and the start string go through a shift register."""

    def encode(message: list[int]) -> Bytes:
        state, output = int(start, 2), []
        inputs = message + (_crc8(message) if crc else []) + [0] * zero_bits + [int(bit) for bit in start]
        for step, bit in enumerate(inputs):
            register = bit << len(start) | state
            for generator, kept in zip(generators, puncturing, strict=True):
                if kept[step % len(kept)] == "1":
                    output.append((register & generator).bit_count() & 1)
            state = register >> 1
        return np.array(output, np.uint8)

    constant = encode([0] * message_bits)
    matrix = np.array([encode(unit) ^ constant for unit in np.eye(message_bits, dtype=int).tolist()])
    return AffineMap(matrix, constant)
