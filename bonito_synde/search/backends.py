"""Where the searches of a batch of reads run."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol, TypeVar

from bonito_synde.errors import SyndeError
from bonito_synde.search.cuda.requirements import WAY_OUT, cause_of
from bonito_synde.search.scores import Loaded, Matrix, UnusableScores, scores_of

log = logging.getLogger(__name__)

Output = TypeVar("Output")
# Gives an output for each of the reads that are loaded. It changes nothing, so it can be run again.
Work = Callable[[Loaded], Sequence[Output]]
Map = Callable[..., Iterator[Any]]

TOLERANCE = 1e-3  # between two devices' confidences


class Backend(Protocol):
    """Loads a batch of matrices as its memory allows, and works on them. Several threads may use one at once."""

    @property
    def on_gpu(self) -> bool:
        """Whether it is worth leaving the scores on the GPU for it."""

    def run(self, work: Work[Output], matrices: Sequence[Matrix]) -> list[Output | UnusableScores]:
        """Each matrix's output, or what is wrong with it."""


def map_in(threads: int) -> Map:
    """A `map` that works in so many threads of its own, or for one in the calling thread."""
    return ThreadPoolExecutor(threads, "synde-search").map if threads > 1 else map


class CpuBackend:
    """Loads one read at a time, in the threads of `each`."""

    on_gpu = False

    def __init__(self, each: Map = map) -> None:
        self._map = each

    def run(self, work: Work[Output], matrices: Sequence[Matrix]) -> list[Output | UnusableScores]:
        return list(self._map(partial(_run_on_cpu, work), matrices, range(len(matrices))))


def _run_on_cpu(work: Work[Output], matrix: Matrix, place: int) -> Output | UnusableScores:
    try:
        scores = scores_of(matrix)
    except UnusableScores as error:
        return error
    return work(Loaded.of(scores, place))[0]


class CheckedBackend:
    """Searches on the CPU as well, until a batch in which something was found has come out the same on both.

    If the GPU disagrees or fails, then or later, the search goes on with the CPU. A strict one stops instead.
    """

    def __init__(self, gpu: Backend, cpu: Backend, strict: bool, compare: Callable[[Any, Any], bool | None]) -> None:
        """`compare` says whether two outputs agree, or None if both are empty."""
        self._backend: Backend = gpu
        self._cpu = cpu
        self._strict = strict
        self._compare = compare
        self._checked = False
        self._checking = threading.Lock()

    @property
    def on_gpu(self) -> bool:
        return self._backend.on_gpu

    def run(self, work: Work[Output], matrices: Sequence[Matrix]) -> list[Output | UnusableScores]:
        with self._checking:
            if not self._checked:
                return self._run_both(work, matrices)
        backend = self._backend
        try:
            return backend.run(work, matrices)
        except SyndeError as error:
            if not backend.on_gpu:
                raise
            fault = error
        # An error that is the input's, and not the GPU's, is raised again here.
        outputs = self._cpu.run(work, matrices)
        self._give_up(fault)
        return outputs

    def _run_both(self, work: Work[Output], matrices: Sequence[Matrix]) -> list[Output | UnusableScores]:
        expected = self._cpu.run(work, matrices)
        try:
            verdicts = list(map(self._compare, expected, self._backend.run(work, matrices)))
        except SyndeError as error:
            self._give_up(error)
        except Exception as error:  # the CPU has just done the same work, so this comes of what the GPU gave
            self._give_up(SyndeError(f"the GPU's search fails ({cause_of(error)}). {WAY_OUT}."))
        else:
            if wrong := verdicts.count(False):
                fault = f"the GPU's search disagrees with the CPU's on {wrong} of {len(matrices)} reads"
                self._give_up(SyndeError(f"{fault}. {WAY_OUT}."))
            self._checked |= True in verdicts
        return expected

    def _give_up(self, fault: SyndeError) -> None:
        if self._strict:
            raise fault from None
        if self._backend.on_gpu:
            warn_of_cpu_search(fault)
        self._backend, self._checked = self._cpu, True


def warn_of_cpu_search(fault: SyndeError) -> None:
    log.warning("%s Meanwhile the search goes on with the CPU.", fault)
