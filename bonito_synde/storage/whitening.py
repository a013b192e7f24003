"""A fixed permutation of messages. Any data then make ordinary strands, and a wrong strand lands on a random index."""

import hashlib
from functools import cache

import numpy as np
from numpy.typing import NDArray

from bonito_synde.codes.bases import Bytes

_ROUNDS = 4


@cache
def _table(round: int, inputs: int, outputs: int) -> NDArray[np.uint64]:
    """For each byte of one half and each of its values, what it adds to the other half."""
    stream = hashlib.shake_256(f"bonito-synde pool 1/{round}".encode()).digest(inputs * 256 * outputs)
    table = np.frombuffer(stream, np.uint8).reshape(inputs, 256, outputs)
    return np.pad(table, ((0, 0), (0, 0), (0, -outputs % 8))).view(np.uint64)


def _feistel(messages: Bytes, rounds: range) -> Bytes:
    result = messages.copy()
    halves = np.split(result, [result.shape[1] // 2], axis=1)
    for round in rounds:
        source, target = halves[round % 2], halves[1 - round % 2]
        table = _table(round, source.shape[1], target.shape[1])
        total = table[0].take(source[:, 0], axis=0)
        for column in range(1, len(table)):
            total ^= table[column].take(source[:, column], axis=0)
        target ^= total.view(np.uint8)[:, : target.shape[1]]
    return result


def whiten(messages: Bytes) -> Bytes:
    return _feistel(messages, range(_ROUNDS))


def unwhiten(messages: Bytes) -> Bytes:
    return _feistel(messages, range(_ROUNDS)[::-1])
