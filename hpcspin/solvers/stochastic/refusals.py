"""What the stochastic solver cannot take. All of it is refused by name, before any computing."""

from collections.abc import Mapping

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.building.views import entries
from hpcspin.job.schema import JobTables, Method, Ramp
from hpcspin.model.initial_states import PATTERNS
from hpcspin.model.lattice import Lattice
from hpcspin.model.tiling import largest_tile

_FIELD_TABLES = ("field", "rydberg", "fields")
ITERATION_KEYS = ("iterations", "iteration_trajectories", "iteration_size", "uniform")


def first_present(obstacles: Mapping[str, object]) -> str | None:
    return next((name for name, present in obstacles.items() if present), None)


def check_method(job: JobTables, lattice: Lattice) -> None:
    method = job.method
    weiss_is_swept = "method.weiss" in (job.sweep or {})
    if method.weights == "local" and method.weiss != "paired":
        raise InputError(
            f'method.weights = "local" needs method.weiss = "paired", not "{method.weiss}". Change either.'
        )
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
    if method.scheme == "heun":
        _check_heun(job)
    if "loschmidt" in job.observables.measure:
        _check_loschmidt(job)
    if method.weiss == "paired" and (method.partners or 1) > 1:
        raise InputError(
            f'method.partners = {method.partners} does not go with method.weiss = "paired" or local weights, '
            'where each ket has its own bra. Remove it, or use weiss = "trajectory" with whole weights.'
        )
    if job.decoherence is not None:
        _check_decoherence(method, lattice)
    if isinstance(method.tile, tuple):
        _check_tile(lattice, method.tile, "")
    if method.iteration_size is not None and method.weiss in (None, "iterated"):
        _check_iteration_size(job, method.iteration_size)


def _check_heun(job: JobTables) -> None:
    method = job.method
    if method.tile == "cell" or (isinstance(method.tile, tuple) and max(method.tile) > 1):
        tile = '"cell"' if method.tile == "cell" else list(method.tile)
        raise InputError(
            f'method.scheme = "heun" evolves single spins, so it cannot take method.tile = {tile}. '
            'Remove the tile, or use scheme = "split".'
        )
    obstacles = {
        'method.weights = "local"': method.weights == "local",
        'method.weiss = "paired"': method.weiss == "paired",
        "[[pulses]]": bool(job.pulses),
        "[disorder]": job.has_disorder,
        "[decoherence]": job.decoherence is not None,
        **{f"couplings.{i}.schedule": table.schedule is not None for i, table in enumerate(job.couplings)},
        **{
            f"the jump in {key}": len(set(value.times)) < len(value.times)
            for key, value in entries(job, _FIELD_TABLES)
            if isinstance(value, Ramp)
        },
    }
    if obstacle := first_present(obstacles):
        raise InputError(f'method.scheme = "heun" cannot take {obstacle}. Use scheme = "split", the default.')


def _check_loschmidt(job: JobTables) -> None:
    obstacles = {
        'method.weights = "local", since it involves every spin at once': job.method.weights == "local",
        'method.weiss = "paired", since its amplitude has no bra': job.method.weiss == "paired",
    }
    if obstacle := first_present(obstacles):
        raise InputError(f'observables.measure: "loschmidt" cannot be measured with {obstacle}. Remove one.')


def _check_decoherence(method: Method, lattice: Lattice) -> None:
    """Samples of an open system need the paired field. One tile over the whole lattice is not sampled."""
    is_one_tile = isinstance(method.tile, tuple) and largest_tile(lattice, method.tile) == lattice.n_sites
    if is_one_tile and method.solver is None:
        return
    # Each of these keys would pick another field by itself.
    implying = [key for key in ("static_field", *ITERATION_KEYS) if getattr(method, key) is not None]
    if method.weiss not in (None, "paired"):
        obstacle = f'method.weiss = "{method.weiss}"'
    elif (method.partners or 1) > 1:
        obstacle = f"method.partners = {method.partners}"
    elif method.weiss is None and implying:
        obstacle = f"method.{implying[0]}"
    else:
        return
    raise InputError(
        f'[decoherence] needs method.weiss = "paired", so it cannot take {obstacle}. Remove that.'
    )


def _check_tile(lattice: Lattice, tile: tuple[int, ...], where: str) -> None:
    spins = largest_tile(lattice, tile)
    if spins > (limits.MAX_SINGLE_TILE_SPINS if spins == lattice.n_sites else limits.MAX_TILE_SPINS):
        raise InputError(
            f"method.tile = {list(tile)} puts {spins:,} spins in a tile{where}; the limit is "
            f"{limits.MAX_TILE_SPINS}, or {limits.MAX_SINGLE_TILE_SPINS} if one tile covers the lattice. "
            "Use a smaller tile."
        )


def _check_iteration_size(job: JobTables, size: tuple[int, ...]) -> None:
    state = job.initial.state
    obstacles = {
        "a custom lattice": job.lattice.kind == "custom",
        "listed bonds": any(coupling.bonds is not None for coupling in job.couplings),
        **{
            f"a field per site, as in {key}": isinstance(value, tuple)
            for key, value in entries(job, _FIELD_TABLES)
        },
        "rydberg.local_detuning": bool(job.rydberg and job.rydberg.local_detuning),
        "an initial.state that varies by site": isinstance(state, tuple) or state in PATTERNS,
        "[[pulses]] on chosen sites": any(pulse.sites is not None for pulse in job.pulses),
        "[disorder]": job.has_disorder,
        "method.uniform = false": job.method.uniform is False,
    }
    if obstacle := first_present(obstacles):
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
