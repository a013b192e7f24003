"""In place of a network: scores that were computed elsewhere and saved."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bonito_synde.reads.matrices import StoredMatrix
from bonito_synde.reads.read import Read, SavedMatrix
from bonito_synde.scoring.engines.devices import choose_device
from bonito_synde.scoring.models.finding import Model
from bonito_synde.scoring.network import paced_matrix
from bonito_synde.scoring.options import NetworkOptions, load_moves
from bonito_synde.scoring.scorer import Prepared, SkipReason, content_of, piece_samples
from bonito_synde.scoring.signal import Floats
from bonito_synde.search import lokatt
from bonito_synde.search.scores import KINDS, SHAPES, USUAL_STRIDES, Matrix


class SavedScores:
    """The scorer of saved matrices. It only checks them and reads them piece by piece."""

    stride = 1  # without the signal, places are given in frames
    frames_per_output = 1
    batch_samples = 1

    def __init__(self, model: Model, options: NetworkOptions) -> None:
        self.model = model
        self.device = "cpu" if options.search_device == "cpu" else choose_device(options.device, for_network=False)
        self.description = f"saved {model.kind} scores on {self.device}"
        self.samples_per_frame = USUAL_STRIDES[model.kind]
        self._moves = load_moves(model, options)

    def prepare(self, reads: Sequence[Read], small_pieces: bool = False) -> list[Prepared | SkipReason]:
        return list(map(self._prepare, reads))

    def _prepare(self, read: Read) -> Prepared | SkipReason:
        saved = content_of(read, SavedMatrix)
        if isinstance(saved, SkipReason):
            return saved
        stored, kind = saved.scores, self.model.kind
        if len(stored.shape) != 2 or KINDS.get(stored.shape[1]) != kind:
            columns = f"{stored.shape[1]} columns" if len(stored.shape) == 2 else f"{len(stored.shape)} axes"
            return SkipReason(f"their scores have {columns}. Save {SHAPES[kind]}, or choose another MODEL")
        pace = lokatt.USUAL_PACE
        if saved.samples is not None and len(saved.samples):
            pace = lokatt.pace_of(lokatt.z_score(saved.samples))
        return Prepared(0, len(stored), self._pieces(stored, pace))

    def _pieces(self, stored: StoredMatrix, pace: float) -> Iterator[Floats | SkipReason]:
        try:
            for outputs in stored.pieces(piece_samples(stored.shape[1])):
                # No row of logarithms is free of negative numbers, so this cannot be mistaken.
                if self.model.kind != "crf" and len(outputs) and outputs.min() >= 0:
                    outputs = np.log(np.maximum(outputs, 1e-30))
                yield (
                    np.pad(outputs, ((0, 0), (0, 1)), constant_values=pace) if self.model.kind == "lokatt" else outputs
                )
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            yield SkipReason("their scores are damaged or cut short. Save them again")

    def pieces_ahead(self, outputs_left: int) -> int:
        return 1

    def run(self, pieces: Sequence[Any]) -> list[Any]:
        return list(pieces)

    def matrix_of(self, outputs: Any) -> Matrix:
        return paced_matrix(outputs, self._moves) if self.model.kind == "lokatt" else Matrix(outputs)
