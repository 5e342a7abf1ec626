"""What can be wrong between the keys of a job that is well typed. After these, its model can be built."""

from itertools import pairwise

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.bond_list import check_bonds
from hpcspin.job.schema import Coupling, JobTables, Ramp, Time
from hpcspin.model import Lattice, largest_tile
from hpcspin.model.shells import survey_shell
from hpcspin.model.states import DIRECTIONS


def check_job(job: JobTables, checked: JobTables | None = None) -> None:
    """`checked` is a valid job; the costly checks of the bonds are skipped if it has the same ones."""
    lattice = job.lattice.build()
    if lattice.n_sites > limits.MAX_SITES:
        raise InputError(
            f"lattice.size = {list(lattice.size)} gives {lattice.n_sites:,} sites; "
            f"the limit is {limits.MAX_SITES:,}."
        )
    if checked is None or (job.lattice, job.couplings) != (checked.lattice, checked.couplings):
        _check_positions(lattice)
        _check_couplings(job, lattice)
    _check_per_site_values(job, lattice.n_sites)
    _check_time(job.time)
    _check_method(job, lattice)


def _check_length(values: tuple[object, ...], key: str, n_sites: int) -> None:
    if len(values) != n_sites:
        raise InputError(
            f"{key} has {len(values)} entries, but the lattice has {n_sites} sites. Give one per site."
        )


def _check_positions(lattice: Lattice) -> None:
    if lattice.positions is None:
        return
    _check_length(lattice.positions, "lattice.positions", lattice.n_sites)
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


def _check_couplings(job: JobTables, lattice: Lattice) -> None:
    n_bonds = 0
    for index, coupling in enumerate(job.couplings):
        key = f"couplings.{index}"
        if coupling.bonds is None:
            n_bonds += _check_generated(coupling, key, lattice, job.lattice.wrapped_bonds)
        else:
            n_bonds += len(coupling.bonds)
        if n_bonds > limits.MAX_BONDS:
            raise InputError(
                f"{key} brings the number of bonds to {n_bonds:,}; the limit is {limits.MAX_BONDS:,}. "
                "Use a smaller lattice or fewer couplings."
            )
        if coupling.bonds:
            check_bonds(coupling.bonds, lattice.n_sites, f"{key}.bonds[{{}}]".format)


def _check_generated(coupling: Coupling, key: str, lattice: Lattice, wrapped_bonds: str | None) -> int:
    """Check a shell or power law, and return how many bonds it counts towards their limit."""
    if lattice.kind == "custom" and lattice.positions is None and lattice.n_sites > 1:
        raise InputError(
            f"{key} needs distances, which a custom lattice does not have. "
            "List its `bonds`, name a `file` of them, or give lattice.positions."
        )
    if (coupling.shell is None or lattice.positions) and lattice.n_sites > limits.MAX_ALL_PAIRS_SITES:
        cause = f"{key}.power" if coupling.shell is None else f"{key} with lattice.positions"
        raise InputError(
            f"{cause} involves all pairs, which is limited to {limits.MAX_ALL_PAIRS_SITES:,} sites; "
            f"the lattice has {lattice.n_sites:,}. Use a smaller lattice, or list the bonds that matter."
        )
    survey = survey_shell(lattice, coupling.shell) if coupling.shell else None
    if survey and not survey.fits and coupling.neighbour:
        raise InputError(
            f"{key}.neighbour = {coupling.neighbour} is an empty shell: no two sites of this lattice are "
            "that far apart. Use a nearer shell or a larger lattice."
        )
    has_short_axis = (2, True) in zip(lattice.size, lattice.periodic, strict=True)
    if wrapped_bonds is None and (has_short_axis or (survey and survey.repeats_pairs)):
        cause = "a periodic axis of length 2" if has_short_axis else "a periodic lattice this small"
        raise InputError(
            f"On {cause}, {key} can join the same two sites both ways round. Say how such a bond counts with "
            'lattice.wrapped_bonds = "once" or "twice", or set lattice.periodic = false.'
        )
    return survey.n_bonds if survey else 0


