"""Our integer kernels for LSTM networks, against float arithmetic."""

import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
import torch
import toy
from hypothesis import given, strategies
from test_dorado import VERSIONS
from test_models import LSTM, outputs_of, write_random_model

from bonito_synde import SyndeError
from bonito_synde.evaluation.datasets import reads_of
from bonito_synde.evaluation.score_cache import ScoreCache
from bonito_synde.scoring.models.finding import find_model
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.options import NetworkOptions
from bonito_synde.search.native import SIMD

pytestmark = pytest.mark.skipif(SIMD != "avx2", reason="the kernels need AVX2")

TOLERANCES = {"Lstm16": 1e-3, "Lstm8": 0.06}


@pytest.fixture(scope="module", params=["avx2", "avx512"])
def kernels(request):
    if request.param == "avx512" and not import_module("bonito_synde.scoring._lstm_avx2").cpu_has_avx512_vnni():
        pytest.skip("this processor has no AVX-512 with VNNI")
    return import_module(f"bonito_synde.scoring._lstm_{request.param}")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SYNDE_CACHE", str(tmp_path / "cache"))


def floats(values):
    return np.ascontiguousarray(values, np.float32)


def sigmoid(x):
    return (1 + np.tanh(x / 2)) / 2


def slow_lstm(on_input, on_output, bias, reverse, chunk):
    cell, outputs = 0, [np.zeros(chunk.shape[1])]
    for frame in chunk[::-1] if reverse else chunk:
        i, f, g, o = np.split(on_input @ frame + on_output @ outputs[-1] + bias, 4)
        cell = sigmoid(f) * cell + sigmoid(i) * np.tanh(g)
        outputs.append(sigmoid(o) * np.tanh(cell))
    return np.reshape(outputs[:0:-1] if reverse else outputs[1:], chunk.shape)


@given(
    name=strategies.sampled_from(list(TOLERANCES)),
    size=strategies.sampled_from([32, 96]),
    reverse=strategies.booleans(),
    lengths=strategies.lists(strategies.integers(0, 20), max_size=60),
)
def test_an_lstm_agrees_with_floats_and_a_chunk_does_not_depend_on_its_batch(kernels, name, size, reverse, lengths):
    rng = np.random.default_rng(len(lengths))
    weights = (*floats(rng.normal(size=(2, 4 * size, size)) / size**0.5), floats(rng.normal(size=4 * size)), reverse)
    layer, chunks = getattr(kernels, name)(*weights), [floats(rng.normal(size=(length, size))) for length in lengths]
    for chunk, outputs in zip(chunks, layer([chunk.copy() for chunk in chunks]), strict=True):
        assert np.allclose(outputs, slow_lstm(*weights, chunk), atol=TOLERANCES[name])
        assert np.array_equal(outputs, layer([chunk])[0])


@pytest.mark.parametrize("name", TOLERANCES)
@pytest.mark.parametrize("nonzero", [0, 1, 2, 3, 16, 1024])
@pytest.mark.parametrize("size_of_inputs", [1e-6, 1e6])
def test_sums_do_not_overflow_when_inputs_and_weights_point_the_same_way(kernels, name, nonzero, size_of_inputs):
    direction = floats(np.arange(1024) < nonzero)
    on_input = floats(np.outer(np.resize([1, -1, 0.5], 4096), direction) / max(1, nonzero) / size_of_inputs)
    weights = (on_input, np.zeros_like(on_input), np.zeros(4096, np.float32), False)
    chunk = floats(np.outer([1, -1], direction) * size_of_inputs)
    assert np.allclose(getattr(kernels, name)(*weights)([chunk.copy()])[0], slow_lstm(*weights, chunk), atol=0.01)


