"""The structures that kernels take, as NumPy types, read from their one definition in kernels/cuda/jobs.cuh."""

import re

import numpy as np

from bonito_synde.search.cuda.source import FOLDER


def _types() -> dict[str, np.dtype]:
    types: dict[str, np.dtype] = {"int64_t": np.dtype("<i8"), "double": np.dtype("<f8")}
    for name, body in re.findall(r"struct (\w+) \{(.*?)\};", (FOLDER / "jobs.cuh").read_text(), re.DOTALL):
        fields = re.findall(r"(\w+)(\*?) (\w+);", body)
        types[name] = np.dtype([(field, "<u8" if pointer else types[kind]) for kind, pointer, field in fields])
    return types


_TYPES = _types()
READ, SCAN, SITE, SEARCH = (_TYPES[name] for name in ("ReadJob", "ScanJob", "SiteJob", "SearchJob"))
PEAK = np.dtype([("evidence", "<f8"), ("primer", "<i4"), ("frame", "<i4")])
