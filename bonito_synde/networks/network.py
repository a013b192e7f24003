"""A loaded model: reads in, scores out."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np

from bonito_synde.errors import SyndeError
from bonito_synde.networks.chunks import Chunk, Chunker
from bonito_synde.networks.devices import choose_device
from bonito_synde.networks.models import Model
from bonito_synde.networks.signal import Floats, Scaled, Scaler
from bonito_synde.reads.read import Read
from bonito_synde.search.native import Scores
from bonito_synde.search.scores import ctc_scores

log = logging.getLogger(__name__)

_CHUNKSIZE = 6000
_OVERLAP = 360
_GPU_BATCHSIZE = 64


@dataclass(frozen=True)
class NetworkOptions:
    """None leaves a choice to the model's config."""

    device: str = "auto"
    engine: str = "auto"
    threads: int = 1
    chunksize: int | None = None
    overlap: int | None = None
    batchsize: int | None = None
    trim: bool = True
    ignore_chemistry: bool = False


class Engine(Protocol):
    name: str
    stride: int

    def __call__(self, chunks: Sequence[Floats]) -> list[Floats]:
        """Frames × scores for each chunk. Several threads may call at once."""


@dataclass(frozen=True)
class Unfit:
    """Why a read gets no scores, worded for all the reads that share the reason."""

    reason: str


def _engine(model: Model, options: NetworkOptions, device: str, batchsize: int) -> Engine:
    if device == "cpu" and options.engine != "torch":
        try:
            from bonito_synde.networks.openvino_engine import OpenVinoEngine

            return OpenVinoEngine(model, batchsize, options.threads)
        except SyndeError:
            raise
        except Exception as error:  # not installed, or a layer that it cannot convert
            cause = " ".join(str(error).split())[:160]
            if options.engine == "openvino":
                raise SyndeError(f"OpenVINO cannot run {model.name} ({cause}). Use --engine torch.") from None
            log.warning("OpenVINO cannot run %s (%s), so using torch, which is slower.", model.name, cause)
    from bonito_synde.networks.torch_engine import TorchEngine

    return TorchEngine(model, device, batchsize)


class Network:
    def __init__(self, model: Model, options: NetworkOptions) -> None:
        self.model = model
        self.device = choose_device(options.device)
        self._options = options
        self.scaler = Scaler(model, options.trim)
        configured = model.config["basecaller"]
        chunksize = options.chunksize or configured.get("chunksize", _CHUNKSIZE)
        overlap = (
            configured.get("overlap", min(_OVERLAP, chunksize // 4)) if options.overlap is None else options.overlap
        )
        # On a CPU a larger batch only overflows the cache.
        batchsize = options.batchsize or (1 if self.device == "cpu" else configured.get("batchsize", _GPU_BATCHSIZE))
        self.engine = _engine(model, options, self.device, batchsize)
        self.stride = self.engine.stride
        self.chunker = Chunker.of(self.stride, chunksize, overlap)
        self.batch_samples = (batchsize - 1) * chunksize + 1

    def prepare(self, read: Read) -> Scaled | Unfit:
        if read.fault:
            return Unfit(f"{read.fault}. Copy the file again from the sequencer")
        if not self._options.ignore_chemistry and (misfit := self.model.misfit(read.chemistry)):
            return Unfit(f"{misfit}. Choose a model that fits them, or add --ignore-chemistry")
        return self.scaler(read) or Unfit("the signal is empty or constant, so there is nothing to decode")

    def run(self, pieces: Sequence[Sequence[Chunk]]) -> list[Floats]:
        """The scores of each run of consecutive chunks, joined."""
        outputs = iter(self.engine([chunk.signal for piece in pieces for chunk in piece]))
        return [np.concatenate([next(outputs)[chunk.kept] for chunk in piece]) for piece in pieces]

    def pieces(self, signal: Floats, chunks: int) -> Iterator[list[Chunk]]:
        remaining = self.chunker(signal)
        while piece := list(islice(remaining, chunks)):
            yield piece

    def matrix(self, signal: Floats) -> Floats:
        return self.run([list(self.chunker(signal))])[0]

    def scores(self, matrix: Floats) -> Scores:
        return ctc_scores(matrix)
