"""The CUDA kernels: compiled by NVRTC, run on the host from their own source, and run on a GPU where there is one."""

import importlib.util
import logging
import operator
import os
import runpy
import subprocess
import sys
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
import torch_on_host
import toy
from conftest import ROOT, sanitizer_environment
from cupy_on_host import Cupy

import bonito_synde as synde
from bonito_synde.codes.bases import reverse_complement
from bonito_synde.codes.design import Design
from bonito_synde.codes.pools import Pool
from bonito_synde.evaluation.datasets import load_network, protocol_of, reads_of
from bonito_synde.evaluation.planting import parse_errors, strand_bases
from bonito_synde.evaluation.protocol import MappedRead
from bonito_synde.pipeline import agreement
from bonito_synde.pipeline.job import Job
from bonito_synde.pipeline.pipeline import Pipeline
from bonito_synde.pipeline.tasks import DecodeTask
from bonito_synde.reads.read import Read, Signal
from bonito_synde.reads.stream import read_file
from bonito_synde.runners.runner import LocalRunner
from bonito_synde.scoring.engines import devices
from bonito_synde.scoring.engines.torch_engine import TorchEngine
from bonito_synde.scoring.options import NetworkOptions
from bonito_synde.search import _steering
from bonito_synde.search.backends import CheckedBackend, CpuBackend
from bonito_synde.search.cuda import backend as cuda_backend
from bonito_synde.search.cuda import memory, requirements
from bonito_synde.search.cuda.backend import CudaBackend
from bonito_synde.search.cuda.device import Device
from bonito_synde.search.cuda.source import KERNELS
from bonito_synde.search.lookahead import LookaheadDecoder, decode_each
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.primers import PrimerSeeker
from bonito_synde.search.scores import Matrix
from bonito_synde.search.selftest import compare_with_cpu, made_up_scores

SANITIZED = "SYNDE_TEST_SANITIZED" in os.environ
each_kind = pytest.mark.parametrize("kind", ["ctc", "crf", "lokatt"])
SHORT = toy.code_of(
    symbols=24,
    checks={"type": "random", "seed": "short", "ends": list(range(3, 36, 4)) + list(range(40, 48))},
    marker_period=7,
    offset={"seed": "short"},
    front="ACGTCAGGTCATTGCA",
    rear="GATCTGAACCGTAGTC",
)
EDITS = Design(40, 40).code("edits")


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    return tmp_path_factory.mktemp("emulation")


@pytest.fixture
def emulate(builds, monkeypatch):
    def install(**options):
        cupy = Cupy(builds, sanitize=SANITIZED, **options)
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        # Parts of a real CuPy that another test has imported would take the stand-in for their package.
        for name in [name for name in sys.modules if name.startswith(("cupy.", "cupyx"))]:
            monkeypatch.delitem(sys.modules, name)
        monkeypatch.setattr(devices, "gpu_count", lambda: 1)
        return cupy

    return install


def decode_all(backend, cases, beam=None):
    decoders = [LookaheadDecoder([code], SearchOptions(beam=beam)) for _, code in cases]
    matrices = [Matrix(scores) for scores, _ in cases]
    return backend.run(lambda loaded: decode_each([decoders[at] for at in loaded.places], loaded), matrices)


def assert_as_on_the_cpu(backend, cases, beam=None):
    got, expected = decode_all(backend, cases, beam), decode_all(CpuBackend(), cases, beam)
    for on_gpu, on_cpu in zip(got, expected, strict=True):
        assert len(on_gpu) == len(on_cpu)
        for a, b in zip(on_gpu, on_cpu, strict=True):
            assert (a.decoded.message, a.decoded.orientation) == (b.decoded.message, b.decoded.orientation)
            assert a.decoded.confidence == pytest.approx(b.decoded.confidence, abs=1e-3)
            assert a.primer_odds == pytest.approx(b.primer_odds, abs=0.02)
            assert a.score == pytest.approx(b.score, abs=5e-3)
            assert (a.decoded.start, a.decoded.end) == pytest.approx((b.decoded.start, b.decoded.end), abs=1)
    return got


