"""Where the sites of a job's lattice are, and which pairs a [[couplings]] table joins."""

from itertools import product

import numpy as np

TRIANGULAR = np.array([[1, 0], [1 / 2, np.sqrt(3) / 2]])
# The primitive vectors, and the sites of a cell in units of them.
CELLS = {
    "chain": (np.eye(1), [[0]]),
    "custom": (np.eye(1), [[0]]),
    "square": (np.eye(2), [[0, 0]]),
    "cubic": (np.eye(3), [[0, 0, 0]]),
    "triangular": (TRIANGULAR, [[0, 0]]),
    "honeycomb": (np.sqrt(3) * TRIANGULAR, [[0, 0], [1 / 3, 1 / 3]]),
    "kagome": (2 * TRIANGULAR, [[0, 0], [1 / 2, 0], [0, 1 / 2]]),
}
TOLERANCE = 1e-9


def _in_three_dimensions(points):
    points = np.asarray(points, dtype=float).reshape(len(points), -1)
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


class Geometry:
    """A [lattice] table. `positions` is (site, 3), and `dimensions` of its columns are in use."""

    def __init__(self, lattice):
        given = lattice.get("positions")
        self.has_positions = given is not None
        vectors, self.basis = CELLS[lattice["kind"]]
        self.dimensions = np.size(given[0]) if self.has_positions else len(vectors)
        self.vectors = _in_three_dimensions(vectors)
        self.size = np.broadcast_to(len(given) if self.has_positions else lattice["size"], len(vectors))
        wraps = lattice["kind"] != "custom" and lattice.get("periodic", True)
        self.periodic = np.broadcast_to(wraps, len(vectors)) & (self.size > 1)
        self.twice = lattice.get("wrapped_bonds") == "twice"
        self.cells = np.repeat(list(np.ndindex(*self.size)), len(self.basis), axis=0)
        self.n_sites = len(self.cells)
        self.sublattice = np.arange(self.n_sites) % len(self.basis)
        self.fractional = self.cells + np.array(self.basis)[self.sublattice]
        self.positions = _in_three_dimensions(given) if self.has_positions else self.fractional @ self.vectors

    @property
    def neel_signs(self):
        is_up = self.sublattice == 0 if len(self.basis) > 1 else self.cells.sum(axis=1) % 2 == 0
        return np.where(is_up, 1.0, -1.0)

    def factors(self, coupling, moves=0.0):
        """The matrix F of the table's term, sum_ij F[i, j] J^ab S_i^a S_j^b.

        `moves` (site, 3) displaces the sites. Bonds change their lengths and angles, but not their ends.
        All but those of a shell then go to the nearest image.
        """
        moves = np.broadcast_to(moves, self.positions.shape)
        source, target, shares, offsets = self._bonds(coupling)
        offsets = offsets + moves[target] - moves[source]
        if moves.any() and coupling.keys() & {"power", "bonds", "matrix"}:
            images = offsets + self._shifts(range(-3, 4))[1][:, None]
            offsets = images[(images**2).sum(axis=2).argmin(axis=0), np.arange(len(offsets))]
        lengths = np.linalg.norm(offsets, axis=1)
        if "power" in coupling:
            shares = (
                shares * (lengths / (coupling.get("unit") or self._shell_radius(1))) ** -coupling["power"]
            )
        if "dipole" in coupling:
            (direction,) = _in_three_dimensions([coupling["dipole"]])
            shares = shares * (1 - 3 * (offsets @ direction / lengths / np.linalg.norm(direction)) ** 2)
        factors = np.zeros((self.n_sites, self.n_sites))
        np.add.at(factors, (source, target), shares)
        return factors

    def _shifts(self, turns):
        """How often each image is wound round each axis, and where that puts it."""
        windings = np.array(list(product(*[turns if wraps else (0,) for wraps in self.periodic])))
        return windings, (windings * self.size) @ self.vectors

    def _bonds(self, coupling):
        """The source, target, factor and vector from source to target of each bond."""
        if "file" in coupling:
            raise ValueError("give the rows of a bond file as `bonds`")
        if "matrix" in coupling:
            matrix = np.array(coupling["matrix"], dtype=float)
            upper = np.triu(matrix if np.triu(matrix, 1).any() else matrix.T, 1)
            rows = [(i, j, upper[i, j]) for i, j in np.argwhere(upper)]
        elif "bonds" in coupling:
            first = coupling.get("first_site", 0)
            rows = [(i - first, j - first, *(factor or [1.0])) for i, j, *factor in coupling["bonds"]]
        else:
            return self._generated_bonds(coupling)
        rows = np.reshape(rows, (-1, 3))
        source, target = rows[:, :2].astype(int).T
        return source, target, rows[:, 2], self.positions[target] - self.positions[source]

    def _generated_bonds(self, coupling):
        source, target = np.triu_indices(self.n_sites, 1)
        offsets = self.positions[target] - self.positions[source]
        windings, shifts = self._shifts((-1, 0, 1))
        # (image, pair): the squared distance from the source to each periodic image of the target.
        squared = (offsets**2).sum(axis=1) + 2 * shifts @ offsets.T + (shifts**2).sum(axis=1)[:, None]
        if "power" in coupling:
            if self.twice:
                raise ValueError('a power law is solved only with wrapped_bonds = "once"')
            # Equally near images share a bond, but it never goes round an axis of length 2.
            squared[windings[:, self.size == 2].any(axis=1)] = np.inf
            chosen = squared < squared.min(axis=0) * (1 + TOLERANCE)
        else:
            chosen = np.isclose(squared, self._shell_radius(coupling.get("neighbour", 1)) ** 2)
            if not self.twice:
                crossings = np.where(chosen, np.abs(windings).sum(axis=1)[:, None], np.inf)
                chosen &= crossings == crossings.min(axis=0)
        image, pair = np.nonzero(chosen)
        shares = np.ones(len(pair)) if self.twice else 1 / chosen.sum(axis=0)[pair]
        source, target, offsets = source[pair], target[pair], offsets[pair] + shifts[image]

        # A bond points along the first axis on which it advances.
        steps = self.fractional[target] - self.fractional[source] + windings[image] * self.size
        forward = steps[np.arange(len(steps)), (np.abs(steps) > TOLERANCE).argmax(axis=1)] > 0
        source, target = np.where(forward, [source, target], [target, source])
        return source, target, shares, np.where(forward[:, None], offsets, -offsets)

    def _shell_radius(self, shell):
        """The n-th distance between given positions, or on the infinite lattice."""
        if self.has_positions:
            offsets = self.positions[:, None] - self.positions
        else:
            cells = np.array(list(product(range(-shell - 1, shell + 2), repeat=len(self.size))))
            offsets = (cells[:, None] + np.array(self.basis)) @ self.vectors
        distances = np.sort(np.linalg.norm(offsets, axis=-1), axis=None)
        radii = distances[1:][np.diff(distances) > TOLERANCE]
        return radii[shell - 1] if len(radii) >= shell else np.inf
