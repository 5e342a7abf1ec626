"""The hot loops: numba functions on plain arrays, with one trajectory in each SIMD lane."""
