"""Writing a file so that a kill, a full disk or a second writer leaves a whole one."""

import contextlib
import errno
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hpcspin.errors import HpcspinError, InputError
from hpcspin.results.lock import confirm_lock, new_partial_path

Found = TypeVar("Found")

# Over NFS, a file that its run replaces during a read gives one of these. Reopening finds the new one.
PASSING_FAILURES = (errno.ESTALE, errno.EIO)
_RETRY_SECONDS = (0.05, 0.25, 1.0)


def with_retries(work: Callable[[], Found]) -> Found:
    """Tries again, a few times, after a failure of the file system that may pass."""
    for pause in _RETRY_SECONDS:
        try:
            return work()
        except OSError as error:
            if error.errno not in PASSING_FAILURES:
                raise
        time.sleep(pause)
    return work()


def is_there(path: Path) -> bool:
    """Whether the file exists. A file system that will not say is an error: "no" would get it replaced."""
    try:
        with_retries(path.stat)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise HpcspinError(
            f"Cannot look at {path}: {error.strerror}. It was left as it is.", "Repeat the {call} later."
        ) from error
    return True


def check_output(path: Path) -> None:
    """Refuses a path that cannot take a file, before any work is done for it."""
    if not os.path.isdir(path.parent):
        raise InputError(
            f"The folder of the output {path} does not exist.", "Create it, or choose another {output}."
        )
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"The output {path} is not an ordinary file.", "Choose another {output}.")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"The folder of the output {path} is not writable.", "Choose another {output}.")


def _sync_folder(folder: Path) -> None:
    # Some file systems cannot sync a folder; a rename is atomic all the same.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_atomically(path: Path, content: bytes | memoryview, replace: bool = True) -> None:
    """Writes a new file, syncs and renames it, so readers see one writer's whole file.

    Without `replace`, the first writer's stays. A writer that took the file's lock must still have it.
    """
    target = Path(os.path.realpath(path))
    partial = new_partial_path(target)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, partial)
        # Whoever takes the lock after this line removes the partial file, so the rename then fails.
        confirm_lock(target)
        if not replace:
            # Unlike a rename, a link fails if the name is taken. Some file systems have no links.
            with contextlib.suppress(OSError):
                os.link(partial, target)
        if replace or not target.exists():
            partial.replace(target)
    except OSError as error:
        confirm_lock(target)
        kept = " Its last saved state is unharmed." if os.path.exists(target) else ""
        raise HpcspinError(
            f"Cannot write {path}: {error.strerror}.{kept}",
            "Make room or mend the folder, and repeat the {call}.",
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    _sync_folder(target.parent)
