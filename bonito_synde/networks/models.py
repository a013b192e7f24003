"""From MODEL on the command line to a checked description of the model. Imports neither torch nor Bonito."""

import hashlib
import importlib.util
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import toml

from bonito_synde.errors import SyndeError
from bonito_synde.networks.cards import Card, cards, default_card
from bonito_synde.networks.fetch import fetch, sha256
from bonito_synde.reads.read import Chemistry
from bonito_synde.search.confidence import Calibration
from bonito_synde.textfiles import read_text

# A config names the module that Bonito imports, so only these may pass.
_KINDS = {"bonito.ctc": "ctc"}


@dataclass(frozen=True)
class Model:
    name: str
    kind: str
    weights: Path
    config: dict[str, Any]
    digest: str  # of the weights and the config
    scaling: str
    chemistry: Chemistry
    calibration: Calibration

    def misfit(self, read: Chemistry) -> str | None:
        """Why reads of that chemistry do not suit this model, if they do not."""
        own = self.chemistry
        if read.rna:
            return f"they are RNA, and {self.name} is for DNA"
        if read.pore and own.pore and read.pore != own.pore:
            return f"they are from an {read.pore} pore, and {self.name} is for {own.pore}"
        if read.sample_rate and own.sample_rate and abs(read.sample_rate / own.sample_rate - 1) > 0.02:
            return f"they were sampled at {read.sample_rate} Hz, and {self.name} is for {own.sample_rate} Hz"
        return None


def find_model(name: str) -> Model:
    """A folder, a built-in name (fetched if need be), or the name under which `bonito download` stored a model."""
    folder = _folder(name)
    config = _config(folder / "config.toml")
    numbered = {
        int(match[1]): path for path in folder.iterdir() if (match := re.fullmatch(r"weights_(\d+)\.tar", path.name))
    }
    if not numbered:
        raise SyndeError(f"{folder}: the folder has no weights_N.tar. Give a Bonito model's folder.")
    weights = numbered[max(numbered)]
    weights_digest = sha256(weights)
    card = next((card for card in cards().values() if card.weights_sha256 == weights_digest), None)
    kind = _KINDS[config["model"]["package"]]
    title = card.name if card else folder.resolve().name
    chemistry = _chemistry(title, config, card)
    if chemistry.rna:
        raise SyndeError(f"{folder}: this is a model for RNA, and strands are DNA. Choose a DNA model.")
    digest = hashlib.sha256((weights_digest + json.dumps(config, sort_keys=True, default=str)).encode()).hexdigest()
    calibration = (card or default_card()).calibration
    return Model(title, kind, weights, config, digest, _scaling(config, card, kind), chemistry, calibration)


def _folder(name: str) -> Path:
    if Path(name, "config.toml").exists():
        return Path(name)
    if (card := cards().get(name)) and card.archive:
        return fetch(card, card.archive)
    if Path(name).exists():
        raise SyndeError(f"{name}: this is not a model, as it has no config.toml. MODEL comes before READS.")
    bonito = importlib.util.find_spec("bonito")
    if bonito and bonito.origin and (stored := Path(bonito.origin).parent / "models" / name).is_dir():
        return stored
    fetchable = ", ".join(card.name for card in cards().values() if card.archive)
    raise SyndeError(
        f"{name}: no such model. Give a model's folder, one that `bonito download` stored, or {fetchable}."
    )


def _config(path: Path) -> dict[str, Any]:
    text = read_text(path, "model config", 1 << 20)
    try:
        config = toml.loads(text)
    except (ValueError, IndexError, TypeError, KeyError) as error:
        raise SyndeError(f"{path}: this is not TOML ({error}). Copy the model again.") from None
    if not isinstance(config.get("model"), dict):
        # The first CTC models name no package.
        config["model"] = {"package": "bonito.ctc" if "block" in config else None}
    package = str(config["model"].get("package")).removesuffix(".model")
    if package not in _KINDS:
        raise SyndeError(f"{path}: the model's package is {package!r}. Choose a model of {' or '.join(_KINDS)}.")
    config["model"]["package"] = package
    for section in ("run_info", "scaling", "standardisation", "normalisation", "basecaller"):
        if not isinstance(config.setdefault(section, {}), dict):
            raise SyndeError(f"{path}: {section} must be a section. Copy the model again.")
    return config


def _chemistry(name: str, config: dict[str, Any], card: Card | None) -> Chemistry:
    if card:
        return Chemistry(card.sample_rate, card.pore)
    run = config["run_info"]
    pore = re.search(r"(?<![a-z])r(9|10)\.", name.lower())
    rna = str(run.get("sample_type", "")).lower().startswith("rna") or bool(re.match(r"rna[\d_]", name.lower()))
    rate = run.get("sample_rate")
    return Chemistry(rate if isinstance(rate, int) else None, pore and f"R{pore[1]}", rna)


def _scaling(config: dict[str, Any], card: Card | None, kind: str) -> str:
    if strategy := config["scaling"].get("strategy"):
        return str(strategy)
    if card:
        return card.scaling
    return "median-mad" if kind == "ctc" else "quantile"
