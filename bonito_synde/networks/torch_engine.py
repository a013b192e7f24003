"""Bonito's own model, run by torch: on a GPU, and on a CPU as the fallback and the twin of the compiled engine."""

import copy
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError
from bonito_synde.networks.chunks import in_batches
from bonito_synde.networks.models import Model


def load_module(model: Model, device: str) -> Any:
    """Maps batch × 1 × samples to frames × batch × scores."""
    # load_model() reads the config itself; this is the same loader, for the config that we have checked.
    from bonito.util import _load_model

    try:
        # With weights_only the file may hold tensors and nothing that runs. Bonito leaves that to a default.
        torch.load(model.weights, map_location="meta", weights_only=True)
        return _load_model(str(model.weights), copy.deepcopy(model.config), device, half=device != "cpu", compile=False)
    except Exception as error:  # torch and Bonito raise many kinds, a bare AssertionError among them
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise SyndeError(
            f"{model.weights}: these are not plain weights that fit the model's config ({detail}). Copy the model again."
        ) from None


class TorchEngine:
    name = "torch"

    def __init__(self, model: Model, device: str, batchsize: int) -> None:
        self._module = load_module(model, device)
        self._device = device
        self._batchsize = batchsize
        self._dtype = next(self._module.parameters()).dtype
        self._gpu = threading.Lock()
        self.stride = int(self._module.stride)

    def __call__(self, chunks: Sequence[NDArray[np.float32]]) -> list[NDArray[np.float32]]:
        if self._device == "cpu":
            # Each of the run's threads does its own chunks. The setting is the calling thread's.
            torch.set_num_threads(1)
            return in_batches(chunks, self._batchsize, self._run)
        with self._gpu:
            return in_batches(chunks, self._batchsize, self._run)

    def _run(self, batch: NDArray[np.float32]) -> NDArray[np.float32]:
        with torch.inference_mode():
            scores = self._module(torch.from_numpy(batch).to(self._device, self._dtype))
            return scores.float().cpu().numpy()
