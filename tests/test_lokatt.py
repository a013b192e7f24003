"""Lokatt's network in torch against a Keras model of the same variables, and our own 5-mer head."""

import itertools
import shutil
import sys

import numpy as np
import pytest
import torch
import toy

from bonito_synde.scoring import fivemer
from bonito_synde.scoring.engines import lokatt_network
from bonito_synde.scoring.models.finding import find_model
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.options import NetworkOptions


class KerasLokatt:
    def __init__(self, tensorflow):
        layers, self.tensorflow = tensorflow.keras.layers, tensorflow
        self.blocks = [
            [
                (layers.Conv1D(size, 5, padding="same", use_bias=False), layers.LayerNormalization(epsilon=1e-6))
                for size in (32, 64, 32)
            ]
            for _ in range(2)
        ]
        self.lstms = [
            layers.Bidirectional(layers.LSTM(units, return_sequences=True, recurrent_initializer="zeros"))
            for units in (256, 1024)
        ]
        self.dense = layers.Dense(1024)
        self(np.zeros((1, 4, 1), np.float32))
        rng = np.random.default_rng(0)
        for name, variable in self.variables().items():
            fan_in = np.prod(variable.shape[:-1]) if len(variable.shape) > 1 else 10
            variable.assign(name.endswith("gamma") + rng.standard_normal(variable.shape, np.float32) * 2 / fan_in**0.5)

    def __call__(self, hidden):
        swish = self.tensorflow.nn.swish
        for (first, first_norm), (second, second_norm), (third, third_norm) in self.blocks:
            hidden = swish(third_norm(third(swish(second_norm(second(swish(first_norm(first(hidden)))))))) + hidden)
        return self.tensorflow.nn.softmax(self.dense(self.lstms[1](self.lstms[0](hidden)))).numpy() + 1e-5

    def variables(self):
        named = {"dense/kernel": self.dense.kernel, "dense/bias": self.dense.bias}
        for number, (block, lstm) in enumerate(zip(self.blocks, self.lstms, strict=True), 1):
            for at, (conv, norm) in enumerate(block, 1):
                named |= {
                    f"res{number}/conv{at}/kernel": conv.kernel,
                    f"res{number}/ln{at}/gamma": norm.gamma,
                    f"res{number}/ln{at}/beta": norm.beta,
                }
            for layer, part in itertools.product(
                ("forward_layer", "backward_layer"), ("kernel", "recurrent_kernel", "bias")
            ):
                named[f"bilstm{number}/{layer}/cell/{part}"] = getattr(getattr(lstm, layer).cell, part)
        return named

    def save(self, prefix, without=None):
        """Under the names that Keras gave them in Lokatt's time."""
        root = self.tensorflow.train.Checkpoint()
        for name, variable in self.variables().items():
            *parents, last = name.split("/")
            node = root
            for parent in parents:
                if not hasattr(node, parent):
                    setattr(node, parent, self.tensorflow.Module())
                node = getattr(node, parent)
            if name != without:
                setattr(node, last, self.tensorflow.Variable(variable.numpy()))
        return root.write(str(prefix))


@pytest.fixture(scope="module")
def keras_lokatt():
    return KerasLokatt(pytest.importorskip("tensorflow"))


def test_our_network_has_the_real_checkpoints_variables(data, keras_lokatt):
    real = dict(keras_lokatt.tensorflow.train.list_variables(str(data / "lokatt" / "my_checkpoint")))
    real.pop("_CHECKPOINTABLE_OBJECT_GRAPH")
    assert real == {
        f"{name}/.ATTRIBUTES/VARIABLE_VALUE": list(value.shape) for name, value in keras_lokatt.variables().items()
    }


def test_our_network_gives_kerass_output_and_needs_tensorflow_once(keras_lokatt, tmp_path, rng, synde, monkeypatch):
    prefix = keras_lokatt.save(tmp_path / "lokatt" / "my_checkpoint")
    signal = rng.standard_normal((1, 60, 1), np.float32)
    expected = keras_lokatt(signal)[0]
    with torch.no_grad():
        got = lokatt_network.load_lokatt(find_model(prefix))(torch.from_numpy(signal).transpose(1, 2))[:, 0].numpy()
    assert (
        expected.max() > 0.01
        and np.abs(got - np.log(expected)).max() < 1e-3
        and np.abs(np.exp(got) - expected).max() < 1e-4
    )

    monkeypatch.setitem(sys.modules, "tensorflow", None)
    np.save(tmp_path / "lokatt" / "transition_5mer.npy", rng.dirichlet([20] * 4, 1024).T)
    network, read = (
        Network(find_model(str(tmp_path / "lokatt")), NetworkOptions("cpu")),
        toy.read(rng, toy.bases(rng, 20)),
    )
    matrix = network.matrix_of(*network.run(list(network.prepare([read])[0].pieces)))
    assert matrix.logs.shape == (180, 1024) and 2 < matrix.pace < 9 and matrix.moves.std() > 0.01
    done = synde(
        "primerseek", f"{prefix}.index", toy.write_reads(tmp_path / "a.pod5", [read]), "--primer", "ACGGTA" * 4
    )
    assert [row["status"] for row in done.rows] == ["no_primer"]


def test_bad_checkpoints_are_named(keras_lokatt, tmp_path, synde, toy_run, monkeypatch):
    def said():
        return synde("decode", tmp_path / "lokatt", toy_run.folder, "--code", "ccm9-5", status=1).stderr

    prefix = keras_lokatt.save(tmp_path / "lokatt" / "partial", without="res2/ln1/beta")
    assert "lacks 1 of Lokatt's variables, such as res2/ln1/beta" in said()
    shard = shutil.copy(f"{prefix}.index", f"{prefix}.data-00000-of-00001")
    assert "damaged or cut short" in said()
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    assert "Install the extra `lokatt`" in said()
    shutil.move(shard, tmp_path)
    assert "are not beside it" in said()


def test_the_head_gives_each_frame_the_5mer_around_its_last_base(rng):
    """Against all paths through five frames, after a known start and before a known end."""
    logs = np.concatenate(
        [toy.scores(rng, "ACG", 30, 0), toy.log_softmax(rng.normal(size=(5, 5))), toy.scores(rng, "ATTC", 30, 0)[2:]]
    )
    unchanged = fivemer.Head(
        np.zeros((1, 10, 1), np.float32),
        *np.zeros((1, 1), np.float32),
        np.zeros((5, 1, 1), np.float32),
        np.zeros(5, np.float32),
        np.float32(1),
    )
    expected = np.zeros((5, 1024))
    for path in itertools.product(range(5), repeat=5):
        weight = np.exp(logs[9 + np.arange(5), path].sum())
        begun = [label * (label != before) for before, label in zip((0, *path), path, strict=False)]
        bases = [0, 1, 2, *(label - 1 for label in begun if label), 3, 3, 1]
        for frame in range(5):
            last = 2 + np.count_nonzero(begun[: frame + 1])
            expected[frame, np.dot(bases[last - 2 : last + 3], 4 ** np.arange(5))] += weight
    assert np.exp(unchanged(logs)[0][27:42:3]) == pytest.approx(expected, abs=1e-4)
