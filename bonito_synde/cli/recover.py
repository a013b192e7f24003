"""Get a file back from its reads, or from the TSV that `bonito synde` made of them.

With MODEL and READS it stops reading once the file is whole. It writes a file only if its SHA-256 is right.
"""

import logging
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from bonito_synde.cli import arguments
from bonito_synde.cli.console import command

log = logging.getLogger(__name__)


def argparser() -> ArgumentParser:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("model", metavar="MODEL|TSV", help=f"a TSV of results; or {arguments.MODEL_HELP}")
    parser.add_argument(
        "reads", metavar="READS|TSV", nargs="*", type=Path, help="signal files or folders, or more TSVs"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", required=True, help="the file; or a folder, where each gets its stored name"
    )
    arguments.add_force(parser)
    parser.add_argument("--no-joint", action="store_true", help="do not decode reads together that failed alone")
    arguments.add_beam(parser)
    arguments.add_watch(parser.add_argument_group("long runs"))
    arguments.add_code(parser, default="long-160")
    arguments.add_read_options(parser)
    arguments.add_network_options(parser)
    return parser


@command
def main(args: Namespace) -> int:
    from bonito_synde.cli.recovering import from_reads, from_tables
    from bonito_synde.errors import SyndeError

    if os.path.exists(args.model) and not os.path.isdir(args.model) and not args.model.endswith(".index"):
        if args.watch:
            raise SyndeError(f"{args.model}: --watch follows reads, not a table. Give MODEL and READS.")
        return from_tables(args, [Path(args.model), *args.reads])
    if not args.reads:
        raise SyndeError(f"{args.model}: no such table of results. Give one, or give MODEL and then READS.")
    return from_reads(args)