@given(
    shape=strategies.tuples(strategies.integers(1, 40), strategies.integers(1, 19), strategies.integers(1, 17)),
    stride=strategies.integers(1, 6),
    samples=strategies.integers(1, 130),
    activation=strategies.sampled_from(["none", "swish", "tanh"]),
)
def test_a_convolution_agrees_with_torch(kernels, shape, stride, samples, activation):
    (outputs, window, channels), rng = shape, np.random.default_rng(samples)
    weights, bias = floats(rng.normal(size=shape) / (window * channels) ** 0.5), floats(rng.normal(size=outputs))
    chunk = floats(rng.normal(size=(samples, channels)))
    (got,) = kernels.Convolution(weights, bias, stride, window // 2, activation, 2, -1, 3, None)([chunk])
    sums = torch.conv1d(*map(torch.tensor, (chunk.T, weights.transpose(0, 2, 1), bias)), stride, window // 2).numpy().T
    expected = {"none": sums, "swish": sums * sigmoid(sums), "tanh": np.tanh(sums)}[activation]
    assert got.shape == expected.shape and np.allclose(got, (2 * expected).clip(-1, 3), atol=3e-3)


@pytest.mark.parametrize("version", VERSIONS)
def test_each_version_of_network_scores_as_in_torch(tmp_path, rng, version):
    model = find_model(str(write_random_model(tmp_path / "model", VERSIONS[version])))
    networks = {engine: Network(model, NetworkOptions("cpu", engine)) for engine in ("torch", "int16", "int8")}
    signal = floats(3 * rng.normal(size=80 * networks["torch"].stride))
    (expected,), (int16,), (int8,) = (network.engine([signal]) for network in networks.values())
    assert len({(network.stride, network.engine.columns) for network in networks.values()}) == 1
    assert np.allclose(int16, expected, atol=1e-3) and np.allclose(int8, expected, atol=0.04)


def test_short_reads_share_a_batch_without_padding(tmp_path, rng, monkeypatch):
    network = Network(find_model(str(write_random_model(tmp_path / "m", VERSIONS["3.3"]))), NetworkOptions("cpu"))
    reads, engine, batches = [toy.read(rng, toy.bases(rng, bases)) for bases in range(20, 100, 7)], network.engine, []
    alone = [outputs_of(network, read) for read in reads]
    monkeypatch.setattr(engine, "_layers", [lambda chunks: batches.append(chunks) or chunks, *engine._layers])
    together = network.run([piece for read in reads for piece in network.prepare([read])[0].pieces])
    assert engine.precision == "int16" and all(map(np.array_equal, alone, together)) and len(batches) == 1
    assert sum(map(len, batches[0])) < sum(len(read.content) + network.stride for read in reads)


def test_each_precision_has_its_own_cached_scores(tmp_path, rng):
    model, signal = find_model(str(write_random_model(tmp_path / "m", VERSIONS["3.3"]))), floats(rng.normal(size=400))
    for engine in ("torch", "int16", "int8"):
        network = Network(model, NetworkOptions("cpu", engine))
        assert np.array_equal(ScoreCache(network).outputs(signal)[:], network.engine([signal])[0].astype(np.float16))


def test_another_engine_takes_a_network_that_the_kernels_cannot_run(tmp_path, toy_model):
    narrow = find_model(str(write_random_model(tmp_path / "narrow", LSTM)))
    assert Network(narrow, NetworkOptions("cpu")).engine.precision == "float32"
    for model, cause in ((narrow, "an unusual LSTM"), (find_model(str(toy_model)), "LSTM models alone")):
        with pytest.raises(SyndeError, match=f"{cause}.*Use --engine auto"):
            Network(model, NetworkOptions("cpu", "int8"))


def test_a_warm_run_loads_no_framework_and_a_damaged_conversion_is_made_again(tmp_path, rng):
    folder, read = write_random_model(tmp_path / "m", VERSIONS["4.1 hac"]), toy.read(rng, toy.bases(rng, 50))
    expected = outputs_of(Network(find_model(str(folder)), NetworkOptions("cpu")), read)
    (converted,) = tmp_path.glob("cache/compiled/*.npz")
    converted.write_bytes(converted.read_bytes()[:5000])
    assert np.array_equal(outputs_of(Network(find_model(str(folder)), NetworkOptions("cpu")), read), expected)
    script = (
        "import sys; from bonito_synde.scoring import evidence, options; "
        f"evidence.load_scorer({str(folder)!r}, options.NetworkOptions('cpu')); print(*sys.modules)"
    )
    assert not {"torch", "openvino"} & set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


@pytest.mark.parametrize("name", ["dna_r10.4.1_e8.2_400bps_hac@v4.1.0", "dna_r10.4.1_e8.2_400bps_hac@v5.0.0"])
def test_real_weights_score_a_real_read_as_in_torch(data, name):
    model = find_model(str(data / "models" / name))
    read = next(reads_of(data / ("r10-chr13" if model.chemistry.sample_rate == 4000 else "r10-human")))
    networks = [Network(model, NetworkOptions("cpu", engine)) for engine in ("torch", "int16", "auto")]
    assert networks[2].engine.precision == "int8"
    (expected,), (int16,), (int8,) = (network.engine([network.scale(read).signal[3000:4200]]) for network in networks)
    assert np.std(int16 - expected) < 0.002 * expected.std() and np.std(int8 - expected) < 0.06 * expected.std()
