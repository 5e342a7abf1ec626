"""A plain state-vector solver for the tests. It shares no code with hpcspin, so that it can judge it.

H = - sum over bonds of J[a, b] S_i^a S_j^b - sum over sites of h_i . S_i, with S = sigma / 2.
"""

from functools import reduce
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

AXES = "xyz"
SPIN_MATRICES = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
NAMED_ANGLES = {
    "up": (0, 0),
    "down": (np.pi, 0),
    "+x": (np.pi / 2, 0),
    "-x": (np.pi / 2, np.pi),
    "+y": (np.pi / 2, np.pi / 2),
    "-y": (np.pi / 2, -np.pi / 2),
}


def reference(name):
    """The columns of tests/reference/NAME.csv, by their headings."""
    table = np.genfromtxt(Path(__file__).parent / "reference" / f"{name}.csv", delimiter=",", names=True)
    return {column: table[column] for column in table.dtype.names}


def solve(n_sites, bonds, field, angles, times, reference_site=0, breakpoints=()):
    """Every observable of a result file, at `times`, for a product state prepared at t = 0.

    bonds: (i, j, J) with J of shape (3, 3).
    field: broadcastable to (n_sites, 3), or a function of time that returns such an array.
    angles: [theta, phi], broadcastable to (n_sites, 2); theta = 0 is up.
    breakpoints: the times at which the field has a kink, so that no step straddles one.
    """
    times = np.asarray(times, dtype=float)
    spins = [[_on_site(matrix, site, n_sites) for matrix in SPIN_MATRICES] for site in range(n_sites)]
    apply_hamiltonian = _hamiltonian(spins, bonds, field)
    initial = _product_state(np.broadcast_to(angles, (n_sites, 2)))

    rows = {}
    for time, state in _evolve(apply_hamiltonian, initial, times, breakpoints):
        rows[time] = _spin_observables(spins, state, reference_site) | {
            "energy": np.vdot(state, apply_hamiltonian(time, state)).real / n_sites,
            "loschmidt": abs(np.vdot(initial, state)) ** 2,
        }
    result = {name: np.array([rows[time][name] for time in times]) for name in rows[0.0]}
    with np.errstate(divide="ignore"):
        result["loschmidt_rate"] = -np.log(result["loschmidt"]) / n_sites
    return result | {"time": times}


def solve_job(job, times):
    """`solve` for a job given as a plain dictionary, on a chain, square, cubic or custom lattice."""
    lattice = job["lattice"]
    if lattice["kind"] not in ("chain", "square", "cubic", "custom"):
        raise ValueError(f"give the bonds of a {lattice['kind']} lattice as a custom one")
    size = np.atleast_1d(lattice["size"])
    coordinates = np.array(list(np.ndindex(*size)))
    periodic = np.broadcast_to(lattice.get("periodic", True), size.shape)
    # sigma = 2 S, once for each spin operator in a term or an observable.
    unit = {"spin": 1, "pauli": 2}[job.get("convention", "spin")]

    bonds = []
    for coupling in job.get("couplings", []):
        matrix = unit**2 * np.array([[coupling.get(a + b, 0.0) for b in AXES] for a in AXES])
        pairs = _weighted_pairs(coupling, coordinates, size, periodic)
        bonds += [(i, j, factor * matrix) for i, j, factor in pairs]
    field, breakpoints = _job_field(job.get("field", {}), len(coordinates), unit)
    angles = _job_angles(job.get("initial", {}).get("state", "down"), coordinates, size)
    reference_site = job.get("observables", {}).get("reference_site", 0)

    result = solve(len(coordinates), bonds, field, angles, times, reference_site, breakpoints)
    for axis in AXES:
        result[f"m{axis}"] *= unit
        result[f"m{axis}_site"] *= unit
        result[f"c{axis}{axis}"] *= unit**2
    return result


def _on_site(matrix, site, n_sites):
    before, after = sparse.identity(2**site), sparse.identity(2 ** (n_sites - site - 1))
    return sparse.kron(sparse.kron(before, sparse.csr_matrix(matrix), format="csr"), after, format="csr")


def _product_state(angles):
    spinors = [np.array([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)]) for theta, phi in angles]
    return reduce(np.kron, spinors)


