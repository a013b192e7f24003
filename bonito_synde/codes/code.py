"""A code: messages in, strands out, and back."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bonito_synde.codes.bases import (
    Bytes,
    bits_to_symbols,
    fixed_bases,
    is_plain,
    parse_bases,
    to_letters,
    to_masks,
    to_numbers,
)
from bonito_synde.codes.linear import BinaryCode
from bonito_synde.codes.ordered import parse_primer
from bonito_synde.codes.trellis import ANY_BASE, Syndromes, Trellis, syndromes_of
from bonito_synde.errors import SyndeError

MARKER = 1  # C
# With fewer fixed bases, a primer is missed at least twice as often as one of 25: scripts/benchmark-pools --lengths.
RELIABLE_PRIMER_BASES = 16


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a binary code's symbols and the markers stand in a payload. It knows no offset and no primer."""

    binary: BinaryCode
    marker_period: int | None
    syndromes: Syndromes

    @classmethod
    def of(cls, binary: BinaryCode, marker_period: int | None) -> "Layout":
        return cls(binary, marker_period, syndromes_of(binary))

    @property
    def symbols(self) -> int:
        return self.binary.length // 2

    @property
    def payload_length(self) -> int:
        return self.symbols + (self.symbols // self.marker_period if self.marker_period else 0)

    @cached_property
    def symbol_positions(self) -> NDArray[np.intp]:
        symbols = np.arange(self.symbols)
        return symbols + symbols // self.marker_period if self.marker_period else symbols

    def payloads(self, messages: Bytes) -> Bytes:
        """The payload of each message (the last axis), before the offset."""
        bits = np.unpackbits(self.binary.to_codeword(messages), axis=-1, count=self.binary.length)
        payloads = np.full((*messages.shape[:-1], self.payload_length), MARKER, np.uint8)
        payloads[..., self.symbol_positions] = bits_to_symbols(bits)
        return payloads

    def messages(self, payloads: Bytes) -> Bytes:
        """The message of each payload (the last axis) that is a codeword, before the offset."""
        words, constant = self._message_words
        return (
            np.bitwise_xor.reduce(words[self._positions, payloads], axis=-2).view(np.uint8)[..., : len(constant)]
            ^ constant
        )

    def trellis(self, front: str, offset: Bytes, rear: str) -> Trellis:
        """The trellis of the strands between two primers, which may have any of IUPAC's letters."""
        length = len(front) + len(offset) + len(rear)
        payload = slice(len(front), len(front) + len(offset))
        allowed, words, ends = self._by_offset
        trellis = Trellis(
            np.concatenate([to_masks(front), allowed[self._positions, offset], to_masks(rear)]),
            np.zeros((length, 4), np.uint64),
            np.zeros(length, np.uint64),
            len(front),
            len(rear),
        )
        trellis.words[payload] = words[self._positions, offset]
        trellis.ends[payload] = ends
        return trellis

    @cached_property
    def _positions(self) -> NDArray[np.intp]:
        return np.arange(self.payload_length)

    @cached_property
    def _by_offset(self) -> tuple[Bytes, NDArray[np.uint64], NDArray[np.uint64]]:
        """The payload's part of a trellis, for each base that the offset may have at each position."""
        offsets = np.arange(4)
        allowed = np.tile(1 << (MARKER + offsets) % 4, (self.payload_length, 1)).astype(np.uint8)
        words = np.zeros((self.payload_length, 4, 4), np.uint64)
        ends = np.zeros(self.payload_length, np.uint64)
        allowed[self.symbol_positions] = ANY_BASE
        words[self.symbol_positions] = self.syndromes.words[:, (np.arange(4) - offsets[:, None]) % 4]
        ends[self.symbol_positions] = self.syndromes.ends
        return allowed, words, ends

    @cached_property
    def _message_words(self) -> tuple[NDArray[np.uint64], Bytes]:
        """What each value at each position adds to the message, and what is added to all."""
        to_message = self.binary.to_message
        rows = np.packbits(np.pad(to_message.matrix, ((0, 0), (0, -self.binary.message_bits % 64))), axis=1)
        high, low = np.ascontiguousarray(rows).view(np.uint64).reshape(self.symbols, 2, -1).transpose(1, 0, 2)
        words = np.zeros((self.payload_length, 4, high.shape[1]), np.uint64)
        words[self.symbol_positions] = np.stack([low ^ low, low, high, high ^ low], axis=1)
        return words, np.packbits(to_message.constant)


@dataclass(frozen=True, eq=False)
class Code:
    """A code with its primers and offset, which turns messages into strands. Get one from `load_code`.

    `front` and `rear` are in IUPAC's capital letters. Reading allows any of those, and writing needs plain bases.
    """

    name: str
    front: str
    rear: str
    offset: str
    layout: Layout = field(repr=False)
    description: str = field(default="", repr=False)
    trellis: Trellis = field(init=False, repr=False)

    def __post_init__(self) -> None:
        trellis = self.layout.trellis(self.front, to_numbers(self.offset), self.rear)
        object.__setattr__(self, "trellis", trellis)

    @property
    def message_bits(self) -> int:
        return self.layout.binary.message_bits

    @property
    def message_bytes(self) -> int:
        return (self.message_bits + 7) // 8

    @property
    def payload_length(self) -> int:
        return len(self.offset)

    @property
    def rate(self) -> float:
        return self.message_bits / (2 * self.payload_length)

    @property
    def strand_length(self) -> int:
        return len(self.front) + len(self.offset) + len(self.rear)

    def identity(self) -> str:
        """Equal for two codes just when they write the same strands, whatever their names."""
        encoder = self.layout.binary.to_codeword
        shape = f"{self.front} {self.offset} {self.rear} {self.layout.marker_period} {self.message_bits}"
        return hashlib.sha256(shape.encode() + encoder.matrix.tobytes() + encoder.constant.tobytes()).hexdigest()

    def with_strand(self, front: str | None = None, rear: str | None = None, offset: str | None = None) -> "Code":
        """The same code between other primers, or under another offset."""
        offset = self.offset if offset is None else parse_bases(offset, "the offset")
        if len(offset) != self.layout.payload_length:
            raise SyndeError(
                f"the offset has {len(offset)} bases, and the payload of {self.name} has "
                f"{self.layout.payload_length}. Give one base for each, markers included."
            )
        return replace(
            self,
            front=self.front if front is None else parse_primer(front, "the front primer"),
            rear=self.rear if rear is None else parse_primer(rear, "the rear primer"),
            offset=offset,
        )

    def encode(self, message: bytes) -> str:
        """The strand of a message, primers included. Bits of the last byte beyond the message must be zero."""
        require_plain_primers(self)
        if not isinstance(message, bytes | bytearray | memoryview):
            raise SyndeError(f"a message is bytes, not {type(message).__name__}. For hex, use bytes.fromhex().")
        packed = np.frombuffer(bytes(message), np.uint8)
        if len(packed) != self.message_bytes:
            raise SyndeError(
                f"the message has {len(packed)} bytes, and {self.name} carries {self.message_bits} bits. "
                f"Give {self.message_bytes} bytes."
            )
        spare_bits = -self.message_bits % 8
        if packed[-1] & (1 << spare_bits) - 1:
            raise SyndeError(
                f"{self.name} carries {self.message_bits} bits. Set the last {spare_bits} bits of the message to zero."
            )
        return self.front + to_letters(self.payloads(packed)) + self.rear

    def payloads(self, messages: Bytes) -> Bytes:
        """The payload of each message (the last axis), as it is written."""
        return (self.layout.payloads(messages) + to_numbers(self.offset)) & 3

    def message_of(self, strand: bytes) -> bytes:
        """The message of a strand that is a codeword, given as the numbers 0 to 3."""
        return self.messages_of([strand])[0]

    def messages_of(self, strands: Sequence[bytes]) -> list[bytes]:
        bases = np.frombuffer(b"".join(strands), np.uint8).reshape(len(strands), self.strand_length)
        payloads = bases[:, len(self.front) :][:, : len(self.offset)]
        return [message.tobytes() for message in self.layout.messages((payloads - to_numbers(self.offset)) & 3)]


def require_plain_primers(code: Code) -> None:
    """Refuses to write strands whose primers leave a choice of bases."""
    for side, primer in (("front", code.front), ("rear", code.rear)):
        if not is_plain(primer):
            at = len(primer) - len(primer.lstrip("ACGT"))
            raise SyndeError(
                f"the {side} primer has {primer[at]} at base {at + 1}, which stands for several bases (as inosine "
                "does). A strand is synthesized as one sequence, and is screened against its primers, so encoding "
                "needs plain bases. Choose A, C, G or T there; decoding accepts the primer as it was ordered."
            )


def short_primer_warning(primer: str, what: str) -> str | None:
    """What to tell the user if a primer is too short to find reliably. `what` names it, as in "the front primer"."""
    fixed = fixed_bases(primer)
    if fixed >= RELIABLE_PRIMER_BASES:
        return None
    size = f"has {len(primer)} bases" if is_plain(primer) else f"says as much as {int(fixed)} plain bases"
    return (
        f"{what} {size}, too few to find it reliably by itself, or to tell it from another pool's. "
        f"Use at least {RELIABLE_PRIMER_BASES}; about 25 is usual."
    )
