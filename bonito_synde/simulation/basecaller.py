"""Basecalls of signal, as a sequencer would store them beside it: with qualities, and with where each base begins.

A quality comes from the network's own posterior probabilities. It knows nothing of the molecule that was simulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from fast_ctc_decode import beam_search
from numpy.typing import NDArray

from bonito_synde.codes.bases import Bytes, to_letters, to_numbers
from bonito_synde.reads.read import Read, Signal
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.scorer import Prepared
from bonito_synde.search.scores import as_floats
from bonito_synde.simulation.parameters import Doubles

Frames = NDArray[np.intp]

_BEAM, _CUT = 5, 1e-3  # Bonito's defaults for CTC
_QUALITY_RANGE = (1, 50)  # Dorado's
# The passes over CTC outputs take memory for frames times bases, so a long read is called in overlapping pieces.
_PIECE_FRAMES, _MARGIN_FRAMES = 2000, 100
_REACH = 2  # a path that is this many bases ahead or behind still spells the same bases


@dataclass(frozen=True, eq=False)
class TimedCall:
    """A read's basecall. No two of its bases begin in one frame, so a move table can hold it."""

    bases: str
    qualities: Bytes  # Phred
    moves: Bytes  # for each frame, 1 if a base begins in it
    first_sample: int = 0  # of the first frame


