"""One call of `hpcspin.run`, on ranks that are already there."""

import signal
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from hpcspin.job import Job
from hpcspin.parallel.dispatch import run_points
from hpcspin.parallel.machine import one_blas_thread
from hpcspin.parallel.session import Session
from hpcspin.results.result import Result


class Call(NamedTuple):
    job: Job
    output: Path | None
    overwrite: bool
    seconds: float | None


class Answer(NamedTuple):
    results: list[Result]
    interrupted: bool


def answer(call: Call, session: Session) -> Answer:
    """Every rank gets it, or the same exception."""
    team, session.overwrite = session.team, call.overwrite
    if call.seconds is not None:
        session.stopper.end_within(call.seconds)
    with session.stopper.catching_interrupts():
        # SciPy brings a BLAS of its own, which must be loaded before its threads can be limited.
        team.together(lambda: import_module("hpcspin.parallel.root"), team.is_root)
        with one_blas_thread():
            outcome = run_points(call.job, call.output, session, keep=True)
        results = team.broadcast(outcome.results)
        (interrupted,) = team.maximum(session.stopper.signal == signal.SIGINT)
    return Answer(results, bool(interrupted))
