"""Adds the commands of the `bonito.commands` entry-point group to `bonito`, without editing Bonito's files.

bonito_synde.pth puts a finder on `sys.meta_path` that calls `find_bonito` when `bonito` is imported, and otherwise does
nothing. patches/ has the same mechanism as a change to Bonito itself.
"""

import importlib.util
import sys
import threading
from importlib.machinery import ModuleSpec
from types import ModuleType

GROUP = "bonito.commands"

_finding = threading.local()


def find_bonito() -> ModuleSpec | None:
    """Bonito's own spec, with a loader that adds the commands after running the package."""
    if getattr(_finding, "active", False):
        return None
    _finding.active = True
    try:
        spec = importlib.util.find_spec("bonito")
    finally:
        _finding.active = False
    if spec is None or spec.loader is None or spec.origin is None:
        return spec
    run = spec.loader.exec_module

    def run_and_extend(module: ModuleType) -> None:
        run(module)
        if module.__name__ == "bonito":
            add_commands(module)

    spec.loader.exec_module = run_and_extend  # type: ignore[method-assign]
    return spec


def add_commands(bonito: ModuleType) -> None:
    """`bonito.main` looks up each name of `bonito.modules` among the package's globals."""
    from importlib.metadata import entry_points

    names = getattr(bonito, "modules", None)
    if not isinstance(names, list):
        return
    for entry in entry_points(group=GROUP):
        if entry.name in names or hasattr(bonito, entry.name):
            continue
        try:
            setattr(bonito, entry.name, entry.load())
        except Exception as error:  # a broken plugin must not take Bonito's own commands with it
            print(f"> warning: cannot load the command '{entry.name}': {error}", file=sys.stderr)
        else:
            names.append(entry.name)
