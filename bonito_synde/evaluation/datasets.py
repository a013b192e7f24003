"""For our own scripts: folders of real reads, each with reads/ and reference.fasta."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

from bonito_synde.evaluation.protocol import MappedRead, Protocol, ReadCounts, Stretch
from bonito_synde.evaluation.reference import Reference
from bonito_synde.evaluation.score_cache import ScoreCache
from bonito_synde.evaluation.study import all_stretches
from bonito_synde.reads.files import Sources
from bonito_synde.reads.read import Read
from bonito_synde.reads.stream import ReadStream
from bonito_synde.runners.threads import Threads, usable_cores
from bonito_synde.scoring.models.finding import find_model
from bonito_synde.scoring.network import Network
from bonito_synde.scoring.options import NetworkOptions

DATA = Path(os.environ.get("SYNDE_TEST_DATA", "../shared/data"))


def load_network(model: str) -> Network:
    return Network(find_model(model), NetworkOptions("cpu", threads=usable_cores()))


def reads_of(folder: Path, file: str = "") -> Iterator[Read]:
    """All of a folder's reads, or those of one file."""
    sources = Sources([folder / "reads" / file])
    sources.check_paths()
    return ReadStream().reads(sources.files())


def protocol_of(network: Network, folder: Path, bases: int, stretches: int, seed: int = 0) -> Protocol:
    return Protocol(network, ScoreCache(network), Reference(folder / "reference.fasta", bases), bases, stretches, seed)


def stretches_of(
    network: Network, folder: Path, bases: int, stretches: int, seed: int = 0, file: str = ""
) -> list[Stretch]:
    protocol = protocol_of(network, folder, bases, stretches, seed)
    return all_stretches(protocol, reads_of(folder, file), Threads(usable_cores()), ReadCounts())


def mapped_of(
    network: Network, folder: Path, bases: int, stretches: int, longest_samples: float = math.inf
) -> Iterator[tuple[Read, MappedRead]]:
    protocol = protocol_of(network, folder, bases, stretches)
    reads = (read for read in reads_of(folder) if len(read.content) <= longest_samples)
    for read, mapped in Threads(usable_cores()).map(lambda read: (read, protocol.map_read(read)), reads):
        if isinstance(mapped, MappedRead):
            yield read, mapped
