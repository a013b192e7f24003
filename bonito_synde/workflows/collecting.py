"""Collects the messages of several pools, writes each file once it is whole, and says what is missing."""

import logging
from collections.abc import Iterable
from pathlib import Path

from bonito_synde.codes.pools import DEFAULT_POOL
from bonito_synde.errors import SyndeError
from bonito_synde.fileio.atomic import name_of
from bonito_synde.pipeline.rows import Row, StrandRow
from bonito_synde.storage.assembly import RecoveredFile
from bonito_synde.storage.destination import Destination, safe_name
from bonito_synde.storage.format import MIN_MESSAGE_BYTES
from bonito_synde.storage.recovery import Recovery

log = logging.getLogger(__name__)

_MAX_EXPLAINED = 20
# Traces of a pool that was not sequenced turn up in most runs. They are fewer strands than this, or else a small share
# both of the largest pool's strands and of what their own file takes.
_MIN_STRANDS = 3
_STRAY_SHARE_OF_RUN, _STRAY_SHARE_OF_FILE = 0.01, 0.1


class FileCollector:
    """One recovery for each pool. `message_bytes` names the pools that are expected, if any are known beforehand."""

    def __init__(self, message_bytes: dict[str, int]) -> None:
        # A line of a table that was cut short has a message of another length, so the length is part of the key.
        self._recoveries = {key: Recovery(key[1]) for key in message_bytes.items()}
        self._grown: dict[tuple[str, int], Recovery] = {}
        self.written: list[Path] = []

    def add(self, pool: str, message: bytes, confidence: float) -> None:
        if len(message) >= MIN_MESSAGE_BYTES:
            key = (pool, len(message))
            recovery = self._recoveries.get(key) or self._recoveries.setdefault(key, Recovery(key[1]))
            recovery.add(message, confidence)
            self._grown[key] = recovery

    def add_rows(self, rows: Iterable[Row]) -> None:
        for row in rows:
            if isinstance(row, StrandRow) and row.message:
                self.add(row.pool, bytes.fromhex(row.message), row.confidence or 0)

    def solve(self, last_try: bool = False) -> list[RecoveredFile]:
        """The files that have just become whole."""
        due, self._grown = self._recoveries if last_try else self._grown, {}
        return [file for recovery in due.values() for file in recovery.solve(last_try)]

    def write(self, files: Iterable[RecoveredFile], destination: Destination) -> None:
        for file in files:
            self.written.append(path := destination.write(file))
            size, stored_as = f"{file.size:,}", safe_name(file.name)
            log.info("wrote %s: %s bytes, stored as %s; its SHA-256 is right", name_of(path), size, stored_as)

    @property
    def is_complete(self) -> bool:
        """Whether every pool has given its file, so that no further read can add anything."""
        return all(recovery.is_complete for recovery in self._recoveries.values())

    def has_file(self, pool: str) -> bool:
        return any(recovery.is_complete for (name, _), recovery in self._recoveries.items() if name == pool)

    def is_certain(self, row: Row) -> bool:
        """Whether a row's index makes up for what its confidence lacks."""
        if not isinstance(row, StrandRow):
            return False
        message = bytes.fromhex(row.message)
        recovery = self._recoveries.get((row.pool, len(message)))
        return bool(recovery and recovery.is_certain(message, row.confidence or 0))

    def pools(self) -> dict[str, Recovery]:
        ranked = sorted(self._recoveries.items(), key=lambda item: (item[1].files_seen, item[1].likely_messages))
        return dict(sorted({pool: recovery for (pool, _), recovery in ranked}.items()))

    def sequenced(self) -> dict[str, Recovery]:
        """The pools of which the reads hold more than traces. If there is none such, all are given."""
        pools = self.pools()
        largest = max((recovery.likely_messages for recovery in pools.values()), default=0)

        def is_stray(recovery: Recovery) -> bool:
            share = recovery.unfinished.progress().share if recovery.unfinished else 0
            is_small = recovery.likely_messages < _STRAY_SHARE_OF_RUN * largest and share < _STRAY_SHARE_OF_FILE
            return not recovery.whole and (recovery.likely_messages < _MIN_STRANDS or is_small)

        return {pool: recovery for pool, recovery in pools.items() if not is_stray(recovery)} or pools

    def unfinished(self) -> dict[str, Recovery]:
        return {pool: recovery for pool, recovery in self.sequenced().items() if not recovery.is_complete}

    def how_far(self) -> str:
        """For a progress bar: the pool that has furthest to go."""
        shares = [
            (recovery.unfinished.progress().share if recovery.unfinished else -1, pool)
            for pool, recovery in self.unfinished().items()
        ]
        if not shares:
            return "looking for the other pools"
        share, pool = min(shares)
        return f"{int(100 * share)}% of {_whose(pool)}" if share >= 0 else f"no header of {_whose(pool)} yet"

    def conclude(self, reads: int, advice: str = "") -> list[Path]:
        """The files written, or an error if one is missing. `advice` is one more way to get a missing file."""
        pools, sequenced = self.pools(), self.sequenced()
        if absent := [pool for pool in pools if pool not in sequenced]:
            listed = ", ".join(absent[:_MAX_EXPLAINED]) + (", …" if len(absent) > _MAX_EXPLAINED else "")
            log.warning("no more than a stray read shows %s, so that is taken as not sequenced.", listed)
        for pool, recovery in sequenced.items():
            _warn_of_other_files(pool, recovery)
        missing = [_why_not_whole(pool, recovery, reads, advice) for pool, recovery in self.unfinished().items()]
        for reason in missing[1:_MAX_EXPLAINED]:
            log.warning("%s", reason)
        if not missing:
            return self.written
        counted = f" {len(missing)} of {len(sequenced)} pools are not whole." if len(sequenced) > 1 else ""
        written = f" Written so far: {', '.join(map(name_of, self.written[:_MAX_EXPLAINED]))}." if self.written else ""
        raise SyndeError(missing[0] + counted + written)


