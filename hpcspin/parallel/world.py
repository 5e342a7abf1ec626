"""Finds MPI, and makes sure that the launcher and the library belong together."""

import atexit
import os
import re
import signal
import sys
import threading
import time
from functools import cache
from typing import Any

from hpcspin.errors import InputError

# The variables in which launchers give the number of processes, if they do, and this one's rank. One launcher
# may run inside another, so the innermost come first. SLURM_NTASKS is missing on purpose: it is also set for
# a plain process inside an allocation.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    (None, "PALS_RANKID"),
    (None, "ALPS_APP_PE"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    (None, "PMIX_RANK"),
    (None, "PMI_RANK"),
    (None, "PMI_ID"),
)
# Further launchers, which say only that they are there.
_LAUNCHER_SIGNS = ("PMI_FD", "PMI_PORT", "MPIRUN_RANK", "MP_CHILD", "MPI_ENVIRONMENT", "FLUX_TASK_RANK")

_CURE = (
    "the launcher belongs to another MPI. Use this library's own mpirun, or choose the launcher's "
    "library with MPI4PY_LIBMPI. With srun, add --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI."
)


def _number(variable: str | None) -> int | None:
    text = os.environ.get(variable or "", "")
    return int(text) if text.isdecimal() else None


def _is_among_slurm_tasks() -> bool:
    """False in a batch script, shell or notebook that has only inherited the variables of a step."""
    if (_number("SLURM_STEP_NUM_TASKS") or 1) == 1:
        return False
    import psutil

    has_terminal = "SLURM_PTY_PORT" in os.environ and not _number("SLURM_PROCID")
    try:
        if (pid := _number("SLURM_TASK_PID")) is None:
            return not has_terminal
        task = psutil.Process(pid)
        # A prompt gives each command a process group. The tasks of an `srun` typed there have no terminal.
        if has_terminal and task.terminal() and (os.getpgid(pid) != os.getpgrp() or hasattr(sys, "ps1")):
            return False
        if "JPY_SESSION_NAME" in os.environ and "JPY_SESSION_NAME" not in task.environ():
            return False  # the task is a Jupyter server
        # SLURM's daemon names a batch step in its title. Where the daemon is hidden, go by the script's name.
        title = " ".join((task.parent() or task).cmdline())
        return not re.search(r"slurmstepd: \[\d+\.batch|/slurm_script\b", title)
    except (psutil.Error, OSError):
        return not has_terminal


def _left_over() -> set[str]:
    """The variables of a SLURM step that did not start this process as one of several."""
    get, is_task = os.environ.get, _is_among_slurm_tasks()
    own_step = f"{get('SLURM_JOB_ID')}.{get('SLURM_STEP_ID')}" if is_task else None
    prefixes = [] if is_task else ["SLURM_STEP_NUM_TASKS"]
    # Hydra sets this. It replaces SLURM's PMI variables with its own, except for the step's name.
    under_hydra = "MPI_LOCALNRANKS" in os.environ
    pmi = re.fullmatch(r"\d+\.\d+", get("PMI_JOBID", ""))
    if pmi and pmi[0] != own_step:
        prefixes.append("PMI_JOBID" if under_hydra else "PMI_")
    pmix = re.fullmatch(r"slurm\.pmix\.(.*)", get("PMIX_NAMESPACE", ""))
    if pmix and (pmix[1] != own_step or under_hydra):
        prefixes.append("PMIX_")
    return {name for name in os.environ if name.startswith(tuple(prefixes))}


def _launch() -> tuple[int | None, int] | None:
    """The number of processes, if the launcher says it, and this one's rank. None without a launcher."""
    names = set(os.environ) - _left_over()
    for size, rank in _SIZE_AND_RANK:
        if (size or rank) in names and _number(size or rank) is not None:
            return _number(size), _number(rank) or 0
    return (None, 0) if names.intersection(_LAUNCHER_SIGNS) else None


def launched() -> tuple[int, int]:
    """How many processes the launcher started at least, and which of them this is."""
    size, rank = _launch() or (1, 0)
    return size or rank + 1, rank


def may_have_company() -> bool:
    """False if this process is known to be the only one."""
    launch = _launch()
    return launch is not None and launch[0] != 1


def reports_launch_errors() -> bool:
    """One process does. If the launcher gives no size, rank 1 is the first to know that it has company."""
    size, rank = _launch() or (1, 0)
    return rank == 0 or (size is None and rank == 1)


def short_name(library_version: str) -> str:
    return " ".join(library_version.strip("\0").splitlines()[0].split(",")[0].split())


def _start_mpi() -> Any:
    import mpi4py

    # MPI would try to join the step that left them.
    for name in _left_over():
        if name.startswith("PMI"):
            del os.environ[name]
    # MPICH without PMIx aborts under a launcher that offers only that, so look before starting it.
    look_first = (
        "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ and "mpi4py.MPI" not in sys.modules
    )
    if look_first:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if look_first:
        version = MPI.Get_library_version()
        if MPI.get_vendor()[0] == "MPICH" and "pmix" not in version.lower():
            raise InputError(f"The MPI library ({short_name(version)}) cannot start under PMIx: {_CURE}")
        MPI.Init_thread()
    return MPI


@cache
def load_mpi() -> Any:
    """`mpi4py.MPI`, or None where there is no MPI library."""
    # MPICH and its transports take these for themselves. Hold them back until their handlers are ours again.
    handlers = {number: signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGHUP)}
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
    try:
        return _start_mpi()
    except (ImportError, RuntimeError):
        return None
    finally:
        for number, handler in handlers.items():
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def library_name() -> str:
    mpi = load_mpi()
    return short_name(mpi.Get_library_version()) if mpi else "none"


def _is_running() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()


def abort_at_exit(status: int) -> None:
    """For a rank that has failed alone. An orderly exit would wait for the others, which wait for it."""
    if _is_running() and (comm := load_mpi().COMM_WORLD).Get_size() > 1:
        atexit.register(comm.Abort, status)
        # The launcher drops output that it has not yet passed on, which would be the error itself.
        atexit.register(time.sleep, 1)


def world() -> Any:
    """The communicator of all ranks, or None for one process without MPI."""
    if _left_over() and not (may_have_company() or _is_running()):
        return None  # some libraries abort if they start alone inside a step
    mpi, (started, _) = load_mpi(), launched()
    if mpi is None and started > 1:
        raise InputError(
            "Several processes were started, but no MPI library was found, so each would run the whole job. "
            "Load your site's MPI module, name the library in MPI4PY_LIBMPI, or `pip install mpich`."
        )
    if mpi is not None and started > 1 and mpi.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"Several processes were started, but the MPI library ({library_name()}) sees each one alone: "
            f"{_CURE}"
        )
    return mpi and mpi.COMM_WORLD


def world_if_needed() -> Any:
    """As `world`, but starts no MPI for one process: MPI would change its signals and its environment."""
    return world() if _is_running() or may_have_company() else None