def _check_per_site_values(job: JobTables, n_sites: int) -> None:
    for axis, component in job.field.components.items():
        if isinstance(component, Ramp):
            _check_ramp(component, f"field.{axis}")
        elif isinstance(component, tuple):
            _check_length(component, f"field.{axis}", n_sites)
    if isinstance(job.initial.state, tuple):
        _check_length(job.initial.state, "initial.state", n_sites)
    if job.observables.reference_site >= n_sites:
        raise InputError(
            f"observables.reference_site: there is no site {job.observables.reference_site}. "
            f"The {n_sites} sites are numbered from 0 to {n_sites - 1}."
        )


def _check_ramp(ramp: Ramp, key: str) -> None:
    if len(ramp.times) != len(ramp.values) or not ramp.times:
        raise InputError(
            f"{key} has {len(ramp.times)} times and {len(ramp.values)} values. "
            "Give at least one time, and one value for each."
        )
    for earlier, later in pairwise(ramp.times):
        if later < earlier:
            raise InputError(
                f"{key}.times must increase, but {later:g} follows {earlier:g}. "
                "For a jump, give one time twice."
            )


def _check_time(time: Time) -> None:
    if time.output_every is not None and time.output_every > time.end:
        raise InputError(
            f"time.output_every = {time.output_every:g} is longer than time.end = {time.end:g}. Shorten it."
        )
    for key, interval, noun, limit in (
        ("output_every", time.output_every, "outputs", limits.MAX_OUTPUTS),
        ("step", time.step, "steps", limits.MAX_STEPS),
    ):
        if interval is not None and time.end / interval > limit + 0.5:
            raise InputError(
                f"time.{key} = {interval:g} gives {time.end / interval:.3g} {noun}; the limit is {limit:,}. "
                "Lengthen it, or shorten time.end."
            )


def _check_method(job: JobTables, lattice: Lattice) -> None:
    method = job.method
    weiss_is_swept = "method.weiss" in (job.sweep or {})
    if method.static_field is not None and method.weiss not in (None, "static") and not weiss_is_swept:
        raise InputError(
            f'method.static_field has no effect with method.weiss = "{method.weiss}". '
            'Remove it, or set weiss = "static".'
        )
    if method.partners is not None and method.partners > job.sampling.batch:
        raise InputError(
            f"method.partners = {method.partners} exceeds sampling.batch = {job.sampling.batch}, "
            "and partners come from one batch. Lower the first or raise the second."
        )
    if isinstance(method.tile, tuple):
        if method.scheme == "heun" and max(method.tile) > 1:
            raise InputError(
                f'method.scheme = "heun" evolves single spins, so it cannot take method.tile = '
                f'{list(method.tile)}. Remove the tile, or use scheme = "split".'
            )
        _check_tile(lattice, method.tile, "")
    if method.iteration_size is not None and method.weiss in (None, "iterated"):
        _check_iteration_size(job, method.iteration_size)


def _check_tile(lattice: Lattice, tile: tuple[int, ...], where: str) -> None:
    spins = largest_tile(lattice, tile)
    if spins > (limits.MAX_SINGLE_TILE_SPINS if spins == lattice.n_sites else limits.MAX_TILE_SPINS):
        raise InputError(
            f"method.tile = {list(tile)} puts {spins:,} spins in a tile{where}; the limit is "
            f"{limits.MAX_TILE_SPINS}, or {limits.MAX_SINGLE_TILE_SPINS} if one tile covers the lattice. "
            "Use a smaller tile."
        )


def _check_iteration_size(job: JobTables, size: tuple[int, ...]) -> None:
    obstacles = {
        "a custom lattice": job.lattice.kind == "custom",
        "listed bonds": any(coupling.bonds is not None for coupling in job.couplings),
        "a field per site": any(isinstance(component, tuple) for component in job.field.components.values()),
        "an initial.state that varies by site": job.initial.state not in DIRECTIONS,
        "method.uniform = false": job.method.uniform is False,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise InputError(
                "method.iteration_size carries one site-averaged field over from a smaller lattice, "
                f"which cannot be done with {obstacle}. Remove iteration_size."
            )
    if any(small > full for small, full in zip(size, job.lattice.size, strict=True)):
        raise InputError(
            f"method.iteration_size = {list(size)} exceeds lattice.size = {list(job.lattice.size)}. "
            "Make it smaller, or remove it."
        )
    if isinstance(job.method.tile, tuple):
        _check_tile(job.lattice.build(size), job.method.tile, " of the method.iteration_size lattice")
