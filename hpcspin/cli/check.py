"""`hpcspin check`."""

import argparse
from pathlib import Path

from hpcspin.api.checking import check_with_model
from hpcspin.cli.jobs import add_job_arguments, job_path, read_job
from hpcspin.cli.outputs import guard_picture, save_picture
from hpcspin.model import tiles


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    add = parser.add_argument
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the bonds, tiles and initial state: .png, .pdf or .svg",
    )
    add("--overwrite", action="store_true", help="replace that picture if it exists")


def execute(arguments: argparse.Namespace) -> None:
    written = read_job(arguments)
    if arguments.plot:
        guard_picture(arguments.plot, [job_path(arguments)], arguments.overwrite, "--plot")
    found, job, model = check_with_model(written)
    print(found, f"{job_path(arguments).name} is valid.", sep="\n", flush=True)
    if arguments.plot:
        from hpcspin.plotting.lattice_figure import plot_lattice

        save_picture(plot_lattice(model, tiles(model, job.method.tile or job.lattice.size)), arguments.plot)
        print(f"Saved {arguments.plot}")
