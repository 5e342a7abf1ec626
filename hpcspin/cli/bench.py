"""`hpcspin bench`: launches one job on several rank counts, and reports how it scales."""

import argparse
import math
import shlex
import shutil
import signal
import sys
from pathlib import Path

import psutil

from hpcspin.cli.jobs import add_job_arguments, read_job
from hpcspin.cli.outputs import guard_output, save_picture
from hpcspin.cli.scaling import HEADING, Row, csv_text, plot_scaling
from hpcspin.cli.status import say
from hpcspin.errors import InputError
from hpcspin.job import Job, build_model
from hpcspin.job.building.inspection import revealing_lines
from hpcspin.job.schema import AUTO
from hpcspin.parallel.accepting import accept
from hpcspin.parallel.launching import Launcher, own_launcher
from hpcspin.parallel.machine import usable_cpus
from hpcspin.parallel.stopping import parse_duration
from hpcspin.parallel.timing import Timing, time_run
from hpcspin.parallel.world import launched
from hpcspin.results.files import write_atomically
from hpcspin.solvers.automatic import choose_solver
from hpcspin.solvers.interface import Solver, method_line

_TRIAL_SHARE, _LONGEST_TRIAL = 0.05, 5.0
_TRIAL_TRAJECTORIES = 10**10
# An approximation's checks come first, grow with its trajectories and can take as long as they do.
_CHECKED_TRIAL_TRAJECTORIES, _CHECKED_SLOWDOWN = 4096, 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    add = parser.add_argument
    add("--ranks", nargs="+", type=int, metavar="N", help="default: 1, 2, 4 and so on, up to the cores here")
    add("--launcher", metavar="COMMAND", help="such as 'srun --mpi=pmix'; -n N is added. Default: mpirun")
    add("--time", default="45s", metavar="TIME", help="for the sampling of all runs together; default: 45s")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("bench"),
        metavar="NAME",
        help="writes NAME.csv and NAME.png",
    )
    add("--overwrite", action="store_true", help="replace those files if they exist")


def _rank_counts(asked: list[int] | None) -> list[int]:
    if asked is None:
        cores = min(psutil.cpu_count(logical=False) or 1, usable_cpus())
        asked = [cores, *(2**power for power in range(cores.bit_length()))]
    if min(asked) < 1:
        raise InputError(f"--ranks {min(asked)} is not a number of ranks. Give numbers from 1 up.")
    return sorted(set(asked))


def _launcher(asked: str | None, most_ranks: int) -> Launcher:
    if asked is None:
        try:
            return own_launcher(most_ranks <= usable_cpus(), otherwise="give --launcher or --ranks 1")
        except InputError:
            if most_ranks > 1:
                raise
            return Launcher()
    try:
        words = shlex.split(asked)
    except ValueError:
        words = []
    if not words or not shutil.which(words[0]):
        raise InputError(f"--launcher {asked!r} is not a command that can be found. Try 'mpirun' or 'srun'.")
    return Launcher(words)


def _sampled_job(arguments: argparse.Namespace) -> tuple[Job, Solver]:
    job = read_job(arguments)
    if job.sweep:
        raise InputError("bench times one job. Take the [sweep] out of this one.")
    has_beyond = job.beyond is not None
    job = job if job.method.solver != AUTO else choose_solver(job, build_model(job))[0]
    job, model, _, solver, _ = accept(job.updated({"beyond": None}))
    if not solver.is_sampled(job):
        raise InputError("One state, solved exactly or not, runs on one rank. Bench a job that is sampled.")
    if solver.empty_part(job).is_joint:
        raise InputError("bench varies the trajectories, which would change this fit. Time it under mpirun.")
    say("\n".join([*revealing_lines(job, model), method_line(job, solver.name)]), sys.stdout)
    if has_beyond:
        say("[beyond] is left out. To time it, bench the job with its solver as method.solver.", sys.stdout)
    if solver.is_approximate:
        say("The times include the checks that measure the deviation.", sys.stdout)
    # The method stays the one chosen for the target, but each timed run has a set number of trajectories.
    return job.updated({"sampling.target_error": None}), solver


def execute(arguments: argparse.Namespace) -> None:
    if launched()[0] > 1:
        raise InputError("bench launches its own runs. Start it without mpirun or srun, and give --ranks.")
    counts, budget = _rank_counts(arguments.ranks), parse_duration(arguments.time, "--time")
    if math.isinf(budget):
        raise InputError("--time must be finite. Write 45s or 20m.")
    launcher = _launcher(arguments.launcher, counts[-1])
    stem = str(arguments.output).removesuffix(".csv").removesuffix(".png")
    table, picture = Path(f"{stem}.csv"), Path(f"{stem}.png")
    for output in (table, picture):
        guard_output(output, [], arguments.overwrite)
    (job, solver), fewest = _sampled_job(arguments), counts[0]
    # So that a cancelled series ends its run and removes its temporary folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def run(ranks: int, trajectories: int, seconds: float = math.inf) -> Timing:
        sized = job.updated({"sampling.trajectories": trajectories})
        timing = time_run(sized, launcher, ranks, table.parent, seconds)
        if timing.ranks != ranks:
            raise InputError(
                f"The launcher was asked for {ranks} ranks and gave {timing.ranks}. Check --launcher."
            )
        return timing

    # The trial also compiles the kernels, which the timed runs then find ready.
    most = _CHECKED_TRIAL_TRAJECTORIES if solver.is_approximate else _TRIAL_TRAJECTORIES
    trial = run(fewest, most, min(_TRIAL_SHARE * budget, _LONGEST_TRIAL))
    rate = trial.trajectories / (trial.running - trial.iterating - trial.writing)
    rate /= _CHECKED_SLOWDOWN if solver.is_approximate else 1
    # Against the run on the fewest ranks, a strong run takes fewest / ranks of the time, and a weak one all.
    base_seconds = budget / (sum(fewest / ranks for ranks in counts) + len(counts[1:]))
    batch, to_busy_all_ranks = job.sampling.batch, math.ceil(counts[-1] / fewest)
    per_rank = batch * max(round(rate * base_seconds / batch / fewest), to_busy_all_ranks)

    say(f"\n{HEADING}", sys.stdout)
    base, rows = run(fewest, fewest * per_rank), []
    for kind in ("strong", "weak"):
        for ranks in counts:
            trajectories = per_rank * (fewest if kind == "strong" else ranks)
            rows.append(Row.of(kind, base if ranks == fewest else run(ranks, trajectories), base))
            say(str(rows[-1]), sys.stdout)
            # After every run, so that a series that is cut short keeps what it has.
            write_atomically(table, csv_text(rows).encode())
    save_picture(plot_scaling(rows), picture, dpi=120)
    say(
        f"\nTimes are in seconds. Rate and efficiency leave out start-up. Saved {table} and {picture}",
        sys.stdout,
    )