def call_reads(network: Network, reads: Sequence[Read[Signal]]) -> list[TimedCall]:
    """Scores the reads together. One that the network cannot score gets an empty call."""
    prepared = [ready if isinstance(ready, Prepared) else None for ready in network.prepare(reads)]
    pieces = [list(ready.pieces) if ready else [] for ready in prepared]
    scored, calls = iter(network.run([piece for of_read in pieces for piece in of_read])), []
    for read, ready, of_read in zip(reads, prepared, pieces, strict=True):
        outputs = np.concatenate([as_floats(next(scored)) for _ in of_read] or [np.zeros((0, 5), np.float32)])
        first_sample = ready.first_sample if ready else len(read.content)
        # Readers of a move table expect whole frames only.
        whole = outputs[: (len(read.content) - first_sample) // network.stride]
        calls.append(replace(call_outputs(whole), first_sample=first_sample))
    return calls


def call_outputs(outputs: NDArray[np.float32]) -> TimedCall:
    """From a CTC or a CRF network's outputs for one read."""
    call = _call_ctc if outputs.shape[1] == 5 else _call_crf
    moves, bases, qualities = np.zeros((3, len(outputs)), np.uint8)
    for first in range(0, len(outputs), _PIECE_FRAMES):
        begin = max(0, first - _MARGIN_FRAMES)
        called, frames, doubts = call(outputs[begin : first + _PIECE_FRAMES + _MARGIN_FRAMES])
        kept = (begin + frames) // _PIECE_FRAMES == first // _PIECE_FRAMES
        frames = begin + frames[kept]
        moves[frames], bases[frames] = 1, called[kept]
        qualities[frames] = (-10 * np.log10(doubts[kept] + 1e-9)).round().clip(*_QUALITY_RANGE)
    return TimedCall(to_letters(bases[moves > 0]), qualities[moves > 0], moves)


def _call_ctc(logs: NDArray[np.float32]) -> tuple[Bytes, Frames, Doubles]:
    """The bases, their frames, and for each the chance that it is wrong."""
    chances = np.exp(logs)
    bases = to_numbers(beam_search(chances, "NACGT", _BEAM, _CUT)[0])
    if not len(bases):
        return bases, np.zeros(0, np.intp), np.zeros(0)
    # The states are a blank, the first base, a blank, and so on. The passes sum the paths that spell these bases.
    labels = np.insert(bases + 1, np.arange(len(bases) + 1), 0)
    shown, skips = chances[:, labels].astype(float) + 1e-30, labels[2:] != labels[:-2]
    before, after = _ctc_pass(shown, skips), _ctc_pass(shown[::-1, ::-1], skips[::-1])[::-1, ::-1]
    at = before * shown * after
    at /= at.sum(axis=1, keepdims=True)
    # In each frame, the probability that the network gave a label beyond what this call uses of it.
    unused = (chances - at @ np.eye(5)[labels]).clip(min=0).sum(axis=1)
    reached = at[:, ::-1].cumsum(axis=1)[:, -2::-2]
    frames = _rising((reached < 0.5).sum(axis=0), len(logs))
    middles = np.append(0, (frames[:-1] + frames[1:] + 1) // 2)
    return bases, frames, -np.expm1(-np.add.reduceat(unused, middles))


def _ctc_pass(shown: Doubles, skips: NDArray[np.bool_]) -> Doubles:
    """For each frame and state, the weight of the earlier frames' paths into it, up to a factor for each frame."""
    weights = np.zeros(shown.shape)
    weights[0, :2] = 1
    for frame in range(1, len(shown)):
        last, now = weights[frame - 1] * shown[frame - 1], weights[frame]
        now += last
        now[1:] += last[:-1]
        now[2:] += last[:-2] * skips
        now /= now.max()
    return weights


def _rising(frames: Frames, count: int) -> Frames:
    """The nearest frames that all differ, and are below `count`."""
    order = np.arange(len(frames))
    return np.maximum.accumulate(frames - order).clip(0, count - len(frames)) + order


def _call_crf(logs: NDArray[np.float32]) -> tuple[Bytes, Frames, Doubles]:
    """Bonito's columns give each state its stay, and then the four moves into it, by the base that they drop."""
    count, states = len(logs), logs.shape[1] // 5
    k, every = states.bit_length() // 2, np.arange(states)
    sources = np.column_stack([every, (every >> 2)[:, None] + np.arange(4) * (states // 4)])
    weights = np.exp(logs).reshape(count, states, 5)
    before, after = np.ones((2, count + 1, states))
    for frame in range(count):
        reached = np.einsum("se,se->s", before[frame][sources], weights[frame])
        before[frame + 1] = reached / reached.sum()
    for frame in reversed(range(count)):
        reached = np.bincount(sources.ravel(), (weights[frame] * after[frame + 1, :, None]).ravel())
        after[frame] = reached / reached.sum()

    # As in Bonito, the call is the path whose edges have the greatest product of posterior probabilities.
    best, choices = np.ones(states), np.zeros((count, states), np.uint8)
    for frame in range(count):
        ways = (best * before[frame])[sources] * weights[frame]
        choices[frame] = choice = ways.argmax(axis=1)
        best = ways[every, choice] * after[frame + 1]
        best /= best.max()
    path, moved, state = np.zeros(count, np.intp), np.zeros(count, bool), best.argmax()
    for frame in reversed(range(count)):
        path[frame], moved[frame] = state, choices[frame, state]
        state = sources[state, choices[frame, state]]
    frames = np.flatnonzero(moved)
    kmers = path[frames]
    if not len(frames):
        return np.zeros(0, np.uint8), frames, np.zeros(0)

    at = (before * after)[1 + frames[0] :]
    called = np.zeros(at.shape, bool)
    near = (moved.cumsum()[frames[0] :, None] - 1 + np.arange(-_REACH, _REACH + 1)).clip(0, len(kmers) - 1)
    np.put_along_axis(called, kmers[near], True, axis=1)
    astray = at.sum(axis=1, where=~called) / at.sum(axis=1)
    doubts = np.add.reduceat(astray, frames - frames[0]) / np.diff(frames, append=count)
    # A wrong base leads astray all the k states that hold it, and a state goes astray for any of its k bases.
    holding = np.lib.stride_tricks.sliding_window_view(np.pad(doubts, (k // 2, (k - 1) // 2), "edge"), k)
    return (kmers >> k // 2 * 2 & 3).astype(np.uint8), frames, np.exp(np.log(holding + 1e-12).mean(axis=1)) / 2
