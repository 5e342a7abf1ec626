"""Any small job, as a state vector or, with decoherence, a density matrix. The basis is (up, down)."""

from functools import cache, reduce

import numpy as np
from scipy import sparse

from tests.exact.disorder import realisations
from tests.exact.evolution import evolve
from tests.exact.observables import Means, datasets, named_products
from tests.exact.system import Schedule, System

SPIN_MATRICES = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
# Up to this many rows, plain arrays are quicker than sparse ones.
LARGEST_PLAIN = 64


def solve_job(job, times, nodes=5):
    """Every dataset at `times`; the Loschmidt probability only without disorder and decoherence.

    The average over continuous disorder takes `nodes` values of each random number.
    """
    totals, clean = {}, System(job)
    draws = list(realisations(job, nodes))
    for weight, draw in draws:
        rows = list(_measure(System(job, draw), times, named_products(job)))
        for name in rows[0]:
            totals[name] = totals.get(name, 0) + weight * np.array([row[name] for row in rows])
    products = {name: totals["product", name] for name in named_products(job)}
    means = Means(totals["spins"], list(range(clean.n_sites)), totals["pairs"], products, totals["energy"])
    result = datasets(job, clean, times, means)
    if len(draws) == 1 and not clean.is_open:
        with np.errstate(divide="ignore"):
            result |= {
                "loschmidt": totals["return"],
                "loschmidt_rate": -np.log(totals["return"]) / clean.n_sites,
            }
    return result


def _kron(first, second):
    if first.shape[0] * second.shape[0] <= LARGEST_PLAIN:
        return np.kron(first, second)
    return sparse.kron(sparse.csr_array(first), sparse.csr_array(second), format="csr")


@cache
def _spin_operators(n_sites):
    """[site][axis]"""
    return [
        [
            reduce(_kron, [matrix if k == site else np.eye(2) for k in range(n_sites)])
            for matrix in SPIN_MATRICES
        ]
        for site in range(n_sites)
    ]


def _along(spins, vectors):
    """sum_j vectors[j] . S_j"""
    return sum((vectors[site, a] * spins[site][a] for site, a in np.argwhere(vectors)), 0 * spins[0][0])


def _hamiltonian(system, spins):
    """H(t) = sum f(t) H_f, as a list of (H_f, f)."""
    terms = {Schedule(): 0 * spins[0][0]}
    for vectors, schedule in system.fields:
        terms[schedule] = terms.get(schedule, 0) - _along(spins, vectors)
    for factors, matrix, schedule in system.couplings:
        for i, j in np.argwhere(factors):
            for a, b in np.argwhere(matrix):
                bond = factors[i, j] * matrix[a, b] * (spins[i][a] @ spins[j][b])
                terms[schedule] = terms.get(schedule, 0) - bond
    return [(operator, schedule) for schedule, operator in terms.items()]


def _lindblad_operators(system, spins):
    for site, (x, y, z) in enumerate(spins):
        channels = {
            "dephasing": [np.sqrt(2) * z],
            "decay": [x - 1j * y],
            "pumping": [x + 1j * y],
            "depolarising": [x, y, z],
        }
        for name, operators in channels.items():
            if rate := system.rates[name][site]:
                yield from (np.sqrt(rate) * operator for operator in operators)


def _state_vectors(system, spins, hamiltonian, initial, times):
    generators = [(-1j * operator, schedule) for operator, schedule in hamiltonian]
    return evolve(system, times, initial, generators, lambda pulse: -1j * _along(spins, pulse.vectors))


def _density_matrix_roots(system, spins, hamiltonian, initial, times):
    """Yield (t, R) with rho = R R^+, so that tr(rho O) = <R, O R> as for a state vector.

    d rho / dt = -i [H, rho] + sum_L (L rho L^+ - {L^+ L, rho} / 2), and A rho B flattens to (A x B^T) rho.
    """
    size = len(initial)
    one = np.eye(size)

    def commutator(operator):
        return -1j * (_kron(operator, one) - _kron(one, operator.T))

    generators = [(commutator(operator), schedule) for operator, schedule in hamiltonian]
    for jump in _lindblad_operators(system, spins):
        loss = jump.conj().T @ jump / 2
        generators.append((_kron(jump, jump.conj()) - _kron(loss, one) - _kron(one, loss.T), Schedule()))
    start = np.outer(initial, initial.conj()).ravel()
    for time, flat in evolve(
        system, times, start, generators, lambda pulse: commutator(_along(spins, pulse.vectors))
    ):
        probabilities, vectors = np.linalg.eigh(flat.reshape(size, size))
        yield time, vectors * np.sqrt(np.maximum(probabilities, 0))


def _measure(system, times, products):
    """Yield the means in one realisation at each time."""
    n_sites, spins = system.n_sites, _spin_operators(system.n_sites)
    hamiltonian = _hamiltonian(system, spins)
    # Each spinor is the eigenvector of the spin along its direction with eigenvalue +1/2.
    spinors = np.linalg.eigh(np.tensordot(system.directions, SPIN_MATRICES, 1)).eigenvectors[:, :, 1]
    initial = reduce(np.kron, spinors)
    states = _density_matrix_roots if system.is_open else _state_vectors

    for time, state in states(system, spins, hamiltonian, initial, times):
        applied = np.array([(spin @ state).ravel() for site in spins for spin in site])
        applied *= np.repeat(system.present, 3)[:, None]
        energy = sum(
            schedule.after(time) * np.vdot(state, term @ state).real for term, schedule in hamiltonian
        )
        row = {
            "spins": (applied @ state.ravel().conj()).real.reshape(n_sites, 3),
            "pairs": (applied.conj() @ applied.T).real.reshape(n_sites, 3, n_sites, 3).swapaxes(1, 2),
            "energy": energy + system.constant_energy(time),
            "return": np.sum(np.abs(initial.conj() @ state) ** 2),
        }
        for name, factors in products.items():
            acted = state
            for site, axis in factors:
                acted = system.present[site] * (spins[site][axis] @ acted)
            row["product", name] = np.vdot(state, acted).real
        yield row
