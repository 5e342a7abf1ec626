"""`hpcspin.run`, for scripts and notebooks."""

import os
import signal
from numbers import Real
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.parallel.machine import user_set_threads
from hpcspin.parallel.simulation import Session
from hpcspin.parallel.stopping import parse_duration
from hpcspin.parallel.sweep import run_points
from hpcspin.parallel.team import Team
from hpcspin.parallel.world import world


def _check(job: object, walltime: object) -> None:
    if not isinstance(job, Job):
        raise InputError(f"run takes a Job, not {type(job).__name__}. Use Job.from_file or Job.from_dict.")
    if isinstance(walltime, str):
        parse_duration(walltime)
    elif walltime is not None and not (isinstance(walltime, Real) and float(walltime) > 0):
        raise InputError(
            f'walltime {walltime!r} is not a length of time. Give seconds, or text such as "20m".'
        )


def run(
    job: Job,
    output: str | os.PathLike[str] | None = None,
    *,
    comm: Any = None,
    overwrite: bool = False,
    walltime: float | str | None = None,
) -> Any:
    """Runs the job and returns its `Result`, or a list with one for each point of a sweep.

    Every rank of `comm` (by default all ranks) makes the call and gets the result, or the same exception.
    With an `output`, the run is saved there, and the same call again resumes or extends it.
    After `walltime` (seconds, or text such as "20m") the result comes back with `complete` false.
    Ctrl-C saves the run and then raises KeyboardInterrupt.
    """
    if comm is not None and not (hasattr(comm, "Iallreduce") and comm):
        raise InputError("comm must be an mpi4py communicator that this rank belongs to.")
    session = Session(Team(world() if comm is None else comm), overwrite=overwrite)
    session.team.together(lambda: _check(job, walltime))
    if walltime is not None:
        session.stopper.end_within(parse_duration(walltime) if isinstance(walltime, str) else walltime)
    with session.stopper.catching_interrupts(), threadpool_limits(None if user_set_threads() else 1):
        outcome = run_points(job, None if output is None else Path(output), session, keep=True)
        results = session.team.broadcast(outcome.results)
        (interrupted,) = session.team.maximum(session.stopper.signal == signal.SIGINT)
    if interrupted:
        raise KeyboardInterrupt
    return results if job.sweep else results[0]
