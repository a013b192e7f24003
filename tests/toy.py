"""Made-up scores, and a toy pore with a real Bonito model that reads it. They make tests quick and exact."""

import csv
import io
import uuid

import numpy as np

from bonito_synde.codes.files import FORMAT, parse_code
from bonito_synde.reads.pod5 import write_pod5
from bonito_synde.reads.read import Read

LEVELS = np.array([0, -2, -1, 1, 2])  # blank, A, C, G, T
SAMPLES_A_BASE = 9

CONFIG = """
[model]
package = "bonito.ctc"
[labels]
labels = ["N", "A", "C", "G", "T"]
[input]
features = 1
[encoder]
activation = "relu"
[run_info]
sample_rate = 4000
[[block]]
filters = 2
repeat = 1
kernel = [3]
stride = [3]
dilation = [1]
dropout = 0.0
residual = false
separable = false
"""


def bases(rng, count):
    return "".join(rng.choice(list("ACGT"), count))


def message(rng, code):
    return np.packbits(rng.integers(0, 2, code.message_bits, dtype=np.uint8)).tobytes()


def code_of(**fields):
    return parse_code({"format": FORMAT, "version": 1, "front": "ACGTCA", "rear": "GATCTG", **fields}, "tiny")


def labels(sequence):
    return np.array([label for base in sequence for label in ("ACGT".index(base) + 1,) * 2 + (0,)], int)


def log_softmax(logits):
    logits = logits - logits.max(axis=-1, keepdims=True)
    return (logits - np.log(np.exp(logits).sum(axis=-1, keepdims=True))).astype(np.float32)


def scores(rng, sequence, sharpness=9.0, noise=1.0):
    """CTC log-probabilities with three frames a base."""
    shown = labels(sequence)
    return log_softmax(sharpness * np.eye(5)[shown] + noise * rng.normal(size=(len(shown), 5)))


def kmers(sequence, k):
    """With the newest base least significant."""
    digits = sequence.translate(str.maketrans("ACGT", "0123"))
    return np.array([int(digits[at : at + k], 4) for at in range(len(digits) - k + 1)])


def crf_scores(rng, sequence, k=3, sharpness=5.0, noise=0.7):
    """A move and a stay for each base."""
    edges = kmers(sequence, k + 1)
    shown = np.stack([5 * (edges % 4**k) + 1 + edges // 4**k, 5 * (edges % 4**k)], axis=1).ravel()
    matrix = noise * rng.normal(size=(len(shown), 5 * 4**k)) - 2
    matrix[np.arange(len(shown)), shown] += sharpness
    return matrix.astype(np.float32)


def lokatt_scores(rng, sequence, sharpness=3.0, noise=0.7):
    """Eight samples for each base."""
    shown = kmers(sequence[::-1], 5)[::-1].repeat(8)
    logits = noise * rng.normal(size=(len(shown), 1024))
    logits[np.arange(len(shown)), shown] += sharpness
    return log_softmax(logits)


def write_model(folder):
    """Its logits are the squared distances from a frame's middle sample to the five levels."""
    import toml
    import torch
    from bonito.ctc.model import Model

    model = Model(toml.loads(CONFIG))
    levels = torch.tensor(LEVELS / 1.4826, dtype=torch.float32)
    with torch.no_grad():
        model.encoder.encoder[0].conv[0].conv.weight[:] = torch.tensor([[[0, 0, 1.0]], [[0, 0, -1.0]]])
        model.decoder.layers[0].weight[:] = 40 * torch.stack([levels, -levels], 1)[:, :, None]
        model.decoder.layers[0].bias[:] = -20 * levels**2
    folder.mkdir(parents=True)
    (folder / "config.toml").write_text(CONFIG)
    torch.save(model.state_dict(), folder / "weights_1.tar")
    return folder


def read(rng, sequence, noise=0.08, stall=0):
    levels = np.concatenate([np.zeros(stall), LEVELS[labels(sequence)].repeat(3)])
    signal = 500 + 60 * (levels + noise * rng.normal(size=len(levels)))
    return Read(str(uuid.UUID(bytes=rng.bytes(16), version=4)), signal.round().astype(np.int16), 10.0, 0.18)


def flanked(rng, strand, before=30, after=30, **options):
    return read(rng, bases(rng, before) + strand + bases(rng, after), **options)


def write_reads(path, reads, flow_cell="FLO-MIN106", kit="sqk-lsk109", rate=4000):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_pod5(path, reads, flow_cell, kit, rate, "toy")
    return path


def rows(text):
    return list(csv.DictReader(io.StringIO(text), delimiter="\t"))
