"""Bonds between n-th neighbours, in time linear in the number of sites."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcspin.model.bonds import WeightedBonds, pair_keys
from hpcspin.model.distances import close_images, pair_distances, points_forward, squared_length
from hpcspin.model.lattice import Lattice, UnitCell
from hpcspin.model.position_shells import shell_range


class Hops(NamedTuple):
    """The bonds that leave one unit cell: from sublattice `start` to sublattice `end`, `offset` cells on."""

    start: np.ndarray
    end: np.ndarray
    offset: np.ndarray

    def where(self, chosen: np.ndarray) -> "Hops":
        return Hops(self.start[chosen], self.end[chosen], self.offset[chosen])

    def displacements(self, cell: UnitCell) -> np.ndarray:
        basis = np.array(cell.basis, dtype=float)
        return self.offset + basis[self.end] - basis[self.start]


class ShellSurvey(NamedTuple):
    """What a shell would be on a finite lattice, found without building it."""

    n_bonds: int  # counting every image
    fits: bool  # some pair of sites is this far apart, by its nearest image
    repeats_pairs: bool  # some pair is joined through more than one image


def hops_within(cell: UnitCell, reach: tuple[int, ...]) -> Hops:
    """Every hop of at most `reach` cells along each axis, in row-major order of (offset, start, end)."""
    shape = (*(2 * cells + 1 for cells in reach), len(cell.basis), len(cell.basis))
    grid = np.indices(shape).reshape(len(shape), -1)
    return Hops(grid[-2], grid[-1], grid[:-2].T - np.array(reach))


@lru_cache(maxsize=256)
def _infinite_lattice_hops(cell: UnitCell, shell: int) -> Hops:
    layer_spacing = 1 / np.linalg.norm(np.linalg.inv(cell.vectors), axis=0).max()
    reach = 2
    while True:
        hops = hops_within(cell, (reach,) * len(cell.vectors))
        hops = hops.where(points_forward(hops.displacements(cell)))
        lengths = squared_length(cell, hops.displacements(cell))
        # Shells beyond the sphere that fits in the searched box may be incomplete.
        complete = np.unique(lengths[lengths <= ((reach - 1) * layer_spacing) ** 2])
        if len(complete) >= shell:
            return hops.where(lengths == complete[shell - 1])
        reach += reach // 2


def _hops(lattice: Lattice, shell: int) -> Hops:
    """The shell's hops, less those that overshoot an open axis or wrap round to their own site."""
    hops = _infinite_lattice_hops(lattice.unit_cell, shell)
    inside = (np.array(lattice.periodic) | (np.abs(hops.offset) < lattice.size)).all(axis=1)
    returns = (hops.start == hops.end) & ~(hops.offset % lattice.size).any(axis=1)
    return hops.where(inside & ~returns)


@lru_cache(maxsize=256)
def survey_shell(lattice: Lattice, shell: int) -> ShellSurvey:
    if lattice.positions is not None:
        n_bonds = shell_range(lattice, shell).n_pairs
        return ShellSurvey(n_bonds, fits=n_bonds > 0, repeats_pairs=False)
    cell, hops = lattice.unit_cell, _hops(lattice, shell)
    copies = np.where(lattice.periodic, lattice.size, lattice.size - np.abs(hops.offset)).prod(axis=1)
    displacements = hops.displacements(cell)
    shortest = squared_length(cell, close_images(lattice, displacements)).min(axis=0)
    offsets = np.concatenate([hops.offset, -hops.offset])
    both_ways = np.column_stack(
        [
            np.concatenate([hops.start, hops.end]),
            np.concatenate([hops.end, hops.start]),
            np.where(lattice.periodic, offsets % lattice.size, offsets),
        ]
    )
    return ShellSurvey(
        n_bonds=int(copies.sum()),
        fits=bool((shortest == squared_length(cell, displacements)).any()),
        repeats_pairs=len(np.unique(both_ways, axis=0)) < len(both_ways),
    )


def shell_bonds(lattice: Lattice, shell: int, *, every_image: bool) -> WeightedBonds:
    """The infinite lattice's bonds at its `shell`-th distance, wrapped onto this lattice.

    A pair that is joined through several images keeps them all, or else the one that wraps least.
    """
    if lattice.positions is not None:
        found, distances = shell_range(lattice, shell), pair_distances(lattice)
        chosen = (distances >= found.shortest) & (distances <= found.longest)
        source, target = np.triu_indices(lattice.n_sites, 1)
        return WeightedBonds(source[chosen], target[chosen], np.ones(chosen.sum()))
    hops, cells = _hops(lattice, shell), lattice.cells()
    reached = cells[:, None, :] + hops.offset
    wraps = (reached < 0) | (reached >= lattice.size)
    cell, hop = np.nonzero((np.array(lattice.periodic) | ~wraps).all(axis=2))
    target_cell = np.ravel_multi_index(tuple(reached[cell, hop].T), lattice.size, mode="wrap")
    columns = (
        cell * lattice.sites_per_cell + hops.start[hop],
        target_cell * lattice.sites_per_cell + hops.end[hop],
        np.ones(len(cell)),
        (hops.displacements(lattice.unit_cell) @ lattice.vectors)[hop],
    )
    bonds = WeightedBonds(*columns)
    if every_image:
        return bonds
    order = np.argsort(wraps[cell, hop].sum(axis=1), kind="stable")
    keys = pair_keys(bonds.source, bonds.target, lattice.n_sites)
    kept = order[np.unique(keys[order], return_index=True)[1]]
    return WeightedBonds(*(column[kept] for column in columns))
