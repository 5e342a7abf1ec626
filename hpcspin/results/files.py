"""Writing a file so that a kill or a full disk leaves the old one whole."""

import contextlib
import os
import shutil
from pathlib import Path

from hpcspin.errors import HpcspinError, InputError


def check_output(path: Path) -> None:
    """Refuses a path that cannot take a file, before any work is done for it."""
    if not os.path.isdir(path.parent):
        raise InputError(f"The folder of the output {path} does not exist. Create it, or choose another -o.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"The output {path} is not an ordinary file. Give a file name with -o.")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"The folder of the output {path} is not writable. Choose another -o.")


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Writes a new file, syncs and renames it. Only the holder of a result's lock may write it."""
    target = Path(os.path.realpath(path))
    # One fixed name, so that whatever a killed run left behind is used up by the next.
    partial = target.with_name(f".{target.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        kept = " Its last saved state is unharmed." if os.path.exists(target) else ""
        raise HpcspinError(
            f"Cannot write {path}: {error.strerror}.{kept} "
            "Make room or mend the folder, and repeat the command."
        ) from error
    # Some file systems cannot sync a folder; the rename is atomic all the same.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
