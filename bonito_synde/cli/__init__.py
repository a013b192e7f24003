"""The `synde` command. Each subcommand is a module with Bonito's `argparser()` and `main(args)`.

Bonito imports two of them whenever it starts, so they import what they work with only inside `main`.
"""

from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module

from bonito_synde import __version__

COMMANDS = ("encode", "simulate", "decode", "recover", "primerseek", "evaluate", "code", "demo", "doctor")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = ArgumentParser("synde", description="Store files in DNA, and read them back from nanopore signal.")
    parser.add_argument("-v", "--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, parents=[module.argparser()], help=summary, description=module.__doc__)
        command.set_defaults(func=module.main)
    args = parser.parse_args(arguments)
    args.func(args)
