"""`hpcspin.run`, for scripts and notebooks."""

import os
import shutil
import tempfile
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from hpcspin.api.calling import Answer, Call, answer
from hpcspin.api.own_ranks import answer_on_ranks
from hpcspin.api.reporter import PythonReporter
from hpcspin.errors import HpcspinError, InputError
from hpcspin.job import Job
from hpcspin.parallel.machine import usable_cpus
from hpcspin.parallel.session import Reporter, Session
from hpcspin.parallel.stopping import parse_duration
from hpcspin.parallel.team import Team
from hpcspin.parallel.world import may_have_company, world_if_needed
from hpcspin.results.result import Result
from hpcspin.results.sweep_results import SweepResults

# More ranks than cores are slow. Far more would exhaust the memory before any of them could say so.
_SPARE_RANKS = 16


def _without_samples(job: Job) -> Result:
    """For a run whose time was over before its job was even accepted."""
    unknown = {name: np.full(1, np.nan) for name in ("mx", "my", "mz", "norm")}
    return Result(
        time=np.zeros(1),
        values=unknown,
        errors=unknown,
        job_text=job.to_toml(),
        trajectories=0,
        complete=False,
        exact=False,
        breakdown_time=np.inf,
        trusted_time=0.0,
        loschmidt_trusted_time=None,
        sampling_seconds=0.0,
        weiss=None,
        provenance={},
    )


def _check(job: object, walltime: object) -> None:
    if not isinstance(job, Job):
        raise InputError(f"run takes a Job, not {type(job).__name__}. Use Job.from_file or Job.from_dict.")
    if isinstance(walltime, str):
        parse_duration(walltime)
    elif walltime is not None and not (isinstance(walltime, Real) and float(walltime) > 0):
        raise InputError(
            f'walltime {walltime!r} is not a length of time. Give seconds, or text such as "20m".'
        )


def _check_ranks(ranks: object, comm: object) -> None:
    most = usable_cpus() + _SPARE_RANKS
    if isinstance(ranks, bool) or not isinstance(ranks, Integral) or not 1 <= int(ranks) <= most:
        raise InputError(f"ranks must be a whole number from 1 to {most} on this machine, not {ranks!r}.")
    if comm is not None or may_have_company():
        raise InputError(
            "ranks starts ranks of its own, so it goes with neither comm nor mpirun. Leave it out."
        )


def _on_own_ranks(call: Call, ranks: int, reporter: PythonReporter) -> Answer:
    """Without an output, the work is saved in a temporary one, which is kept if the run is cut short."""
    if call.output is not None:
        return answer_on_ranks(call, ranks, reporter)
    folder = Path(tempfile.mkdtemp(prefix="hpcspin-"))
    output, is_kept = folder / ("sweep" if call.job.sweep else "run.h5"), False
    try:
        found = answer_on_ranks(call._replace(output=output), ranks, reporter)
        if found.interrupted:
            raise KeyboardInterrupt
        return found
    except BaseException as error:
        if is_kept := any(folder.rglob("*.h5")):
            advice = f"The work so far is kept. To resume it, run with output={str(output)!r}."
            if isinstance(error, HpcspinError | KeyboardInterrupt):
                error.args = (f"{error}\n{advice}".lstrip(),)
            else:
                error.add_note(advice)
        raise
    finally:
        if not is_kept:
            shutil.rmtree(folder, ignore_errors=True)


def run(
    job: Job,
    output: str | os.PathLike[str] | None = None,
    *,
    comm: Any = None,
    overwrite: bool = False,
    walltime: float | str | None = None,
    progress: bool | None = None,
    ranks: int | None = None,
) -> Any:
    """Runs the job and returns its `Result`, or for a sweep a list of them, as `SweepResults`.

    Every rank of `comm` makes the call and gets the result, or the same exception. By default those are
    all ranks that the launcher started; one process alone does not start MPI.
    `ranks` starts so many on this machine instead, from an ordinary script or notebook.
    `progress` shows a bar, by default in a terminal or a notebook.
    With an `output`, the run is saved there, and the same call again resumes or extends it.
    After `walltime` (seconds, or text such as "20m") the result comes back with `complete` false.
    Rank 0 warns of doubts about the input. It gives a `TrustWarning` if trust ends before `time.end` or
    `sampling.target_error` is not met, and the result's `notes` say why. So it does for approximate values.
    Ctrl-C, or interrupting the cell, saves the run and then raises KeyboardInterrupt.
    With `ranks`, a second one kills them without waiting.
    """
    if comm is not None and not (hasattr(comm, "Iallreduce") and comm):
        raise InputError("comm must be an mpi4py communicator that this rank belongs to.")
    if ranks is not None:
        _check_ranks(ranks, comm)
    team, reporter = Team(world_if_needed() if comm is None else comm), PythonReporter(progress)
    team.together(lambda: _check(job, walltime))
    seconds = parse_duration(walltime) if isinstance(walltime, str) else walltime
    call = Call(job, None if output is None else Path(output), overwrite, seconds)
    try:
        if ranks is not None and ranks > 1:
            results, interrupted = _on_own_ranks(call, int(ranks), reporter)
        else:
            results, interrupted = answer(
                call, Session(team, reporter=reporter if team.is_root else Reporter())
            )
    finally:
        reporter.close()
    if interrupted:
        raise KeyboardInterrupt
    results = results or [_without_samples(job)]
    return SweepResults(results, (values for values, _ in job.points())) if job.sweep else results[0]
