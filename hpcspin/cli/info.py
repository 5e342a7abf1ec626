"""`hpcspin info`."""

import argparse
import contextlib
import platform
import shutil
from importlib.metadata import version
from pathlib import Path

from hpcspin.parallel.launching import about_library
from hpcspin.parallel.machine import format_bytes, memory_bytes, process_limit, usable_cpus
from hpcspin.parallel.world import short_name
from hpcspin.version import VERSION


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def _mpi_library() -> str:
    if found := about_library("--mpi-lib-version"):
        return short_name(found)
    return "none found, so runs use one process. Load an MPI module, or `pip install mpich`."


def _blas() -> str:
    from threadpoolctl import threadpool_info

    found = [
        f"{library['internal_api']} {library['version']} ({library.get('architecture', 'generic')})"
        for library in threadpool_info()
        if library["user_api"] == "blas"
    ]
    return ", ".join(dict.fromkeys(found)) or "not identified"


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _memory() -> str:
    limit, command = process_limit()
    limited = f"; `{command}` allows {format_bytes(limit)} for each process" if command else ""
    return format_bytes(memory_bytes()) + limited


def execute(arguments: argparse.Namespace) -> None:
    from hpcspin.kernels.vector.compile import cache_folder
    from hpcspin.kernels.vector.lanes import LANES

    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "llvmlite", "h5py", "mpi4py")
    )
    facts = {
        "hpcspin": VERSION,
        "Python": f"{platform.python_version()}, {packages}",
        "MPI": _mpi_library(),
        "Launchers": ", ".join(filter(None, map(shutil.which, ("mpirun", "srun")))) or "none on PATH",
        "BLAS": _blas(),
        "CPU": f"{_processor()}; {usable_cpus()} usable",
        "Vector lanes": f"{LANES} trajectories at a time",
        "Memory": _memory(),
        "Kernel cache": cache_folder() or "nowhere is writable, so every run compiles. Set NUMBA_CACHE_DIR.",
    }
    print("\n".join(f"{name + ':':14}{value}" for name, value in facts.items()), flush=True)
