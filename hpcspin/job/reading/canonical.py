"""Writing out a job's abbreviations, so that two jobs with one meaning compare equal."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import astuple, replace

from hpcspin.catalogue import OBSERVABLES
from hpcspin.errors import InputError
from hpcspin.job import limits, schema
from hpcspin.job.checks.named_operators import canonical_operators
from hpcspin.job.formats.cells import named_axes, noted
from hpcspin.job.reading.convert import BITSTRING, show
from hpcspin.job.reading.inlining import inlined
from hpcspin.model.lattice import UNIT_CELLS, Lattice


def canonical(tables: Mapping[str, Any], changed: Collection[str], folder: Path) -> schema.JobTables:
    """The job of these typed tables. Those that are not `changed` are in canonical form already."""
    done = dict(tables)
    if "lattice" in changed:
        done["lattice"] = canonical_lattice(done["lattice"], folder)
    lattice = done["lattice"].build()
    for name in changed:
        done[name] = inlined(done[name], name, folder, lattice.n_sites, done["time"].end)
    if done["disorder"] and done["disorder"].positions in ((0,), (0, 0), (0, 0, 0)):
        done["disorder"] = replace(done["disorder"], positions=0.0)
    # A lone `distribution` stays, since a sweep or an update may add the widths.
    if done["disorder"] == schema.DisorderTable():
        done["disorder"] = None
    if done["decoherence"] and all(_vanishes(rate, lattice) for rate in astuple(done["decoherence"])):
        done["decoherence"] = None
    if isinstance(state := done["initial"].state, str) and BITSTRING.fullmatch(state):
        spins = tuple("up" if bit in "1u" else "down" for bit in state.lower() if bit in "01du")
        done["initial"] = schema.Initial(state=spins)
    if isinstance((sampling := done["sampling"]).trajectories, schema.UnsetCount):
        count = schema.DEFAULT_TRAJECTORIES if sampling.target_error is None else limits.MAX_TRAJECTORIES
        done["sampling"] = replace(sampling, trajectories=schema.UnsetCount(count))
    done["method"] = _method(done["method"], lattice)
    if beyond := done["beyond"]:
        done["beyond"] = replace(beyond, tile=_tile(beyond.tile, lattice, "beyond.tile"))
    if "observables" in changed or "lattice" in changed:
        done["observables"] = _observables(done["observables"], lattice)
    return schema.JobTables(**done)


def _vanishes(rate: float | tuple[float, ...] | None, lattice: Lattice) -> bool:
    """A list of the wrong length does not, so that it is still there to be refused."""
    return (len(rate) == lattice.n_sites and not any(rate)) if isinstance(rate, tuple) else not rate


def _per_axis(value: Any, kind: str, key: str) -> Any:
    if value is None:
        return None
    axes = len(UNIT_CELLS[kind].vectors)
    if not isinstance(value, tuple):
        return (value,) * axes
    if len(value) != axes:
        raise InputError(
            f"{key} is {show(value).lower()}, but a {kind} lattice has "
            f"{axes} {'axes' if axes > 1 else 'axis'}. Give one entry per axis."
        )
    return value


def canonical_lattice(lattice: schema.LatticeTable, folder: Path) -> schema.LatticeTable:
    custom = lattice.kind == "custom"
    if lattice.positions is not None and not custom:
        raise InputError(f'lattice.positions needs kind = "custom": a {lattice.kind} lattice has its own.')
    lattice = inlined(lattice, "lattice", folder, None)
    if not lattice.size and not lattice.positions:
        unit = "the number of sites" if custom else "the number of unit cells per axis"
        raise InputError(f"lattice.size is missing. Set it under [lattice] to {unit}.")
    size = _per_axis(lattice.size or len(lattice.positions or ()), lattice.kind, "lattice.size")
    periodic = _per_axis(
        lattice.periodic if lattice.periodic != () else not custom, lattice.kind, "lattice.periodic"
    )
    if lattice.periodic == ():
        periodic = noted(periodic, "periodic")  # so that it is known to be only the default
    if lattice.positions is not None and any(periodic):
        raise InputError("lattice.periodic cannot be true with lattice.positions, which give no period.")
    if lattice.positions == ():
        raise InputError("lattice.positions is empty. Give one for each site, or remove it.")
    lattice = replace(lattice, size=size, periodic=(False,) if custom else periodic)
    if (n_sites := lattice.build().n_sites) > limits.MAX_SITES:
        raise InputError(
            f"lattice.size = {list(size)} gives {n_sites:,} sites; the limit is {limits.MAX_SITES:,}."
        )
    return lattice


def _tile(tile: Any, lattice: Lattice, key: str) -> Any:
    if tile == "cell" and lattice.sites_per_cell > 1:
        return tile
    return _per_axis(1 if tile == "cell" else tile, lattice.kind, key)


def _method(method: schema.Method, lattice: Lattice) -> schema.Method:
    partners_alone = method.partners is not None and method.partners_from is None
    return replace(
        method,
        tile=_tile(method.tile, lattice, "method.tile"),
        iteration_size=_per_axis(method.iteration_size, lattice.kind, "method.iteration_size"),
        partners_from=0.0 if partners_alone else method.partners_from,
    )


def _observables(table: schema.Observables, lattice: Lattice) -> schema.Observables:
    implied = {
        schema.ALWAYS_MEASURED: True,
        "structure_factor": table.wavevectors,
        "pair_correlations": table.range,
    }
    wanted = {*table.measure, *(name for name, cause in implied.items() if cause)}
    wavevectors = table.wavevectors
    # In two dimensions, [3.14, 3.14] can only be one wavevector without its outer brackets.
    axes = named_axes(lattice.positions)
    n_components = len(axes) or lattice.dimensions
    if len(wavevectors) == n_components and all(len(vector) == 1 for vector in wavevectors):
        wavevectors = (tuple(vector[0] for vector in wavevectors),)
    # Positions that name only x and z may have wavevectors (k_x, k_z).
    if axes and all(len(vector) == len(axes) for vector in wavevectors):
        wavevectors = tuple(
            tuple(vector[axes.index(axis)] if axis in axes else 0.0 for axis in range(lattice.dimensions))
            for vector in wavevectors
        )
    return replace(
        table,
        measure=tuple(name for name in dict.fromkeys([*OBSERVABLES, *table.measure]) if name in wanted),
        wavevectors=wavevectors,
        operators=canonical_operators(table.operators),
    )
