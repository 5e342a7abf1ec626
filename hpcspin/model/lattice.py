"""Lattice geometry. A new lattice is one more entry in `UNIT_CELLS`."""

import math
from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array

Points = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class UnitCell:
    """Primitive `vectors`, scaled so that nearest neighbours are at r = 1, and a `basis` in units of them."""

    vectors: Points
    basis: Points
    # True when only a rotation maps the sublattices onto each other; inversion fits every torus.
    symmetry_needs_equal_axes: bool = False


def _hexagonal(spacing: float) -> Points:
    return ((spacing, 0.0), (spacing / 2, spacing * math.sqrt(3) / 2))


UNIT_CELLS = {
    "chain": UnitCell(((1,),), ((0,),)),
    "square": UnitCell(((1, 0), (0, 1)), ((0, 0),)),
    "cubic": UnitCell(((1, 0, 0), (0, 1, 0), (0, 0, 1)), ((0, 0, 0),)),
    "triangular": UnitCell(_hexagonal(1), ((0, 0),)),
    "honeycomb": UnitCell(_hexagonal(math.sqrt(3)), ((0, 0), (1 / 3, 1 / 3))),
    "kagome": UnitCell(_hexagonal(2), ((0, 0), (1 / 2, 0), (0, 1 / 2)), symmetry_needs_equal_axes=True),
    # Numbered like a chain; its distances come from `Lattice.positions`.
    "custom": UnitCell(((1,),), ((0,),)),
}


@dataclass(frozen=True)
class Lattice:
    """`size` unit cells per axis. Sites are numbered last axis fastest, then within the unit cell."""

    kind: str
    size: tuple[int, ...]
    periodic: tuple[bool, ...]
    positions: Points | None = None

    @property
    def unit_cell(self) -> UnitCell:
        return UNIT_CELLS[self.kind]

    @property
    def vectors(self) -> Array:
        """The primitive vectors, as rows."""
        return np.array(self.unit_cell.vectors, dtype=float)

    @property
    def short_axes(self) -> Array:
        """Whether each axis is periodic and of length 2, so that both ways round it are equally long."""
        return np.logical_and(self.periodic, np.equal(self.size, 2))

    @property
    def sites_per_cell(self) -> int:
        return len(self.unit_cell.basis)

    @property
    def n_sites(self) -> int:
        return math.prod(self.size) * self.sites_per_cell

    @property
    def dimensions(self) -> int:
        """How many coordinates a site has."""
        return len(self.size if self.positions is None else self.positions[0])

    @property
    def sites_are_equivalent(self) -> bool:
        """Whether a symmetry of this finite lattice takes any site to any other."""
        if self.kind == "custom":
            return self.n_sites == 1
        if self.unit_cell.symmetry_needs_equal_axes and len(set(self.size)) > 1:
            return False
        return all(
            wraps or (length == 1 and self.sites_per_cell == 1)
            for length, wraps in zip(self.size, self.periodic, strict=True)
        )

    def cells(self) -> Array:
        """Integer coordinates of every unit cell, shape (cells, axes)."""
        return np.indices(self.size).reshape(len(self.size), -1).T

    def site_cells(self) -> Array:
        """Integer coordinates of each site's unit cell, shape (N, axes)."""
        return np.repeat(self.cells(), self.sites_per_cell, axis=0)

    def sublattices(self) -> Array:
        """Each site's index within its unit cell, shape (N,)."""
        return np.arange(self.n_sites) % self.sites_per_cell

    def coordinates(self) -> Array:
        """Cartesian position of each site, shape (N, dimensions)."""
        if self.positions is not None:
            return np.array(self.positions, dtype=float)
        basis = np.array(self.unit_cell.basis, dtype=float)
        return (self.site_cells() + basis[self.sublattices()]) @ self.vectors
