"""One GPU, with all that we use of CuPy."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError
from bonito_synde.search.cuda.memory import SEARCH_SHARE
from bonito_synde.search.cuda.requirements import WAY_OUT, cause_of, install_advice
from bonito_synde.search.cuda.source import options, source
from bonito_synde.search.scores import as_floats

_DLPACK_CUDA = 2
_ITEM_BYTES = {"float16": 2, "float32": 4}  # of what the kernels read as it is


def _failure(error: Exception) -> SyndeError:
    return SyndeError(f"the GPU cannot run our kernels ({cause_of(error)}). {WAY_OUT}.")


def _torch_cuda() -> Any:
    """`torch.cuda` if this process uses it, and otherwise None."""
    torch = sys.modules.get("torch")
    return torch.cuda if torch and torch.cuda.is_initialized() else None


class Device:
    """A GPU's compiled kernels and the search's memory on it. Get it from `device_at`, and use it within `active`.

    The kernels run on CuPy's current stream. DLPack makes that stream wait for a tensor that torch is still making,
    and each launch is waited for, so no kernel outlives its tensors.
    """

    def __init__(self, cupy: Any, index: int) -> None:
        self._cupy = cupy
        self._index = index
        self._modules: dict[str, Any] = {}
        self._turn = threading.Lock()
        self.out_of_memory = cupy.cuda.memory.OutOfMemoryError
        # The pool is our own, so that its limit does not bind a caller who uses CuPy too.
        self._pool = cupy.cuda.MemoryPool()
        with cupy.cuda.Device(index):
            self._limit = int(SEARCH_SHARE * cupy.cuda.runtime.memGetInfo()[1])
            self._pool.set_limit(size=self._limit)
        # Lokatt's transitions are the same for every read.
        self.constant = lru_cache(maxsize=8)(lambda data: self.upload(np.frombuffer(data, np.uint8)))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Gives the calling thread its turn on the GPU."""
        cuda = self._cupy.cuda
        try:
            with self._turn, cuda.Device(self._index), cuda.using_allocator(self._pool.malloc), ExitStack() as stack:
                if torch_cuda := _torch_cuda():  # torch exports only the tensors of its current device
                    stack.enter_context(torch_cuda.device(self._index))
                yield
        except (RuntimeError, BufferError) as error:  # what CuPy and torch make of CUDA's errors and DLPack's
            raise _failure(error) from None

    def free_bytes(self) -> int:
        """What is left of the search's share, or less if other programs have taken the memory."""
        available = self._cupy.cuda.runtime.memGetInfo()[0] + self._pool.free_bytes()
        if torch_cuda := _torch_cuda():
            available += torch_cuda.memory_reserved(self._index) - torch_cuda.memory_allocated(self._index)
        return int(min(available, self._limit - self._pool.used_bytes()))

    def held_bytes(self) -> int:
        """What the search has taken of the GPU. It keeps that from batch to batch."""
        return int(self._pool.total_bytes())

    def empty(self, size: int) -> Any:
        return self._allocated(lambda: self._cupy.empty(max(size, 1), np.uint8))

    def upload(self, values: NDArray[Any]) -> Any:
        return self._allocated(lambda: self._cupy.asarray(np.ascontiguousarray(values)))

    def _allocated(self, allocate: Callable[[], Any]) -> Any:
        """torch keeps all the memory that it has ever used, and gives it back only when it is asked."""
        try:
            return allocate()
        except self.out_of_memory:
            if not (torch_cuda := _torch_cuda()):
                raise
        torch_cuda.empty_cache()
        return allocate()

    def holds(self, values: Any) -> bool:
        if hasattr(values, "is_cuda"):  # torch's answer to DLPack takes twenty times as long
            return bool(values.is_cuda and values.get_device() == self._index)
        return hasattr(values, "__dlpack_device__") and values.__dlpack_device__() == (_DLPACK_CUDA, self._index)

    def places_of(self, matrices: Sequence[Any], held: list[Any]) -> list[tuple[int, int, bool]]:
        """Each matrix's address on this device, its row stride, and whether it has halves. `held` keeps them there.

        torch's tensors are asked directly, since DLPack would make two streams meet for each. Once is enough.
        """
        places, last_tensor = [], None
        for logs in matrices:
            item_bytes = _ITEM_BYTES.get(str(logs.dtype).removeprefix("torch."))
            if item_bytes and hasattr(logs, "data_ptr") and self.holds(logs) and (strides := logs.stride())[1] == 1:
                places.append((logs.data_ptr(), strides[0], item_bytes == 2))
                last_tensor = logs
            else:
                held.append(array := self._as_array(logs, item_bytes))
                places.append((array.data.ptr, array.strides[0] // array.itemsize, array.itemsize == 2))
        if last_tensor is not None:
            self._cupy.from_dlpack(last_tensor.detach())
        return places

    def _as_array(self, logs: Any, item_bytes: int | None) -> Any:
        if item_bytes and not hasattr(logs, "data_ptr") and self.holds(logs):
            borrowed = self._cupy.from_dlpack(logs)
            if borrowed.strides[1] == item_bytes:
                return borrowed
        return self.upload(logs if item_bytes and isinstance(logs, np.ndarray) else as_floats(logs))

    def launch(
        self, kind: str, kernel: str, jobs: NDArray[np.uint8], threads: int, columns: int, shared_bytes: int
    ) -> NDArray[np.uint8]:
        """Runs `columns` blocks for each job, which is a row of bytes. Returns the jobs as the kernel left them."""
        on_device = self.upload(jobs)
        try:
            if kind not in self._modules:
                self._modules[kind] = self._cupy.RawModule(code=source(), options=options(kind))
            function = self._modules[kind].get_function(kernel)
            function((len(jobs), columns), (threads,), (on_device,), shared_mem=shared_bytes)
            return on_device.get()
        except self.out_of_memory:
            raise
        except Exception as error:  # CuPy has separate errors for NVRTC, the driver, the runtime and a missing library
            raise _failure(error) from None


_device_of = cache(Device)


def device_at(index: int) -> Device:
    """All the searches of a process share one `Device` for each GPU, and so share its budget."""
    try:
        import cupy
    except Exception as error:  # a CuPy that does not fit NumPy or CUDA fails in several ways
        raise SyndeError(f"CuPy does not load ({cause_of(error.__cause__ or error)}). {install_advice()}.") from None
    try:
        return _device_of(cupy, index)
    except RuntimeError as error:
        raise SyndeError(f"CuPy cannot use the GPU ({cause_of(error)}). {install_advice()}.") from None
