"""From the paths that a user gives to the signal files under them."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from bonito_synde.errors import SyndeError

SUFFIXES = (".pod5", ".fast5", ".slow5", ".blow5")


def _is_signal_name(name: str) -> bool:
    # Hidden files are macOS's ._ companions, and copies still under way.
    return name.lower().endswith(SUFFIXES) and not name.startswith(".")


def list_files(paths: Sequence[Path], recursive: bool, on_fault: Callable[[Path, str], None]) -> list[Path]:
    """Each file once, in a fixed order, however many links lead to it. A file named outright may have any name."""
    seen: set[str] = set()

    def is_new(path: Path) -> bool:
        count = len(seen)
        seen.add(os.path.realpath(path))
        return len(seen) > count

    def walk(folder: Path) -> Iterator[Path]:
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            on_fault(folder, f"cannot list the folder ({error.strerror})")
            return
        for path in (folder / name for name in names):
            if os.path.isdir(path):
                if recursive and not path.name.startswith(".") and is_new(path):
                    yield from walk(path)
            elif _is_signal_name(path.name) and is_new(path):
                yield path

    return [file for path in paths if is_new(path) for file in (walk(path) if os.path.isdir(path) else [path])]


def check_paths(paths: Sequence[Path]) -> None:
    for path in paths:
        if not os.path.exists(path):
            raise SyndeError(f"{path}: no such file or folder. Check the path.")


def find_files(paths: Sequence[Path], recursive: bool, on_fault: Callable[[Path, str], None]) -> list[Path]:
    """As `list_files`, but every path must lead to something."""
    check_paths(paths)
    for path in paths:
        if os.access(path, os.R_OK) and not list_files([path], recursive, lambda *_: None):
            below = list_files([path], True, lambda *_: None)
            way_out = f"Add --recursive for the {len(below)} in its subfolders." if below else "Check the path."
            raise SyndeError(f"{path}: the folder has no POD5, FAST5, SLOW5 or BLOW5 file. {way_out}")
    return list_files(paths, recursive, on_fault)
