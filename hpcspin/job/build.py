"""The model that a job describes."""

import numpy as np

from hpcspin.job.schema import COMPONENTS, Coupling, FieldTable, JobTables, Ramp
from hpcspin.model import CouplingTerm, FieldTerm, Lattice, Model, Schedule
from hpcspin.model.bonds import Bonds, listed_bonds
from hpcspin.model.power_law import power_law_bonds
from hpcspin.model.shells import shell_bonds
from hpcspin.model.states import initial_spinors


def build_model(job: JobTables, size: tuple[int, ...] | None = None) -> Model:
    """The job's model in the spin convention; with `size`, on the smaller `iteration_size` lattice."""
    lattice = job.lattice.build(size)
    # Where the job had no need to choose, counting every image keeps the full coordination number.
    every_image = job.lattice.wrapped_bonds != "once"
    # sigma = 2 S, so each spin operator in a term of the Pauli convention brings a factor of 2.
    couplings = []
    for coupling in job.couplings:
        if coupling.components:
            bonds = _bonds(coupling, lattice, every_image)
            ends = np.column_stack([bonds.source, bonds.target])[bonds.weight != 0]
            couplings.append(
                CouplingTerm(ends, bonds.weight[bonds.weight != 0], job.spin_unit**2 * _matrix(coupling))
            )
    fields = _field(job.field, lattice.n_sites, job.spin_unit)
    spinors = initial_spinors(lattice, job.initial.state)
    uniform = all((rows == rows[0]).all() for rows in [spinors, *(term.field for term in fields)])
    invariant = uniform and lattice.sites_are_equivalent and _couplings_keep_symmetry(job, lattice)
    return Model(lattice, tuple(couplings), fields, spinors, invariant)


def _matrix(coupling: Coupling) -> np.ndarray:
    return np.array([getattr(coupling, name) for name in COMPONENTS], dtype=float).reshape(3, 3)


def _bonds(coupling: Coupling, lattice: Lattice, every_image: bool) -> Bonds:
    if coupling.bonds is not None:
        return listed_bonds(coupling.bonds)
    if coupling.power is not None:
        return power_law_bonds(lattice, coupling.power, every_image=every_image)
    return shell_bonds(lattice, coupling.neighbour or 1, every_image=every_image)


def _field(table: FieldTable, n_sites: int, scale: float) -> tuple[FieldTerm, ...]:
    static, ramps = np.zeros((n_sites, 3)), []
    for axis, component in enumerate(table.components.values()):
        if isinstance(component, Ramp):
            field = np.tile(scale * np.eye(3)[axis], (n_sites, 1))
            ramps.append(FieldTerm(field, Schedule(component.times, component.values)))
        else:
            static[:, axis] = scale * np.array(component)
    return (FieldTerm(static), *ramps) if static.any() else tuple(ramps)


def _couplings_keep_symmetry(job: JobTables, lattice: Lattice) -> bool:
    if any(coupling.bonds is not None for coupling in job.couplings):
        return False
    # Exchanging sublattices reverses bonds, and so can a translation once one of two images is dropped.
    symmetry_reverses_bonds = lattice.sites_per_cell > 1 or job.lattice.wrapped_bonds == "once"
    matrices = map(_matrix, job.couplings)
    return not symmetry_reverses_bonds or all((matrix == matrix.T).all() for matrix in matrices)
