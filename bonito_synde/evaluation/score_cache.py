"""A network's scores, kept on disk, so that only the first evaluation of some reads runs the network."""

import hashlib
import threading
from pathlib import Path

import numpy as np

from bonito_synde.atomic import replacing
from bonito_synde.networks.cache import writable
from bonito_synde.networks.network import Network
from bonito_synde.networks.signal import Floats


class ScoreCache:
    """Entries are named by the model, the chunks and the scaled signal itself, so none can go stale."""

    def __init__(self, network: Network, folder: Path | None = None) -> None:
        self._network = network
        chunker = network.chunker
        name = f"{network.model.digest[:24]}-{chunker.frames}-{chunker.margin_frames}"
        self._folder = (folder or writable("scores")) / name
        self._folder.mkdir(parents=True, exist_ok=True)
        self._writing = threading.Lock()

    def matrix(self, signal: Floats) -> Floats:
        """Rounded to float16 whether it was cached or not, so every run gives the same figures."""
        path = self._folder / f"{hashlib.sha256(signal.tobytes()).hexdigest()[:32]}.npy"
        try:
            stored = np.load(path, allow_pickle=False)
        except (OSError, ValueError, EOFError):
            stored = self._network.matrix(signal).astype(np.float16)
            with self._writing, replacing(path) as partial, open(partial, "wb") as file:
                np.save(file, stored)
        return stored.astype(np.float32)
