"""What the pipeline asks of whatever turns a read into scores.

Scores travel as *outputs*, one for every `stride` samples, and `matrix_of` makes the frames that are searched from any
run of them. The two differ only for 5-mers: Lokatt's outputs carry their pace in a last column, and the outputs of our
5-mer head are still those of its CTC network.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from bonito_synde.reads.read import Basecall, Content, Read, SavedMatrix, Signal, Unreadable
from bonito_synde.scoring.models.finding import Model
from bonito_synde.search.scores import Matrix

Wanted = TypeVar("Wanted", bound=Content)

# A read is scored and searched in pieces, so that memory does not depend on its length.
_PIECE_SAMPLES = 100_000
_PIECE_SCORES = 12_000_000

_WRONG_MODEL: dict[type[Content], str] = {
    Signal: "they are signal. Give a network as MODEL",
    SavedMatrix: "they are saved scores, not signal. Give saved-ctc, saved-crf or saved-lokatt as MODEL",
    Basecall: "they are basecalls. Give `basecalls` as MODEL",
}


@dataclass(frozen=True)
class SkipReason:
    """Why a read gets no scores, and the way out. It is worded for all the reads that share the reason."""

    reason: str


@dataclass(frozen=True)
class Prepared:
    """A read that is ready to be scored. A scorer's `run` takes its pieces, and gives `outputs` outputs in all."""

    first_sample: int
    outputs: int
    pieces: Iterator[Any]


class Scorer(Protocol):
    """Turns one kind of content into scores. Several threads may use one scorer at once."""

    model: Model
    device: str
    description: str  # for the line with which a run begins
    stride: int  # of an output, in the unit of the content's length
    frames_per_output: int
    samples_per_frame: int  # of the signal that the scores were made from
    batch_samples: int  # reads are gathered until their content is this long

    def prepare(self, reads: Sequence[Read], small_pieces: bool = False) -> list[Prepared | SkipReason]:
        """Checks each read and cuts it into pieces. Small ones let the pipeline stop early in a read."""

    def pieces_ahead(self, outputs_left: int) -> int:
        """How many of one read's pieces are worth scoring at once."""

    def run(self, pieces: Sequence[Any]) -> list[Any]:
        """The outputs of each piece, or the reason why it has none."""

    def matrix_of(self, outputs: Any) -> Matrix:
        """What is searched of some consecutive outputs."""


def content_of(read: Read, wanted: type[Wanted]) -> Wanted | SkipReason:
    """The read's content if it is of the wanted kind, and otherwise what to do about it."""
    content = read.content
    if isinstance(content, wanted):
        return content
    if isinstance(content, Unreadable):
        return SkipReason(f"{content.fault}. Copy the file again from the sequencer")
    return SkipReason(_WRONG_MODEL[type(content)])


def piece_samples(scores_per_sample: float) -> int:
    return min(_PIECE_SAMPLES, int(_PIECE_SCORES / scores_per_sample))
