"""How trajectories are laid out in memory: in groups of `LANES`, one to each lane of a vector."""

import os
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding

from hpcspin.arrays import Array

# A field of a tuple that kernels take: an array outside `@simd` functions, and a `Memory` inside them.
Buffer: TypeAlias = Any


def host_features() -> str:
    """The instruction sets that numba compiles for, in LLVM's notation."""
    if os.environ.get("NUMBA_CPU_NAME") == "generic" or "NUMBA_CPU_FEATURES" in os.environ:
        return os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def _register_lanes() -> int:
    """Only speed depends on this. The variable lets a test try the other machines' blocking."""
    chosen = os.environ.get("HPCSPIN_REGISTER_LANES")
    if chosen in ("8", "16"):
        return int(chosen)
    return 16 if "+avx512f" in host_features().split(",") else 8


# One AVX-512 register, two of AVX2 or four of NEON. Each constant that is loaded then serves them all.
LANES = 16
REGISTER_LANES = _register_lanes()

REALS = np.dtype([("re", np.float32, LANES)])
COMPLEXES = np.dtype([("re", np.float32, LANES), ("im", np.float32, LANES)])
WIDE_REALS = np.dtype([("re", np.float64, LANES)])
WIDE_COMPLEXES = np.dtype([("re", np.float64, LANES), ("im", np.float64, LANES)])
WORDS = np.dtype([("bits", np.uint32, LANES)])

_CACHE_LINE = 64


def vectors(shape: int | tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """A zeroed array of vectors, none of which straddles a cache line."""
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
