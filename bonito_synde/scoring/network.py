"""A loaded model, which turns signal into scores."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from bonito_synde.reads.read import Read, Signal
from bonito_synde.scoring.chunks import Chunk, Chunker, join
from bonito_synde.scoring.engines.choice import load_engine
from bonito_synde.scoring.engines.devices import choose_device
from bonito_synde.scoring.fivemer import Head
from bonito_synde.scoring.models.finding import Model
from bonito_synde.scoring.options import NetworkOptions, load_moves
from bonito_synde.scoring.scorer import Prepared, SkipReason, content_of, piece_samples
from bonito_synde.scoring.signal import Floats, Scaled, Scaler
from bonito_synde.search import lokatt
from bonito_synde.search.cuda.memory import batch_scores
from bonito_synde.search.scores import Matrix, as_floats

_CHUNKSIZE = 6000
_OVERLAP = 360
# In OpenVINO an LSTM runs at half speed on five chunks, and no engine gains beyond sixteen.
_CPU_BATCHSIZE = 16
_CPU_BATCH_SCORES = 26_000_000
_GPU_BATCHSIZE = 64
# The reads of so many batches are sorted by length together, so that the batches are full and have little padding.
_GPU_BATCHES_SORTED = 16
# Where the CPU searches, these scores are in the host's memory.
_GPU_BATCH_SCORES = 1 << 29

_FLAT = SkipReason("the signal is empty or constant, so there is nothing to decode")


class Network:
    """The scorer of signal. It scales a read, cuts it into chunks, and has an engine run the network on them."""

    def __init__(self, model: Model, options: NetworkOptions) -> None:
        self.model = model
        self.device = choose_device(options.device)
        self._options = options
        self._moves = load_moves(model, options)
        self._head = Head.load(model.head) if model.head else None
        self._misfit = cache(model.misfit)
        self.scaler = Scaler(model, options.trim)
        configured = model.config["basecaller"]
        chunksize = options.chunksize or configured.get("chunksize", _CHUNKSIZE)
        overlap = configured.get("overlap", _OVERLAP) if options.overlap is None else options.overlap
        if options.overlap is None:
            overlap = min(overlap, chunksize // 4)
        # On a CPU only an LSTM gains from a batch, which shares the fetching of its weights at every step.
        batched = self.device != "cpu" or (model.kind != "ctc" and not self._head)
        on_cpu = _CPU_BATCHSIZE if batched else 1
        usual = on_cpu if self.device == "cpu" else configured.get("batchsize", _GPU_BATCHSIZE)
        self.engine = load_engine(model, options, self.device, options.batchsize or usual)
        self.stride = self.engine.stride
        self.frames_per_output = self.stride if self._head else 1
        self.samples_per_frame = self.stride // self.frames_per_output
        # A GPU mixes lengths in a batch, so it has no need of equal chunks.
        self.chunker = Chunker.of(self.stride, chunksize, overlap, batched and self.device == "cpu", self.engine.ragged)
        scores_per_sample = lokatt.STATES if self._head else self.engine.columns / self.stride
        self.piece_samples = piece_samples(scores_per_sample)
        if self.device != "cpu":
            from bonito_synde.scoring.engines.torch_engine import gpu_bytes

            scores = min(batch_scores(gpu_bytes(self.device)), _GPU_BATCH_SCORES)
            # The read that completes a batch may add a whole piece to it.
            room = int(scores / scores_per_sample) - self.piece_samples
            self.batch_samples = max(1, min(_GPU_BATCHES_SORTED * (options.batchsize or usual) * chunksize, room))
        elif options.batchsize or not batched:
            self.batch_samples = ((options.batchsize or 1) - 1) * chunksize + 1
        else:
            self.batch_samples = min(usual * chunksize, int(_CPU_BATCH_SCORES / scores_per_sample))
        self._piece_chunks = max(1, self.piece_samples // (self.chunker.frames * self.stride))
        self.description = f"{model.name} on {self.device} with {self.engine.name}"

    def scale(self, read: Read) -> Scaled | SkipReason:
        return self._scale_all([read])[0]

    def prepare(self, reads: Sequence[Read], small_pieces: bool = False) -> list[Prepared | SkipReason]:
        return [
            Prepared(one.first_sample, -(-len(one.signal) // self.stride), self.pieces(one.signal, small_pieces))
            if isinstance(one, Scaled)
            else one
            for one in self._scale_all(reads)
        ]

    def _scale_all(self, reads: Sequence[Read]) -> list[Scaled | SkipReason]:
        signals = list(map(self._signal_of, reads))
        scaled = iter(self.scaler.many([signal for signal in signals if isinstance(signal, Signal)]))
        return [next(scaled) or _FLAT if isinstance(signal, Signal) else signal for signal in signals]

    def _signal_of(self, read: Read) -> Signal | SkipReason:
        signal = content_of(read, Signal)
        if isinstance(signal, Signal) and not self._options.ignore_chemistry:
            return SkipReason(misfit) if (misfit := self._misfit(signal.chemistry)) else signal
        return signal

    def pieces(self, signal: Floats, small: bool = False) -> Iterator[list[Chunk]]:
        remaining = self.chunker(signal)
        while piece := list(islice(remaining, 1 if small else self._piece_chunks)):
            yield piece

    def pieces_ahead(self, outputs_left: int) -> int:
        """How many of a read's pieces to score at once. A CPU's batch often has one long read alone to fill it."""
        if self.device != "cpu":
            return 1
        piece_outputs = self._piece_chunks * (self.chunker.frames - 2 * self.chunker.margin_frames)
        batches_left = max(1, round(outputs_left * self.stride / self.batch_samples))
        return -(-outputs_left // (piece_outputs * batches_left))

    def run(self, pieces: Sequence[Sequence[Chunk]]) -> list[Any]:
        """The outputs of each run of consecutive chunks, joined."""
        outputs = iter(self.engine([chunk.signal for piece in pieces for chunk in piece]))
        parts = [[self._outputs(next(outputs), chunk) for chunk in piece] for piece in pieces]
        # A view keeps its whole batch in memory. A ragged engine gives none, and a GPU's batches are freed together.
        needs_no_copy = self.engine.ragged or self.device != "cpu"
        return [some[0] if len(some) == 1 and needs_no_copy else join(some) for some in parts]

    def _outputs(self, output: Any, chunk: Chunk) -> Any:
        outputs = output[chunk.kept]
        if self.model.source != "lokatt":
            return outputs
        pace = lokatt.pace_of(chunk.signal[: chunk.kept.stop])
        return join([outputs, np.full((len(outputs), 1), pace, np.float32)], axis=1)

    def matrix_of(self, outputs: Any) -> Matrix:
        if self._head:
            logs, pace = self._head(as_floats(outputs))
            return Matrix(logs, pace, self._moves)
        return paced_matrix(outputs, self._moves) if self.model.kind == "lokatt" else Matrix(outputs)


def paced_matrix(outputs: Any, moves: Floats) -> Matrix:
    return Matrix(outputs[:, :-1], float(outputs[:, -1].mean()) if len(outputs) else lokatt.USUAL_PACE, moves)
