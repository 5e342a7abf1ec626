"""Keeps a second live run away from an output, without letting a dead one block it.

The kernel drops an `flock` when its holder dies. Some shared file systems have none, or one for each node
only, so the holder also writes its name in the lock file and keeps the file fresh. A holder that falls silent
has its lock file removed. If it was only suspended, it finds that out before it saves.
"""

import contextlib
import errno
import fcntl
import glob
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path

import psutil

from hpcspin.errors import HpcspinError, InputError

HEARTBEAT_SECONDS = 2.0
# The ranks of a killed launcher take a moment to die.
_GRACE_SECONDS = 1.5
# A holder on another node is dead if its lock file stays unchanged for this many heartbeats.
_MISSED_BEATS = 5
# Names of partial files hold this much of their target's name, so that they never get too long.
_NAME_LENGTH = 50


def new_partial_path(target: Path) -> Path:
    """Where to write a file before it is renamed to `target`. No two writers get the same."""
    return target.with_name(f"{_partial_prefix(target)}{uuid.uuid4().hex}.partial")


def _partial_prefix(target: Path) -> str:
    name = target.name
    return f".{name if len(name) <= _NAME_LENGTH else uuid.uuid5(uuid.NAMESPACE_URL, ascii(name)).hex}."


def _remove_partial_files(target: Path) -> None:
    """Those of an earlier holder of the lock. Release 1 wrote them under one fixed name."""
    for middle in ("[0-9a-f]" * 32 + ".", ""):
        for partial in target.parent.glob(f"{glob.escape(_partial_prefix(target))}{middle}partial"):
            with contextlib.suppress(OSError):
                partial.unlink()


def _flock(descriptor: int) -> bool | None:
    """Whether the lock was taken; None if this file system has none."""
    deadline = time.monotonic() + _GRACE_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.05)
        except OSError:
            return None
        else:
            return True


def _read(path: Path) -> str:
    """The holder's record, "host process time"; empty if there is none."""
    with contextlib.suppress(OSError):
        try:
            # Opening the file anew makes NFS fetch what another node has written.
            return path.read_text(errors="replace")
        except PermissionError:
            return f"? 0 {path.stat().st_mtime_ns}"
    return ""


def _holder_is_alive(path: Path, have_flock: bool, give_up: Callable[[], bool]) -> bool:
    if not _read(path):
        # Its maker may be about to sign it.
        time.sleep(HEARTBEAT_SECONDS / 4)
    record = _read(path)
    match record.split():
        case [host, pid, _] if pid.isdigit():
            if host == socket.gethostname() and (have_flock or not psutil.pid_exists(int(pid))):
                return False
            # A process of that number may be a stranger, so only the heartbeat tells.
            for _ in range(4 * _MISSED_BEATS):
                if give_up():
                    raise InterruptedError
                time.sleep(HEARTBEAT_SECONDS / 4)
                if (now := _read(path)) != record:
                    return bool(now)
    return False


def _is_at(status: os.stat_result, path: Path) -> bool:
    try:
        return os.path.samestat(status, path.stat())
    except OSError:
        return False


def _taken(path: Path, output: Path) -> InputError:
    fields = _read(path).split()
    holder = " (process {1} on {0})".format(*fields) if len(fields) == 3 and fields[0] != "?" else ""
    return InputError(f"Another run{holder} is writing {output}.", "Wait for it, or choose another {output}.")


def _remove_if_dead(path: Path, output: Path, give_up: Callable[[], bool]) -> None:
    """Needs only the right to write in the folder, as the lock file may be another user's."""
    with contextlib.ExitStack() as opened:
        try:
            status, locked = path.lstat(), None
        except FileNotFoundError:
            return
        # On NFS an flock needs a file that is open for writing.
        for mode in (os.O_RDWR, os.O_RDONLY):
            with contextlib.suppress(OSError):
                descriptor = os.open(path, mode)
                opened.callback(os.close, descriptor)
                locked = _flock(descriptor)
                break
        if locked is False or _holder_is_alive(path, bool(locked), give_up):
            raise _taken(path, output)
        try:
            # Another run may have come first, and made a new one.
            if os.path.samestat(status, path.lstat()):
                path.unlink()
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(
                f"{path} was left by a run that has ended, and cannot be removed: {error.strerror}.",
                "Ask its owner to remove it, or choose another {output}.",
            ) from error


class _Lock:
    def __init__(self, output: Path, give_up: Callable[[], bool]) -> None:
        self.output, self.target = output, Path(os.path.realpath(output))
        self._path = Path(f"{self.target}.lock")
        self._name = f"{socket.gethostname()} {os.getpid()} "
        found_another = False
        while (descriptor := self._create()) is None:
            _remove_if_dead(self._path, output, give_up)
            found_another = True
        self._descriptor, self._status = descriptor, os.fstat(descriptor)
        self.beat()
        if found_another:
            _remove_partial_files(self.target)

    def _create(self) -> int | None:
        """None if the lock file exists. Of two that try at once, only one makes it, even on NFS."""
        try:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            return None
        except OSError as error:
            kind = HpcspinError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
            raise kind(
                f"Cannot write beside {self.output}: {error.strerror}.", "Choose another {output}."
            ) from error
        # A second run may have taken the new, still empty file for a dead run's.
        if _flock(descriptor) is False or not _is_at(os.fstat(descriptor), self._path):
            os.close(descriptor)
            return None
        return descriptor

    def beat(self) -> None:
        # A full disk is reported by the next save.
        with contextlib.suppress(OSError):
            record = f"{self._name}{time.time_ns()}\n".encode()
            os.ftruncate(self._descriptor, os.pwrite(self._descriptor, record, 0))
            os.fsync(self._descriptor)

    def is_ours(self) -> bool:
        # Read first, which refreshes what NFS knows of the file. A full disk leaves our own record empty.
        record = _read(self._path)
        return (not record or record.startswith(self._name)) and _is_at(self._status, self._path)

    def release(self) -> None:
        if self.is_ours():
            with contextlib.suppress(OSError):
                self._path.unlink()
        with contextlib.suppress(OSError):
            os.close(self._descriptor)


_LOCKS_TAKEN: ContextVar[tuple[_Lock, ...]] = ContextVar("locks taken by this thread", default=())


def confirm_lock(target: Path) -> None:
    """Raises if this thread took the file's lock and has lost it."""
    for lock in _LOCKS_TAKEN.get():
        if lock.target == target and not lock.is_ours():
            raise HpcspinError(
                f"This run lost its lock on {lock.output}, probably while it was suspended, and another run "
                "may have written there since. It ends without saving.",
                "Repeat the {call} to resume.",
            )


@contextlib.contextmanager
def output_lock(output: Path, give_up: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """Raises InterruptedError if `give_up` says so while it waits for another node's heartbeat."""
    with contextlib.ExitStack() as held:
        lock, released = _Lock(output, give_up), threading.Event()
        held.callback(lock.release)

        def keep_beating() -> None:
            while not released.wait(HEARTBEAT_SECONDS):
                lock.beat()

        heart = threading.Thread(target=keep_beating, daemon=True)
        heart.start()
        held.callback(heart.join)
        held.callback(released.set)
        held.callback(_LOCKS_TAKEN.reset, _LOCKS_TAKEN.set((*_LOCKS_TAKEN.get(), lock)))
        yield
