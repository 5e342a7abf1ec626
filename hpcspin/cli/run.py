"""`hpcspin run`: the only command that all ranks take part in."""

import argparse
import os
import signal
import time
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcspin.cli.jobs import add_job_arguments, job_path, read_job
from hpcspin.cli.status import FAILED, FINISHED, STOPPED, report
from hpcspin.errors import InputError
from hpcspin.parallel.stopping import Stopped, Stopper, parse_duration, slurm_seconds_left
from hpcspin.parallel.world import may_have_company, reports_launch_errors, world

if TYPE_CHECKING:
    from hpcspin.job import Job
    from hpcspin.parallel.team import Team

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_SLURM_MARGIN = 10.0
_STARTED = time.monotonic()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="default: the job's name with .h5; a folder for a sweep",
    )
    add("--walltime", metavar="TIME", help="stop in time and save: 90s, 20m, 12h, or as SLURM writes it")
    add("--overwrite", action="store_true", help="start afresh instead of resuming")
    add("--quiet", action="store_true", help="print only problems")
    add("--point", type=int, metavar="K", help="run one point of a sweep, counted from 0")
    add("--save-every", metavar="TIME", help="default: from 2s, growing with the run to 5m")


def _job_and_output(arguments: argparse.Namespace) -> tuple["Job", Path]:
    job, path = read_job(arguments), job_path(arguments)
    output = arguments.output or Path(path.stem if job.sweep else f"{path.stem}.h5")
    if os.path.realpath(output) == os.path.realpath(path):
        raise InputError(f"The output {output} is the job file itself. Choose another -o.")
    return job, output


def _limits(arguments: argparse.Namespace) -> tuple[float, float | None]:
    """The seconds that are left, by rank 0's clock, and those between saves."""
    # SLURM counts in whole seconds, and the batch script needs a moment to end or to requeue.
    left = slurm_seconds_left()
    left -= min(left / 4, _SLURM_MARGIN)
    if arguments.walltime is not None:
        left = min(left, parse_duration(arguments.walltime, "--walltime") - (time.monotonic() - _STARTED))
    if arguments.save_every is None:
        return left, None
    return left, parse_duration(arguments.save_every, "--save-every")


def _run(arguments: argparse.Namespace, team: "Team", stopper: Stopper) -> int:
    left, save_every = team.from_root(lambda: _limits(arguments))
    stopper.end_within(left)
    from hpcspin.parallel.session import Session

    session = Session(team, stopper, overwrite=arguments.overwrite, save_every=save_every)
    if team.is_root:
        from hpcspin.cli.console import Console

        session.reporter = Console(arguments.quiet, left)
    try:
        job, output = session.on_root(lambda: _job_and_output(arguments), "Reading the job") or (None, None)
    except Stopped:
        session.reporter.stopped_before_start()
        return STOPPED
    # Together, so that a broken installation is reported once.
    dispatch: Any = team.together(lambda: import_module("hpcspin.parallel.dispatch"))
    return FINISHED if dispatch.run_points(job, output, session, arguments.point).complete else STOPPED


def _whole_team() -> "Team":
    try:
        comm = world()
    except InputError:
        # A launcher kills the others when one process fails, so give the one that speaks time to.
        time.sleep(0 if reports_launch_errors() else 2)
        raise
    from hpcspin.parallel.team import Team

    return Team(comm)


def refuse(error: InputError) -> int:
    """For arguments that every rank has found wrong. Rank 0 speaks before any rank's exit can end it."""
    if not may_have_company():
        return report(error, speak=True)
    team = _whole_team()
    status = report(error, speak=team.is_root)
    team.agree(None)
    return status


def execute(arguments: argparse.Namespace) -> int:
    stopper = Stopper()
    stopper.catch(*_SIGNALS)
    team = _whole_team()
    from hpcspin.parallel.team import is_shared

    try:
        status = _run(arguments, team, stopper)
    except Exception as error:
        status = report(error, speak=team.is_root or not is_shared(error))
        if not is_shared(error):
            team.abort(FAILED)
    # A second signal must not spoil the status, and no rank may end before rank 0 has spoken.
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    team.agree(None)
    return status
