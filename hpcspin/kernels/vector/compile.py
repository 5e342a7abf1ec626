"""Compiles kernels, and keeps them in a cache that cannot go stale or stop a run."""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from hpcspin.kernels.vector.lanes import REGISTER_LANES, host_features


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
    digest = hashlib.sha256(repr((target, REGISTER_LANES, sys.implementation.cache_tag)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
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


class _Cache:
    """One checksummed file for each signature. A full disk or a damaged entry costs a compilation only.

    numba's own cache shares an index between signatures, on which separate jobs race. This one uses
    numba's internals, so any failure inside them also costs a compilation only.
    """

    def __init__(self, function: Callable[..., Any], folder: Path, no_cache: Any) -> None:
        self._function, self._folder, self._no_cache = function, folder, no_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def _path(self, signature: Any) -> Path:
        from numba.core import serialize

        function = self._function
        enclosed = [serialize.dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        key = hashlib.sha256(repr((place, enclosed, [str(kind) for kind in signature])).encode())
        return self._folder / f"{function.__name__}-{key.hexdigest()[:16]}.kernel"

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        checksum, _, content = self._path(signature).read_bytes().partition(b"\n")
        if hashlib.sha256(content).hexdigest().encode() != checksum:
            return None
        # Only the runtime: refreshing the context would load the whole compiler and SciPy on every rank.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(content))

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core import serialize

        if compiled.library.has_dynamic_globals:
            return
        content = serialize.dumps(compiled._reduce())
        # Process numbers repeat between the nodes that share a folder.
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
            partial.replace(self._path(signature))
        finally:
            partial.unlink(missing_ok=True)

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(Exception):
            return self._load(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._save(*arguments)


# Kernels never allocate, so reference counting is off: it would sit inside their loops.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def routine(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls."""
    # Without the GIL, so that the thread that keeps the output's lock fresh runs through a long call.
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if (folder := cache_folder()) and hasattr(compiled, "_cache"):
        compiled._cache = _Cache(function, folder, compiled._cache)
    return compiled
