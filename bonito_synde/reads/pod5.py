"""POD5 files."""

import errno
import os
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, closing
from datetime import datetime, timezone
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.reads.aliases import in_utf8
from bonito_synde.reads.faults import cut_short
from bonito_synde.reads.kinds import POD5_MAGIC
from bonito_synde.reads.read import Chemistry, Read, Signal, Unreadable

_CACHED_BATCHES = 4

# Mapped pages would count as memory until the file is closed, and a mapped file that shrinks kills the process.
os.environ.setdefault("POD5_DISABLE_MMAP_OPEN", "1")
# An old file is converted as it is opened, by default in the current folder, which may be read-only. The library looks
# at this variable only when it is loaded.
os.environ.setdefault("POD5_MIGRATION_TMP_DIR", next(filter(os.path.isdir, (os.getenv("TMPDIR", ""), "/tmp")), ""))


def read_pod5(path: Path, wanted: Callable[[str], bool]) -> Iterator[Read]:
    with closing(Pod5File(path)) as file:
        yield from file.reads(wanted)


def _is_whole(path: Path) -> bool:
    """The signature that begins a file is also the last thing that is written."""
    with open(path, "rb") as file:
        return file.seek(0, os.SEEK_END) > len(POD5_MAGIC) and (
            os.pread(file.fileno(), len(POD5_MAGIC), file.tell() - len(POD5_MAGIC)) == POD5_MAGIC
        )


class Pod5File:
    """Gives all of a file's reads in order, or some of them by their ids."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._cleanup = ExitStack()
        self._reader: Any = None
        self._signal_batch = lru_cache(_CACHED_BATCHES)(self._load_signal_batch)

    def reads(self, wanted: Callable[[str], bool]) -> Iterator[Read]:
        for batch in self._opened().read_batches():
            yield from self._reads_in(batch, wanted)

    def ids(self) -> list[str]:
        reader = self._opened()
        return reader.read_ids if reader.batch_count else []

    def fetch(self, ids: Collection[str]) -> Iterator[Read]:
        for batch in self._opened().read_batches(list(ids), missing_ok=True):
            if chosen := _ids_in(batch.read_id_column):
                yield from self._reads_in(batch, set(chosen).__contains__)

    def close(self) -> None:
        self._reader = None
        self._signal_batch.cache_clear()
        self._cleanup.close()

    release = close

    def _opened(self) -> Any:
        import pod5

        if self._reader is None:
            if not _is_whole(self._path):
                raise cut_short("its end is missing")
            self._reader = self._cleanup.enter_context(pod5.Reader(self._cleanup.enter_context(in_utf8(self._path))))
        return self._reader

    def _reads_in(self, batch: Any, wanted: Callable[[str], bool]) -> Iterator[Read]:
        """The columns are taken whole, since the library's records cost more than all else that the host does."""
        columns, source = batch.columns, str(self._path)
        offsets, scales = (
            column.to_numpy().tolist() for column in (columns.calibration_offset, columns.calibration_scale)
        )
        runs, starts, signal_rows = (
            column.to_numpy().tolist()
            for column in (columns.run_info.indices, columns.signal.offsets, columns.signal.values)
        )
        chemistries: dict[int, Chemistry] = {}
        for row, read_id in enumerate(_ids_in(columns.read_id)):
            if not wanted(read_id):
                continue
            content: Signal | Unreadable
            try:
                if runs[row] not in chemistries:
                    chemistries[runs[row]] = _chemistry_of(batch.get_read(row).run_info)
                parts = list(map(self._steps, signal_rows[starts[row] : starts[row + 1]]))
                steps = parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, np.int16), *parts])
                content = Signal(steps, offsets[row], scales[row], chemistries[runs[row]])
            except (RuntimeError, ValueError, IndexError, OSError) as error:
                if getattr(error, "errno", None):  # the disk or the network has failed, not the file
                    raise
                content = Unreadable("its signal is damaged")
            yield Read(read_id, content, source)

    def _steps(self, signal_row: int) -> NDArray[np.int16]:
        index, row = divmod(signal_row, self._reader.signal_batch_row_count or 1)
        return self._signal_batch(index)(row)

    def _load_signal_batch(self, index: int) -> Callable[[int], NDArray[np.int16]]:
        from pod5 import vbz_decompress_signal

        batch = self._reader.signal_table.get_batch(index)
        signals, lengths = batch.column("signal"), batch.column("samples").to_numpy().tolist()
        if not self._reader.is_vbz_compressed:
            return lambda row: np.array(signals[row].values, np.int16)
        return lambda row: vbz_decompress_signal(memoryview(signals[row].as_buffer()), lengths[row])


