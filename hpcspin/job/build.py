"""The model that a job describes."""

import numpy as np

from hpcspin.job.schema import COMPONENTS, Coupling, FieldTable, JobTables, Ramp
from hpcspin.model import Field, Lattice, Model
from hpcspin.model.bonds import Bonds, listed_bonds, sum_couplings
from hpcspin.model.power_law import power_law_bonds
from hpcspin.model.shells import shell_bonds
from hpcspin.model.states import initial_spinors


def build_model(job: JobTables, size: tuple[int, ...] | None = None) -> Model:
    """The job's model in the spin convention; with `size`, on the smaller `iteration_size` lattice."""
    lattice = job.lattice.build(size)
    # Where the job had no need to choose, counting every image keeps the full coordination number.
    every_image = job.lattice.wrapped_bonds != "once"
    # sigma = 2 S, so each spin operator in a term of the Pauli convention brings a factor of 2.
    terms = [
        (_bonds(coupling, lattice, every_image), job.spin_unit**2 * _matrix(coupling))
        for coupling in job.couplings
        if coupling.components
    ]
    bonds, couplings = sum_couplings(lattice.n_sites, terms)
    field = _field(job.field, lattice.n_sites, job.spin_unit)
    spinors = initial_spinors(lattice, job.initial.state)
    uniform = bool((field.static == field.static[0]).all() and (spinors == spinors[0]).all())
    invariant = uniform and lattice.sites_are_equivalent and _couplings_keep_symmetry(job, lattice)
    return Model(lattice, bonds, couplings, field, spinors, invariant)


def _matrix(coupling: Coupling) -> np.ndarray:
    return np.array([getattr(coupling, name) for name in COMPONENTS], dtype=float).reshape(3, 3)


def _bonds(coupling: Coupling, lattice: Lattice, every_image: bool) -> Bonds:
    if coupling.bonds is not None:
        return listed_bonds(coupling.bonds)
    if coupling.power is not None:
        return power_law_bonds(lattice, coupling.power, every_image=every_image)
    return shell_bonds(lattice, coupling.neighbour or 1, every_image=every_image)


def _field(table: FieldTable, n_sites: int, scale: float) -> Field:
    static, ramps = np.zeros((n_sites, 3)), []
    for axis, component in enumerate(table.components.values()):
        if isinstance(component, Ramp):
            ramps.append((axis, np.array(component.times), scale * np.array(component.values)))
        else:
            static[:, axis] = scale * np.array(component)
    return Field(static, tuple(ramps))


def _couplings_keep_symmetry(job: JobTables, lattice: Lattice) -> bool:
    if any(coupling.bonds is not None for coupling in job.couplings):
        return False
    # Exchanging sublattices reverses bonds, and so can a translation once one of two images is dropped.
    symmetry_reverses_bonds = lattice.sites_per_cell > 1 or job.lattice.wrapped_bonds == "once"
    matrices = map(_matrix, job.couplings)
    return not symmetry_reverses_bonds or all((matrix == matrix.T).all() for matrix in matrices)
