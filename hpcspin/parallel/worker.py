"""Long work in a thread of its own, so that the main thread is free to notice a signal or the time.

Python runs signal handlers only between calls, and one call of LAPACK can take minutes.
"""

import atexit
import ctypes
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")

_THREAD_NAME = "hpcspin worker"


class _Cancelled(BaseException):
    """Not an Exception, so that no handler in the work mistakes it for its own failure."""


class Worker(Generic[Value]):
    """Starts at once. The work may be left unfinished, so it must write no file and call no MPI."""

    _value: Value

    def __init__(self, work: Callable[[], Value]) -> None:
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._do, args=(work,), name=_THREAD_NAME, daemon=True)
        self._thread.start()

    def _do(self, work: Callable[[], Value]) -> None:
        try:
            self._value = work()
        except BaseException as error:
            self._failure = error

    def is_busy_after(self, seconds: float) -> bool:
        """Waits that long, or until the work is done."""
        self._thread.join(seconds)
        return self._thread.is_alive()

    def result(self) -> Value:
        if self._failure is not None:
            raise self._failure
        return self._value

    def cancel(self) -> None:
        """Ends the work as Ctrl-C would: when the library call under way returns."""
        if self._thread.is_alive():
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Cancelled))


@atexit.register
def _exit_safely() -> None:
    """At exit OpenBLAS and LLVM free their memory, and a worker that is still inside them would crash.

    So glibc is told to end the process, with its status, before it unloads them. Elsewhere we wait.
    """
    if workers := [thread for thread in threading.enumerate() if thread.name == _THREAD_NAME]:
        libc = ctypes.CDLL(None)
        if hasattr(libc, "on_exit"):
            libc.fflush(None)
            libc.on_exit(libc._exit, None)
        else:
            for worker in workers:
                worker.join()
