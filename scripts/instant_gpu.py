"""Stand-ins for a GPU that take no time, by answering from a record of the same work.

The record is made the first time that a batch is seen, by the real network on the CPU and by the emulated kernels.
As a program, this decodes a file twice with the package that is first on the path, and prints the second run's rows.
"""

import contextlib
import importlib
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import bonito.util
import numpy as np
import torch

import bonito_synde
from bonito_synde.search.cuda.device import Device

CHECKOUT = Path(bonito_synde.__file__).parents[1]
GPU_BYTES = 24 << 30
_KEY_SAMPLES = 8  # which tell one chunk from every other


class RecordedNetwork:
    """Runs a module once on each chunk, and puts each batch together once."""

    def __init__(self, forward: Callable[[torch.Tensor], torch.Tensor]) -> None:
        self._forward = forward
        self._chunks: dict[bytes, torch.Tensor] = {}
        self._batches: dict[tuple[torch.Size, bytes], torch.Tensor] = {}

    def __call__(self, batch: torch.Tensor) -> torch.Tensor:
        key = batch.shape, batch.numpy()[:, 0, :_KEY_SAMPLES].tobytes()
        if key not in self._batches:
            self._batches[key] = torch.nn.utils.rnn.pad_sequence(list(map(self._scores, batch)))
        return self._batches[key]

    def _scores(self, chunk: torch.Tensor) -> torch.Tensor:
        key = chunk.numpy()[0, :_KEY_SAMPLES].tobytes()
        if key not in self._chunks:
            self._chunks[key] = self._forward(chunk[None])[:, 0]
        return self._chunks[key]


class RecordedCupy:
    """Runs the emulated kernels once on each wave of reads. After that it gives back what was then downloaded."""

    __spec__ = importlib.machinery.ModuleSpec("cupy", None)

    def __init__(self, folder: str) -> None:
        sys.path.insert(0, str(CHECKOUT / "tests" / "emulation"))
        emulation = importlib.import_module("cupy_on_host")
        self._emulated, self._array_type = emulation.Cupy(folder), emulation.Array
        self._waves: dict[tuple[int, ...], list[np.ndarray]] = {}
        self._recording: list[np.ndarray] = []
        self._replay: Iterator[np.ndarray] | None = None
        self._allocated: list[int] = []  # the sizes, since the last launch
        pool = SimpleNamespace(
            malloc=None, set_limit=lambda size: None, free_all_blocks=int, free_bytes=int, used_bytes=int
        )
        self.get_default_memory_pool = lambda: pool
        self.cuda = SimpleNamespace(
            Device=contextlib.nullcontext,
            using_allocator=contextlib.nullcontext,
            MemoryPool=lambda: pool,
            memory=SimpleNamespace(OutOfMemoryError=MemoryError),
            runtime=SimpleNamespace(memGetInfo=lambda: (GPU_BYTES, GPU_BYTES)),
        )

    def _array(self, values: np.ndarray) -> Any:
        def get() -> np.ndarray:
            if self._replay:
                return next(self._replay).copy()
            self._recording.append(values.copy())
            return values.copy()

        array = self._array_type(values)
        array.get = get
        return array

    def empty(self, size: int, dtype: Any) -> Any:
        self._allocated.append(size)
        return self._array(np.empty(size, dtype))

    def asarray(self, values: np.ndarray) -> Any:
        return self._array(np.array(values))

    def from_dlpack(self, tensor: torch.Tensor) -> Any:
        return self._array(tensor.numpy())

    def RawModule(self, **source: Any) -> SimpleNamespace:
        emulated = self._emulated.RawModule(**source)

        def get_function(name: str) -> Callable[..., None]:
            def launch(grid: tuple[int, int], *arguments: Any, **options: Any) -> None:
                if name == "load_scores":
                    self._begin_wave((*grid, *self._allocated))
                self._allocated.clear()
                if not self._replay:
                    emulated.get_function(name)(grid, *arguments, **options)

            return launch

        return SimpleNamespace(get_function=get_function)

    def _begin_wave(self, key: tuple[int, ...]) -> None:
        self._replay = iter(self._waves[key]) if key in self._waves else None
        self._recording = self._waves.setdefault(key, [])


def pretend_gpu(wrap: Callable[[Any], Callable[[torch.Tensor], torch.Tensor]]) -> None:
    """From now on there is a GPU, on which tensors stay as they are. A network's pass is what `wrap` makes of it."""

    def stay_on_host(owner: type) -> None:
        real = owner.to
        owner.to = lambda self, *to, **how: self if to and str(to[0]).startswith("cuda") else real(self, *to, **how)

    def load_model(weights: str, config: Any, *_: Any, real: Any = bonito.util._load_model, **__: Any) -> Any:
        module = real(weights, config, "cpu", half=False, compile=False)
        module.forward = wrap(module)
        return module

    stay_on_host(torch.Tensor)
    stay_on_host(torch.nn.Module)
    bonito.util._load_model = load_model
    torch.cuda.get_device_properties = lambda _: SimpleNamespace(total_memory=GPU_BYTES)
    Device.holds = lambda self, values: isinstance(values, torch.Tensor)
    # The first release had this module in another folder.
    (path,) = CHECKOUT.glob("bonito_synde/**/devices.py")
    devices = importlib.import_module(".".join(path.relative_to(CHECKOUT).with_suffix("").parts))
    devices.why_no_gpu = lambda *_: None


def main() -> None:
    from bonito_synde.cli import main as synde

    networks: list[RecordedNetwork] = []

    def recorded(module: Any) -> RecordedNetwork:
        networks.append(networks[0] if networks else RecordedNetwork(module.forward))
        return networks[0]

    pretend_gpu(recorded)
    # The first release checks the primers' order on whichever reads come first, which no record can foresee.
    importlib.import_module("bonito_synde.pipeline")._LOOKS = 0
    with tempfile.TemporaryDirectory() as folder:
        sys.modules["cupy"] = RecordedCupy(folder)
        synde([*sys.argv[1:], "-o", f"{folder}/first.tsv"])
        synde(sys.argv[1:])


if __name__ == "__main__":
    main()
