"""A read's likeliest codewords, for a caller who knows more about the message than its checks say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bonito_synde.codes.bases import Bytes, to_numbers
from bonito_synde.codes.code import Code
from bonito_synde.search.confidence import log_sum, probability

# Further down, a codeword that passes a test of eight bits or so has mostly passed it by chance.
MOST_LISTED = 1024
# Where what was not listed outweighs the best codeword by so many nats, a wider beam all but never lists the strand.
_HOPELESS = 9


@dataclass(frozen=True, eq=False)
class Shortlist:
    """Masses are probabilities in a unit of the list's own, and are not calibrated."""

    messages: Bytes
    log_masses: NDArray[np.float64]
    log_rest: float  # of every other way to explain the read
    pool_confidence: float  # that the primers are the pool's

    @property
    def is_hopeless(self) -> bool:
        return self.log_rest - self.log_masses.max() > _HOPELESS

    @classmethod
    def of(cls, code: Code, lists: Sequence[tuple[bytes, Sequence[float], float, float]]) -> "Shortlist | None":
        """From the kernels' lists for one strand, which has two if its orientation is in doubt."""
        if not (lists := [one for one in lists if one[0]]):
            return None
        payloads, log_masses, log_rests, other_pools = zip(*lists, strict=True)
        written = np.frombuffer(b"".join(payloads), np.uint8).reshape(-1, code.payload_length)
        messages = code.layout.messages((written - to_numbers(code.offset)) & 3)
        return cls(messages, np.concatenate(log_masses), log_sum(*log_rests), probability(max(other_pools)))
