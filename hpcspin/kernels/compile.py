"""Compiles kernels, and keeps them in a cache that cannot go stale or stop a run."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache

from hpcspin.kernels.lanes import LANES, host_features


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]) / "hpcspin"
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "hpcspin"
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir()) / f"hpcspin-{os.getuid()}"


@cache
def cache_folder() -> Path | None:
    """A folder for these sources on this processor, or None if nowhere is writable.

    numba itself notices a change only in the file that defines a function, not in those it calls.
    """
    target = [numba.__version__, binding.get_host_cpu_name(), str(numba.config.CPU_NAME), host_features()]
    digest = hashlib.sha256(repr((target, LANES)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so another user's folder will not do.
            if root.stat().st_uid == os.getuid():
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


class _ForgivingCache(FunctionCache):
    """A full disk or a damaged entry costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


# Kernels never allocate, so reference counting is off: it would sit inside their loops.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def routine(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            with contextlib.suppress(RuntimeError):
                compiled._cache = _ForgivingCache(function)
        finally:
            numba.config.CACHE_DIR = previous
    return compiled
