"""A small made-up network, on which a GPU can be compared with the CPU without fetching a model."""

from typing import Any

import numpy as np
import torch
from torch import nn

from bonito_synde.scoring.engines.devices import gpu_errors
from bonito_synde.scoring.engines.torch_engine import TorchEngine, windowed_attention
from bonito_synde.search.scores import Floats, as_floats

NETWORK_TOLERANCE = 0.02  # between scores in half and in single precision

_FEATURES = 64
_HEADS = 2


class _SmallNetwork(nn.Module):
    """Has one of each layer that the real models have: a convolution, an LSTM, attention and a linear layer."""

    stride = 5

    def __init__(self) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(1, _FEATURES, 9, self.stride, 4)
        self.lstm = nn.LSTM(_FEATURES, 3 * _FEATURES)
        self.linear = nn.Linear(_FEATURES, 5)
        generator = torch.Generator().manual_seed(0)
        for weights in self.parameters():
            nn.init.uniform_(weights, -0.2, 0.2, generator)

    def forward(self, signal: torch.Tensor) -> torch.Tensor:
        hidden = self.lstm(self.convolution(signal).permute(2, 0, 1))[0].transpose(0, 1)
        attended = windowed_attention((7, 8), hidden.unflatten(2, (3, _HEADS, -1)))
        return self.linear(4 * attended.flatten(2)).transpose(0, 1).log_softmax(-1)


def network_gap(device: str) -> float:
    """The largest difference between the network's scores on that device and on the CPU."""
    rng = np.random.default_rng(0)
    # They make two batches of one length each, so that a GPU pads no chunk.
    chunks = [rng.standard_normal(samples, np.float32) for samples in (640, 640, 400)]
    got, expected = (
        np.concatenate([as_floats(scores) for scores in TorchEngine(_SmallNetwork(), where, 2)(chunks)])
        for where in (device, "cpu")
    )
    return float(np.abs(got - expected).max())


def as_network_output(device: str, scores: Floats) -> Any:
    """Puts scores where a network leaves them: on the device, in half precision, and amid those of other reads."""
    with gpu_errors():
        return torch.from_numpy(scores).to(device, torch.float16)[:, None].repeat(1, 2, 1)[:, 1]
