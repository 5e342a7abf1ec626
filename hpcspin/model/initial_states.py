"""Initial product states, as one normalised spinor (up, down) per site."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from hpcspin.model.lattice import Lattice

_HALF = math.sqrt(0.5)

DIRECTIONS: dict[str, tuple[complex, complex]] = {
    "up": (1, 0),
    "down": (0, 1),
    "+x": (_HALF, _HALF),
    "-x": (_HALF, -_HALF),
    "+y": (_HALF, 1j * _HALF),
    "-y": (_HALF, -1j * _HALF),
}


def _neel(lattice: Lattice) -> np.ndarray:
    """The checkerboard where there is one; stripes on the triangular lattice, up-down-down on kagome."""
    if lattice.sites_per_cell > 1:
        return lattice.sublattices() == 0
    return lattice.site_cells().sum(axis=1) % 2 == 0


def _domain_wall(lattice: Lattice) -> np.ndarray:
    return lattice.site_cells()[:, 0] < lattice.size[0] // 2


# Each pattern says which sites are up; the rest are down.
PATTERNS: dict[str, Callable[[Lattice], np.ndarray]] = {"neel": _neel, "domain-wall": _domain_wall}


class HasAngles(Protocol):
    @property
    def angles(self) -> tuple[float, float]: ...


SpinState = str | tuple[float, float] | HasAngles


def initial_spinors(lattice: Lattice, state: str | HasAngles | Sequence[SpinState]) -> np.ndarray:
    """Shape (N, 2), from a pattern, one direction for all sites, or a direction or (theta, phi) for each."""
    if isinstance(state, Sequence) and not isinstance(state, str):
        return np.array([_spinor(direction) for direction in state], dtype=np.complex128)
    if isinstance(state, str) and state in PATTERNS:
        is_up = PATTERNS[state](lattice)
        return np.column_stack([is_up, ~is_up]).astype(np.complex128)
    return np.full((lattice.n_sites, 2), _spinor(state), dtype=np.complex128)


def _spinor(direction: SpinState) -> tuple[complex, complex]:
    """(cos(theta/2), exp(i phi) sin(theta/2)), the amplitudes of up and down."""
    if isinstance(direction, str):
        return DIRECTIONS[direction]
    theta, phi = direction if isinstance(direction, tuple) else direction.angles
    return math.cos(theta / 2), cmath.exp(1j * phi) * math.sin(theta / 2)
