"""Where the searches of a batch of reads run."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from bonito_synde.errors import SyndeError
from bonito_synde.search.native import Scores
from bonito_synde.search.scores import Matrix, scores_of

log = logging.getLogger(__name__)

Output = TypeVar("Output")
Load = Callable[[Matrix], Scores]
# All that is done with one read, given a way to load its scores. It changes nothing, so it can be run again.
Work = Callable[[Load], Output]

TOLERANCE = 1e-3  # between two devices' confidences


class Backend(Protocol):
    def run(self, works: Sequence[Work[Output]]) -> list[Output]: ...


class CpuBackend:
    def run(self, works: Sequence[Work[Output]]) -> list[Output]:
        return [work(scores_of) for work in works]


class CheckedBackend:
    """Searches on the CPU as well, until a batch in which something was found has come out the same on both."""

    def __init__(self, gpu: Backend, strict: bool, compare: Callable[[Any, Any], bool | None]) -> None:
        """`compare` says whether two outputs agree, or None if both are empty."""
        self._backend: Backend = gpu
        self._strict = strict
        self._compare = compare
        self._checked = False
        self._checking = threading.Lock()

    def run(self, works: Sequence[Work[Output]]) -> list[Output]:
        with self._checking:
            if not self._checked:
                return self._run_both(works)
        return self._backend.run(works)

    def _run_both(self, works: Sequence[Work[Output]]) -> list[Output]:
        expected = CpuBackend().run(works)
        try:
            verdicts = list(map(self._compare, expected, self._backend.run(works)))
            fault = f"the GPU's search disagrees with the CPU's on {verdicts.count(False)} of {len(works)} reads"
        except SyndeError as error:
            if self._strict:
                raise
            verdicts, fault = [False], str(error).partition(". ")[0]
        if False in verdicts:
            if self._strict:
                raise SyndeError(f"{fault}. Use --device cpu, and report what `synde doctor` prints.")
            log.warning("%s, so the search goes on with the CPU.", fault)
            self._backend = CpuBackend()
        self._checked = any(verdict is not None for verdict in verdicts)
        return expected
