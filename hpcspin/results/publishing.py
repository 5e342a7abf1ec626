"""Writing a file that no lock guards, and that several processes may write at once."""

import contextlib
import os
import uuid
from pathlib import Path

from hpcspin.errors import HpcspinError


def publish(path: Path, content: bytes, replace: bool = True) -> None:
    """Readers see one writer's whole file. Without `replace`, the first writer's stays."""
    target = Path(os.path.realpath(path))
    staged = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with staged.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            # Unlike a rename, a link fails if the name is taken. Some file systems have no links.
            with contextlib.suppress(OSError):
                os.link(staged, target)
        if replace or not target.exists():
            staged.replace(target)
    except OSError as error:
        raise HpcspinError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        with contextlib.suppress(OSError):
            staged.unlink()
