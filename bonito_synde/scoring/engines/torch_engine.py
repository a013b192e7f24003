"""A model run by torch: on a GPU, and on a CPU as the fallback and the twin of the compiled engine."""

import copy
import math
import threading
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from bonito_synde.errors import SyndeError
from bonito_synde.scoring.chunks import in_batches
from bonito_synde.scoring.engines.devices import gpu_errors, scores_stay_on_gpu
from bonito_synde.scoring.models.dorado import read_tensors
from bonito_synde.scoring.models.finding import Model
from bonito_synde.search.cuda.memory import BatchLimit
from bonito_synde.search.scores import KINDS

_BONITO_ROTARY_BASE = 10_000


def load_module(model: Model) -> Any:
    """Maps batch × 1 × samples to frames × batch × scores. It is on the CPU, so no fault here is a GPU's."""
    if model.source == "lokatt":
        from bonito_synde.scoring.engines.lokatt_network import load_lokatt

        return load_lokatt(model)
    from bonito.nn import LinearCRFEncoder, MultiHeadAttention

    try:
        module = _dorado_module(model) if model.source == "dorado" else _bonito_module(model)
    except (SyndeError, MemoryError):
        raise
    except Exception as error:  # torch and Bonito raise many kinds, a bare AssertionError among them
        if model.source == "dorado" and isinstance(error, KeyError):
            raise SyndeError(
                f"{model.weights}: Bonito cannot build this network, as its config has or lacks {error}. "
                "Choose a model of version 3.3 to 5."
            ) from None
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise SyndeError(
            f"{model.weights}: these are not plain weights that fit the config ({detail}). Copy the model again."
        ) from None
    if list(module.alphabet[1:]) != list("ACGT") or columns_of(module) not in KINDS:
        raise SyndeError(
            f"{model.name}: its labels are not A, C, G and T, or its states are not of 2 to 5 bases. "
            "Choose a plain DNA model."
        )
    for layer in module.modules():
        if isinstance(layer, LinearCRFEncoder):
            layer.expand_blanks = True
        elif isinstance(layer, MultiHeadAttention):
            layer.attn_func = partial(windowed_attention, layer.attn_window)
    return module


def windowed_attention(window: tuple[int, int], qkv: torch.Tensor) -> torch.Tensor:
    """Takes batch × frames × 3 × heads × features. A frame sees so many frames before and after it, or all for -1.

    It stands for Bonito's flex_attention, which has to be compiled for each shape. This takes any shape as it comes.
    """
    frames = qkv.shape[1]
    before, after = (frames if reach < 0 else reach for reach in window)
    seen = torch.ones(frames, frames, dtype=torch.bool, device=qkv.device).triu(-before).tril(after)
    queries, keys, values = qkv.permute(2, 0, 3, 1, 4)
    return torch.nn.functional.scaled_dot_product_attention(queries, keys, values, seen).transpose(1, 2)


def _bonito_module(model: Model) -> Any:
    # load_model() reads the config itself; this is the same loader, for the config that we have checked.
    from bonito.util import _load_model

    # With weights_only the file may hold tensors and nothing that runs. Bonito leaves that to a default.
    torch.load(model.weights, map_location="meta", weights_only=True)
    return _load_model(str(model.weights), copy.deepcopy(model.config), "cpu", half=False, compile=False)


def _dorado_module(model: Model) -> Any:
    from bonito.nn import Convolution, Linear
    from bonito.util import load_symbol

    module = load_symbol(model.config, "Model")(_for_bonito(model.config))
    tensors = read_tensors(model.weights)
    for prefix, layer in _layers_by_prefix(module.encoder, tensors).items():
        for part in layer.modules():
            # The config may name a batch norm, but Dorado's tensors have it folded in.
            if isinstance(part, Convolution):
                part.norm = None
        # Dorado gives a narrow network's bottleneck no bias, whatever the config says.
        if isinstance(layer, Linear) and layer.in_features <= 128 and f"{prefix}.linear.bias" not in tensors:
            layer.linear.bias = None
        for name, parameter in layer.named_parameters(prefix):
            if name not in tensors or tensors[name].shape != parameter.shape:
                raise ValueError(f"{name}.tensor is missing or has another shape")
            parameter.data = torch.from_numpy(tensors[name])
    return module.eval().float()


