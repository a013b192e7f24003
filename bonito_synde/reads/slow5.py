"""SLOW5 and BLOW5 files."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bonito_synde.errors import SyndeError
from bonito_synde.reads.read import Chemistry, Read

BINARY_MAGIC = b"BLOW5\x01"
TEXT_MAGIC = b"#slow5_version"

_BINARY_END = b"5WOLB"
_TAGS = ("flow_cell_product_code", "flowcell_type", "sequencing_kit", "experiment_kit", "experiment_type")


class _Errors(logging.Handler):
    """pyslow5 logs a damaged record, and then ends as if the file were whole."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.seen = False

    def emit(self, record: logging.LogRecord) -> None:
        self.seen = True


@contextmanager
def _opened(path: Path, suffix: str, errors: _Errors) -> Iterator[Any]:
    import pyslow5

    logger = logging.getLogger("pyslow5")
    logger.propagate = False
    logger.addHandler(errors)
    try:
        with tempfile.TemporaryDirectory() as folder:
            # slow5lib goes by the extension, and takes only names that are valid UTF-8.
            alias = Path(folder, "reads" + suffix)
            alias.symlink_to(path.absolute())
            file = pyslow5.Open(str(alias), "r")
            try:
                yield file
            finally:
                file.close()
    finally:
        logger.removeHandler(errors)


def read_slow5(path: Path, wanted: Callable[[str], bool]) -> Iterator[Read]:
    with open(path, "rb") as raw:
        binary = raw.read(len(BINARY_MAGIC)) == BINARY_MAGIC
        raw.seek(-len(_BINARY_END), os.SEEK_END)
        whole = raw.read().endswith(_BINARY_END if binary else b"\n")
    errors = _Errors()
    with _opened(path, ".blow5" if binary else ".slow5", errors) as file:
        present = set(_TAGS) & set(file.get_header_names())
        tags: dict[int, dict[str, str]] = {}
        for record in file.seq_reads():
            if not wanted(record["read_id"]):
                continue
            group = record["read_group"]
            if group not in tags:
                tags[group] = {key: file.get_header_value(key, group) or "" for key in present}
            scale = record["range"] / record["digitisation"] if record["digitisation"] else 0.0
            chemistry = Chemistry.of(record["sampling_rate"], tags[group])
            yield Read(record["read_id"], record["signal"], record["offset"], scale, chemistry, str(path))
    if errors.seen or not whole:
        raise SyndeError("a record is damaged" if whole else "its end is missing")
