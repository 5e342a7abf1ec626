"""`ranks=`: a script or notebook starts MPI ranks of its own, which call `serve`.

They talk through a private folder. The caller leaves the call there, and a file to ask for a stop. Rank 0
appends what it would tell its reporter, and last of all the answer.
"""

import os
import pickle
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import psutil

from hpcspin.api.calling import Answer, Call, answer
from hpcspin.api.reporter import PythonReporter
from hpcspin.catalogue import OBSERVABLES
from hpcspin.errors import InputError
from hpcspin.parallel.launching import POLL_SECONDS, Ranks, own_launcher
from hpcspin.parallel.machine import THREAD_VARIABLES, user_set_threads
from hpcspin.parallel.session import Reporter, Session
from hpcspin.parallel.stopping import Stopper
from hpcspin.parallel.team import Team, is_shared

_ANSWER, _FAILURE = "answer", "failure"


def _registered(call: Call) -> dict[str, Any]:
    """The job's observables, which the ranks must be able to import."""
    kinds = {name: OBSERVABLES[name] for name in call.job.observables.measure}
    for name, kind in kinds.items():
        if kind.__module__ == "__main__" or "<locals>" in kind.__qualname__:
            raise InputError(
                f'With ranks, the class of the observable "{name}" must be in a module of its own. '
                "Move it there and import it, or leave ranks out."
            )
    return kinds


def _pass_on(events: BinaryIO, reporter: PythonReporter, ending: dict[str, Any]) -> None:
    while True:
        position = events.tell()
        try:
            name, arguments = pickle.load(events)
        except (EOFError, pickle.UnpicklingError):
            # The rest is still being written.
            events.seek(position)
            return
        if name in (_ANSWER, _FAILURE):
            ending[name] = arguments[0]
        else:
            getattr(reporter, name)(*arguments)


def answer_on_ranks(call: Call, count: int, reporter: PythonReporter) -> Answer:
    """An interrupt stops the ranks, and waits for them to save. A second one kills them."""
    launcher = own_launcher(local=True, otherwise="leave ranks out")
    assert launcher.environment is not None
    launcher.environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    launcher.environment.update({} if user_set_threads() else dict.fromkeys(THREAD_VARIABLES, "1"))
    ending: dict[str, Any] = {}
    stopper = Stopper()
    with tempfile.TemporaryDirectory(prefix="hpcspin-ranks-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "call").write_bytes(pickle.dumps((call, _registered(call))))
        with open(folder / "events", "w+b") as events:
            with Ranks(launcher, count, __name__, folder, os.getpid(), detached=True) as ranks:
                try:
                    with stopper.catching_interrupts():
                        while ranks.are_busy() and not stopper():
                            _pass_on(events, reporter, ending)
                finally:
                    (folder / "stop").touch()
                    while ranks.are_busy():
                        pass
            _pass_on(events, reporter, ending)
        if _FAILURE in ending:
            raise ending[_FAILURE]
        if _ANSWER not in ending:
            raise ranks.error()
    return Answer(ending[_ANSWER].results, stopper.signal is not None)


class _Forwarder(Reporter):
    def __init__(self, path: Path) -> None:
        self._path = path
        for name in ("working", "warn", "point", "checked", "stage_done", "finished"):
            setattr(self, name, partial(self.send, name))

    def send(self, name: str, *arguments: Any) -> None:
        with open(self._path, "ab") as events:
            events.write(pickle.dumps((name, arguments)))

    def stage(self, name: str, done: int, total: int) -> Callable[[int], None]:
        self.send("stage", name, done, total)
        return partial(self.send, "advanced")


def _is_gone(process: int) -> bool:
    try:
        return bool(psutil.Process(process).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


class _CallerStopper(Stopper):
    """Also stops once the caller asks for it, or is gone."""

    def __init__(self, folder: Path, caller: int) -> None:
        super().__init__()
        self._request, self._caller, self._next_look = folder / "stop", caller, 0.0

    def __call__(self) -> bool:
        if time.monotonic() > self._next_look:
            self._next_look = time.monotonic() + POLL_SECONDS
            if self._request.exists() or _is_gone(self._caller):
                self.signal = signal.SIGINT
        return super().__call__()


def serve(comm: Any, folder: Path, caller: float) -> None:
    team, forwarder = Team(comm), _Forwarder(folder / "events")
    call, observables = pickle.loads((folder / "call").read_bytes())
    OBSERVABLES.update(observables)
    session = Session(team, _CallerStopper(folder, int(caller)), forwarder if team.is_root else Reporter())
    try:
        ending: tuple[str, Any] = _ANSWER, answer(call, session)
    except Exception as error:
        if not is_shared(error):
            raise
        ending = _FAILURE, error
    if team.is_root:
        forwarder.send(*ending)
