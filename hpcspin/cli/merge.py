"""`hpcspin merge`."""

import argparse
from pathlib import Path

from hpcspin.cli.summary import last_words
from hpcspin.results.merging import merge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def execute(arguments: argparse.Namespace) -> None:
    result = merge(arguments.files, arguments.output, arguments.overwrite)
    unfinished = "" if result.complete else ", not all of them finished"
    print(f"Merged {len(arguments.files)} files{unfinished}, into {arguments.output}.")
    print(*last_words(result), sep="\n")
