"""Cutting a read into overlapping chunks, so that each of its frames comes from exactly one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError

# A chunk is padded to a whole number of these, so that an engine meets few distinct shapes.
_GRANULE_FRAMES = 16


@dataclass(frozen=True)
class Chunk:
    signal: NDArray[np.float32]
    kept: slice  # the frames of its scores that are the read's


@dataclass(frozen=True)
class Chunker:
    stride: int
    frames: int
    margin_frames: int  # half the overlap

    @classmethod
    def of(cls, stride: int, chunksize: int, overlap: int) -> "Chunker":
        chunker = cls(stride, chunksize // stride, overlap // (2 * stride))
        if overlap < 0 or chunker.frames <= 2 * chunker.margin_frames:
            raise SyndeError(f"a chunk of {chunksize} samples cannot overlap by {overlap}. Lower --overlap.")
        return chunker

    def __call__(self, signal: NDArray[np.float32]) -> Iterator[Chunk]:
        """A short read is one short chunk. Bonito would repeat it to fill a whole one."""
        total = -(-len(signal) // self.stride)
        done = 0
        while done < total:
            first = max(0, done - self.margin_frames)
            last = min(total, first + self.frames)
            kept_last = total if last == total else last - self.margin_frames
            frames = min(self.frames, -(-(last - first) // _GRANULE_FRAMES) * _GRANULE_FRAMES)
            piece = signal[first * self.stride : last * self.stride]
            yield Chunk(np.pad(piece, (0, frames * self.stride - len(piece))), slice(done - first, kept_last - first))
            done = kept_last


def in_batches(
    chunks: Sequence[NDArray[np.float32]], batchsize: int, run: Callable[[NDArray[np.float32]], NDArray[np.float32]]
) -> list[NDArray[np.float32]]:
    """Each chunk's scores. Only chunks of one length share a batch, so none's scores depend on its neighbours."""
    by_length: dict[int, list[int]] = {}
    for index, chunk in enumerate(chunks):
        by_length.setdefault(len(chunk), []).append(index)
    scores = {}
    for indices in by_length.values():
        for first in range(0, len(indices), batchsize):
            batch = indices[first : first + batchsize]
            output = run(np.stack([chunks[index] for index in batch])[:, None])
            scores.update({index: output[:, column] for column, index in enumerate(batch)})
    return [scores[index] for index in range(len(chunks))]
