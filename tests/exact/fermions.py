"""The transverse-field Ising chain as free fermions.

With Majorana operators a_j = X_0 ... X_(j-1) Z_j and b_j = X_0 ... X_(j-1) Y_j in Pauli matrices,
X_j = i a_j b_j and Z_j Z_(j+1) = i b_j a_(j+1). So H = (i/4) sum A_mn g_m g_n for g = (a_0, b_0, a_1, ...),
and dg/dt = A g. The covariance G_mn = <i g_m g_n> of any state then moves to R G R^T, with dR/dt = A R.
"""

import numpy as np
from scipy import sparse

from tests.exact.evolution import evolve
from tests.exact.observables import reference_site
from tests.exact.system import Schedule, System, require


def solve_fermions(job, times):
    """mx, mx_site and energy, for zz between consecutive sites and x fields, each with any schedule.

    An open chain may start from any product state, and a ring from any pattern of +x and -x. From such a
    pattern there are also cxx, and the vanishing my and mz with their site values.
    """
    system = System(job)
    require(
        not (system.pulses or system.is_open or job.get("disorder")), "no pulses, decoherence or disorder"
    )
    along_x = np.allclose(np.abs(system.directions[:, 0]), 1, rtol=0, atol=1e-14)
    generators = _generators(system, along_x)
    initial = _initial_covariance(system.directions)
    site = reference_site(job)

    spins, energies, correlations = [], [], []
    for time, rotation in evolve(system, times, np.eye(len(initial)), generators):
        covariance = rotation @ initial @ rotation.T
        spins.append(np.diagonal(covariance, 1)[::2] / 2)
        energies.append(sum(f.after(time) * (matrix * covariance).sum() for matrix, f in generators) / 4)
        # Wick's theorem, which holds for the states along x.
        a, b = covariance[2 * site], covariance[2 * site + 1]
        connected = (a[1::2] * b[::2] - a[::2] * b[1::2]) / 4
        connected[site] += 1 / 4
        correlations.append(connected)

    by_site = system.scale * np.array(spins)
    result = {
        "time": np.asarray(times, dtype=float),
        "norm": np.ones(len(times)),
        "mx": by_site.mean(axis=1),
        "mx_site": by_site,
        "energy": np.array(energies) / system.n_sites,
    }
    if along_x:
        result["cxx"] = system.scale**2 * np.array(correlations)
        result |= dict.fromkeys(("my", "mz"), 0 * result["mx"])
        result |= dict.fromkeys(("my_site", "mz_site"), 0 * by_site)
    return result


def _generators(system, along_x):
    """A(t) = sum f(t) A_f, as a list of (A_f, f)."""
    n_sites = system.n_sites
    sites, modes = np.arange(n_sites), np.arange(2 * n_sites)

    def antisymmetric(first_modes, strengths):
        entries = strengths, (first_modes, (first_modes + 1) % len(modes))
        upper = sparse.csr_array(entries, shape=(len(modes), len(modes)))
        return upper - upper.T

    generators = [(antisymmetric(modes, np.zeros(len(modes))), Schedule())]
    for vectors, schedule in system.fields:
        require(not vectors[:, 1:].any(), "fields along x")
        generators.append((antisymmetric(modes[::2], -vectors[:, 0]), schedule))
    for factors, matrix, schedule in system.couplings:
        require(not matrix.ravel()[:-1].any(), "zz couplings")
        symmetric = matrix[2, 2] * (factors + factors.T)
        bonds = symmetric[sites, (sites + 1) % n_sites]
        require(n_sites > 2 and np.count_nonzero(symmetric) == 2 * np.count_nonzero(bonds), "a chain")
        # The bond that closes a ring carries minus the conserved parity, the product of all X_j.
        require(along_x or bonds[-1] == 0, "an open chain, or a state along x")
        bonds[-1] *= -system.directions[:, 0].prod()
        generators.append((antisymmetric(modes[1::2], -bonds / 2), schedule))
    return generators


def _initial_covariance(directions):
    """For j < k, i g_j g_k is (-Y_j or Z_j) X_(j+1) ... X_(k-1) (Z_k or Y_k), for a or b at each end."""
    x, y, z = directions.T
    n_sites = len(x)
    upper = np.zeros((n_sites, 2, n_sites, 2))
    for j in range(n_sites):
        upper[j, 0, j, 1] = x[j]
        strings = np.cumprod([1, *x[j + 1 :]])[:-1]
        ends = strings[:, None] * np.column_stack([z, y])[j + 1 :]
        upper[j, :, j + 1 :] = np.multiply.outer([-y[j], z[j]], ends)
    upper = upper.reshape(2 * n_sites, 2 * n_sites)
    return upper - upper.T
