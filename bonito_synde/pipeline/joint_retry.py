"""The reads that failed alone: kept on disk, grouped by strand, and decoded together."""

import pickle
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from bonito_synde.codes.code import Code
from bonito_synde.errors import SyndeError
from bonito_synde.pipeline.rows import UNSURE, ReadResult, Window
from bonito_synde.pipeline.tasks import DecodeTask
from bonito_synde.reads.read import Basecall, Read
from bonito_synde.scoring.scorer import Scorer
from bonito_synde.search.basecalls.decoder import BasecallDecoder
from bonito_synde.search.grouping import Groups
from bonito_synde.search.joint import JointDecoder
from bonito_synde.search.native import Scores
from bonito_synde.search.options import SearchOptions
from bonito_synde.search.results import Decoded
from bonito_synde.search.scores import Floats, scores_of
from bonito_synde.search.shortlists import Shortlist

# More reads add little, and one that was grouped wrongly stops counting once this many have come after it.
_MAX_JOINED = 4
_MARGIN_BASES = 16
_LIST_BEAM, _WIDE_LIST_BEAM = 2048, 32_768


class Joiner(Protocol):
    """Searches one kind of evidence of one pool's strands."""

    def sketch(self, content: Any) -> str | None:
        """The likeliest payload with no regard to the checks, by which reads are grouped."""

    def decode(self, contents: Sequence[Any]) -> Decoded | None:
        """The one strand that all of them show."""

    def shortlists(self, content: Any, thorough: bool) -> Iterator[Shortlist]:
        """One read's likeliest codewords, by ever costlier searches. Each is made when it is asked for."""


class OutputsJoiner:
    """Joins windows of a scorer's outputs."""

    def __init__(self, scorer: Scorer, code: Code, options: SearchOptions) -> None:
        self._scorer = scorer
        options = replace(options, calibration=scorer.model.calibration, stride=scorer.samples_per_frame)
        self._joint = JointDecoder(code, options)

    def sketch(self, content: Floats) -> str | None:
        try:
            return self._joint.sketch(self._scores(content))
        except SyndeError:
            return None

    def decode(self, contents: Sequence[Floats]) -> Decoded | None:
        return self._joint.decode(list(map(self._scores, contents)))

    def shortlists(self, content: Floats, thorough: bool) -> Iterator[Shortlist]:
        with suppress(SyndeError):
            scores = self._scores(content)
            if plain := self._joint.shortlist(scores, _LIST_BEAM, with_edits=False):
                yield plain
            if edited := self._joint.shortlist(scores, _LIST_BEAM, with_edits=True):
                yield edited
            if thorough and plain and not plain.is_hopeless:
                yield from filter(None, [self._joint.shortlist(scores, _WIDE_LIST_BEAM, with_edits=False)])

    def _scores(self, outputs: Floats) -> Scores:
        return scores_of(self._scorer.matrix_of(outputs.astype(np.float32)))


class BasecallJoiner:
    """Joins windows of basecalls. A group is searched with the error rates of its first read's pore."""

    def __init__(self, code: Code, options: SearchOptions) -> None:
        self._decoder = cache(lambda pore, effort="normal": BasecallDecoder([code], options, pore, effort))

    def sketch(self, content: Basecall) -> str | None:
        return self._decoder(content.pore).sketch(content.bases, content.qualities)

    def decode(self, contents: Sequence[Basecall]) -> Decoded | None:
        bases, qualities = [called.bases for called in contents], [called.qualities for called in contents]
        return self._decoder(contents[0].pore).decode_jointly(bases, qualities)

    def shortlists(self, content: Basecall, thorough: bool) -> Iterator[Shortlist]:
        if first := self._decoder(content.pore).shortlist(content.bases, content.qualities):
            yield first
        if thorough and first and not first.is_hopeless:
            yield from filter(
                None, [self._decoder(content.pore, "thorough").shortlist(content.bases, content.qualities)]
            )


def basecall_windows(read: Read, result: ReadResult) -> Iterator[Window]:
    """A duplex read has none. Its two halves are reads of their own, and would count twice."""
    called: Basecall = read.content
    for row in result.rows if len(called.signal_ids) < 2 else ():
        if row.status == UNSURE:
            around = slice(max(0, (row.start or 0) - _MARGIN_BASES), (row.end or 0) + _MARGIN_BASES)
            yield Window(
                row, Basecall(called.bases[around], called.qualities and called.qualities[around], called.pore)
            )


class JointRetry:
    """Keeps a pool's unsure reads on disk, and decodes those of one strand together."""

    def __init__(self, joiner: Joiner, min_confidence: float) -> None:
        self._joiner = joiner
        self._min_confidence = min_confidence
        self._groups = Groups()
        self._decoded: set[int] = set()
        # The file has no name, so nothing but this process can put a pickle into it.
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.execute("CREATE TABLE windows (id INTEGER PRIMARY KEY, content BLOB)")

    def add(self, content: Any) -> Decoded | None:
        """The best strand of the read's group, if it has company and that group is not decoded yet."""
        if (sketch := self._joiner.sketch(content)) is None:
            return None
        read = self._db.execute("INSERT INTO windows (content) VALUES (?)", (pickle.dumps(content),)).lastrowid or 0
        group = self._groups.add(read, sketch)
        if len(group) < 2 or group[0] in self._decoded:
            return None
        decoded = self._joiner.decode([self._stored(member) for member in group[-_MAX_JOINED:]])
        if decoded and decoded.confidence >= self._min_confidence:
            self._decoded.add(group[0])
        return decoded

    def _stored(self, read: int) -> Any:
        (blob,) = self._db.execute("SELECT content FROM windows WHERE id = ?", (read,)).fetchone()
        return pickle.loads(blob)


class JointRetries:
    """A `JointRetry` for each pool of a task, made when its first unsure read comes."""

    def __init__(self, task: DecodeTask, joiner: Callable[[Code, SearchOptions], Joiner]) -> None:
        codes = {pool.name: pool.code for pool in task.pools}
        self._retry = cache(lambda pool: JointRetry(joiner(codes[pool], task.options), task.min_confidence))

    def add(self, window: Window) -> Decoded | None:
        return self._retry(window.row.label).add(window.content)
