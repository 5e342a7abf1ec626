"""Equal couplings between all pairs, in the N + 1 states of the largest total spin S:

sum_(i<j) J^ab S_i^a S_j^b = J^ab S^a S^b / 2 - N tr(J) / 8, for a symmetric J.
"""

import numpy as np
from scipy import sparse

from tests.exact.evolution import evolve, exponential
from tests.exact.observables import Means, datasets, reference_site
from tests.exact.system import Schedule, System, require


def solve_dicke(job, times):
    """Magnetisations, correlations, squeezing and energy, if nothing tells the spins apart."""
    system = System(job)
    require(not (system.is_open or job.get("disorder")), "no decoherence or disorder")
    n_sites, site = system.n_sites, reference_site(job)
    total = _total_spin(n_sites)

    def along(vectors):
        require(np.allclose(vectors, vectors[0]), "the same state, fields and pulses on every site")
        return sum(component * spin for component, spin in zip(vectors[0], total, strict=True))

    hamiltonian = [(0 * total[0], Schedule())]
    hamiltonian += [(-along(vectors), schedule) for vectors, schedule in system.fields]
    for factors, matrix, schedule in system.couplings:
        strengths = (factors + factors.T)[np.triu_indices(n_sites, 1)]
        require(np.allclose(strengths, strengths[0]) and (matrix == matrix.T).all(), "equal, symmetric bonds")
        quadratic = sum(matrix[a, b] * (total[a] @ total[b]) for a, b in np.ndindex(3, 3)) / 2
        constant = n_sites * np.trace(matrix) / 8 * sparse.eye_array(n_sites + 1)
        hamiltonian.append((-strengths[0] * (quadratic - constant), schedule))

    # All up, turned by theta about the axis (-sin phi, cos phi, 0).
    x, y, z = system.directions.T
    theta, phi = np.arccos(np.clip(z, -1, 1)), np.arctan2(y, x)
    turn = along(theta[:, None] * np.column_stack([-np.sin(phi), np.cos(phi), 0 * phi]))
    initial = exponential(-1j * turn, np.eye(1, n_sites + 1, dtype=complex)[0])

    spins, pairs, energy = [], [], []
    generators = [(-1j * operator, schedule) for operator, schedule in hamiltonian]
    for time, state in evolve(system, times, initial, generators, lambda pulse: -1j * along(pulse.vectors)):
        applied = np.array([spin @ state for spin in total])
        spins.append(np.tile((applied @ state.conj()).real / n_sites, (n_sites, 1)))
        distinct = ((applied.conj() @ applied.T).real - n_sites * np.eye(3) / 4) / (n_sites * (n_sites - 1))
        pairs.append([[np.eye(3) / 4 if other == site else distinct for other in range(n_sites)]])
        terms = (f.after(time) * np.vdot(state, operator @ state).real for operator, f in hamiltonian)
        energy.append(sum(terms) + system.constant_energy(time))
    means = Means(np.array(spins), [site], np.array(pairs), {}, np.array(energy))
    # No wavevectors: one site's row of a structure factor need not be like another's.
    return datasets(job | {"observables": {"reference_site": site}}, system, times, means)


def _total_spin(n_sites):
    """S^x, S^y and S^z in the states m = S, S - 1, ..., -S."""
    length = n_sites / 2
    m = length - np.arange(n_sites + 1)
    raising = sparse.diags_array(
        np.sqrt(length * (length + 1) - m[1:] * (m[1:] + 1)), offsets=1, format="csr"
    )
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, sparse.diags_array(m, format="csr")
