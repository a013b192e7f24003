"""From the paths that a user gives to the files under them."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bonito_synde.errors import SyndeError

SUFFIXES = (".pod5", ".fast5", ".slow5", ".blow5")

OnFault = Callable[[Path, str], None]


@dataclass(frozen=True)
class Sources:
    paths: Sequence[Path]
    recursive: bool = False
    suffixes: tuple[str, ...] = SUFFIXES

    def check_paths(self) -> None:
        for path in self.paths:
            if not os.path.exists(path):
                raise SyndeError(f"{path}: no such file or folder. Check the path.")

    def check_files(self) -> None:
        for path in self.paths:
            if os.access(path, os.R_OK) and not Sources([path], self.recursive, self.suffixes).files():
                below = Sources([path], True, self.suffixes).files()
                way_out = f"Add --recursive for the {len(below)} in its subfolders." if below else "Check the path."
                *others, last = (suffix[1:].upper() for suffix in self.suffixes)
                raise SyndeError(f"{path}: the folder has no {', '.join(others)} or {last} file. {way_out}")

    def files(self, on_fault: OnFault = lambda *_: None) -> list[Path]:
        """Each file once, in a fixed order, however many links lead to it. One named outright may have any name."""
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
            # Hidden files are macOS's ._ companions, and copies still under way.
            for path in (folder / name for name in names if not name.startswith(".")):
                if os.path.isdir(path):
                    if self.recursive and is_new(path):
                        yield from walk(path)
                elif path.name.lower().endswith(self.suffixes) and is_new(path):
                    yield path

        roots = (path for path in self.paths if is_new(path))
        return [file for path in roots for file in (walk(path) if os.path.isdir(path) else [path])]
