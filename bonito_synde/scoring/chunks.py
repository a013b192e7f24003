"""Cutting a read into overlapping chunks, so that each of its frames comes from exactly one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError

# Chunks are padded to a few lengths, since each new shape costs an engine some megabytes and a tenth of a second.
_GRANULE_FRAMES = 16
_LENGTHS_PER_OCTAVE = 16
_BATCHED_LENGTHS_PER_OCTAVE = 8
_MOST_PADDING = 0.5  # of all the samples, where lengths are mixed


@dataclass(frozen=True)
class Chunk:
    """A run of scaled samples that the network sees at once, with zeros after it if it needed padding."""

    signal: NDArray[np.float32]
    kept: slice  # the frames of its scores that are the read's


@dataclass(frozen=True)
class Chunker:
    """Cuts a signal into chunks of at most `frames` frames. Near a cut the network lacks context, so chunks overlap."""

    stride: int
    frames: int
    margin_frames: int  # half the overlap
    batched: bool = False  # whether chunks of one length are worth more than short ones
    ragged: bool = False  # whether the engine takes any length, so that a chunk is padded only to a whole frame

    @classmethod
    def of(cls, stride: int, chunksize: int, overlap: int, batched: bool, ragged: bool = False) -> "Chunker":
        # A transformer makes its frames in pairs.
        chunker = cls(stride, chunksize // (2 * stride) * 2, overlap // (2 * stride), batched and not ragged, ragged)
        if overlap < 0 or chunker.frames <= 2 * chunker.margin_frames:
            raise SyndeError(f"a chunk of {chunksize} samples cannot overlap by {overlap}. Lower --overlap.")
        return chunker

    def __call__(self, signal: NDArray[np.float32]) -> Iterator[Chunk]:
        """A short read is one short chunk. Bonito would repeat it to fill a whole one."""
        total = -(-len(signal) // self.stride)
        done = 0
        while done < total:
            first = max(0, done - self.margin_frames)
            if self.batched:
                first = max(0, min(first, total - self.frames))
            last = min(total, first + self.frames)
            kept_last = total if last == total else last - self.margin_frames
            piece = signal[first * self.stride : last * self.stride]
            padded = _with_zeros([piece], self._padded(last - first) * self.stride)[0]
            yield Chunk(padded, slice(done - first, kept_last - first))
            done = kept_last

    def _padded(self, frames: int) -> int:
        if self.ragged:
            return frames
        lengths = _BATCHED_LENGTHS_PER_OCTAVE if self.batched else _LENGTHS_PER_OCTAVE
        granule = max(_GRANULE_FRAMES, (1 << frames.bit_length() - 1) // lengths)
        return min(self.frames, -(-frames // granule) * granule)


def _with_zeros(signals: Sequence[NDArray[np.float32]], samples: int) -> NDArray[np.float32]:
    """A row for each signal. NumPy would give up the GIL for each, which takes longer than the copy."""
    rows = [signal.astype(np.float32, copy=False).tobytes().ljust(4 * samples, b"\0") for signal in signals]
    return np.ndarray((len(rows), samples), np.float32, bytearray().join(rows))


def in_batches(
    chunks: Sequence[NDArray[np.float32]],
    batchsize: int,
    run: Callable[[NDArray[np.float32]], Any],
    mix_lengths: bool = False,
) -> list[Any]:
    """Each chunk's scores. Only chunks of one length share a batch, so none's scores depend on its neighbours.

    A GPU gains more from full batches. With `mix_lengths`, a chunk is padded to the longest of its batch, and has
    scores for that padding too.
    """
    lengths = list(map(len, chunks))
    scores: dict[int, Any] = {}
    for batch in (_mixed_batches if mix_lengths else _even_batches)(lengths, batchsize):
        output = run(_with_zeros([chunks[index] for index in batch], lengths[batch[0]])[:, None])
        scores.update(zip(batch, output.swapaxes(0, 1), strict=True))
    return [scores[index] for index in range(len(chunks))]


def _even_batches(lengths: Sequence[int], batchsize: int) -> Iterator[list[int]]:
    by_length: dict[int, list[int]] = {}
    for index, length in enumerate(lengths):
        by_length.setdefault(length, []).append(index)
    for indices in by_length.values():
        yield from (batch.tolist() for batch in np.array_split(indices, -(-len(indices) // batchsize)))


def _mixed_batches(lengths: Sequence[int], batchsize: int) -> list[list[int]]:
    """The longest go first. The padding is bounded, since the GPU's budget must hold its scores too."""
    batches: list[list[int]] = []
    spare = _MOST_PADDING * sum(lengths)
    for index in sorted(range(len(lengths)), key=lengths.__getitem__, reverse=True):
        if batches and len(batches[-1]) < batchsize and (padding := lengths[batches[-1][0]] - lengths[index]) <= spare:
            batches[-1].append(index)
            spare -= padding
        else:
            batches.append([index])
    return batches


def join(parts: Sequence[Any], axis: int = 0) -> Any:
    """A copy, of arrays or of tensors on their device."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts, axis)
    import torch

    return torch.cat([torch.as_tensor(part).to(parts[0]) for part in parts], axis)
