"""Chooses where a pipeline searches, and says when a GPU has found the same as the CPU."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from bonito_synde.errors import SyndeError
from bonito_synde.pipeline.job import Job
from bonito_synde.pipeline.rows import Row
from bonito_synde.scoring.engines.devices import choose_device, keeping_scores_on_gpu
from bonito_synde.scoring.evidence import evidence_for
from bonito_synde.search.backends import TOLERANCE, Backend, CheckedBackend, CpuBackend, warn_of_cpu_search
from bonito_synde.search.scores import UnusableScores


@dataclass(frozen=True)
class SearchedPiece:
    """What one piece of a read held. The places in its rows still count the piece's frames."""

    found: list[tuple[Row, slice]]  # each with the outputs around it
    tail: slice  # the outputs that the next piece's search needs again
    saw_primer: bool
    primer_mistake: str | None
    missing_primer: str | None


def backend_for(job: Job, device: str, cpu: CpuBackend) -> Backend:
    """`device` is the scorer's. The search follows it to a GPU if it can, and stops the run only if it was told to."""
    wanted = job.network.search_device
    if wanted == "cpu" or (wanted, device) == ("auto", "cpu") or not job.task.runs_on_gpu:
        return cpu
    # Without a network, --device can mean nothing but the search.
    strict = wanted == "cuda" or (job.network.device != "auto" and not evidence_for(job.model).needs_network)
    try:
        device = choose_device("cuda" if device == "cpu" else device, for_network=False, work="search on")
        from bonito_synde.search.cuda.backend import CudaBackend

        return CheckedBackend(CudaBackend(device), cpu, strict, _agree)
    except SyndeError as error:
        if strict:
            raise
        warn_of_cpu_search(error)
        return cpu


def scores_for(backend: Backend) -> AbstractContextManager[None]:
    """Within this, a network leaves its scores where the backend searches them."""
    return keeping_scores_on_gpu() if backend.on_gpu else nullcontext()


def _agree(cpu: SearchedPiece | UnusableScores, gpu: SearchedPiece | UnusableScores) -> bool | None:
    """None where the piece holds nothing by which to tell."""
    if isinstance(cpu, UnusableScores) or isinstance(gpu, UnusableScores):
        return None if type(cpu) is type(gpu) else False
    # Rounding may tip a hopeless read to another guess, so only the likelier ones must be the same.
    sure = [[row for row, _ in side.found if (row.confidence or 0) > 0.5] for side in (cpu, gpu)]
    if not any(sure):
        return None
    return len(sure[0]) == len(sure[1]) and all(
        (a.label, a.orientation, getattr(a, "message", "")) == (b.label, b.orientation, getattr(b, "message", ""))
        and abs((a.confidence or 0) - (b.confidence or 0)) <= 10 * TOLERANCE
        for a, b in zip(*sure, strict=True)
    )
