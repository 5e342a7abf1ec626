"""Propagators that only multiply vectors by G. Their work grows with |G| t, and they suit any size."""

import math
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from hpcspin.arrays import Array
from hpcspin.solvers.exact.generator import MotionGenerator
from hpcspin.solvers.exact.pieces import Piece
from hpcspin.solvers.exact.propagator import (
    CALL_SECONDS,
    FLOP_SECONDS,
    Effort,
    Propagation,
    Propagator,
    Stretch,
    held_at_once,
)

# One series serves this many outputs, and its terms are added to them in groups of this many.
_MOST_HELD = 32
# The largest |G| h of a step. A longer Taylor step would lose digits, as its terms grow to exp(|G| h).
_CHEBYSHEV_ANGLE, _TAYLOR_ANGLE = 400.0, 6.0
_NEGLIGIBLE_TERM = 1e-14
# The number of terms in a full Taylor step: the usual one, and an upper bound.
_USUAL_TERMS, _MOST_TERMS = 30, 160


def _steps_across(piece: Piece, longest: float, state: Array) -> Iterator[tuple[float, Array]]:
    """Each step's start, and the times since then of the outputs within it and, last, of its end."""
    start, done, most_outputs = 0.0, 0, held_at_once(state.size, _MOST_HELD)
    while start < piece.duration or done < len(piece.offsets):
        upcoming = piece.offsets[done : done + most_outputs]
        end = min(start + longest, piece.duration)
        if done + most_outputs < len(piece.offsets):
            end = min(end, upcoming[-1])
        within = upcoming[upcoming <= end]
        yield start, np.append(within, end) - start
        start, done = end, done + len(within)


def _weighted_sums(weights: Array, terms: Iterator[Array], like: Array) -> Array:
    """sum_n weights[t, n] terms_n as (time, element, island), until the terms or the real weights run out."""
    held = np.empty((held_at_once(like.size, _MOST_HELD), *like.shape), like.dtype)
    rows, sums = held.reshape(len(held), -1).view(float), None
    for first in range(0, weights.shape[1], len(held)):
        filled = 0
        for term in islice(terms, min(len(held), weights.shape[1] - first)):
            held[filled] = term
            filled += 1
        if filled:
            part = weights[:, first : first + filled] @ rows[:filled]
            sums = part if sums is None else np.add(sums, part, out=sums)
    return np.asarray(sums).view(like.dtype).reshape(-1, *like.shape)


def _series_work(stretch: Stretch, n_steps: float, terms_each: float, products_each: float) -> Effort:
    held = held_at_once(stretch.stack_elements, _MOST_HELD)
    reals = stretch.n_stacks * stretch.stack_bytes / 8
    summing = 2 * FLOP_SECONDS * reals * terms_each * (stretch.n_outputs + n_steps)
    setting_up = CALL_SECONDS * stretch.n_stacks * (12 * n_steps + 30 * len(stretch.pieces))
    seconds = n_steps * products_each * stretch.product_seconds + summing + setting_up
    outputs = min(held, math.ceil(stretch.n_outputs / n_steps)) + 1
    return Effort(seconds, n_steps * terms_each, stretch.stack_bytes * (held + 3 * outputs + 7))


def _count_steps(stretch: Stretch, angle: float, longest: float) -> float:
    by_outputs = stretch.n_outputs / held_at_once(stretch.stack_elements, _MOST_HELD)
    return max(angle / longest, by_outputs) + len(stretch.pieces) / 2


def _bessel_terms(angle: float) -> int:
    """From this n on, J_n(angle) is below the rounding."""
    return math.ceil(angle + 11 * angle ** (1 / 3) + 4)


def _chebyshev_weights(angles: Array) -> Array:
    """(2 - delta_n0) J_n(angle) as (angle, n), from exp(i x sin a) = sum_n J_n(x) exp(i n a)."""
    n_terms = _bessel_terms(angles[-1])
    waves = np.exp(1j * np.outer(angles, np.sin(np.pi * np.arange(2 * n_terms) / n_terms)))
    weights = np.fft.fft(waves)[:, :n_terms].real / n_terms
    weights[:, 0] /= 2
    return weights


