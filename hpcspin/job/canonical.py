"""Writing out a job's abbreviations, so that two jobs with one meaning compare equal."""

from pathlib import Path
from typing import Any

from msgspec.structs import astuple, replace

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.bond_list import read_bonds
from hpcspin.job.convert import BITSTRING, show
from hpcspin.job.schema import (
    DEFAULT_TRAJECTORIES,
    OBSERVABLES,
    Coupling,
    DecoherenceTable,
    DisorderTable,
    Initial,
    JobTables,
    LatticeTable,
    Method,
    Observables,
    Sampling,
    UnsetCount,
)
from hpcspin.model.lattice import UNIT_CELLS


def canonical(job: JobTables, folder: Path) -> JobTables:
    """`folder` is where relative bond files are looked for."""
    lattice = _lattice(job.lattice)
    n_sites = lattice.build().n_sites
    return replace(
        job,
        lattice=lattice,
        couplings=tuple(
            canonical_coupling(coupling, f"couplings.{index}", folder, n_sites)
            for index, coupling in enumerate(job.couplings)
        ),
        method=_method(job.method, lattice.kind),
        observables=_observables(job.observables),
        disorder=None if job.disorder == DisorderTable() else job.disorder,
        decoherence=_decoherence(job.decoherence, n_sites),
        initial=_initial(job.initial),
        sampling=_sampling(job.sampling),
    )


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


def _lattice(lattice: LatticeTable) -> LatticeTable:
    custom = lattice.kind == "custom"
    if lattice.positions is not None and not custom:
        raise InputError(f'lattice.positions needs kind = "custom": a {lattice.kind} lattice has its own.')
    if not lattice.size and not lattice.positions:
        unit = "the number of sites" if custom else "the number of unit cells per axis"
        raise InputError(f"lattice.size is missing. Set it under [lattice] to {unit}.")
    size = _per_axis(lattice.size or len(lattice.positions or ()), lattice.kind, "lattice.size")
    flags = not custom if lattice.periodic == () else lattice.periodic
    periodic = _per_axis(flags, lattice.kind, "lattice.periodic")
    if lattice.positions is not None and any(periodic):
        raise InputError("lattice.periodic cannot be true with lattice.positions, which give no period.")
    return replace(lattice, size=size, periodic=(False,) if custom else periodic)


def canonical_coupling(coupling: Coupling, key: str, folder: Path, n_sites: int) -> Coupling:
    ranges = [name for name in ("neighbour", "power", "bonds", "file") if getattr(coupling, name) is not None]
    if len(ranges) > 1:
        raise InputError(
            f"{key} has both {ranges[0]} and {ranges[1]}. Keep one, or give each its own [[couplings]] table."
        )
    if coupling.file is not None:
        return replace(coupling, file=None, bonds=read_bonds(folder, coupling.file, f"{key}.file", n_sites))
    return replace(coupling, neighbour=None) if coupling.neighbour == 1 else coupling


def _decoherence(table: DecoherenceTable | None, n_sites: int) -> DecoherenceTable | None:
    is_closed = table is None or all(rate in (0, (0,) * n_sites) for rate in astuple(table))
    return None if is_closed else table


def _initial(initial: Initial) -> Initial:
    if isinstance(initial.state, str) and BITSTRING.fullmatch(initial.state):
        bits = (bit for bit in initial.state.lower() if bit in "01du")
        return Initial(state=tuple("up" if bit in "1u" else "down" for bit in bits))
    return initial


def _sampling(sampling: Sampling) -> Sampling:
    if not isinstance(sampling.trajectories, UnsetCount):
        return sampling
    count = DEFAULT_TRAJECTORIES if sampling.target_error is None else limits.MAX_TRAJECTORIES
    return replace(sampling, trajectories=UnsetCount(count))


def _observables(table: Observables) -> Observables:
    wanted = {"magnetisation", *table.measure, *(["structure_factor"] if table.wavevectors else [])}
    return replace(table, measure=tuple(name for name in OBSERVABLES if name in wanted))


def _method(method: Method, kind: str) -> Method:
    partners_alone = method.partners is not None and method.partners_from is None
    tile: Any = method.tile
    if tile == "cell" and len(UNIT_CELLS[kind].basis) == 1:
        tile = 1
    return replace(
        method,
        weiss=method.weiss or ("paired" if method.weights == "local" else None),
        tile=tile if tile == "cell" else _per_axis(tile, kind, "method.tile"),
        iteration_size=_per_axis(method.iteration_size, kind, "method.iteration_size"),
        partners_from=0.0 if partners_alone else method.partners_from,
    )
