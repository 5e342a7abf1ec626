"""The ranks of a run. They wait without spinning, and fail together."""

import contextlib
import os
import pickle
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hpcspin.errors import HpcspinError
from hpcspin.parallel.machine import explained
from hpcspin.parallel.world import library_name, load_mpi
from hpcspin.states.interface import Crew

Value = TypeVar("Value")

_SPIN_SECONDS, LONGEST_NAP = 2e-4, 1e-3
# More ranks than this on one core nap for longer, or their waking would fill it.
_NAPPERS_PER_CORE = 8
# Larger messages move in many parts, and naps between them would starve the transfer.
_SMALL_MESSAGE = 1 << 20
# Many MPI libraries count bytes in 32 bits, and a reduction needs a buffer as large as its message.
_LARGEST_MESSAGE = 1 << 30


def is_shared(error: BaseException) -> bool:
    """Whether every rank has raised this error, so that they can all end in order."""
    return getattr(error, "_on_every_rank", False)


def _portable(error: Exception, rank: int) -> Exception:
    """A copy that can be sent, and says where it came from."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError("".join(traceback.format_exception_only(error)))
    if not isinstance(error, HpcspinError):
        copy.add_note(f"Raised on rank {rank}:\n{''.join(traceback.format_tb(error.__traceback__))}")
    return copy


class Team(Crew):
    """`comm` is any mpi4py communicator, or None for one process without MPI."""

    def __init__(self, comm: Any) -> None:
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._comm = comm
        self._crowd = self.size  # the ranks on this node, as far as is known
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.times_done: Counter[str] = Counter()
        self.messages: Counter[int] = Counter()  # how many collectives there were of each size in bytes

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    @property
    def library(self) -> str:
        return "none" if self._comm is None else library_name()

    @contextlib.contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[activity] += time.perf_counter() - start
            self.times_done[activity] += 1

    def _collective(self, name: str, n_bytes: int, *arguments: Any) -> None:
        self.messages[n_bytes] += 1
        with self.timing("waiting"):
            if n_bytes > _SMALL_MESSAGE:
                getattr(self._comm, name)(*arguments)
                return
            # A spinning rank would take the core from one that still works, wherever they share it.
            request, start = getattr(self._comm, f"I{name.lower()}")(*arguments), time.monotonic()
            longest = LONGEST_NAP * max(1, self._crowd / (_NAPPERS_PER_CORE * (os.cpu_count() or 1)))
            while not request.Test():
                if (waited := time.monotonic() - start) > _SPIN_SECONDS:
                    time.sleep(min(waited / 20, longest))

    def _reduce(self, name: str, array: np.ndarray, operation: str) -> None:
        if self.size > 1:
            mpi = load_mpi()
            self._collective(name, array.nbytes, mpi.IN_PLACE, array, getattr(mpi, operation))

    def sum(self, array: np.ndarray) -> None:
        """Replaces the array with its sum over the ranks."""
        flat, longest = array.reshape(-1), _LARGEST_MESSAGE // array.itemsize
        assert array.flags.c_contiguous, "the sum would go into a copy"
        for start in range(0, len(flat), longest):
            self._reduce("Allreduce", flat[start : start + longest], "SUM")

    def running_total(self, count: int) -> tuple[int, int]:
        """The sum of `count` over the ranks before this one, and over all."""
        so_far, total = np.array([count]), np.array([count])
        self._reduce("Scan", so_far, "SUM")
        self.sum(total)
        return int(so_far[0]) - count, int(total[0])

    def maximum(self, *numbers: float) -> list[float]:
        array = np.array(numbers, float)
        self._reduce("Allreduce", array, "MAX")
        return array.tolist()

    def broadcast(self, value: Value, root: int = 0) -> Value:
        if self.size == 1:
            return value
        content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.rank == root else b""
        (length,) = self.maximum(len(content))
        buffer = memoryview(bytearray(content if self.rank == root else int(length)))
        for start in range(0, len(buffer), _LARGEST_MESSAGE):
            part = buffer[start : start + _LARGEST_MESSAGE]
            self._collective("Bcast", len(part), part, root)
        return value if self.rank == root else pickle.loads(buffer)

    def agree(self, failure: Exception | None, *numbers: float) -> list[float]:
        """The maximum of each number over the ranks. If any rank brings a failure, all raise the first."""
        # The lowest rank that failed, as the maximum of the negatives; `size` if none did.
        minus_first, *largest = self.maximum(-(self.rank if failure else self.size), *numbers)
        if (first := -int(minus_first)) == self.size:
            return largest
        raised_here = explained(failure) if failure and self.rank == first else None
        received = self.broadcast(raised_here and _portable(raised_here, first), first)
        error = raised_here or received
        assert error is not None
        error._on_every_rank = True  # type: ignore[attr-defined]
        raise error

    def together(self, work: Callable[[], Value], taking_part: bool = True) -> Value | None:
        """Does the work on the ranks that take part, while the others wait."""
        value = failure = None
        try:
            value = work() if taking_part else None
        except Exception as error:
            failure = error
        self.agree(failure)
        return value

    def from_root(self, work: Callable[[], Value]) -> Value:
        """Rank 0 does the work, and every rank gets its value."""
        return self.broadcast(self.together(work, self.is_root))  # type: ignore[return-value]

    @cached_property
    def place_on_node(self) -> tuple[int, int]:
        """This rank's number among those that share its memory, and how many they are."""
        if self.size == 1:
            return 0, 1
        # Splitting spins, so first wait for the slowest rank without.
        self.agree(None)
        node = self._comm.Split_type(load_mpi().COMM_TYPE_SHARED, key=self.rank)
        place = node.Get_rank(), node.Get_size()
        node.Free()
        self._crowd = place[1]
        return place

    def abort(self, status: int) -> None:
        if self.size > 1:
            # The launcher drops output that it has not yet passed on, which would be the error itself.
            time.sleep(1)
            self._comm.Abort(status)
