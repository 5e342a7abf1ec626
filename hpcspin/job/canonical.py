"""Writing out a job's abbreviations, so that two jobs with one meaning compare equal."""

from pathlib import Path
from typing import Any

from msgspec.structs import replace

from hpcspin.errors import InputError
from hpcspin.job.bond_list import read_bonds
from hpcspin.job.convert import show
from hpcspin.job.schema import OBSERVABLES, Coupling, JobTables, LatticeTable, Method
from hpcspin.model.lattice import UNIT_CELLS


def canonical(job: JobTables, folder: Path) -> JobTables:
    """`folder` is where relative bond files are looked for."""
    lattice = _lattice(job.lattice)
    n_sites = lattice.build().n_sites
    measure = tuple(name for name in OBSERVABLES if name in ("magnetisation", *job.observables.measure))
    return replace(
        job,
        lattice=lattice,
        couplings=tuple(
            canonical_coupling(coupling, f"couplings.{index}", folder, n_sites)
            for index, coupling in enumerate(job.couplings)
        ),
        method=_method(job.method, lattice.kind),
        observables=replace(job.observables, measure=measure),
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


def _method(method: Method, kind: str) -> Method:
    partners_alone = method.partners is not None and method.partners_from is None
    return replace(
        method,
        tile=_per_axis(method.tile, kind, "method.tile"),
        iteration_size=_per_axis(method.iteration_size, kind, "method.iteration_size"),
        partners_from=0.0 if partners_alone else method.partners_from,
    )
