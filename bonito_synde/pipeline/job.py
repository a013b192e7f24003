"""What a run is to do with each read, and the shape of whatever does it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from bonito_synde.pipeline.rows import ReadResult
from bonito_synde.pipeline.tasks import Task
from bonito_synde.reads.read import Read
from bonito_synde.scoring.options import NetworkOptions


@dataclass(frozen=True)
class Shortcuts:
    """When to stop scoring a read before its end. It is false when there is no such rule."""

    after_first: bool = False
    primer_within_samples: int | None = None

    def __bool__(self) -> bool:
        return self.after_first or self.primer_within_samples is not None


@dataclass(frozen=True)
class Job:
    """All that decides a read's rows. It pickles, so that a worker elsewhere can build the same stage."""

    model: str
    network: NetworkOptions
    task: Task
    shortcuts: Shortcuts = Shortcuts()
    keep_unsure: bool = False  # whether results carry the outputs around strands that were not accepted
    second_models: tuple[str, ...] = ()  # for the second looks of a task whose effort is thorough


class Stage(Protocol):
    """Does a job on batches of reads. Several threads may call one stage at once."""

    description: str
    batch_length: int  # reads are gathered until their content is this long
    most_batches: int | None  # that are worth having under way at once; None leaves it to the cores

    def __call__(self, reads: Sequence[Read]) -> list[ReadResult]:
        """A result for each read, in order. On a CPU, no read's result depends on the others."""
