"""The pool format: what a strand's message holds before whitening, and what the blocks hold together."""

import binascii
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bonito_synde.codes.bases import Bytes
from bonito_synde.errors import SyndeError

VERSION = 1
MIN_MESSAGE_BYTES = 16
MAX_BLOCK_SYMBOLS = 4096
BLOCK_CHECK_BYTES = 4
INDEX_WIDTHS = (2, 3, 4)
MAX_NAME_BYTES = 255

HEADER_MARK = 0xFF  # no index starts with it
# The mark, version and index width, symbols, strands a block, the end of the ids (3 bytes), the tag, and the copy.
_HEADER = struct.Struct(">BBIH3s2sB")
_METADATA = struct.Struct(">6s32sB")


def index_count(width: int) -> int:
    return HEADER_MARK << 8 * (width - 1)


def _check(fields: bytes) -> bytes:
    return binascii.crc_hqx(fields, 0).to_bytes(2, "big")


@dataclass(frozen=True)
class Header:
    """What the few header strands say. Strand `id` of block b has the index id · blocks + b."""

    message_bytes: int
    index_bytes: int
    symbols: int  # of all blocks together, before they are rounded up to equal blocks
    strands_per_block: int
    id_end: int
    tag: bytes  # the start of the file's SHA-256

    @property
    def file_key(self) -> tuple[bytes, int]:
        """Tells files apart. One file that was encoded twice, with more redundancy, has one key."""
        return self.tag, self.symbols

    @property
    def blocks(self) -> int:
        return -(-self.symbols // MAX_BLOCK_SYMBOLS)

    @property
    def index_end(self) -> int:
        return self.id_end * self.blocks

    @property
    def share_in_range(self) -> float:
        """Of all indices, those that this pool may use. A wrong message's index is random, so this is its chance."""
        return self.index_end / 256**self.index_bytes

    @property
    def block_symbols(self) -> int:
        return -(-self.symbols // self.blocks)

    @property
    def symbol_bytes(self) -> int:
        return self.message_bytes - self.index_bytes

    @property
    def block_bytes(self) -> int:
        """Without its check."""
        return self.block_symbols * self.symbol_bytes - BLOCK_CHECK_BYTES

    def pack(self, copy: int) -> bytes:
        first = (HEADER_MARK, VERSION << 4 | self.index_bytes, self.symbols, self.strands_per_block)
        fields = _HEADER.pack(*first, self.id_end.to_bytes(3, "big"), self.tag, copy)
        return (fields + _check(fields)).ljust(self.message_bytes, b"\0")

    @classmethod
    def unpack(cls, message: bytes) -> "Header | None":
        """None for what is no header. Every version keeps the mark, the version and the check where they are."""
        fields, check, rest = (
            message[: _HEADER.size],
            message[_HEADER.size : _HEADER.size + 2],
            message[_HEADER.size + 2 :],
        )
        if len(message) < MIN_MESSAGE_BYTES or message[0] != HEADER_MARK or check != _check(fields) or any(rest):
            return None
        _, form, symbols, strands, id_end, tag, _ = _HEADER.unpack(fields)
        if form >> 4 > VERSION:
            raise SyndeError(
                f"the pool has format version {form >> 4}, and we read up to {VERSION}. Upgrade bonito-synde."
            )
        header = cls(len(message), form & 15, symbols, strands, int.from_bytes(id_end, "big"), tag)
        if form >> 4 != VERSION or header.index_bytes not in INDEX_WIDTHS or not symbols:
            return None
        fits = header.block_symbols <= strands <= header.id_end <= index_count(header.index_bytes) // header.blocks
        return header if fits and header.id_end <= max_ids(strands) else None

    def messages(self, block: int, ids: NDArray[np.int64], symbols: Bytes) -> Bytes:
        indices = (ids * self.blocks + block).astype(">u4").view(np.uint8).reshape(-1, 4)
        return np.concatenate([indices[:, 4 - self.index_bytes :], symbols], axis=1)

    def indices(self, messages: Bytes) -> NDArray[np.int64]:
        return messages[:, : self.index_bytes] @ (1 << 8 * np.arange(self.index_bytes, dtype=np.int64)[::-1])


def max_ids(strands_per_block: int) -> int:
    return 8 * strands_per_block + 256


@dataclass(frozen=True)
class Metadata:
    """It comes first in the blocks, and the file follows it."""

    size: int
    sha256: bytes
    name: bytes

    def pack(self) -> bytes:
        return _METADATA.pack(self.size.to_bytes(6, "big"), self.sha256, len(self.name)) + self.name

    @classmethod
    def unpack(cls, block: bytes) -> "Metadata | None":
        if len(block) < _METADATA.size:
            return None
        size, sha256, name_bytes = _METADATA.unpack_from(block)
        return cls(int.from_bytes(size, "big"), sha256, block[_METADATA.size :][:name_bytes])
