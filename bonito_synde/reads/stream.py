"""The reads of many files, one after another. A bad file is reported, and the rest go on."""

import logging
import stat
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from bonito_synde.errors import SyndeError
from bonito_synde.reads import fast5, matrices, pod5, slow5
from bonito_synde.reads.ids import Tally
from bonito_synde.reads.read import Read

log = logging.getLogger(__name__)

_READERS = (
    (pod5.MAGIC, pod5.read_pod5),
    (fast5.MAGIC, fast5.read_fast5),
    (slow5.BINARY_MAGIC, slow5.read_slow5),
    (slow5.TEXT_MAGIC, slow5.read_slow5),
    (matrices.NPY_MAGIC, matrices.read_npy),
    (matrices.NPZ_MAGIC, matrices.read_npz),
)


def read_file(path: Path, wanted: Callable[[str], bool] = lambda _: True) -> Iterator[Read]:
    """The file's first bytes choose the reader, whatever its name. `wanted` is asked once for each read."""
    if not stat.S_ISREG(path.stat().st_mode):
        raise SyndeError("it is not a regular file")
    with open(path, "rb") as file:
        head = file.read(16)
    for magic, reader in _READERS:
        if head.startswith(magic):
            return reader(path, wanted)
    raise SyndeError("it is not POD5, FAST5, SLOW5 or BLOW5" if head else "it is empty")


def describe(error: Exception) -> str:
    if isinstance(error, SyndeError):
        return str(error)
    if isinstance(error, FileNotFoundError):
        return "it has vanished"
    if isinstance(error, PermissionError):
        return "permission to read it is denied"
    detail = " ".join(str(error).split())[:160]
    return f"it is damaged or cut short ({detail})" if detail else "it is damaged or cut short"


@dataclass(frozen=True)
class Selection:
    """Which reads to take. The filters apply in this order, so that shards add up to one plain run."""

    read_ids: frozenset[str] | None = None
    max_reads: int = 0
    shard: tuple[int, int] = (0, 1)


class ReadStream:
    """Chooses among the reads of files, and keeps count across calls."""

    def __init__(self, selection: Selection = Selection(), each_id_once: bool = False) -> None:
        self._selection = selection
        self._each_id_once = each_id_once
        self._seen = Tally()
        self._done: Tally | None = None
        self.matched = 0
        self.repeated = 0
        self.bad_files: list[Path] = []

    @property
    def exhausted(self) -> bool:
        return 0 < self._selection.max_reads <= self.matched

    def leave_out(self, done: Tally | None) -> None:
        """The reads that an earlier run has done. They still count towards `max_reads`."""
        self._done = done

    def report(self, path: Path, cause: str) -> None:
        if path not in self.bad_files:
            self.bad_files.append(path)
            log.warning("skipped %s: %s. Copy it again from the sequencer, or remove it.", path, cause)

    def reads(self, files: Iterable[Path], on_fault: Callable[[Path, str], None] | None = None) -> Iterator[Read]:
        for path in files:
            if self.exhausted:
                return
            count = 0
            try:
                for read in read_file(path, self._choose):
                    count += 1
                    yield read
                    if self.exhausted:
                        return
            except Exception as error:  # each format's library has its own errors
                (on_fault or self.report)(path, describe(error) + (f", after {count} reads" if count else ""))

    def _choose(self, read_id: str) -> bool:
        selection = self._selection
        if self.exhausted or (selection.read_ids is not None and read_id.lower() not in selection.read_ids):
            return False
        earlier = self._seen.add(read_id)
        if earlier and self._each_id_once:
            return False
        self.matched += 1
        self.repeated += earlier > 0
        index, shards = selection.shard
        if zlib.crc32(read_id.encode(errors="replace")) % shards != index % shards:
            return False
        return self._done is None or earlier >= self._done[read_id]