class Chebyshev(Propagator):
    """For a constant Hamiltonian, without decoherence. It takes about one product for each unit of R t.

    With R >= |G|,  exp(G t) v = sum_n (2 - delta_n0) J_n(R t) v_n,
    where v_0 = v, v_1 = G v / R and v_(n+1) = 2 G v_n / R + v_(n-1).
    """

    @staticmethod
    def work(stretch: Stretch) -> Effort | None:
        if not stretch.is_constant or stretch.islands.rates is not None:
            return None
        angle = stretch.frequency * stretch.duration
        n_steps = _count_steps(stretch, angle, _CHEBYSHEV_ANGLE)
        n_terms = _bessel_terms(angle / n_steps)
        return _series_work(stretch, n_steps, n_terms, n_terms)

    def _terms(self, doubled: MotionGenerator, state: Array) -> Iterator[Array]:
        previous, current = state.copy(), np.zeros_like(state)
        yield previous
        doubled.add_product(current, state / 2, self.poll)
        while True:
            yield current
            doubled.add_product(previous, current, self.poll)
            previous, current = current, previous

    def propagate(self, state: Array, piece: Piece) -> Propagation:
        bound = max(self.islands.fastest_frequency(piece.first), 1e-3 / piece.duration)
        doubled = MotionGenerator.of(self.islands, piece.first, self.poll, 2 / bound)
        for _, times in _steps_across(piece, _CHEBYSHEV_ANGLE / bound, state):
            states = _weighted_sums(_chebyshev_weights(bound * times), self._terms(doubled, state), state)
            state = states[-1].copy()
            yield states[:-1]
        return state


class Taylor(Propagator):
    """For any piece. Over a step h from t0, G = A + (t - t0) B, and the solution is a power series:

    v(t0 + x h) = sum_n x^n v_n,  where  (n + 1) v_(n+1) = h A v_n + h^2 B v_(n-1).
    """

    @staticmethod
    def work(stretch: Stretch) -> Effort | None:
        angle = (stretch.frequency + stretch.islands.fastest_decay) * stretch.duration
        n_steps = _count_steps(stretch, angle, _TAYLOR_ANGLE)
        n_terms = _USUAL_TERMS * (0.3 + 0.7 * math.sqrt(angle / n_steps / _TAYLOR_ANGLE))
        return _series_work(stretch, n_steps, n_terms, n_terms * (1.3 if stretch.is_constant else 2))

    def _terms(self, value: MotionGenerator, slope: MotionGenerator | None, state: Array) -> Iterator[Array]:
        previous, current, small_in_a_row = None, state, 0
        for order in count(1):
            yield current
            following = np.zeros_like(state)
            value.add_product(following, current, self.poll)
            if slope and previous is not None:
                slope.add_product(following, previous, self.poll)
            following *= 1 / order
            is_small = np.vdot(following, following).real < _NEGLIGIBLE_TERM**2
            small_in_a_row = small_in_a_row + 1 if is_small else 0
            if small_in_a_row == 2:
                return
            previous, current = current, following

    def propagate(self, state: Array, piece: Piece) -> Propagation:
        islands, change = self.islands, piece.last - piece.first
        largest = piece.fastest_frequency(islands) + islands.fastest_decay
        angle = largest * piece.duration + math.sqrt(islands.fastest_frequency(change) * piece.duration)
        step = piece.duration / max(1, angle / _TAYLOR_ANGLE)
        value, slope = MotionGenerator.of(islands, piece.first, self.poll, step), None
        if not piece.is_constant:
            slope = MotionGenerator.of(
                islands, change, self.poll, step * (step / piece.duration), decays=False
            )
        for start, times in _steps_across(piece, step, state):
            if slope and start:
                value = MotionGenerator.of(islands, piece.factors_at(start), self.poll, step)
            powers = np.vander(times / step, _MOST_TERMS, increasing=True)
            states = _weighted_sums(powers, self._terms(value, slope, state), state)
            state = states[-1].copy()
            yield states[:-1]
        return state
