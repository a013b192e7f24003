"""The kernels' source and options, as CuPy gets them."""

import re
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).parent.parent / "kernels" / "cuda"
KERNELS = ("load_scores", "scan_primers", "look_ahead", "search_beam", "edit_ahead", "search_edits")


@cache
def source() -> str:
    """All in one text: CuPy's cache goes by the text that it is given, and would miss a change to a header."""
    seen: set[Path] = set()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda match: expand((path.parent / match[1]).resolve()), text, flags=re.M)

    return expand((FOLDER / "kernels.cu").resolve())


def options(kind: str) -> tuple[str, ...]:
    """CuPy adds --device-as-default-execution-space, which the kernels need. NVRTC before 12.9 refuses it twice."""
    return ("--std=c++17", f"-DSYNDE_{kind}")
