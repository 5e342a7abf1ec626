"""A split step of high order, for zz couplings in any field: Ising models and Rydberg atoms."""

import math
from functools import cache

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.ising_steps import rotate_spins, turn_phases
from hpcspin.kernels.vector.lanes import vectors
from hpcspin.solvers.exact.islands import Islands
from hpcspin.solvers.exact.pieces import Piece
from hpcspin.solvers.exact.propagator import CALL_SECONDS, Effort, Stepper, Stretch
from hpcspin.solvers.exact.spaces import axes_of, factor_counts
from hpcspin.states.interface import Poll

# No step is asked for a smaller error than this, which rounding would hide.
_ROUNDING = 1e-13
_MOST_ROWS = 7
# The frequency w of `_angle_with_error`, as a share of `_spin_frequency`: its usual and its least value.
# The least keeps a step so short that its finest row follows every spin, so rows cannot agree by chance.
_USUAL_SHARE, _LEAST_SHARE = 0.25, 0.1
# Of a Strang step: for each element and spin, and for each pair of spins.
_ELEMENT_SECONDS, _PAIR_SECONDS = 6.5e-10, 1e-8


def _terms(islands: Islands, factors: Array) -> tuple[Array, Array]:
    """Z as (island, j, k) and X as (island, j). With n = S^z + 1/2, and up to a multiple of the identity,

    H = sum_(k <= j) Z_jk n_j n_k + sum_j (Re X_j S_j^x + Im X_j S_j^y).
    """
    axes, coefficients = axes_of(islands.codes, islands.n_spins), islands.coefficients_at(factors).T
    is_field, spins = factor_counts(islands.codes) == 1, np.arange(islands.n_spins)
    x, y, z = (coefficients[:, is_field] @ (axes[is_field] == axis) for axis in range(3))
    lower, upper = np.nonzero(axes[~is_field] == 2)[1].reshape(-1, 2).T
    diagonal = np.zeros((len(islands), islands.n_spins, islands.n_spins))
    diagonal[:, upper, lower] = coefficients[:, ~is_field]
    diagonal[:, spins, spins] = z - (diagonal.sum(axis=1) + diagonal.sum(axis=2)) / 2
    return diagonal, x + 1j * y


def _spin_frequency(islands: Islands, piece: Piece) -> float:
    """A bound on how fast any one spin turns, in its field and that of its neighbours."""
    holds_spin = axes_of(islands.codes, islands.n_spins).T >= 0
    sizes = np.abs(islands.coefficients_at(np.array([piece.first, piece.last])))
    bounds = holds_spin * 0.5 ** (factor_counts(islands.codes) - 1) @ sizes
    return max(float(bounds.max()), 1e-3 / piece.duration)


def _angle_with_error(error: float, n_rows: int) -> float:
    """A step h with K rows has an error of about (w h)^(2K - 1) / K!^2. This solves for w h."""
    return float((error * math.factorial(n_rows) ** 2) ** (1 / (2 * n_rows - 1)))


def _plan(piece: Piece, gap: float, frequency: float) -> tuple[int, int, float]:
    """How many equal steps cross the gap, how many rows each needs, and the error that each is allowed."""
    n_steps = 1
    while True:
        allowed = max(_ROUNDING, piece.error_per_time * gap / n_steps)
        for n_rows in range(2, _MOST_ROWS + 1):
            if frequency * gap / n_steps <= _angle_with_error(allowed, n_rows):
                return n_steps, n_rows, allowed
        n_steps = max(n_steps + 1, math.ceil(gap * frequency / _angle_with_error(allowed, _MOST_ROWS)))


@cache
def _row_weight(n: int, n_rows: int) -> float:
    """Lagrange's weight of the point 1 / n^2, for the value at zero."""
    return math.prod(n**2 / (n**2 - m**2) for m in range(1, n_rows + 1) if m != n)


