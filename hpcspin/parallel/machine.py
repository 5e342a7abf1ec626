"""What this machine allows: its memory, and the threads that a rank may start."""

import contextlib
import os
from pathlib import Path

from hpcspin.errors import InputError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
MAX_RESULT_BYTES = 8 * 2**30


def user_set_threads() -> bool:
    return any(os.environ.get(variable) for variable in THREAD_VARIABLES)


def limit_threads() -> None:
    """Call it before NumPy loads: a pool of threads on every rank would fight over the cores."""
    if not user_set_threads():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def _control_group_limits() -> list[int]:
    """A batch system or a container may grant far less memory than the node has."""
    limits, root = [], Path("/sys/fs/cgroup")
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own = Path(group.lstrip("/"))
            name = "memory/{}/memory.limit_in_bytes" if "memory" in controllers else "{}/memory.max"
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((root / name.format(folder)).read_text()))
    return limits


def memory_bytes() -> int:
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_control_group_limits()])


def format_bytes(count: float) -> str:
    for unit, size in (("TiB", 2**40), ("GiB", 2**30), ("MiB", 2**20)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 2**10:.0f} KiB"


def check_room(needed: float, file_bytes: float, cure: str, ranks_on_node: int) -> None:
    if file_bytes > MAX_RESULT_BYTES:
        raise InputError(
            f"The result would take {format_bytes(file_bytes)}; "
            f"the limit is {format_bytes(MAX_RESULT_BYTES)}. "
            "Raise time.output_every, or take the observables on every site out of observables.measure."
        )
    if needed > (available := memory_bytes()):
        fewer = f", or start fewer than {ranks_on_node} ranks on each node" if ranks_on_node > 1 else ""
        raise InputError(
            f"The job needs about {format_bytes(needed)} of memory on this node, which has "
            f"{format_bytes(available)}. To need less, {cure}{fewer}."
        )