def _ids_in(column: Any) -> list[str]:
    from pod5 import format_read_ids

    return format_read_ids(column) if len(column) else []


def _chemistry_of(run: Any) -> Chemistry:
    tags = {**dict(run.context_tags), **dict(run.tracking_id)}
    for key in ("flow_cell_product_code", "sequencing_kit"):
        tags[key] = getattr(run, key) or tags.get(key, "")
    return Chemistry.of(run.sample_rate, tags)


def write_pod5(
    path: Path, reads: Iterable[Read[Signal]], flow_cell: str, kit: str, sample_rate: int, sample: str
) -> None:
    """The reads of one made-up run. Their ids are UUIDs. The file appears whole, or an OSError names it."""
    # The library leaves its own temporary files behind when it fails, and is silent if it fails in closing.
    with tempfile.TemporaryDirectory(prefix=".pod5-", dir=path.parent) as folder, in_utf8(Path(folder)) as plain:
        written = plain / "reads.pod5"
        try:
            _write(written, reads, flow_cell, kit, sample_rate, sample)
            if not _is_whole(written):
                raise RuntimeError("its end could not be written")
        except RuntimeError as error:
            raise _as_os_error(error, written, path) from None
        os.replace(written, path)


def _as_os_error(error: RuntimeError, written: Path, path: Path) -> OSError:
    """The library's errors have no number, so the system is asked for its reason by writing a little more."""
    try:
        with open(written, "ab") as file:
            file.write(bytes(1 << 20))
    except OSError as reason:
        return OSError(reason.errno, reason.strerror, str(path))
    return OSError(errno.EIO, " ".join(str(error).split())[:160], str(path))


def _write(path: Path, reads: Iterable[Read[Signal]], flow_cell: str, kit: str, sample_rate: int, sample: str) -> None:
    import pod5

    epoch = datetime.fromtimestamp(0, timezone.utc)
    blank = ("experiment_name", "flow_cell_id", "protocol_name", "protocol_run_id", "sequencer_position")
    run = pod5.RunInfo(
        acquisition_id=sample,
        acquisition_start_time=epoch,
        adc_max=4095,
        adc_min=-4096,
        context_tags={"sample_frequency": str(sample_rate), "experiment_type": "genomic_dna", "sequencing_kit": kit},
        flow_cell_product_code=flow_cell,
        protocol_start_time=epoch,
        sample_id=sample,
        sample_rate=sample_rate,
        sequencing_kit=kit,
        software="bonito-synde",
        tracking_id={},
        **dict.fromkeys((*blank, "sequencer_position_type", "system_name", "system_type"), ""),
    )
    with pod5.Writer(path, software_name="bonito-synde") as writer:
        for number, read in enumerate(reads):
            writer.add_read(
                pod5.Read(
                    read_id=uuid.UUID(read.id),
                    pore=pod5.Pore(channel=number % 512 + 1, well=1, pore_type="not_set"),
                    calibration=pod5.Calibration(offset=read.content.offset, scale=read.content.scale),
                    read_number=number,
                    start_sample=0,
                    median_before=float("nan"),
                    end_reason=pod5.EndReason(pod5.EndReasonEnum.SIGNAL_POSITIVE, forced=False),
                    run_info=run,
                    signal=read.content.steps,
                )
            )
