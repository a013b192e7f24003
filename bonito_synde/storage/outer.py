"""The outer code of one block: RaptorQ (RFC 6330), a CRC-32, and a way to find the few symbols that are wrong."""

import zlib
from functools import cache

import numpy as np
import raptorq
from numpy.typing import NDArray

from bonito_synde.codes.bases import Bytes
from bonito_synde.storage.format import BLOCK_CHECK_BYTES

Ids = NDArray[np.int64]

# Symbols beyond those that decode a block, from which wrong ones are located. It takes one more than are wrong.
_MAX_SPARE = 48


def _aligned(symbols: Bytes) -> Bytes:
    """The library wants long symbols in whole words. The code treats each byte of a symbol by itself."""
    return np.pad(symbols, ((0, 0), (0, -symbols.shape[1] % 8)))


def _encode(data: bytes, width: int, ids: int) -> Bytes:
    packets = raptorq.Encoder.with_defaults(data, width).get_encoded_packets(max(0, ids - len(data) // width))
    return np.frombuffer(b"".join(packets), np.uint8).reshape(-1, 4 + width)[:, 4:]


def _decode(ids: Ids, symbols: Bytes, count: int) -> bytes | None:
    """From as few of the first symbols as will do."""
    decoder = raptorq.Decoder.with_defaults(count * symbols.shape[1], symbols.shape[1])
    for packet in np.concatenate([ids.astype(">u4").view(np.uint8).reshape(-1, 4), symbols], axis=1):
        if (data := decoder.decode(packet.tobytes())) is not None:
            return data
    return None


def source_symbols(block: bytes, symbol_bytes: int) -> Bytes:
    """The symbols with the first ids, which are the block itself and its check."""
    source = np.frombuffer(block + zlib.crc32(block).to_bytes(BLOCK_CHECK_BYTES, "big"), np.uint8)
    return source.reshape(-1, symbol_bytes)


def encode_block(block: bytes, symbol_bytes: int, ids: int) -> Bytes:
    """The symbols with the first `ids` ids."""
    aligned = _aligned(source_symbols(block, symbol_bytes))
    return _encode(aligned.tobytes(), aligned.shape[1], ids)[:ids, :symbol_bytes]


def decode_block(ids: Ids, symbols: Bytes, count: int) -> bytes | None:
    """The block of `count` source symbols, or None. Give the surest symbols first."""

    def attempt(chosen: NDArray[np.bool_]) -> bytes | None:
        data = _decode(ids[chosen], _aligned(symbols[chosen]), count)
        if data is None:
            return None
        source = np.frombuffer(data, np.uint8).reshape(count, -1)[:, : symbols.shape[1]].tobytes()
        block, check = source[:-BLOCK_CHECK_BYTES], source[-BLOCK_CHECK_BYTES:]
        return block if zlib.crc32(block) == int.from_bytes(check, "big") else None

    if len(ids) < count:
        return None
    chosen = np.ones(len(ids), bool)
    if (block := attempt(chosen)) is not None:
        return block
    # No more wrong symbols can be located than a symbol has bytes, so further ones, which are less sure, only do harm.
    examined = slice(count + min(_MAX_SPARE, symbols.shape[1] + 2))
    if len(ids) < count + 2 or (wrong := _locate_wrong(ids[examined], symbols[examined], count)) is None:
        return None
    chosen[examined] = ~wrong
    return attempt(chosen)


def _locate_wrong(ids: Ids, symbols: Bytes, count: int) -> NDArray[np.bool_] | None:
    """Metzner and Kapturowski's method, which finds up to as many wrong symbols as a symbol has bytes.

    A wrong symbol is wrong in all its bytes at once. So a sum of checks that the data satisfy involves no wrong symbol,
    and those that no such sum involves are the wrong ones. The checks come from decoding the symbols with a unit vector
    after each, and encoding the result again.
    """
    width = symbols.shape[1]
    tagged = _aligned(np.concatenate([symbols, np.eye(len(ids), dtype=np.uint8)], axis=1))
    if (data := _decode(ids, tagged, count)) is None:
        return None
    checks = _encode(data, tagged.shape[1], int(ids.max()) + 1)[ids] ^ tagged
    checks = checks[checks.any(axis=1)]
    products, inverses = _field()
    for column in range(width):
        if len(pivots := np.flatnonzero(checks[:, column])):
            pivot = products[inverses[checks[pivots[0], column]]][checks[pivots[0]]]
            checks = np.delete(checks ^ products[checks[:, column]][:, pivot], pivots[0], axis=0)
    return checks[:, width : width + len(ids)].max(axis=0) == 0 if len(checks) else None


@cache
def _field() -> tuple[Bytes, Bytes]:
    """Products and inverses in RaptorQ's GF(256)."""
    powers = [1]
    for _ in range(254):
        powers.append(powers[-1] << 1 ^ (0x11D if powers[-1] & 0x80 else 0))
    logs = np.zeros(256, int)
    logs[powers] = np.arange(255)
    products = np.array(powers, np.uint8)[(logs[:, None] + logs) % 255]
    products[0] = products[:, 0] = 0
    return products, np.array(powers, np.uint8)[-logs % 255]
