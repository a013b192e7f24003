"""Loading and running models."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import toml
import torch
import toy
from hypothesis import given, strategies

from bonito_synde.pipeline.job import Job
from bonito_synde.pipeline.pipeline import Pipeline
from bonito_synde.pipeline.tasks import SeekTask
from bonito_synde.scoring.chunks import Chunker
from bonito_synde.scoring.models.finding import find_model
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.options import NetworkOptions

LSTM = {
    "model": {"package": "bonito.crf"},
    "labels": {"labels": list("NACGT")},
    "input": {"features": 1},
    "global_norm": {"state_len": 3},
    "encoder": {
        "stride": 5,
        "features": 16,
        "num_layers": 2,
        "blank_score": 2.0,
        "norm": "batchnorm",
        "expand_blanks": False,
    },
    "basecaller": {"chunksize": 1000, "overlap": 100},
}
ATTENTION = {
    "d_model": 32,
    "nhead": 2,
    "dim_feedforward": 32,
    "deepnorm_alpha": 2.0,
    "deepnorm_beta": 0.3,
    "attn_window": [7, 8],
}
TRANSFORMER = {
    "model": {
        "package": "bonito.transformer",
        "type": "seqdistmodel",
        "seqdist": {"state_len": 5, "alphabet": list("NACGT")},
        "encoder": {
            "type": "namedserial",
            "conv": {
                "type": "serial",
                "sublayers": [
                    {"type": "convolution", "insize": 1, "size": 32, "winlen": 13, "stride": 12, "padding": 6},
                    {"type": "permute", "dims": [0, 2, 1]},
                ],
            },
            "transformer_encoder": {
                "type": "stack",
                "depth": 1,
                "layer": {"type": "transformerencoderlayer", **ATTENTION},
            },
            "upsample": {"type": "linearupsample", "d_model": 32, "scale_factor": 2},
            "crf": {
                "type": "linearcrfencoder",
                "insize": 32,
                "n_base": 4,
                "state_len": 5,
                "blank_score": 2.0,
                "permute": [1, 0, 2],
            },
        },
    },
    "scaling": {"strategy": "pa"},
    "standardisation": {"standardise": 1, "mean": 90.0, "stdev": 20.0},
    "basecaller": {"chunksize": 1200, "overlap": 120},
}


def write_random_model(folder, config):
    from bonito.util import load_symbol

    torch.manual_seed(0)
    folder.mkdir(parents=True)
    (folder / "config.toml").write_text(toml.dumps(config))
    torch.save(load_symbol(config, "Model")(config).state_dict(), folder / "weights_1.tar")
    return folder


def outputs_of(network, read):
    return np.concatenate(network.run(list(network.prepare([read])[0].pieces)))


@given(
    strategies.integers(1, 3000),
    strategies.integers(1, 7),
    strategies.integers(200, 900),
    strategies.integers(0, 150),
    strategies.booleans(),
)
def test_chunks_give_each_frame_once(samples, stride, chunksize, overlap, batched):
    signal = np.arange(1, samples + 1, dtype=np.float32)
    chunks = list(Chunker.of(stride, chunksize, overlap, batched)(signal))
    assert np.array_equal(np.concatenate([chunk.signal[::stride][chunk.kept] for chunk in chunks]), signal[::stride])
    assert all(len(chunk.signal) <= chunksize and len(chunk.signal) % (2 * stride) == 0 for chunk in chunks)


def test_an_lstm_crf_runs_alike_in_both_engines_and_scales_as_bonito_does(tmp_path, rng, synde, toy_run):
    from bonito.reader import normalisation

    model = find_model(str(write_random_model(tmp_path / "lstm", LSTM)))
    compiled, stock = (Network(model, NetworkOptions("cpu", engine, trim=False)) for engine in ("openvino", "torch"))
    for read in (toy.read(rng, toy.bases(rng, bases)) for bases in (30, 400)):
        outputs = outputs_of(compiled, read)
        assert outputs.shape == (-(-len(read.content) // 5), 320)
        assert np.abs(outputs - outputs_of(stock, read)).max() < 1e-3
    shift, scale = normalisation(read.content.picoamperes())
    assert np.allclose(stock.scale(read).signal, (read.content.picoamperes() - shift) / scale, atol=1e-4)
    assert len(synde("decode", tmp_path / "lstm", toy_run.folder, "--code", "ccm9-5").rows) == 12


@pytest.mark.parametrize(
    ("activation", "scale", "bias", "folded"),
    [(None, None, False, True), ("tanh", 5.0, True, True), ("tanh", 1.5, True, False), ("swish", None, True, False)],
)
def test_folding_the_blanks_changes_no_score(activation, scale, bias, folded):
    from bonito.nn import LinearCRFEncoder

    from bonito_synde.scoring.engines.torch_engine import fold_blanks

    torch.manual_seed(0)
    layer, features = LinearCRFEncoder(8, 4, 2, bias, scale, activation, blank_score=2.0), torch.randn(7, 3, 8)
    expected = layer(features)
    fold_blanks(layer)
    assert (layer.blank_score is None) == folded and torch.allclose(layer(features), expected, atol=1e-5)


def test_a_long_read_fills_a_batch_and_is_searched_piece_by_piece(tmp_path, rng, monkeypatch):
    monkeypatch.setattr("bonito_synde.scoring.scorer._PIECE_SAMPLES", 3000)
    folder = write_random_model(tmp_path / "lstm", LSTM)
    pipeline = Pipeline(Job(str(folder), NetworkOptions("cpu", "torch"), SeekTask(("ACGGTA" * 4,), "exact", 0.99)))
    network, read = pipeline.scorer, toy.read(rng, toy.bases(rng, 5000))
    expected, batches, searched = outputs_of(network, read), [], []
    run, matrix_of = network.engine._forward, network.matrix_of
    monkeypatch.setattr(network.engine, "_forward", lambda batch: batches.append(len(batch)) or run(batch))
    monkeypatch.setattr(network, "matrix_of", lambda outputs: searched.append(outputs) or matrix_of(outputs))
    (result,) = pipeline([read])
    assert result.scored_samples == len(read.content) and batches[0] >= 8 and len(searched) > len(batches)
    assert np.allclose(searched[0][:100], expected[:100], atol=1e-4)
    assert np.allclose(searched[-1][-100:], expected[-100:], atol=1e-4)


def test_a_transformer_runs_as_in_bonito_under_the_name_that_bonito_stored(tmp_path, rng, monkeypatch, synde, toy_run):
    from bonito.util import load_model

    folder = write_random_model(tmp_path / "models" / "dna_toy_sup@v5.0.0", TRANSFORMER)
    module = load_model(str(folder), "cpu", half=False, compile=False)
    with monkeypatch.context() as patch:
        patch.setattr("importlib.util.find_spec", lambda name: SimpleNamespace(origin=str(tmp_path / "__init__.py")))
        model = find_model(folder.name)
    network, read = Network(model, NetworkOptions("cpu", trim=False)), toy.read(rng, toy.bases(rng, 128))
    with torch.no_grad():
        expected = module(torch.from_numpy((read.content.picoamperes() - 90) / 20)[None, None])[:, 0].numpy()
    assert expected.shape == (192, 5120) and np.allclose(outputs_of(network, read), expected, atol=1e-4)
    assert len(synde("primerseek", folder, toy_run.folder, "--max-reads", 2, "--primer", "ACGGTA" * 4).rows) == 2


class Bomb:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("bonito.ctc", "antigravity", "neither CTC nor CRF"),
        ("bonito.ctc", "bonito.ctc.model.os", "neither CTC nor CRF"),
        ("sample_rate = 4000", 'sample_type = "rna004"', "a model for RNA"),
        ('"G", "T"', '"G", "U"', "its labels are not"),
        ("filters = 2", "filters = 3", "not plain weights that fit"),
        ("[input]", "[input", "this is not TOML"),
        ("[input]", '[basecaller]\nchunksize = "x"\n[input]', "chunksize is 'x'"),
        ("[input]", '[scaling]\nstrategy = "x"\n[input]', "signal scaling is unknown"),
    ],
)
def test_bad_models_are_named(synde, toy_model, toy_run, tmp_path, old, new, cause):
    folder = shutil.copytree(toy_model, tmp_path / "model")
    (folder / "config.toml").write_text(toy.CONFIG.replace(old, new))
    assert cause in synde("decode", folder, toy_run.folder, "--code", "ccm9-5", status=1).stderr
    assert "antigravity" not in sys.modules


def test_weights_are_never_run(synde, toy_model, toy_run, tmp_path):
    folder = shutil.copytree(toy_model, tmp_path / "model")
    (folder / "weights_1.tar").write_bytes(pickle.dumps(Bomb(tmp_path / "ran"), 2))
    assert "not plain weights" in synde("decode", folder, toy_run.folder, "--code", "ccm9-5", status=1).stderr
    assert not (tmp_path / "ran").exists()


def test_a_warm_run_loads_neither_torch_nor_telemetry(synde, toy_model, toy_run, toy_cache):
    arguments = ["decode", str(toy_model), str(toy_run.folder), "--code", "ccm9-5", "--device", "cpu"]
    synde(*arguments)
    script = f"import sys; from bonito_synde.cli import main; main({arguments}); print(*sys.modules, file=sys.stderr)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    assert "openvino" in loaded and not [name for name in loaded if name == "torch" or "telemetry" in name]


def test_a_damaged_compiled_model_is_compiled_again(synde, toy_model, toy_run, tmp_path, monkeypatch):
    monkeypatch.setenv("SYNDE_CACHE", str(tmp_path))
    arguments = ("decode", toy_model, toy_run.folder, "--code", "ccm9-5", "--engine", "openvino")
    expected = synde(*arguments).rows
    next(tmp_path.glob("compiled/*/model.xml")).write_text("<net")
    assert synde(*arguments).rows == expected