def _for_bonito(config: dict[str, Any]) -> dict[str, Any]:
    """A copy without the keys that only Dorado knows, where leaving them out changes nothing."""
    config = copy.deepcopy(config)
    attention = config["model"].get("encoder", {}).get("transformer_encoder", {}).get("layer", {})
    attention.pop("max_seq_len", None)
    for key in ("theta", "rotary_base"):
        if attention.get(key) == _BONITO_ROTARY_BASE:
            del attention[key]
    return config


def _layers_by_prefix(encoder: Any, tensors: Collection[str]) -> dict[str, Any]:
    """The layers that have weights. A transformer's files go by their names, and an LSTM's by numbers with gaps."""
    layers = {name: layer for name, layer in encoder.named_children() if list(layer.parameters())}
    if not all(map(str.isdigit, layers)):
        return layers
    numbers = sorted(filter(str.isdigit, {name.partition(".")[0] for name in tensors}), key=int)
    if len(numbers) != len(layers):
        raise ValueError(f"the config has {len(layers)} layers with weights, and there are tensors for {len(numbers)}")
    return dict(zip(numbers, layers.values(), strict=True))


def fold_blanks(module: Any) -> None:
    """A CRF's fixed blank score becomes outputs of its last linear layer, which saves two passes over all scores."""
    from bonito.nn import LinearCRFEncoder

    for layer in module.modules():
        if not isinstance(layer, LinearCRFEncoder) or layer.blank_score is None:
            continue
        blank = layer.blank_score / (layer.scale or 1)
        if isinstance(layer.activation, torch.nn.Tanh) and abs(blank) < 1:
            blank = math.atanh(blank)
        elif layer.activation is not None:
            continue
        moves, columns = layer.linear, torch.arange(5 * layer.linear.out_features // 4)
        layer.linear, layer.blank_score = torch.nn.Linear(moves.in_features, len(columns)), None
        with torch.no_grad():
            layer.linear.weight.zero_()[columns % 5 > 0] = moves.weight
            layer.linear.bias.fill_(blank)[columns % 5 > 0] = 0 if moves.bias is None else moves.bias


def columns_of(module: Any) -> int:
    return int(module.seqdist.n_score() if hasattr(module, "seqdist") else getattr(module, "columns", 5))


def gpu_bytes(device: str) -> int:
    with gpu_errors():
        return int(torch.cuda.get_device_properties(device).total_memory)


class TorchEngine:
    """Runs a torch module: in float32 on a CPU, and on a GPU in float16 unless `half` is false.

    On a CPU each of the run's threads does its own chunks. On a GPU they take turns.
    """

    name = "torch"
    ragged = False

    def __init__(self, module: Any, device: str, batchsize: int, half: bool = True) -> None:
        self._dtype = torch.float16 if half and device != "cpu" else torch.float32
        with gpu_errors():
            self._module = module.to(device, self._dtype)
        self._device = device
        self._batchsize = BatchLimit(batchsize)
        self._turn = threading.Lock()
        self.precision = str(self._dtype).removeprefix("torch.")
        self.stride = int(module.stride)
        self.columns = columns_of(module)

    def __call__(self, chunks: Sequence[NDArray[np.float32]]) -> list[Any]:
        torch.set_num_threads(1)  # the setting is the calling thread's
        if self._device == "cpu":
            return in_batches(chunks, self._batchsize.size, lambda batch: self._forward(batch).numpy())
        with self._turn, gpu_errors():
            return in_batches(chunks, self._batchsize.size, self._run_on_gpu, mix_lengths=True)

    def _forward(self, batch: NDArray[np.float32]) -> Any:
        with torch.no_grad():
            return self._module(torch.from_numpy(batch).to(self._device, self._dtype))

    def _run_on_gpu(self, batch: NDArray[np.float32]) -> Any:
        try:
            scores = self._forward(batch)
        except torch.OutOfMemoryError:
            if len(batch) == 1:
                raise
        else:
            self._batchsize.fitted()
            return scores if scores_stay_on_gpu.get() else scores.cpu()
        # This must follow the handler, whose traceback holds all that the failed pass had allocated.
        self._batchsize.overflowed(len(batch))
        return torch.cat([self._run_on_gpu(half) for half in np.array_split(batch, 2)], dim=1)
