"""From the messages that were read under one pair of primers back to their file, or files."""

from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from bonito_synde.codes.bases import Bytes
from bonito_synde.defaults import MIN_CONFIDENCE
from bonito_synde.storage.assembly import Assembly, RecoveredFile, Weights, merged
from bonito_synde.storage.format import HEADER_MARK, MIN_MESSAGE_BYTES, Header
from bonito_synde.storage.gaps import Gaps
from bonito_synde.storage.whitening import unwhiten

_MAX_PENDING = 1 << 16
# Messages wait until they could complete a file, or until they are this share of all that have come.
_PENDING_SHARE = 0.02
_SUREST = 1 - 1e-7
# A header's own check rules out an error, so doubt in its reads is doubt of their pool. If their confidence is on
# average below this, the header is taken to be of another pool, however many they are.
_MIN_HEADER_CONFIDENCE = 0.3
_MAX_ASSEMBLIES = 4
# Every file uses the first indices, while a wrongly decoded strand lands on any.
_FIRST_INDICES = 4096
_MIN_STRANGERS = 3


class Recovery:
    """Takes messages of one length, and gives each file whose strands they are.

    A pool is meant to hold one file, and a strand does not say whose it is. Only headers tell that there are several.
    Each gets an assembly of its own, and once a file is whole, its strands are kept from the others.
    """

    def __init__(self, message_bytes: int) -> None:
        self._length = message_bytes
        self._pending: list[bytes] = []
        self._confidences: list[float] = []
        self._batches: list[tuple[Bytes, Weights]] = []
        self._batched = self._lacking = 0
        self._header_reads: Counter[Header] = Counter()
        self._header_confidences: dict[Header, float] = defaultdict(float)  # summed over those reads
        self._open: dict[Header, Assembly] = {}
        self.whole: list[Assembly] = []
        self.likely_messages = 0  # that are likelier right than wrong

    def add(self, message: bytes, confidence: float) -> None:
        self._pending.append(message)
        self._confidences.append(confidence)
        self.likely_messages += confidence > 0.5
        if len(self._pending) >= _MAX_PENDING:
            self._close_batch()

    def solve(self, last_try: bool = False) -> list[RecoveredFile]:
        """The files that have just become whole. It is cheap enough to call after every read."""
        if not last_try and len(self._pending) < min(self._lacking, _PENDING_SHARE * self._batched):
            return []
        self._close_batch()
        files = []
        while solved := next((one for one in self._assemblies() if one.solve(last_try)), None):
            files += [solved.file] if solved.file else []
            self.whole.append(solved)
            self._open = {}
        self._lacking = min((one.lacking() for one in self._open.values()), default=_MAX_PENDING if self.whole else 0)
        return files

    @property
    def unfinished(self) -> Assembly | None:
        """The best supported file that is not whole, if a header has shown one."""
        return next((self._open[header] for header in self._unfinished_headers() if header in self._open), None)

    @property
    def files_seen(self) -> int:
        return len(self.whole) + len({header.file_key for header in self._unfinished_headers()})

    @property
    def is_complete(self) -> bool:
        return 0 < len(self.whole) == self.files_seen

    def known_messages(self) -> Bytes:
        """Each message that is all but certain, once. One whose index is in range needs less confidence for that."""
        if not self._batches:
            return np.zeros((0, self._length), np.uint8)
        messages, weights = merged(self._batches)
        return messages[self._are_certain(messages, np.expm1(weights.astype(float).clip(max=50)))]

    def is_certain(self, message: bytes, confidence: float) -> bool:
        """Whether one read is enough to make its message known."""
        odds = confidence / (1 - min(confidence, _SUREST))
        return bool(self._are_certain(np.frombuffer(message, np.uint8)[None], np.array([odds]))[0])

    def gaps(self) -> Gaps | None:
        """Those of the best supported file that is not whole, if a header has shown one."""
        return Gaps(assembly.header, self.known_messages()) if (assembly := self.unfinished) else None

    def strangers(self) -> int:
        """How many sure strands are of no file that is whole, if they are more than errors would explain."""
        header, strangers = self.whole[0].header, set[bytes]()
        for messages, weights in self._batches:
            plain = unwhiten(messages[weights >= -np.log1p(-MIN_CONFIDENCE), : header.message_bytes])
            first = plain[header.indices(plain) < _FIRST_INDICES]
            strangers.update(map(bytes, first))
        distinct = np.frombuffer(b"".join(strangers), np.uint8).reshape(-1, header.message_bytes)
        count = int(np.count_nonzero(self._are_unexplained(distinct)))
        by_error = (1 - MIN_CONFIDENCE) * self.likely_messages * _FIRST_INDICES / 256**header.index_bytes
        return count if count >= _MIN_STRANGERS + 3 * by_error else 0

    def _are_certain(self, messages: Bytes, odds: NDArray[np.float64]) -> NDArray[np.bool_]:
        if assembly := self.unfinished:
            header = assembly.header
            indices = header.indices(unwhiten(messages[:, : header.message_bytes]))
            odds = odds * np.where(indices < header.index_end, 1 / header.share_in_range, 1)
        return odds >= MIN_CONFIDENCE / (1 - MIN_CONFIDENCE)

    def _unfinished_headers(self) -> list[Header]:
        """The best supported first."""
        done = {one.header.file_key for one in self.whole}
        return [
            header
            for header, confidence in sorted(self._header_confidences.items(), key=lambda item: -item[1])
            if header.file_key not in done and confidence >= _MIN_HEADER_CONFIDENCE * self._header_reads[header]
        ]

    def _assemblies(self) -> list[Assembly]:
        earlier, self._open = self._open, {}
        for header in self._unfinished_headers()[:_MAX_ASSEMBLIES]:
            self._open[header] = earlier.get(header) or Assembly(header)
            if header not in earlier:
                self._feed(self._open[header], *map(np.concatenate, zip(*self._batches, strict=True)))
        return list(self._open.values())

    def _feed(self, assembly: Assembly, messages: Bytes, weights: Weights) -> None:
        plain = unwhiten(messages[:, : assembly.header.message_bytes])
        chosen = np.flatnonzero(assembly.header.indices(plain) < assembly.header.index_end)
        chosen = chosen[self._are_unexplained(plain[chosen])]
        assembly.add(plain[chosen], weights[chosen])

    def _are_unexplained(self, plain: Bytes) -> NDArray[np.bool_]:
        unexplained = np.ones(len(plain), bool)
        for one in self.whole:
            if one.header.message_bytes == plain.shape[1]:
                unexplained &= ~one.wrote(plain)
        return unexplained

    def _close_batch(self) -> None:
        if not self._pending:
            return
        messages = np.frombuffer(b"".join(self._pending), np.uint8).reshape(-1, self._length)
        weights = -np.log1p(-np.clip(self._confidences, 0, _SUREST)).astype(np.float32)
        self._batches.append((messages, weights))
        self._batched += len(messages)
        self._pending, self._confidences = [], []
        # A message's last byte may hold only the code's spare bits, so the first header is sought both ways.
        lengths = {header.message_bytes for header in self._header_reads} or {self._length, self._length - 1}
        for plain in (unwhiten(messages[:, :length]) for length in lengths if length >= MIN_MESSAGE_BYTES):
            for at in np.flatnonzero(plain[:, 0] == HEADER_MARK):
                if header := Header.unpack(plain[at].tobytes()):
                    self._header_reads[header] += 1
                    self._header_confidences[header] -= float(np.expm1(-weights[at]))
        for assembly in self._open.values():
            self._feed(assembly, messages, weights)