def _whose(pool: str) -> str:
    return "the file" if pool == DEFAULT_POOL else f"the file of pool {pool}"


def _primers_of(pool: str) -> str:
    return "these primers" if pool == DEFAULT_POOL else f"the primers of pool {pool}"


def _warn_of_other_files(pool: str, recovery: Recovery) -> None:
    if not recovery.is_complete:
        return
    if recovery.files_seen > 1:
        log.warning("%s hold %d files, and all were written.", _primers_of(pool), recovery.files_seen)
    if strangers := recovery.strangers():
        log.warning(
            "%d sure strands under %s are of no file that was written, so the sample may hold another file.",
            *(strangers, _primers_of(pool)),
        )


def _why_not_whole(pool: str, recovery: Recovery, reads: int, advice: str) -> str:
    assembly, whose = recovery.unfinished, f"{_whose(pool)} is not whole"
    if recovery.files_seen > 1:
        return (
            f"{_primers_of(pool)} hold {recovery.files_seen} files, and {len(recovery.whole) or 'none'} of them came "
            "back. A strand does not say whose it is, so sequence each file alone, and give each its own primers."
        )
    if assembly is None:
        return (
            f"{whose}: none of the {reads} reads gave a header strand, so the file's size is unknown. Add reads, and "
            f"check that the code and the primers are those that `synde encode` was given."
            f"{advice if recovery.likely_messages else ''}"
        )
    if assembly.failed_hash:
        return (
            f"{whose}: its blocks decode, but their SHA-256 is wrong, so nothing was written. Check for strands of "
            "another pool."
        )
    progress, more = assembly.progress(), assembly.more_reads(reads)
    doubt = ", but some are wrong, spread unevenly or of another file" if progress.strands >= progress.needed else ""
    way_out = f"Sequence about {more:,} more reads" if more else "Sequence more reads"
    return (
        f"{whose}: {reads:,} reads gave {progress.strands:,} of its {progress.written:,} strands, and it takes about "
        f"{progress.needed:,}{doubt}. {way_out}, and run again with all of them.{advice}"
    )
