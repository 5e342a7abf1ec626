"""`hpcspin convert`."""

import argparse
import shlex
import sys
from pathlib import Path

from hpcspin.cli.status import say
from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.job.programs.documents import BRAKET_KEY, PULSER_KEY, program_in, read_json
from hpcspin.job.programs.pulser import pulser_tables
from hpcspin.job.programs.pulser_reading import Caller


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "program", type=Path, metavar="FILE", help="a Pulser sequence or a Braket program, in JSON"
    )
    parser.add_argument(
        "--noise", type=Path, metavar="FILE", help="a Pulser noise model, or a JSON file that holds one"
    )
    parser.add_argument("--modulation", action="store_true", help="smooth Pulser's pulses as its channels do")
    parser.add_argument(
        "--variable",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a variable of the Pulser sequence, as in omega=6 or times=100,200; may be repeated",
    )


def _variables(assignments: list[str]) -> dict[str, list[float]]:
    values = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if name in values:
            raise InputError(f"--variable {name} is given twice. Keep one.")
        try:
            values[name] = [float(word) for word in text.strip("[]").split(",")]
        except ValueError:
            raise InputError(
                f'--variable needs a name and numbers, as in omega=6 or times=100,200, not "{assignment}".'
            ) from None
    return values


def execute(arguments: argparse.Namespace) -> None:
    path, variables = str(arguments.program), _variables(arguments.variable)
    document = read_json(arguments.program, path)
    program = program_in(document, path, PULSER_KEY, BRAKET_KEY)
    caller = Caller(
        modulation="--modulation",
        own_noise=f"--noise {shlex.quote(path)}",
        variables=lambda names: " ".join(f"--variable {name}=VALUE" for name in names),
    )
    if PULSER_KEY in program:
        tables = pulser_tables(document, arguments.noise, arguments.modulation, variables, caller)
        kind, job = "Pulser sequence", Job.from_dict(tables)
    elif arguments.noise:
        raise InputError("--noise is for Pulser. For a Braket program, add noise to the job that is printed.")
    elif arguments.modulation or variables:
        raise InputError("--modulation and --variable are for Pulser. A Braket program has neither.")
    else:
        kind, job = "Braket program", Job.from_braket(program)
    for warning in caller.warnings:
        say(f"Warning: {warning}", sys.stderr)
    print(f"# From a {kind}, in micrometres and microseconds.\n\n{job.to_toml()}", end="", flush=True)