def _hamiltonian(spins, bonds, field):
    """The function (t, psi) -> H(t) psi."""

    def field_terms(values):
        values = np.broadcast_to(values, (len(spins), 3))
        return [(values[site, axis], spins[site][axis]) for site, axis in np.argwhere(values)]

    constant = sparse.csr_matrix(spins[0][0].shape, dtype=complex)
    for i, j, coupling in bonds:
        for a, b in np.argwhere(coupling):
            constant -= coupling[a][b] * (spins[i][a] @ spins[j][b])
    if callable(field):
        return lambda t, psi: constant @ psi - sum(h * (spin @ psi) for h, spin in field_terms(field(t)))
    for h, spin in field_terms(field):
        constant -= h * spin
    return lambda t, psi: constant @ psi


def _evolve(apply_hamiltonian, state, times, breakpoints):
    """Yield (t, psi) at 0, at each of `times` and at each breakpoint on the way."""
    if times.min() < 0:
        raise ValueError("times must not be negative")
    stops = sorted({0.0, *times, *(kink for kink in breakpoints if 0 < kink < times.max())})
    yield 0.0, state
    for start, stop in pairwise(stops):
        solution = solve_ivp(
            lambda t, psi: -1j * apply_hamiltonian(t, psi),
            (start, stop),
            state,
            method="DOP853",
            rtol=1e-12,
            atol=1e-14,
        )
        if not solution.success:
            raise RuntimeError(solution.message)
        state = solution.y[:, -1]
        yield stop, state


def _spin_observables(spins, state, reference_site):
    observables = {}
    for index, axis in enumerate(AXES):
        applied = np.array([spin[index] @ state for spin in spins])
        by_site = (applied @ state.conj()).real
        products = (applied @ applied[reference_site].conj()).real
        observables[f"m{axis}"] = by_site.mean()
        observables[f"m{axis}_site"] = by_site
        observables[f"c{axis}{axis}"] = products - by_site[reference_site] * by_site
    return observables


def _weighted_pairs(coupling, coordinates, size, periodic):
    """The (i, j, factor) that one [[couplings]] table acts on."""
    if "file" in coupling:
        raise ValueError("give the rows of a bond file as `bonds`")
    if "bonds" in coupling:
        return [(int(i), int(j), factor[0] if factor else 1.0) for i, j, *factor in coupling["bonds"]]
    pairs = list(_all_pairs(coordinates, size, periodic))
    if "power" in coupling:
        return [(i, j, squared ** (-coupling["power"] / 2)) for i, j, squared in pairs]
    if not pairs:
        return []
    shell = sorted({squared for _, _, squared in pairs})[coupling.get("neighbour", 1) - 1]
    return [(i, j, 1.0) for i, j, squared in pairs if squared == shell]


def _all_pairs(coordinates, size, periodic):
    """Yield each pair of sites once, with the squared distance to the nearest image.

    A pair points along the first axis on which its sites differ. Half-way round a ring, where both images
    are equally near, it does not cross the boundary.
    """
    for i, j in combinations(range(len(coordinates)), 2):
        offset = coordinates[j] - coordinates[i]
        offset = np.where(periodic & (2 * abs(offset) > size), offset - np.sign(offset) * size, offset)
        first, second = (i, j) if offset[offset != 0][0] > 0 else (j, i)
        yield first, second, int(offset @ offset)


def _job_field(table, n_sites, unit):
    """The field as `solve` takes it, and its breakpoints."""
    components = [table.get(axis, 0.0) for axis in AXES]
    breakpoints = [time for part in components if isinstance(part, dict) for time in part["times"]]

    def field(time):
        values = np.empty((n_sites, 3))
        for axis, part in enumerate(components):
            values[:, axis] = (
                np.interp(time, part["times"], part["values"]) if isinstance(part, dict) else part
            )
        return unit * values

    return (field if breakpoints else field(0.0)), breakpoints


def _job_angles(state, coordinates, size):
    if not isinstance(state, str):
        per_site = state
    elif state == "neel":
        per_site = np.where(coordinates.sum(axis=1) % 2 == 0, "up", "down")
    elif state == "domain-wall":
        per_site = np.where(coordinates[:, 0] < size[0] // 2, "up", "down")
    else:
        per_site = [state]
    return np.array([NAMED_ANGLES[site] if isinstance(site, str) else site for site in per_site], dtype=float)