def launched(cupy, kernel):
    return [name for name, *_ in cupy.launches].count(kernel)


def random_cases(kind, count, seed=0):
    """Noisy enough that some stay unsure, in both orientations. The last holds no strand."""
    rng = np.random.default_rng(seed)
    sharpness, noise = {"ctc": (5.5, 1.9), "crf": (3.3, 1.3), "lokatt": (0.75, 1.0)}[kind]
    cases = []
    for index in range(count):
        strand = SHORT.encode(toy.message(rng, SHORT)) if index + 1 < count else toy.bases(rng, 30)
        bases = toy.bases(rng, rng.integers(15)) + strand + toy.bases(rng, rng.integers(15))
        bases = reverse_complement(bases) if index % 2 else bases
        cases.append((made_up_scores(kind, bases, rng, sharpness, noise, k=3 + index % 3 // 2), SHORT))
    return cases


@each_kind
def test_emulated_kernels_give_the_cpus_results(emulate, kind):
    cupy, count = emulate(), 3 if SANITIZED else {"ctc": 16, "crf": 9, "lokatt": 5}[kind]
    found = assert_as_on_the_cpu(CudaBackend("cuda:0"), random_cases(kind, count))
    assert sum(map(len, found)) >= count // 2 and not found[-1]
    assert cupy.launches[0][:2] == ("load_scores", (count, 1))


@each_kind
def test_a_site_in_doubt_is_searched_with_edits(emulate, kind):
    cupy = emulate()
    rng, code = np.random.default_rng(0), EDITS
    message = toy.message(rng, code)
    strand = code.encode(message)
    molecule = toy.bases(rng, 9) + strand[:40] + "CGTA"["ACGT".index(strand[40])] + strand[41:] + toy.bases(rng, 9)
    scores = made_up_scores(kind, molecule, rng, {"ctc": 25, "crf": 8, "lokatt": 6}[kind], 0.5)
    ((found,),) = assert_as_on_the_cpu(CudaBackend("cuda:0"), [(scores, code)])
    assert found.decoded.message == message and found.decoded.confidence > 0.99
    assert launched(cupy, "edit_ahead") and launched(cupy, "search_edits")


def cases_with_lost_bases(kind):
    rng = np.random.default_rng(2)
    strand = EDITS.encode(toy.message(rng, EDITS))
    molecule = toy.bases(rng, 9) + strand[:45] + strand[47:] + toy.bases(rng, 9)
    sharpness, noise = {"ctc": (25, 2), "crf": (6, 1.0), "lokatt": (2.5, 1.0)}[kind]
    return [
        (made_up_scores(kind, way, rng, sharpness, noise), EDITS) for way in (molecule, reverse_complement(molecule))
    ]


@each_kind
def test_emulated_search_with_edits_gives_the_cpus_numbers_and_asks_for_more_room(emulate, monkeypatch, kind):
    cupy, cases = emulate(order=2), cases_with_lost_bases(kind)
    monkeypatch.setattr(cuda_backend, "_FIRST_ROOM", 0.002)
    got, expected = (decode_all(backend, cases, beam=2000) for backend in (CudaBackend("cuda:0"), CpuBackend()))
    for (a,), (b,) in zip(got, expected, strict=True):
        assert a.decoded.strand == b.decoded.strand
        assert (a.score, a.log_odds_wrong) == pytest.approx((b.score, b.log_odds_wrong), abs=0.2)
    assert launched(cupy, "edit_ahead") > 1 and launched(cupy, "search_edits")


@each_kind
def test_emulated_wide_beams_leave_shared_memory(emulate, kind):
    cupy = emulate()
    assert_as_on_the_cpu(CudaBackend("cuda:0"), random_cases(kind, 2), beam=600)
    assert_as_on_the_cpu(CudaBackend("cuda:0"), random_cases(kind, 2), beam=1)
    assert [(block, shared > 0) for name, _, block, shared in cupy.launches if name == "search_beam"] == [
        ((256,), False),
        ((32,), True),
    ]


def test_real_windows_are_decoded_as_on_the_cpu_and_only_unsure_ones_go_again(emulate, data):
    cupy = emulate()
    trials = list(toy.windows(data, synde.load_code("long-160"), 24, step=49))
    found = assert_as_on_the_cpu(CudaBackend("cuda:0"), [(scores, code) for scores, code, _ in trials])
    assert sum(bool(one) and one[0].decoded.message == trial[2] for one, trial in zip(found, trials, strict=True)) >= 15
    searches = [grid[0] for name, grid, *_ in cupy.launches if name == "search_beam"]
    assert searches[0] >= 22 and 0 < searches[1] < searches[0] // 2 + 2


@pytest.mark.parametrize(
    "model, folder, file",
    [("dna_r9.4.1", "r9-sarscov2", ""), ("models/dna_r10.4.1_e8.2_400bps_hac@v4.1.0", "r10-hg002", "unmodified.pod5")],
)
def test_real_reads_with_errors_of_synthesis_are_decoded_as_on_the_cpu(emulate, data, model, folder, file):
    cupy = emulate()
    network, code = load_network(str(data / model) if "/" in model else model), synde.load_code("long-160")
    protocol = protocol_of(network, data / folder, strand_bases(code), 4)
    mapped = map(protocol.map_read, reads_of(data / folder, file))
    stretches = (stretch for read in mapped if isinstance(read, MappedRead) for stretch in read.stretches)
    trials = [
        (stretch.window, *stretch.plant(code, 0, parse_errors(errors)))
        for errors, stretch in zip(["0", "one-deletion", "one-insertion", "0.02"], stretches, strict=False)
    ]
    found = assert_as_on_the_cpu(CudaBackend("cuda:0"), [trial[:2] for trial in trials])
    assert sum(bool(one) and one[0].decoded.message == trial[2] for one, trial in zip(found, trials, strict=True)) >= 2
    assert launched(cupy, "edit_ahead") and launched(cupy, "search_edits")


@each_kind
def test_the_order_of_the_threads_changes_nothing(emulate, kind):
    results = []
    for order in (0, 1, 2):
        emulate(order=order)
        cases = random_cases(kind, 2, seed=1) + cases_with_lost_bases(kind)
        results.append(decode_all(CudaBackend("cuda:0"), cases, beam=300))
    assert results[0] == results[1] == results[2] and results[0][0]


def test_a_missing_barrier_is_caught(emulate):
    def without_barrier(code):
        barrier = "__syncthreads();  // each hypothesis is whole"
        assert code.count(barrier) == 1
        return code.replace(barrier, "//")

    cases = random_cases("ctc", 3, seed=1)
    emulate(order=1)
    assert_as_on_the_cpu(CudaBackend("cuda:0"), cases, beam=100)
    emulate(order=1, edit=without_barrier)
    with pytest.raises((AssertionError, synde.SyndeError)):
        assert_as_on_the_cpu(CudaBackend("cuda:0"), cases, beam=100)


@each_kind
def test_emulated_weighing_of_other_pools_and_primers_with_choices(emulate, kind):
    emulate()
    rng, strand = np.random.default_rng(4), SHORT.encode(bytes(SHORT.message_bytes))
    scores = made_up_scores(kind, "ACGTAC" + strand + "ACGTAC", rng, *((1.0, 0.5) if kind == "lokatt" else (4, 0.5)))
    codes = [SHORT.with_strand(front="ACGTCTCCAGTTTGCA"), SHORT.with_strand(rear="GNNCTGAACCGTAGYC")]
    assert_as_on_the_cpu(CudaBackend("cuda:0"), [(scores, code) for code in codes], beam=8)


@each_kind
def test_emulated_primer_pass_and_jobs_that_ask_for_more_room(emulate, monkeypatch, kind):
    cupy, rng = emulate(order=2), np.random.default_rng(3)
    monkeypatch.setattr(cuda_backend, "_FIRST_ROOM", 0.01)
    primers = [toy.bases(rng, length) for length in (16, 33, 100)]
    bases = primers[0] + toy.bases(rng, 9) + reverse_complement(primers[1]) + primers[2] * (kind != "lokatt")
    matrix = Matrix(made_up_scores(kind, "ACGTAC" + bases + "ACGTAC", rng, 7, 0.5))
    (got,), (expected,) = (
        b.run(PrimerSeeker(primers).find_batch, [matrix]) for b in (CudaBackend("cuda:0"), CpuBackend())
    )
    assert len(got) == 3 - (kind == "lokatt")
    assert [(a.primer, a.hit.start, a.hit.end) for a in got] == [(b.primer, b.hit.start, b.hit.end) for b in expected]
    assert [a.evidence for a in got] == pytest.approx([b.evidence for b in expected], abs=1e-3)
    assert_as_on_the_cpu(CudaBackend("cuda:0"), random_cases(kind, 2), beam=8)
    assert [name for name, *_ in cupy.launches[:3]] == ["load_scores", "scan_primers", "scan_primers"]


@pytest.mark.parametrize("kind, dtype", [("ctc", torch.float16), ("ctc", torch.float32), ("crf", torch.float16)])
def test_the_networks_tensors_are_used_where_they_are(emulate, monkeypatch, kind, dtype):
    cupy = emulate()
    monkeypatch.setattr(Device, "holds", lambda self, values: isinstance(values, torch.Tensor))
    # As in a batch of the network, a read's frames are not next to each other.
    cases = [
        (torch.from_numpy(scores).to(dtype)[:, None].repeat(1, 3, 1)[:, 1], code)
        for scores, code in random_cases(kind, 6)
        if scores.shape[1] <= 320
    ]
    assert any(assert_as_on_the_cpu(CudaBackend("cuda:0"), cases))
    assert cupy.borrowed == 1


@pytest.mark.parametrize("reported", [None, 1 << 32])
def test_batches_follow_the_free_memory_and_are_halved_when_it_runs_out(emulate, reported):
    cupy = emulate(memory=800_000 if reported else 2_000_000, reported=reported)
    assert_as_on_the_cpu(CudaBackend("cuda:0"), random_cases("ctc", 12), beam=32)
    sizes = [grid[0] for name, grid, *_ in cupy.launches if name == "load_scores"]
    assert (sizes[:2] == [12, 6] and cupy.refusals) if reported else (max(sizes) < 12 and not cupy.refusals)


def test_a_beam_too_wide_is_refused_with_the_limit(emulate):
    emulate(memory=20_000_000)
    with pytest.raises(synde.SyndeError, match=r"a beam of 200000 does not fit .* holds about \d+\. Lower --beam"):
        synde.decode(random_cases("ctc", 2)[0][0], SHORT, beam=200_000, device="cuda")


@each_kind
def test_emulated_kernels_name_bad_scores_and_take_empty_ones(emulate, kind):
    emulate()
    scores = random_cases(kind, 1)[0][0]
    assert synde.decode(scores[:0], SHORT, device="cuda") is None
    scores[7, 2] = np.nan
    with pytest.raises(synde.SyndeError, match="NaN at frame 7"):
        synde.decode(scores, SHORT, device="cuda")


def saved_run(tmp_path, device):
    np.savez(tmp_path / "scores.npz", *(scores for scores, _ in random_cases("ctc", 6)))
    task = DecodeTask((Pool("default", SHORT),), SearchOptions(), 0.99)
    pipeline = Pipeline(Job("saved-ctc", NetworkOptions(device), task))
    reads = list(read_file(tmp_path / "scores.npz"))
    return [row.message for batch in (reads[:3], reads[3:]) for result in pipeline(batch) for row in result.rows]


def test_a_run_checks_its_first_batch_against_the_cpu(emulate, tmp_path, warnings):
    expected = saved_run(tmp_path, "cpu")
    cupy = emulate()
    assert saved_run(tmp_path, "cuda") == expected and not warnings.text
    assert launched(cupy, "load_scores") == 2

    broken = {"edit": lambda code: code.replace("job.strand[at] = link % 4,", "job.strand[at] = 0,")}
    emulate(**broken)
    with pytest.raises(synde.SyndeError, match="disagrees with the CPU's .* Use --search-device cpu"):
        saved_run(tmp_path, "cuda:0")
    cupy = emulate(**broken)
    assert saved_run(tmp_path, "auto") == expected and "goes on with the CPU" in warnings.text
    assert launched(cupy, "load_scores") == 1


@pytest.mark.parametrize(
    "gpus, device, cause",
    [
        (None, "cuda", "no NVIDIA driver"),
        (2, "cuda:2", "Choose cuda:0 to cuda:1"),
        (1, "cuda", "CuPy is not installed"),
    ],
)
def test_what_is_missing_is_named_and_auto_takes_the_cpu(monkeypatch, gpus, device, cause):
    monkeypatch.setattr(devices, "gpu_count", lambda: gpus)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(synde.SyndeError, match=cause):
        devices.choose_device(device, for_network=False)
    assert devices.choose_device("auto", for_network=False) == "cpu"


@pytest.fixture
def warnings(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("bonito_synde"), "propagate", True)
    return caplog


def toy_messages(toy_model, folder, **options):
    return [row.message for row in synde.decode_reads(toy_model, folder, synde.load_code("ccm9-5"), **options)]


def test_the_network_keeps_the_gpu_whatever_becomes_of_the_search(emulate, monkeypatch, warnings, toy_model, toy_run):
    run = partial(toy_messages, toy_model, toy_run.folder, device="cuda", max_reads=2)
    cupy, tensors = emulate(), torch_on_host.install(monkeypatch, 1 << 32)
    assert run(search_device="cpu") == toy_run.messages[:2] and tensors.peak and not cupy.launches
    assert run() == toy_run.messages[:2] and cupy.borrowed == 1 and not warnings.text

    def refuse(**_):
        raise RuntimeError("NVRTC_ERROR_COMPILATION")

    emulate().RawModule = refuse
    assert run() == toy_run.messages[:2] and "NVRTC_ERROR_COMPILATION" in warnings.text
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(requirements, "torch_cuda", lambda: "13.0")
    assert run() == toy_run.messages[:2] and "not installed. Install the extra `cuda13`" in warnings.text
    with pytest.raises(synde.SyndeError, match="cannot search on cuda:0: CuPy is not installed"):
        run(search_device="cuda")


def test_a_gpu_that_fails_after_its_check_leaves_the_search_to_the_cpu(emulate, warnings):
    cupy, matrix = emulate(), Matrix(random_cases("ctc", 1)[0][0])
    backend = CheckedBackend(CudaBackend("cuda:0"), CpuBackend(), False, operator.eq)
    run = partial(backend.run, lambda loaded: loaded.places, [matrix, matrix])
    assert run() == [0, 1] and backend.on_gpu
    cupy.memory = 0
    assert run() == [0, 1] and not backend.on_gpu and "too little free" in warnings.text


@pytest.mark.parametrize("search_device", ["cuda", "cpu"])
def test_64_threads_stay_within_the_gpus_budget(emulate, monkeypatch, toy_model, rng, search_device):
    """The toy network has few scores, so the GPU is small in proportion. Its primer scan is left out, for speed."""
    total = 24_000_000
    cupy, tensors = emulate(memory=total), torch_on_host.install(monkeypatch, total)
    monkeypatch.setattr(LookaheadDecoder, "decode_batch", lambda self, loaded: [[] for _ in loaded.places])
    monkeypatch.setattr(agreement, "_agree", lambda cpu, gpu: True)
    lengths = [1_000_000, *[500] * 40, *np.geomspace(500, 100_000, 20).astype(int)]
    reads = [Read(str(at), Signal(rng.integers(400, 600, size, np.int16), 10, 0.18)) for at, size in enumerate(lengths)]
    task = DecodeTask((Pool("default", SHORT),), SearchOptions(), 0.99)
    job = Job(str(toy_model), NetworkOptions("cuda", threads=64, trim=False, search_device=search_device), task)
    with closing(LocalRunner(job)) as runner:
        results = [result for batch in runner.run(reads + reads[-1:] * 64) for result in batch]
    assert [result.scored_samples for result in results] == lengths + lengths[-1:] * 64
    assert 0 < tensors.peak <= memory.SCORES_SHARE * total and cupy.ledger.peak <= memory.SEARCH_SHARE * total
    assert bool(cupy.borrowed) == (search_device == "cuda")


class Fussy(torch.nn.Identity):
    """A network that raises `error` on more than `room` chunks."""

    stride, room, error = 1, 2, torch.OutOfMemoryError("CUDA out of memory")

    def forward(self, batch):
        self.largest = max(self.largest, len(batch))
        if len(batch) > self.room:
            raise self.error
        return batch.permute(2, 0, 1)


def test_the_networks_batch_is_halved_and_grows_again(monkeypatch):
    torch_on_host.install(monkeypatch, 1 << 30)
    network, chunks = Fussy(), [np.full(3, at, np.float32) for at in range(8)]
    engine = TorchEngine(network, "cuda:0", 8)

    def largest_batch():
        network.largest = 0
        assert [float(scores[0, 0]) for scores in engine(chunks)] == list(range(8))
        return network.largest

    assert [largest_batch(), largest_batch()] == [8, 2]
    network.room = 8
    assert [largest_batch() for _ in range(12)][-1] == 8
    network.room = 0
    with pytest.raises(synde.SyndeError, match="the GPU's memory is full"):
        largest_batch()


def test_an_error_of_cuda_is_not_blamed_on_the_weights(monkeypatch, toy_model, toy_run):
    def fail(*_):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device")

    torch_on_host.install(monkeypatch, 1 << 30)
    on_host = torch.nn.Module.to
    monkeypatch.setattr(torch.nn.Module, "to", lambda self, to, *more: fail() if to == "cuda:0" else on_host(self, to))
    with pytest.raises(synde.SyndeError, match="^torch fails on the GPU .*no kernel image"):
        toy_messages(toy_model, toy_run.folder, device="cuda")


def test_doctor_tries_each_step_of_a_run_on_a_gpu(emulate, monkeypatch, request):
    monkeypatch.setattr("bonito_synde.search.scores.SHAPES", {"ctc": ""})
    cupy, command = emulate(), request.getfixturevalue("synde")
    torch_on_host.install(monkeypatch, 1 << 32)
    verdicts = [line for line in command("doctor").stdout.splitlines() if "on cuda:0" in line]
    assert len(verdicts) == 3 and all(line.endswith(": ok") for line in verdicts) and cupy.borrowed

    def refuse(tensor):
        raise BufferError("no DLPack")

    cupy.from_dlpack = refuse
    (failed,) = (line for line in command("doctor", status=1).stdout.splitlines() if "FAILED" in line)
    assert "torch's tensors" in failed and "no DLPack" in failed


class Mirror:
    """Does everything on the stand-in, and first on the real CuPy, which may fail only for want of a device."""

    def __init__(self, stand_in, real, cupy):
        self._stand_in, self._real, self._cupy = stand_in, real, cupy

    def __getattr__(self, name):
        stand_in, real = getattr(self._stand_in, name), getattr(self._real, name)
        return stand_in if name in ("OutOfMemoryError", "__spec__") else Mirror(stand_in, real, self._cupy)

    def __call__(self, *arguments, **options):
        real = None
        with suppress(self._cupy.cuda.runtime.CUDARuntimeError):
            real = self._real(*(getattr(argument, "_real", argument) for argument in arguments), **options)
        result = self._stand_in(*(getattr(argument, "_stand_in", argument) for argument in arguments), **options)
        has_methods = isinstance(real, self._cupy.cuda.MemoryPool | self._cupy.RawModule)
        return Mirror(result, real, self._cupy) if has_methods else result


# Without a device, CuPy's pool reports some errors that it cannot raise.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_the_real_cupy_takes_our_calls(builds, monkeypatch):
    real = pytest.importorskip("cupy")
    monkeypatch.setitem(sys.modules, "cupy", Mirror(Cupy(builds), real, real))
    assert any(assert_as_on_the_cpu(CudaBackend("cuda:0"), random_cases("ctc", 2)))
    assert issubclass(real.cuda.runtime.CUDARuntimeError, RuntimeError)
    assert issubclass(real.cuda.driver.CUDADriverError, RuntimeError)
    assert not issubclass(real.cuda.memory.OutOfMemoryError, RuntimeError)


@pytest.mark.skipif(SANITIZED, reason="this is that run")
def test_the_emulation_is_clean_under_the_sanitizers():
    chosen = [
        "-k",
        "test_emulated",
        "-q",
        "-x",
        "-s",
        "-p",
        "no:cacheprovider",
        "-p",
        "no:xdist",
        "-p",
        "no:hypothesispytest",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", __file__, *chosen], env=sanitizer_environment(), capture_output=True, text=True
    )
    assert done.returncode == 0 and " passed" in done.stdout, done.stdout[-3000:] + done.stderr[-3000:]


def test_nvrtc_compiles_every_kernel_without_a_spill(tmp_path):
    spec = importlib.util.find_spec("nvidia")
    if not spec or not any(any(Path(folder).glob("*/lib/libnvrtc*")) for folder in spec.submodule_search_locations):
        pytest.skip("NVRTC is not installed")
    done = subprocess.run(
        [sys.executable, ROOT / "scripts" / "report-cuda", "--device", "cpu"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.splitlines() if " sm_" in line]
    assert len(rows) == 3 * 4 * len(KERNELS) and all(int(row[3]) > 0 and row[6] == "0" for row in rows)
    # The beam's dynamic shared memory comes on top of the kernel's own.
    assert all(int(row[4]) + _steering.MAX_SHARED_BYTES <= 48 << 10 for row in rows if row[1].startswith("search_"))


def test_the_report_of_a_gpu_compares_whole_runs(emulate, monkeypatch, data, capfd):
    cupy = emulate()
    torch_on_host.install(monkeypatch, 1 << 34)
    report_runs = runpy.run_path(str(ROOT / "scripts" / "report-cuda"))["report_runs"]
    monkeypatch.setitem(report_runs.__globals__, "WARM_UP_READS", 1)
    report_runs(str(data / "models" / "dna_r9.4.1_e8.1_fast@v3.4"), 4, "cuda:0", has_kernels=True)
    rows = [line.split() for line in capfd.readouterr().out.splitlines()[-3:]]
    assert [row[:3] for row in rows] == [["cpu", "cpu", "4"], ["cuda:0", "cpu", "4"], ["cuda:0", "cuda", "4"]]
    assert all(int(row[5]) > 0 and row[6] == "0" and row[7] == row[5] for row in rows) and cupy.borrowed


needs_gpu = pytest.mark.skipif(bool(devices.why_no_gpu(0, for_network=False)), reason="there is no GPU with CuPy")


@needs_gpu
@each_kind
def test_a_real_gpu_gives_the_cpus_results(kind):
    assert_as_on_the_cpu(CudaBackend("cuda:0"), random_cases(kind, 40))
    assert_as_on_the_cpu(CudaBackend("cuda:0"), cases_with_lost_bases(kind))
    result = compare_with_cpu(CudaBackend("cuda:0"), kind)
    assert result.right == result.same == result.reads and result.confidence_gap < 1e-3


@needs_gpu
@pytest.mark.parametrize("kind", ["ctc", "crf"])
def test_a_real_gpu_takes_torchs_tensors(kind):
    if not torch.cuda.is_available():
        pytest.skip("this torch cannot use the GPU")
    cases = [
        (torch.from_numpy(scores).cuda().half(), code)
        for scores, code in random_cases(kind, 20)
        if scores.shape[1] <= 320
    ]
    assert_as_on_the_cpu(CudaBackend("cuda:0"), cases)
