"""An implicit propagator, for decoherence that is far faster than the Hamiltonian."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import Legendre

from hpcspin.arrays import Array
from hpcspin.solvers.exact.generator import hamiltonian_entries
from hpcspin.solvers.exact.islands import Islands
from hpcspin.solvers.exact.pieces import Piece
from hpcspin.solvers.exact.propagator import CALL_SECONDS, Effort, Stepper, Stretch
from hpcspin.states.interface import Poll

_STAGES = 8
# The largest |A| h of a step.
_STEP_ANGLE = 2.0
# A knot or a pulse sets off fast decays. To resolve them, a step is at most this share of the time since.
_GROWTH = 0.5
_CONVERGED, _USUAL_ITERATIONS, _MOST_ITERATIONS = 1e-13, 8, 60


@cache
def _radau() -> tuple[Array, Array]:
    """The nodes c in (0, 1], and the matrix a with sum_l a_jl p(c_l) = the integral of p from 0 to c_j."""
    polynomials = [Legendre.basis(degree, domain=[0, 1]) for degree in range(_STAGES + 1)]
    nodes = np.sort((polynomials[-1] - polynomials[-2]).roots().real)
    values = np.array([polynomial(nodes) for polynomial in polynomials[:-1]])
    integrals = np.array([polynomial.integ(lbnd=0)(nodes) for polynomial in polynomials[:-1]])
    return nodes, np.linalg.solve(values, integrals).T


class Collocation(Stepper):
    """Radau collocation, whose step is limited by the Hamiltonian alone.

    Write G = A(t) + D, with D the decoherence. D is diagonal, -gamma, once each spin's element z is replaced
    by its distance from the value that it relaxes to. In these modes u, a step h solves

        U_j = u + h sum_l a_jl (A(t + c_l h) - gamma) U_l

    for the states U_j at the nodes c_j, the last of which is the step's end. Each iteration solves for the
    part with gamma exactly, through the eigenvectors of a, and takes that with A from the iteration before.
    """

    def __init__(self, islands: Islands, poll: Poll) -> None:
        super().__init__(islands, poll)
        assert islands.rates is not None
        transverse, longitudinal, feeding = islands.rates
        self._settled = np.divide(feeding, longitudinal, out=np.zeros_like(feeding), where=longitudinal > 0)
        self._gamma = np.zeros((1, len(islands)))
        for spin_rates in np.stack([np.zeros_like(transverse), transverse, transverse, longitudinal], axis=1):
            self._gamma = (spin_rates[:, None] + self._gamma).reshape(-1, len(islands))

    @staticmethod
    def work(stretch: Stretch) -> Effort | None:
        if stretch.islands.rates is None:
            return None
        n_pieces = len(stretch.pieces)
        # After each knot the steps grow geometrically, from the shortest decay time to the piece's length.
        decay_times = stretch.islands.fastest_decay * stretch.duration / n_pieces
        starting = math.log1p(decay_times) / math.log1p(_GROWTH)
        n_steps = (
            stretch.frequency * stretch.duration / _STEP_ANGLE + stretch.n_outputs + n_pieces * (1 + starting)
        )
        iteration = _STAGES * (stretch.product_seconds + 1.5e-8 * stretch.elements)
        seconds = n_steps * (_USUAL_ITERATIONS * iteration + 10 * CALL_SECONDS * stretch.n_stacks)
        return Effort(seconds, n_steps * _USUAL_ITERATIONS, 12 * _STAGES * stretch.stack_bytes)

    def _shifted(self, vectors: Array, sign: int) -> Array:
        """(..., element, island) from modes to elements with the sign +1, and back with -1."""
        shifted = vectors.copy()
        for spin in np.flatnonzero(self._settled.any(axis=1)):
            by_spin = shifted.reshape(-1, 4, 4**spin, len(self.islands))
            by_spin[:, 3] += sign * self._settled[spin] * by_spin[:, 0]
        return shifted

    def _step(self, modes: Array, factors: Array, step: float) -> Array:
        """The modes a `step` later. `factors` (node, schedule) are the schedules' values at the nodes."""
        _, integration = _radau()
        eigenvalues, eigenvectors = np.linalg.eig(integration)
        to_eigenvectors, damping = np.linalg.inv(eigenvectors), step * self._gamma
        solved = 1 / (1 + eigenvalues[:, None] * damping.ravel())
        turning = [
            hamiltonian_entries(self.islands, step * at_node)
            for at_node in self.islands.coefficients_at(factors)
        ]
        stages = np.repeat(modes[None], _STAGES, axis=0)
        for _ in range(_MOST_ITERATIONS):
            slopes = np.zeros_like(stages)
            for entries, slope, stage in zip(turning, slopes, self._shifted(stages, 1), strict=True):
                self.poll()
                entries.add_product(slope, stage, self.poll)
            slopes = self._shifted(slopes, -1) - damping * stages
            residual = (modes - stages + np.tensordot(integration, slopes, axes=1)).reshape(_STAGES, -1)
            correction = (eigenvectors @ (solved * (to_eigenvectors @ residual))).real
            stages += correction.reshape(stages.shape)
            if np.abs(correction).max() < _CONVERGED * np.abs(modes).max():
                return np.array(stages[-1])
        raise ArithmeticError("an implicit step of the exact solver did not converge")

    def advance(self, state: Array, piece: Piece, start: float, gap: float) -> Array:
        frequency = piece.fastest_frequency(self.islands)
        longest = piece.duration / max(1, frequency * piece.duration / _STEP_ANGLE)
        shortest = 1 / max(self.islands.fastest_decay, 1 / longest)
        modes, time = self._shifted(state, -1), start
        while time < start + gap:
            end = min(start + gap, time + min(longest, max(shortest, _GROWTH * time)))
            modes = self._step(modes, piece.factors_at(time + (end - time) * _radau()[0]), end - time)
            time = end
        return self._shifted(modes, 1)
