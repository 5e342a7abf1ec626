"""Listed bonds, wherever they were written: checked once, and then cheap to check against each lattice."""

from collections.abc import Callable

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.formats.cells import Noted


class BondList(Noted):
    """Rows (i, j, factor), counted from 0, with no pair twice. The attributes say what a lattice must fit."""

    key = "bonds"
    file_key = ""  # the key that named their file, if there was one
    highest_site = -1
    highest_place = ""  # where the user wrote that site
    first_site = 0  # how the user counted
    has_site_zero = True
    diagonal_row: str | None = None  # the first with i = j, in words
    declared_sites: tuple[int, str] | None = None  # the number of sites that the source states, and how


def bond_list(
    sites: np.ndarray, factors: np.ndarray, place: Callable[[int], str], first_site: int
) -> BondList:
    """From `sites` (B, 2), as the user counts them. `place` names where the row of an index was written."""
    if len(sites) > limits.MAX_BONDS:
        raise InputError(f"{place(limits.MAX_BONDS)}: the limit is {limits.MAX_BONDS:,} bonds.")
    if not len(sites):
        return BondList()
    if (faults := np.argwhere(sites != np.rint(sites))).size:
        raise InputError(f"{place(faults[0, 0])}: the site {sites[tuple(faults[0])]} is not a whole number.")
    if (faults := np.argwhere((sites < first_site) | (sites > limits.MAX_SITES))).size:
        raise InputError(
            f"{place(faults[0, 0])}: there is no site {sites[tuple(faults[0])]:g}. With first_site = "
            f"{first_site}, sites are numbered from {first_site} upwards, and there are "
            f"at most {limits.MAX_SITES:,}."
        )
    sites = sites.astype(np.int64)
    _check_each_pair_once(sites, place)
    source, target = (sites - first_site).T
    bonds = BondList(zip(source.tolist(), target.tolist(), factors.tolist(), strict=True))
    bonds.first_site, bonds.has_site_zero = first_site, bool(sites.min() == 0)
    bonds.highest_site = int(sites.max()) - first_site
    bonds.highest_place = place(int(sites.max(axis=1).argmax()))
    if (loops := np.flatnonzero(source == target)).size:
        bonds.diagonal_row = f"{place(loops[0])} joins site {sites[loops[0], 0]} to itself"
    return bonds


def _check_each_pair_once(sites: np.ndarray, place: Callable[[int], str]) -> None:
    keys = sites.min(axis=1) * (limits.MAX_SITES + 1) + sites.max(axis=1)
    if np.diff(np.sort(keys)).all():
        return
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    later = int(np.flatnonzero(first[pair] != np.arange(len(keys)))[0])
    earlier = first[pair[later]]
    how = "twice" if sites[later, 0] == sites[earlier, 0] else "in both directions"
    raise InputError(
        f"{place(later)}: the bond ({sites[later, 0]}, {sites[later, 1]}) is listed {how} "
        f"(also at {place(earlier)}), so it would count twice. List each bond once."
    )


def check_fits(bonds: BondList, n_sites: int, key: str, has_diagonal: bool) -> None:
    """`key` is that of the [[couplings]] table."""
    source = f"{bonds.file_key}: " if bonds.file_key else ""
    if bonds.declared_sites and bonds.declared_sites[0] != n_sites:
        raise InputError(
            f"{source}{bonds.declared_sites[1]}, but the lattice has {n_sites} sites. "
            "Correct that or lattice.size."
        )
    if bonds.highest_site >= n_sites:
        first = bonds.first_site
        counts_from_one = not first and not bonds.has_site_zero and bonds.highest_site == n_sites
        raise InputError(
            f"{source}{bonds.highest_place}: there is no site {bonds.highest_site + first}. "
            f"The {n_sites} sites are numbered from {first} to {n_sites - 1 + first}."
            + (f" If the rows count from 1, set {key}.first_site = 1." if counts_from_one else "")
        )
    if bonds.diagonal_row and not has_diagonal:
        raise InputError(
            f"{source}{bonds.diagonal_row}. If such entries are fields, name their axis, as in "
            f'{key}.diagonal = "z". Otherwise remove them.'
        )
