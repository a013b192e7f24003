"""How to search. Checked once, here."""

from dataclasses import dataclass
from numbers import Integral

from bonito_synde.errors import SyndeError
from bonito_synde.search.confidence import Calibration
from bonito_synde.search.native import kernels

_REVERSALS = {"both": (False, True), "+": (False,), "-": (True,)}


def check_choice(value: object, name: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise SyndeError(f"{name} is {value!r}. Choose {' or '.join(map(repr, choices))}.")


def reversals(orientation: str) -> tuple[bool, ...]:
    """For each orientation to search, whether the read is the strand's reverse complement."""
    check_choice(orientation, "orientation", tuple(_REVERSALS))
    return _REVERSALS[orientation]


def orientation_of(reverse: bool) -> str:
    return "-" if reverse else "+"


@dataclass(frozen=True)
class SearchOptions:
    method: str = "lookahead"
    beam: int | None = None  # None: widen as needed, or the paper's 512
    orientation: str = "both"
    calibration: Calibration = Calibration()
    stride: int = 3  # samples a frame: the paper gives its parameters in samples

    def __post_init__(self) -> None:
        check_choice(self.method, "method", ("lookahead", "paper"))
        reversals(self.orientation)
        if self.beam is not None and not (isinstance(self.beam, Integral) and 1 <= self.beam <= kernels.MAX_WIDTH):
            raise SyndeError(f"the beam is {self.beam!r}. Give a whole number from 1 to {kernels.MAX_WIDTH}.")
