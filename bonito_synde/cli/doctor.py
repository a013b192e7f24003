"""Print versions, devices and cached models, and check the searches and a GPU on made-up reads."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial

from bonito_synde.cli.console import FAILED, command, print_line, print_table
from bonito_synde.errors import SyndeError

_PACKAGES = ("bonito-synde", "ont-bonito", "torch", "openvino", "numpy", "pod5", "ont-koi")
_EXTRAS = (
    *("cupy", "cupy-cuda12x", "cupy-cuda13x", "nvidia-cuda-nvrtc", "nvidia-cuda-nvrtc-cu12"),
    *("distributed", "tensorflow", "tensorflow-cpu"),
)

# Returns what it saw, and whether that is as it should be.
Check = Callable[[], tuple[str, bool]]


def argparser() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--device", default="auto", help="auto (default), cpu, cuda or cuda:N")
    return parser


def _versions() -> list[tuple[str, str]]:
    import platform
    from importlib import metadata

    rows = [("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")]
    for package in (*_PACKAGES, *_EXTRAS):
        try:
            rows.append((package, metadata.version(package)))
        except metadata.PackageNotFoundError:
            if package in _PACKAGES:
                rows.append((package, "not installed"))
    return rows


def _plugin_is_active() -> bool:
    """Importing Bonito would take seconds. These are the two things that its import needs."""
    import sys
    from importlib.metadata import entry_points

    from bonito_synde.plugin import GROUP

    hooked = any(type(finder).__name__ == "BonitoSyndeHook" for finder in sys.meta_path)
    return hooked and "synde" in entry_points(group=GROUP).names


def _gpus() -> list[tuple[str, str]]:
    """The GPUs and their driver, as nvidia-smi tells them even where torch and CuPy fail."""
    import subprocess

    query = ["nvidia-smi", "--query-gpu=name,compute_cap,memory.total,memory.free,driver_version", "--format=csv"]
    try:
        lines = subprocess.run(query, capture_output=True, text=True, timeout=30).stdout.splitlines()
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [("nvidia-smi", line) for line in lines if line]


def _check_search(kind: str, device: str, from_torch: bool = False) -> tuple[str, bool]:
    from bonito_synde.search.backends import CpuBackend
    from bonito_synde.search.selftest import compare_with_cpu

    if device == "cpu":
        result = compare_with_cpu(CpuBackend(), kind)
        return f"{result.right} of {result.reads} right", result.passed
    from bonito_synde.search.cuda.backend import CudaBackend

    if from_torch:
        from bonito_synde.scoring.engines.selftest import as_network_output

        result = compare_with_cpu(CudaBackend(device), kind, partial(as_network_output, device))
    else:
        result = compare_with_cpu(CudaBackend(device), kind)
    against = f"{result.same} as on the CPU, confidences within {result.confidence_gap:.1e}"
    return f"{result.right} of {result.reads} right, {against}", result.passed


def _check_network(device: str) -> tuple[str, bool]:
    from bonito_synde.scoring.engines.selftest import NETWORK_TOLERANCE, network_gap

    gap = network_gap(device)
    return f"scores within {gap:.1e} of the CPU's", gap <= NETWORK_TOLERANCE


def _checks(device: str, has_network: bool, has_search: bool) -> dict[str, Check]:
    """Each step of a run on a GPU is tried apart, so that a report shows which one fails."""
    from bonito_synde.search.scores import SHAPES

    checks: dict[str, Check] = {f"{kind} search on cpu": partial(_check_search, kind, "cpu") for kind in SHAPES}
    if has_network:
        checks[f"network on {device}"] = partial(_check_network, device)
    for kind in SHAPES if has_search else ():
        checks[f"{kind} search on {device}"] = partial(_check_search, kind, device)
        if has_network:
            checks[f"{kind} search of torch's tensors on {device}"] = partial(_check_search, kind, device, True)
    return checks


def _passes(name: str, check: Check) -> bool:
    from bonito_synde.search.cuda.requirements import cause_of

    try:
        seen, passed = check()
    except Exception as error:  # whatever it is, it belongs in the report, and the other checks are still of use
        seen, passed = str(error) if isinstance(error, SyndeError) else cause_of(error), False
    print_line(f"{name}: {seen}: {'ok' if passed else 'FAILED'}")
    return passed


@command
def main(args: Namespace) -> int:
    from bonito_synde.runners.threads import usable_cores
    from bonito_synde.scoring.engines.devices import gpu_index, why_no_gpu
    from bonito_synde.scoring.models.cache import cache_folder
    from bonito_synde.scoring.models.cards import cards
    from bonito_synde.scoring.models.fetch import is_whole
    from bonito_synde.search.cuda.requirements import torch_cuda
    from bonito_synde.search.native import SIMD, kernels

    index, plugin = gpu_index(args.device), _plugin_is_active()
    no_network, no_search = (
        "the device is cpu" if index is None else why_no_gpu(index, for_network) for for_network in (True, False)
    )
    fetched = [
        name for name, card in cards().items() if card.archive and is_whole(cache_folder() / "models" / name, card)
    ]
    print_table(
        [
            *_versions(),
            ("plugin", "active" if plugin else "not active, so `bonito synde` is missing. Install with pip again"),
            ("SIMD", f"{SIMD}, {kernels.LANES} lanes"),
            ("cores", str(usable_cores())),
            *_gpus(),
            ("torch's CUDA", torch_cuda() or "none"),
            ("network on a GPU", f"no: {no_network}" if no_network else "yes"),
            ("search on a GPU", f"no: {no_search}" if no_search else "yes"),
            ("cache", str(cache_folder())),
            ("cached models", ", ".join(fetched) or "none yet; the first run fetches its own"),
        ]
    )
    if args.device.startswith("cuda") and no_network and no_search:
        raise SyndeError(f"cannot use {args.device}: {no_network}.")
    passed = [_passes(*check) for check in _checks(f"cuda:{index}", not no_network, not no_search).items()]
    return 0 if plugin and all(passed) else FAILED
