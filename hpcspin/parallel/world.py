"""Finds MPI, and makes sure that the launcher and the library belong together."""

import os
import signal
import sys
import threading
from functools import cache
from typing import Any

from hpcspin.errors import InputError

# SLURM_NTASKS is missing on purpose: it is also set for a plain process inside an allocation.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)

_CURE = (
    "the launcher belongs to another MPI. Use this library's own mpirun, or choose the launcher's "
    "library with MPI4PY_LIBMPI. With srun, add --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI."
)


def launched() -> tuple[int, int]:
    """How many processes the launcher started, and which of them this is."""
    for size, rank in _SIZE_AND_RANK:
        # `srun -n 4 --pty bash` gives one shell, from which the user starts one process.
        in_shell = size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
        if os.environ.get(size, "").isdigit() and not in_shell:
            number = os.environ.get(rank, "")
            return int(os.environ[size]), int(number) if number.isdigit() else 0
    return 1, 0


def _name_of(mpi: Any) -> str:
    return " ".join(mpi.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


def _start_mpi() -> Any:
    import mpi4py

    # MPICH without PMIx aborts under a launcher that offers only that, so look before starting it.
    look_first = (
        "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ and "mpi4py.MPI" not in sys.modules
    )
    if look_first:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if look_first:
        if MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
            raise InputError(f"The MPI library ({_name_of(MPI)}) cannot start under PMIx: {_CURE}")
        MPI.Init_thread()
    return MPI


@cache
def load_mpi() -> Any:
    """`mpi4py.MPI`, or None where there is no MPI library."""
    # MPICH takes USR1 for itself when it starts. Hold the signal back until its handler is ours again.
    handler = signal.getsignal(signal.SIGUSR1)
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})
    try:
        return _start_mpi()
    except (ImportError, RuntimeError):
        return None
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGUSR1, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def library_name() -> str:
    mpi = load_mpi()
    return _name_of(mpi) if mpi else "none"


def world() -> Any:
    """The communicator of all ranks, or None for one process without MPI."""
    mpi, (started, _) = load_mpi(), launched()
    if mpi is None and started > 1:
        raise InputError(
            f"{started} processes were started, but no MPI library was found, "
            "so each would run the whole job. "
            "Load your site's MPI module, name the library in MPI4PY_LIBMPI, or `pip install mpich`."
        )
    if mpi is not None and started > 1 and mpi.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"{started} processes were started, but the MPI library ({library_name()}) sees each one alone: "
            f"{_CURE}"
        )
    return mpi and mpi.COMM_WORLD
