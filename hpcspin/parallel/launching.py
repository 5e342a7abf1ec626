"""Starts ranks for `ranks=` and `bench`, and ends them all if one fails.

The ranks begin in this module. It imports little, so that it can report an import that fails.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import NamedTuple, Self

from hpcspin.errors import HpcspinError, InputError
from hpcspin.parallel.machine import explained
from hpcspin.parallel.world import world

POLL_SECONDS = 0.05
_SECONDS_TO_END = 3.0
# An allocation or an outer launcher leaves these. They would send our ranks to its nodes, or into its job.
_OUTER_VARIABLES = ("SLURM_", "PMI_", "PMIX_", "OMPI_COMM_WORLD_", "HYDRA_", "I_MPI_HYDRA_", "I_MPI_PMI")
_LOCAL_HYDRA = {"HYDRA_LAUNCHER": "fork", "HYDRA_RMK": "user"}
# Open MPI counts an allocation's tasks and not its cores, and binds every small run to the same cores.
_LOCAL_OPEN_MPI = ("--host", "localhost", "--oversubscribe", "--bind-to", "none")


class Launcher(NamedTuple):
    words: Sequence[str] = ()  # none for one plain process
    environment: dict[str, str] | None = None


def _printed_by(*command: str) -> str:
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True).stdout.strip()


def about_library(option: str) -> str:
    """Empty without a library. A child is asked, and starts no MPI, which can abort on a login node."""
    return _printed_by(sys.executable, "-m", "mpi4py", option)


def _is_open_mpi(version: str) -> bool:
    return bool(re.search("Open ?(MPI|RTE)", version))


def own_launcher(local: bool, otherwise: str) -> Launcher:
    """The mpirun of the library that mpi4py loads. If `local`, it keeps the ranks on this machine."""
    if not (library := about_library("--mpi-library")):
        raise InputError(
            "No MPI library was found. Load your site's MPI module, name the library in MPI4PY_LIBMPI, "
            f"run `pip install mpich`, or {otherwise}."
        )
    open_mpi = _is_open_mpi(about_library("--mpi-lib-version"))
    beside_library = [str(prefix / "bin") for prefix in Path(library).resolve().parents[1:3]]
    folders = [*beside_library, os.path.dirname(sys.executable), *os.get_exec_path()]
    for folder, name in product(folders, ("mpirun", "mpirun.openmpi", "mpirun.mpich")):
        path = shutil.which(name, path=folder)
        if path and _is_open_mpi(_printed_by(path, "--version")) == open_mpi:
            if not local:
                return Launcher([path])
            inner = {key: value for key, value in os.environ.items() if not key.startswith(_OUTER_VARIABLES)}
            return Launcher([path, *(_LOCAL_OPEN_MPI if open_mpi else ())], inner | _LOCAL_HYDRA)
    raise InputError(f"No mpirun was found for the MPI library {library}. Put it on PATH, or {otherwise}.")


class Ranks:
    """Each calls `serve(comm, folder, argument)` of the module. None outlives the `with` block."""

    def __init__(
        self, launcher: Launcher, count: int, module: str, folder: Path, argument: float, detached: bool
    ) -> None:
        """A Ctrl-C does not reach a launcher that is `detached`. It would kill the ranks before they save."""
        self._launch = [*launcher.words, "-n", str(count)] if launcher.words else []
        self._failure, self._log = folder / "failure", folder / "log"
        with open(self._log, "w") as log:
            self._process = subprocess.Popen(
                [*self._launch, sys.executable, "-m", __name__, module, str(folder), str(argument)],
                env=launcher.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=detached,
            )

    def __enter__(self) -> Self:
        return self

    def are_busy(self) -> bool:
        """Waits a moment. A launcher may never end if a rank fails before it has started MPI."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(POLL_SECONDS)
        return self._process.returncode is None and not self._failure.exists()

    def __exit__(self, *_: object) -> None:
        if self._process.poll() is not None:
            return
        import psutil

        family = []
        with contextlib.suppress(psutil.Error):
            family = psutil.Process(self._process.pid).children(recursive=True)
        try:
            # Only the launcher can end ranks on other nodes, so it goes first.
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_SECONDS_TO_END)
        finally:
            for process in (*family, self._process):
                with contextlib.suppress(psutil.Error):
                    process.kill()
            self._process.wait()

    def error(self) -> HpcspinError:
        """Why they ended without an answer."""
        if self._failure.exists():
            return HpcspinError(self._failure.read_text())
        printed = self._log.read_text(errors="replace").strip()[-2000:]
        under = f" under `{' '.join(self._launch)}`" if self._launch else ""
        return HpcspinError(f"The run{under} ended with status {self._process.returncode}:\n{printed}")


def _be_a_rank(module: str, folder: Path, argument: float) -> None:
    try:
        comm = world()
        import_module(module).serve(comm, folder, argument)
    except BaseException as error:
        try:
            known = explained(error) if isinstance(error, Exception) else error
            text = (
                str(known) if isinstance(known, HpcspinError) else f"A rank failed:\n{traceback.format_exc()}"
            )
            print(text, file=sys.stderr, flush=True)
            draft = folder / f"failure-{os.uname().nodename}-{os.getpid()}"
            draft.write_text(text.rstrip())
            draft.replace(folder / "failure")
        finally:
            # An orderly exit would wait in MPI for the other ranks, which wait for this one.
            os._exit(1)


if __name__ == "__main__":
    _be_a_rank(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))
