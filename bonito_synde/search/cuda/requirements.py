"""What the search on a GPU needs to have installed, and how to tell a user what is wrong."""

import importlib.util
import re
from pathlib import Path

WAY_OUT = "Use --search-device cpu, and report what `synde doctor` prints"


def torch_cuda() -> str | None:
    """The version of CUDA that the installed torch was built for. It is read as text, since torch is slow to import."""
    spec = importlib.util.find_spec("torch")
    try:
        text = Path(spec.origin).with_name("version.py").read_text() if spec and spec.origin else ""
    except OSError:
        return None
    match = re.search(r"^cuda\b.*=\s*['\"]([\d.]+)['\"]", text, re.MULTILINE)
    return match[1] if match else None


def install_advice() -> str:
    """Names the extra that fits torch, since the two must load the same CUDA libraries."""
    if version := torch_cuda():
        return f"Install the extra `cuda{version.partition('.')[0]}`, as torch is built for CUDA {version}"
    return "Install the extra `cuda13`, or `cuda12` if nvidia-smi shows CUDA 12"


def why_no_kernels() -> str | None:
    return None if importlib.util.find_spec("cupy") else f"CuPy is not installed. {install_advice()}"


def cause_of(error: BaseException) -> str:
    """A library's error in one line, without the rules and the pages of advice that some of them print."""
    words = [word for word in str(error).split() if word.strip("=-")]
    return " ".join([f"{type(error).__name__}:", *words])[:300].removesuffix(":")
