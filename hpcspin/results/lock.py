"""Keeps a second live run away from an output, without letting a dead one block it.

The kernel drops an `flock` when its holder dies. Some shared file systems have none, or one for
each node only, so the holder also writes its name in the lock file and keeps the file fresh.
"""

import contextlib
import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from hpcspin.errors import HpcspinError, InputError

HEARTBEAT_SECONDS = 2.0
# The ranks of a killed launcher take a moment to die.
_GRACE_SECONDS = 1.5
# A holder on another node is dead if its lock file stays unchanged for this many heartbeats.
_MISSED_BEATS = 5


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
    # Opening the file anew makes NFS fetch what another node has written.
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _holder_is_alive(path: Path, have_flock: bool) -> bool:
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
                time.sleep(HEARTBEAT_SECONDS / 4)
                if (now := _read(path)) != record:
                    return bool(now)
    return False


def _open(path: Path, output: Path) -> tuple[int, bool]:
    """The lock file, and whether it is new. Of two that try at once, only one makes it, even on NFS."""
    try:
        with contextlib.suppress(FileExistsError):
            return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666), False
    except OSError as error:
        kind = HpcspinError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(f"Cannot write beside {output}: {error.strerror}. Choose another -o.") from error


def _acquire(path: Path, output: Path) -> int:
    while True:
        descriptor, new = _open(path, output)
        locked = _flock(descriptor)
        if locked is False or (not new and _holder_is_alive(path, bool(locked))):
            os.close(descriptor)
            holder = (
                " (process {1} on {0})".format(*fields) if len(fields := _read(path).split()) == 3 else ""
            )
            raise InputError(f"Another run{holder} is writing {output}. Wait for it, or choose another -o.")
        # The last holder may have removed the file between our opening and locking it.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


@contextlib.contextmanager
def output_lock(output: Path) -> Iterator[None]:
    path = Path(f"{os.path.realpath(output)}.lock")
    descriptor, released = _acquire(path, output), threading.Event()

    def beat() -> None:
        # A full disk is reported by the next save.
        with contextlib.suppress(OSError):
            record = f"{socket.gethostname()} {os.getpid()} {time.time_ns()}\n".encode()
            os.ftruncate(descriptor, os.pwrite(descriptor, record, 0))
            os.fsync(descriptor)

    def keep_beating() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            beat()

    beat()
    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        with contextlib.suppress(OSError):
            path.unlink()
        os.close(descriptor)
