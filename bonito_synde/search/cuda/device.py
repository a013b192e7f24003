"""One GPU, with all that we use of CuPy."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError
from bonito_synde.search.cuda.source import options, source


class Device:
    def __init__(self, index: int) -> None:
        try:
            import cupy
        except ImportError as error:
            raise SyndeError(
                f"CuPy does not load ({' '.join(str(error).split())[:120]}). "
                "Install the extra `cuda12` or `cuda13`, whichever torch was built for."
            ) from None
        self._cupy = cupy
        self._index = index
        self._modules: dict[str, Any] = {}
        self.out_of_memory = cupy.cuda.memory.OutOfMemoryError
        # Trellises and primers are the same for every read. A job holds on to those that it points to.
        self.constant = lru_cache(maxsize=8192)(lambda data: self.upload(np.frombuffer(data, np.uint8)))

    @contextmanager
    def active(self) -> Iterator[None]:
        """On torch's stream, so that the kernels follow the network's with no wait, and its tensors outlive them."""
        cuda, torch = self._cupy.cuda, sys.modules.get("torch")
        with ExitStack() as stack:
            stack.enter_context(cuda.Device(self._index))
            if torch and torch.cuda.is_initialized():
                stream = torch.cuda.current_stream(self._index)
                if hasattr(cuda.Stream, "from_external") and hasattr(stream, "__cuda_stream__"):
                    stack.enter_context(cuda.Stream.from_external(stream))
                else:
                    stack.enter_context(cuda.ExternalStream(stream.cuda_stream, self._index))
            yield

    def free_bytes(self) -> int:
        return int(self._cupy.cuda.runtime.memGetInfo()[0] + self._cupy.get_default_memory_pool().free_bytes())

    def release(self) -> None:
        """Gives back what CuPy holds unused, so that the network can have it."""
        self._cupy.get_default_memory_pool().free_all_blocks()

    def empty(self, size: int) -> Any:
        return self._cupy.empty(max(size, 1), np.uint8)

    def upload(self, values: NDArray[Any]) -> Any:
        return self._cupy.asarray(np.ascontiguousarray(values))

    def holds(self, values: Any) -> bool:
        dlpack_cuda = 2
        return hasattr(values, "__dlpack_device__") and values.__dlpack_device__() == (dlpack_cuda, self._index)

    def borrow(self, values: Any) -> Any:
        """A tensor that is on this device already, without a copy."""
        return self._cupy.from_dlpack(values.detach() if hasattr(values, "detach") else values)

    def launch(
        self, kind: str, kernel: str, jobs: NDArray[np.void], threads: int, columns: int = 1, shared_bytes: int = 0
    ) -> NDArray[np.void]:
        """A row of blocks for each job. Returns the jobs as the kernel left them."""
        on_device = self.upload(jobs.view(np.uint8))
        try:
            if kind not in self._modules:
                self._modules[kind] = self._cupy.RawModule(code=source(), options=options(kind))
            function = self._modules[kind].get_function(kernel)
            function((len(jobs), columns), (threads,), (on_device,), shared_mem=shared_bytes)
            return on_device.get().view(jobs.dtype)
        except self.out_of_memory:
            raise
        except Exception as error:  # CuPy has separate errors for NVRTC, the driver, the runtime and a missing library
            raise SyndeError(
                f"the GPU cannot run our kernels ({' '.join(str(error).split())[:200]}). "
                "Use --device cpu, and report what `synde doctor` prints."
            ) from None
