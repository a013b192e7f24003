"""Stands in for CuPy: its arrays are NumPy's, and its kernels are the real source, built against cuda_on_host.h."""

import contextlib
import ctypes
import hashlib
import os
import subprocess
import weakref
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import SimpleNamespace

import numpy as np

HEADER = Path(__file__).parent / "cuda_on_host.h"


class OutOfMemoryError(MemoryError):
    pass


class Array:
    def __init__(self, values):
        self.values = values
        self.data = SimpleNamespace(ptr=values.ctypes.data)
        self.strides, self.itemsize = values.strides, values.itemsize

    def __len__(self):
        return len(self.values)

    def get(self):
        return self.values.copy()


def build(code, options, folder, sanitize):
    flags = [option for option in options if option.startswith(("--std", "-D"))]
    flags += ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if sanitize else ["-O2"]
    library = Path(folder, hashlib.sha256(repr((code, flags, HEADER.read_text())).encode()).hexdigest()[:16] + ".so")
    if not library.exists():
        partial = library.with_suffix(f".{os.getpid()}")
        command = [os.environ.get("CXX", "c++"), *flags, "-shared", "-fPIC", "-fno-gnu-unique", "-include", HEADER]
        environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        subprocess.run([*command, "-x", "c++", "-", "-o", partial], input=code, text=True, check=True, env=environment)
        partial.rename(library)
    return ctypes.CDLL(str(library))


class Cupy:
    """`memory` is all that can be allocated, and `reported` what the device claims to have."""

    __spec__ = ModuleSpec("cupy", None)

    def __init__(self, folder, order=0, memory=1 << 32, reported=None, edit=lambda code: code, sanitize=False):
        self.folder, self.order, self.memory, self.edit, self.sanitize = folder, order, memory, edit, sanitize
        self.used = self.refusals = self.borrowed = 0
        self.launches = []
        self.cuda = SimpleNamespace(
            Device=lambda index: contextlib.nullcontext(),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            runtime=SimpleNamespace(memGetInfo=lambda: ((reported or memory) - self.used, memory)),
        )

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)

    def _allocated(self, values):
        if self.used + values.nbytes > self.memory:
            self.refusals += 1
            raise OutOfMemoryError
        self.used += values.nbytes
        weakref.finalize(values, self._freed, values.nbytes)
        return Array(values)

    def _freed(self, size):
        self.used -= size

    def empty(self, size, dtype):
        """All ones are NaN as floats and -1 as integers, so whatever is read before it is written shows."""
        return self._allocated(np.full(size, 0xFF, dtype))

    def asarray(self, values):
        return self._allocated(np.array(values))

    def from_dlpack(self, tensor):
        self.borrowed += 1
        return Array(np.from_dlpack(tensor))

    def RawModule(self, *, code, options):
        library = build(self.edit(code), options, self.folder, self.sanitize)

        def get_function(name):
            def launch(grid, block, arguments, *, shared_mem=0):
                (jobs,) = arguments
                self.launches.append((name, grid, block, shared_mem))
                pointer = ctypes.c_void_p(jobs.data.ptr)
                if status := library.emulate(getattr(library, name), pointer, *grid, *block, shared_mem, self.order):
                    raise RuntimeError(["", "threads wait for each other for ever", "invalid launch"][status])

            return launch

        return SimpleNamespace(get_function=get_function)
