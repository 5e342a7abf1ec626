"""The ranks of a run. They wait without spinning, and fail together."""

import contextlib
import pickle
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from hpcspin.errors import HpcspinError
from hpcspin.parallel.world import load_mpi

Value = TypeVar("Value")

_SPIN_SECONDS, _LONGEST_NAP = 2e-4, 5e-3
# Larger messages move in many parts, and naps between them would starve the transfer.
_SMALL_MESSAGE = 1 << 20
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


class Team:
    """`comm` is any mpi4py communicator, or None for one process without MPI."""

    def __init__(self, comm: Any) -> None:
        self.rank, self.size = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
        self._comm = comm
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.messages: Counter[int] = Counter()  # how many reductions there were of each size in bytes

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    @contextlib.contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[activity] += time.perf_counter() - start

    def _allreduce(self, array: np.ndarray, operation: str) -> None:
        self.messages[array.nbytes] += 1
        if self.size == 1:
            return
        mpi = load_mpi()
        with self.timing("waiting"):
            if array.nbytes > _SMALL_MESSAGE:
                self._comm.Allreduce(mpi.IN_PLACE, array, getattr(mpi, operation))
                return
            # A spinning rank would take the core from one that still works, wherever they share it.
            request, start = (
                self._comm.Iallreduce(mpi.IN_PLACE, array, getattr(mpi, operation)),
                time.monotonic(),
            )
            while not request.Test():
                if (waited := time.monotonic() - start) > _SPIN_SECONDS:
                    time.sleep(min(waited / 20, _LONGEST_NAP))

    def sum(self, array: np.ndarray) -> None:
        """Replaces the array with its sum over the ranks."""
        self._allreduce(array, "SUM")

    def maximum(self, *numbers: float) -> list[float]:
        array = np.array(numbers, float)
        self._allreduce(array, "MAX")
        return array.tolist()

    def broadcast(self, value: Value, root: int = 0) -> Value:
        if self.size == 1:
            return value
        content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.rank == root else b""
        (length,) = self.maximum(len(content))
        buffer = memoryview(bytearray(content if self.rank == root else int(length)))
        with self.timing("waiting"):
            for start in range(0, len(buffer), _LARGEST_MESSAGE):
                self._comm.Bcast(buffer[start : start + _LARGEST_MESSAGE], root)
        return value if self.rank == root else pickle.loads(buffer)

    def agree(self, failure: Exception | None, *numbers: float) -> list[float]:
        """The maximum of each number over the ranks. If any rank brings a failure, all raise the first."""
        from_last, *largest = self.maximum(self.size - self.rank if failure else 0, *numbers)
        if not from_last:
            return largest
        first = self.size - int(from_last)
        own = failure if self.rank == first else None
        received = self.broadcast(own and _portable(own, first), first)
        error = own or received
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

    def place_on_node(self) -> tuple[int, int]:
        """This rank's number among those that share its memory, and how many they are."""
        if self.size == 1:
            return 0, 1
        node = self._comm.Split_type(load_mpi().COMM_TYPE_SHARED, key=self.rank)
        place = node.Get_rank(), node.Get_size()
        node.Free()
        return place

    def abort(self, status: int) -> None:
        if self.size > 1:
            self._comm.Abort(status)
