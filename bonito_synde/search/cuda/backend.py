"""Runs the searches of many reads together on a GPU. kernels/steering/batch.h turns their steps into launches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bonito_synde.errors import SyndeError
from bonito_synde.search import _steering, lokatt
from bonito_synde.search.backends import Output, Work
from bonito_synde.search.cuda.device import device_at
from bonito_synde.search.cuda.memory import BatchLimit
from bonito_synde.search.scores import Loaded, Matrix, UnusableScores, as_floats, check_some_frames, unusable

# Of the free memory, for the scores and look-aheads of a wave of reads. The beams need the rest.
_WAVE_SHARE = 0.4
_MAX_WAVE_READS = 1 << 16
# Of the room that a job usually needs, which it gets at first. A job that needs more is launched again.
_FIRST_ROOM = 1.0

_FULL = "the GPU has too little free memory to search one read. Free some"


class CudaBackend:
    """Searches a batch on one GPU, in waves of as many reads as its memory holds. Threads take turns."""

    on_gpu = True

    def __init__(self, device: str) -> None:
        self._device = device_at(int(device.partition(":")[2]))
        self._wave_reads = BatchLimit(_MAX_WAVE_READS)

    def run(self, work: Work[Output], matrices: Sequence[Matrix]) -> list[Output | UnusableScores]:
        outputs: dict[int, Output] = {}
        waiting = [at for at, matrix in enumerate(matrices) if _may_be_usable(matrix)]
        while waiting:
            with self._device.active():
                wave = self._next_wave(matrices, waiting)
                try:
                    outputs |= self._run_wave(work, matrices, wave)
                except (self._device.out_of_memory, _steering.BeamTooWide) as error:
                    if len(wave) == 1:
                        cause = f"{error}. Lower --beam" if isinstance(error, _steering.BeamTooWide) else _FULL
                        raise SyndeError(f"{cause}, or use --search-device cpu.") from None
                    self._wave_reads.overflowed(len(wave))
                else:
                    self._wave_reads.fitted()
                    del waiting[: len(wave)]
        return [
            outputs[at] if at in outputs else unusable(as_floats(matrix.logs), matrix.kind)
            for at, matrix in enumerate(matrices)
        ]

    def _next_wave(self, matrices: Sequence[Matrix], waiting: list[int]) -> list[int]:
        """Its scores are of one kind."""
        room, kind = _WAVE_SHARE * self._device.free_bytes(), matrices[waiting[0]].kind
        wave: list[int] = []
        for at in waiting[: self._wave_reads.size]:
            matrix = matrices[at]
            if wave and (room <= 0 or matrix.kind != kind):
                break
            wave.append(at)
            room -= _steering.usual_bytes(kind, matrix.k, matrix.frames)
        return wave

    def _run_wave(self, work: Work[Output], matrices: Sequence[Matrix], wave: list[int]) -> dict[int, Output]:
        own = [matrices[at] for at in wave]
        held: list[Any] = []  # what the rows point to
        places, kind = self._device.places_of([matrix.logs for matrix in own], held), own[0].kind
        rows = [
            (*place, matrix.frames, matrix.k, *(self._tables(matrix, held) if kind == "lokatt" else (0, 0)))
            for matrix, place in zip(own, places, strict=True)
        ]
        batch = _steering.Batch(self._device, kind, np.array(rows, np.int64), _FIRST_ROOM)
        usable = [wave[at] for at in batch.usable]
        loaded = Loaded(usable, batch, least_primer_bases=1 + max(matrix.k for matrix in own))
        return dict(zip(usable, work(loaded), strict=True)) if usable else {}

    def _tables(self, matrix: Matrix, held: list[Any]) -> tuple[int, int]:
        held += [self._device.upload(lokatt.durations(matrix.pace)), self._device.constant(matrix.moves.tobytes())]
        return held[-2].data.ptr, held[-1].data.ptr


def _may_be_usable(matrix: Matrix) -> bool:
    try:
        if isinstance(matrix.logs, np.ndarray) and matrix.kind != "ctc":
            check_some_frames(matrix.logs, matrix.kind)
    except ValueError:
        return False
    return True
