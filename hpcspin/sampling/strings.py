"""The couplings as strings of spin operators on the bits of a tile."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.energy import Bonds
from hpcspin.kernels.operators import Strings
from hpcspin.kernels.vector.lanes import COMPLEXES
from hpcspin.scheme.layout import Layout

# What S^x, S^y and S^z do to a down spin; on an up spin the last two change sign.
_ON_DOWN = np.array([0.5, -0.5j, -0.5])


def spin_strings(bits: Array, axes: Array, coefficients: Array) -> Strings:
    """coefficient times the product of S^axis on each bit, for rows of distinct bits."""
    masks = 1 << bits.astype(np.int64)
    return Strings(
        flips=(masks * (axes != 2)).sum(axis=1),
        signs=(masks * (axes != 0)).sum(axis=1),
        factors=coefficients * _ON_DOWN[axes].prod(axis=1),
    )


def coupling_terms(bonds: Array, couplings: Array) -> tuple[Array, Array, Array]:
    """Sites (term, 2), axes (term, 2) and the coefficient in H of every product of two spins."""
    bond, *axes = np.nonzero(couplings)
    return bonds[bond], np.stack(axes, axis=1), -couplings[bond, *axes]


def bond_operators(layout: Layout, bonds: Array, couplings: Array) -> Bonds:
    """The tables for the energy kernel, without their scratch."""
    sites, axes, energies = coupling_terms(bonds, couplings)
    crosses = layout.crosses(sites)

    inside = np.flatnonzero(~crosses)
    inside = inside[np.argsort(layout.tile_of_site[sites[inside, 0]], kind="stable")]
    own = spin_strings(layout.bit_of(sites[inside]), axes[inside], energies[inside])
    own_starts = np.searchsorted(layout.tile_of_site[sites[inside, 0]], np.arange(len(layout.tiles) + 1))

    # Numbering the probes by spin also orders them by tile.
    components, ends = np.unique(3 * layout.spin_of_site[sites[crosses]] + axes[crosses], return_inverse=True)
    probe_sites = layout.site_of_spin[components // 3]
    probes = spin_strings(layout.bit_of(probe_sites)[:, None], components[:, None] % 3, np.ones(1))
    probe_tiles = layout.tile_of_site[probe_sites]
    ends = np.sort(ends.reshape(-1, 2), axis=1)
    order = np.lexsort(probe_tiles[ends].T[::-1])

    flips, signs, factors = (np.concatenate(pair) for pair in zip(probes, own, strict=True))
    return Bonds(
        strings=Strings(flips, signs, factors.astype(np.complex64)),
        inside=(own_starts + len(components))[: None if len(energies) else 0].astype(np.int64),
        probe_tiles=probe_tiles.astype(np.int64),
        crossing=np.ascontiguousarray(ends[order], np.int64),
        energies=energies[crosses][order].astype(np.float32),
        elements=np.zeros((0, 0), COMPLEXES),
        between=np.zeros(0, COMPLEXES),
    )
