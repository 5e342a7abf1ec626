"""Where the command line gets its job: a file with overrides, or one that ships with the package."""

import argparse
import difflib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from hpcspin.cli import COMMANDS
from hpcspin.errors import InputError

if TYPE_CHECKING:
    from hpcspin.job import Job

BUILT_IN = "chain101"


def shipped_folder() -> Path:
    """Inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "jobs"


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", nargs="?", type=Path, metavar="JOB.toml", help="default: the built-in job")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="TABLE.KEY=VALUE",
        help="override one key; repeatable",
    )


def job_path(arguments: argparse.Namespace) -> Path:
    return arguments.job or shipped_folder() / f"{BUILT_IN}.toml"


def read_job(arguments: argparse.Namespace) -> "Job":
    from hpcspin.job import Job

    path = job_path(arguments)
    if not os.path.exists(path) and (near := difflib.get_close_matches(str(path), COMMANDS, 1, 0.7)):
        raise InputError(f"{path} is neither a job file nor a command. Did you mean `hpcspin {near[0]}`?")
    return Job.from_file(path, arguments.overrides)
