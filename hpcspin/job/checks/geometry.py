"""Whether the positions make sense, and whether each coupling finds its bonds on the lattice."""

import math
from functools import lru_cache

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.building.views import interactions, lattice_spacing
from hpcspin.job.formats.bond_list import BondList, check_fits
from hpcspin.job.schema import Coupling, DisorderTable, JobTables
from hpcspin.model.distances import closest_distance
from hpcspin.model.lattice import Lattice
from hpcspin.model.shells import survey_shell

# Every point of a sweep asks, and the answer takes all pairs.
remembered_closest_distance = lru_cache(maxsize=64)(closest_distance)


def check_positions(lattice: Lattice) -> None:
    if lattice.positions is None:
        return
    if len(lattice.positions) != lattice.n_sites:
        raise InputError(
            f"lattice.positions has {len(lattice.positions)} entries, but lattice.size is {lattice.n_sites}. "
            "Give one per site, or remove the size."
        )
    for site, position in enumerate(lattice.positions):
        if len(position) != len(lattice.positions[0]) or not 1 <= len(position) <= 3:
            raise InputError(
                f"lattice.positions[{site}] has {len(position)} coordinates. "
                "Give every site the same number of them: 1, 2 or 3."
            )
    coordinates = lattice.coordinates()
    # Sites that differ only by rounding would otherwise set the unit of length.
    resolution = max(np.ptp(coordinates, axis=0).max() * 1e-12, 1 / limits.MAX_MAGNITUDE)
    seen: dict[tuple[float, ...], int] = {}
    for site, point in enumerate(np.rint(coordinates / resolution).tolist()):
        if (other := seen.setdefault(tuple(point), site)) != site:
            raise InputError(f"lattice.positions puts sites {other} and {site} in the same place. Move one.")


def require_positions(lattice: Lattice, subject: str, cure: str = "Give lattice.positions.") -> None:
    if lattice.kind == "custom" and lattice.positions is None and lattice.n_sites > 1:
        raise InputError(f"{subject} needs distances, which a custom lattice does not have. {cure}")


def check_direction(vector: tuple[float, ...], key: str, example: str) -> None:
    if math.hypot(*vector) < 1 / limits.MAX_MAGNITUDE:
        raise InputError(f"{key} is zero, so it has no direction. Write one, such as {example}.")


def check_couplings(job: JobTables, lattice: Lattice, is_stored: bool) -> None:
    n_bonds = 0
    for index, coupling in enumerate(job.couplings):
        key = f"couplings.{index}"
        if coupling.unit is not None and coupling.power is None:
            raise InputError(f"{key}.unit is the length in a power law. Set {key}.power, or remove it.")
        if coupling.diagonal is not None and coupling.bonds is None:
            raise InputError(f"{key}.diagonal needs `bonds`, a `file` or a `matrix`. Add one, or remove it.")
        if coupling.dipole is not None:
            check_direction(coupling.dipole, f"{key}.dipole", "[0, 0, 1]")
            require_positions(lattice, f"{key}.dipole")
        if isinstance(coupling.bonds, BondList):
            check_fits(coupling.bonds, lattice.n_sites, key, coupling.diagonal is not None)
            n_bonds += len(coupling.bonds)
        else:
            require_positions(
                lattice, key, "List its `bonds`, name a `file` or `matrix`, or give lattice.positions."
            )
            if coupling.power is not None:
                _check_power_law(job, coupling, key, lattice)
            elif not is_stored:
                n_bonds += _check_shell(job, coupling, key, lattice)
        if n_bonds > limits.MAX_BONDS:
            raise InputError(
                f"{key} brings the number of bonds to {n_bonds:,}; the limit is {limits.MAX_BONDS:,}. "
                "Use a smaller lattice or fewer couplings."
            )
    if job.rydberg is not None:
        if job.rydberg.spacing is not None and lattice.kind == "custom":
            raise InputError(
                "rydberg.spacing is for built-in lattices. Remove it: lattice.positions give the distances."
            )
        require_positions(lattice, "[rydberg]")
        _check_power_law(job, interactions(job)["rydberg"], "[rydberg]", lattice)
    elif job.disorder is not None:
        _check_disorder_matters(job, job.disorder)


def _check_all_pairs(cause: str, lattice: Lattice) -> None:
    if lattice.n_sites > limits.MAX_ALL_PAIRS_SITES:
        raise InputError(
            f"{cause} involves all pairs, which is limited to {limits.MAX_ALL_PAIRS_SITES:,} sites; "
            f"the lattice has {lattice.n_sites:,}. Use a smaller lattice, or list the bonds that matter."
        )


def _require_wrapped_bonds(job: JobTables, key: str, lattice: Lattice) -> None:
    if job.lattice.wrapped_bonds is None:
        cause = "a periodic axis of length 2" if lattice.short_axes.any() else "a periodic lattice this small"
        raise InputError(
            f"On {cause}, {key} can join the same two sites both ways round. Say how such a bond counts with "
            'lattice.wrapped_bonds = "once" or "twice", or set lattice.periodic = false.'
        )


def _check_power_law(job: JobTables, coupling: Coupling, key: str, lattice: Lattice) -> None:
    power_key, unit_key = (key, key) if key == "[rydberg]" else (f"{key}.power", f"{key}.unit")
    _check_all_pairs(power_key, lattice)
    if lattice.short_axes.any():
        _require_wrapped_bonds(job, key, lattice)
    if coupling.unit and coupling.power:
        # The closest pair has the factor (unit / its distance)^power, which must not overflow.
        closest = remembered_closest_distance(lattice) * lattice_spacing(job)
        log_factor = coupling.power * (math.log(coupling.unit) - math.log(closest))
        if log_factor > 2 * math.log(limits.MAX_MAGNITUDE):
            raise InputError(
                f"{unit_key} makes the closest pair stronger by more than {limits.MAX_MAGNITUDE**2:g}. "
                "Check that it and the positions use one unit of length."
            )


def _check_shell(job: JobTables, coupling: Coupling, key: str, lattice: Lattice) -> int:
    """Returns the number of bonds."""
    if lattice.positions:
        _check_all_pairs(f"{key} with lattice.positions", lattice)
    try:
        survey = survey_shell(lattice, coupling.neighbour or 1)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if not survey.fits and coupling.neighbour:
        raise InputError(
            f"{key}.neighbour = {coupling.neighbour} is an empty shell: no two sites of this lattice are "
            "that far apart. Use a nearer shell or a larger lattice."
        )
    if survey.repeats_pairs:
        _require_wrapped_bonds(job, key, lattice)
    return survey.n_bonds


def _check_disorder_matters(job: JobTables, disorder: DisorderTable) -> None:
    if (disorder.couplings or disorder.couplings_mean != 1) and not job.couplings:
        key = "couplings" if disorder.couplings else "couplings_mean"
        raise InputError(f"disorder.{key} has no effect without [[couplings]]. Add some, or remove it.")
    if disorder.positions and not any(coupling.power or coupling.dipole for coupling in job.couplings):
        raise InputError(
            "disorder.positions has no effect, since no coupling depends on where the sites are. "
            "It needs a `power`, a `dipole` or [rydberg]. For random strengths, use disorder.couplings."
        )