class SplitStep(Stepper):
    """Its step is limited by how fast one spin turns, not by the energy of the whole island.

    With H = Z + X, where Z is diagonal and X is the transverse field, a Strang step is

        exp(-i Z(t + h) h / 2) exp(-i X(t + h / 2) h) exp(-i Z(t) h / 2).

    Row n crosses a step in n of these. Its error is a series in 1 / n^2, so extrapolating K rows to
    n = infinity gives the order 2K. The change on leaving out the first row estimates the error, and a step
    with too large an error is taken again, shorter.
    """

    def __init__(self, islands: Islands, poll: Poll) -> None:
        super().__init__(islands, poll)
        self._share = _USUAL_SHARE
        self._room = vectors((2, len(islands), islands.size), np.dtype(complex))

    @staticmethod
    def work(stretch: Stretch) -> Effort | None:
        islands, n_spins = stretch.islands, stretch.islands.n_spins
        coupled_axes = axes_of(islands.codes[factor_counts(islands.codes) == 2], n_spins)
        if islands.rates is not None or np.isin(coupled_axes, (0, 1)).any():
            return None
        n_gaps = max(stretch.n_outputs, len(stretch.pieces))
        frequency = _USUAL_SHARE * _spin_frequency(islands, stretch.pieces[0])
        steps_each, rows_each, _ = _plan(stretch.pieces[0], stretch.duration / n_gaps, frequency)
        n_rows = n_gaps * steps_each * rows_each
        # A row takes about as long as one more Strang step to set up and add.
        n_strang = n_rows * (rows_each + 3) / 2
        each = _ELEMENT_SECONDS * islands.size * max(n_spins, 12) + _PAIR_SECONDS * (n_spins + 2) ** 2
        calls = 6 * n_rows + n_strang / 3 + 15 * n_gaps
        seconds = n_strang * len(islands) * each + calls * stretch.n_stacks * CALL_SECONDS
        held = min(stretch.n_outputs, stretch.held_outputs)
        return Effort(seconds, n_rows, (6 + 2 * held) * stretch.stack_bytes)

    def _row(self, states: Array, diagonals: Array, transverse: Array) -> Array:
        """After n Strang steps h. `diagonals` holds Z h at their n + 1 ends, and `transverse` X h between.

        exp(-i X h) is a real rotation between two turns about z, and those are left to the diagonal steps.
        """
        diagonals[[0, -1]] /= 2
        spins, turns = np.arange(self.islands.n_spins), np.angle(-1j * transverse.conj())
        diagonals[:-1, :, spins, spins] += turns
        diagonals[1:, :, spins, spins] -= turns
        cosines, sines = np.cos(np.abs(transverse) / 2), np.sin(np.abs(transverse) / 2)
        row, table = self._room[0], self._room[1, 0]
        row[:] = states
        for index in range(len(transverse)):
            self.poll()
            turn_phases(row, diagonals[index], table)
            rotate_spins(row.view(float), cosines[index], sines[index])
        turn_phases(row, diagonals[-1], table)
        return row

    def _step(
        self, states: Array, piece: Piece, start: float, step: float, n_rows: int
    ) -> tuple[Array, float]:
        """The states (island, element) a step later, and the largest estimate of an island's error."""
        diagonal, transverse = _terms(self.islands, piece.factors_at(start))
        diagonal_change, transverse_change = _terms(
            self.islands, (piece.last - piece.first) * step / piece.duration
        )
        result, error = np.zeros_like(states), np.zeros_like(states)
        for n in range(1, n_rows + 1):
            ends, middles = np.arange(n + 1) / n, np.arange(0.5, n) / n
            row = self._row(
                states,
                step / n * (diagonal + np.multiply.outer(ends, diagonal_change)),
                step / n * (transverse + np.multiply.outer(middles, transverse_change)),
            )
            row *= _row_weight(n, n_rows)
            result += row
            # Without the first row, this one's weight would be smaller by 1 / n^2 of itself.
            row *= 1 / n**2
            error += row
        return result, math.sqrt(np.vecdot(error, error).real.max())

    def advance(self, state: Array, piece: Piece, start: float, gap: float) -> Array:
        states, spin_frequency = np.ascontiguousarray(state.T), _spin_frequency(self.islands, piece)
        while gap > 0:
            n_steps, n_rows, allowed = _plan(piece, gap, self._share * spin_frequency)
            step = gap / n_steps
            stepped, error = self._step(states, piece, start, step, n_rows)
            if error <= allowed:
                states, start, gap = stepped, start + step, gap - step
            # The next plan takes the frequency that explains this error, with a margin.
            found = _angle_with_error(error, n_rows) / step if error > _ROUNDING / 2 else 0
            self._share = max(1.1 * found / spin_frequency, 0.9 * self._share, _LEAST_SHARE)
        return np.ascontiguousarray(states.T)
