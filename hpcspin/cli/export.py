"""`hpcspin export`."""

import argparse
import sys
from pathlib import Path

from hpcspin.cli.outputs import (
    add_observable_argument,
    guard_output,
    left_out_note,
    observable_names,
    read_source,
)
from hpcspin.results.files import write_atomically
from hpcspin.results.sweep_summary import curves_table, summary_table
from hpcspin.results.sweeps import Sweep
from hpcspin.results.tables import result_table, to_csv
from hpcspin.results.wording import falls_short, standing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result, or the folder of a sweep")
    parser.add_argument("-o", "--output", type=Path, metavar="CSV", help="default: standard output")
    add_observable_argument(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def execute(arguments: argparse.Namespace) -> None:
    source, names = read_source(arguments.file), observable_names(arguments)
    if arguments.output:
        guard_output(arguments.output, [arguments.file], arguments.overwrite)
    if isinstance(source, Sweep):
        table = curves_table(source, names) if names else summary_table(source)
    else:
        table = result_table(source, names)
        if not source.complete:
            print(f"Note: {arguments.file} is not finished.", file=sys.stderr)
        for line in standing(source) if falls_short(source) else ():
            print(line, file=sys.stderr)
        if not names and (note := left_out_note(source, list(table))):
            print(note, file=sys.stderr)
    if arguments.output:
        write_atomically(arguments.output, to_csv(table).encode())
        print(f"Saved {arguments.output}")
    else:
        print(to_csv(table), end="", flush=True)
