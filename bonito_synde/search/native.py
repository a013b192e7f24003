"""Picks the build of the kernels that this processor runs fastest. SYNDE_SIMD=portable overrides the choice."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from bonito_synde.codes.trellis import Trellis
from bonito_synde.search import _portable

SIMD = "avx2" if _portable.cpu_has_avx2() and os.environ.get("SYNDE_SIMD") != "portable" else "portable"

if TYPE_CHECKING:
    kernels = _portable
    from bonito_synde.search._portable import Scores
else:
    kernels = import_module(f"bonito_synde.search._{SIMD}")
    Scores = object

__all__ = ["SIMD", "Scores", "kernels", "native_trellis"]


def native_trellis(trellis: Trellis) -> "_portable.Trellis":
    return kernels.Trellis(trellis.allowed, trellis.words, trellis.ends, trellis.front_length, trellis.rear_length)
