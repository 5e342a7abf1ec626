"""Propagators that hold a constant G as a full matrix. Their work hardly depends on the time."""

import math
from functools import lru_cache

import numpy as np

from hpcspin.arrays import Array
from hpcspin.solvers.exact.generator import Entries, MotionGenerator, hamiltonian_entries
from hpcspin.solvers.exact.islands import Islands
from hpcspin.solvers.exact.pieces import Piece
from hpcspin.solvers.exact.propagator import (
    CALL_SECONDS,
    FLOP_SECONDS,
    MOST_OUTPUTS,
    Effort,
    Propagation,
    Propagator,
    Stepper,
    Stretch,
    held_at_once,
)
from hpcspin.states.interface import Poll, portions

# A diagonalisation cannot be interrupted. Those of these sizes take up to three seconds.
_LARGEST_REAL, _LARGEST_COMPLEX = 2048, 1024
_LARGEST_SQUARED = 4096
# Stacks are made smaller until their matrices have at most this many elements.
MATRIX_ELEMENTS = 2**21
# A Taylor series of so many terms gives exp(X) to rounding if |X| is at most this.
_SERIES_TERMS, _SERIES_ANGLE = 8, 1 / 32
# A product of matrices does about this many multiplications while a kernel does one.
_MATRIX_SPEED = 16


def _sector_period(entries: Entries, n_spins: int) -> int:
    """The Hamiltonian keeps the number of up spins modulo this."""
    changes = np.bitwise_count(entries.rows).astype(int) - np.bitwise_count(entries.columns)
    return int(np.gcd.reduce(changes)) or n_spins + 1


def _sector_sizes(stretch: Stretch) -> tuple[list[int], bool]:
    """The sizes of the Hamiltonian's sectors, and whether it is real."""
    islands, n_spins = stretch.islands, stretch.islands.n_spins
    entries = hamiltonian_entries(islands, islands.coefficients_at(stretch.pieces[0].first))
    period = _sector_period(entries, n_spins)
    sizes = [sum(math.comb(n_spins, ups) for ups in range(k, n_spins + 1, period)) for k in range(period)]
    return sizes, not entries.values.real.any()


def _matrix_bytes(stretch: Stretch, elements_each: int) -> int:
    """For the real matrices of one stack."""
    n_islands = min(stretch.stack_elements // stretch.islands.size, max(1, MATRIX_ELEMENTS // elements_each))
    return 8 * elements_each * n_islands


def _times_complex(matrices: Array, vectors: Array) -> Array:
    """matrices @ vectors for complex vectors, without making a complex copy of real matrices."""
    if np.iscomplexobj(matrices):
        return np.asarray(matrices @ vectors)
    return np.asarray(matrices @ np.ascontiguousarray(vectors).view(float)).view(complex)


class Diagonalisation(Propagator):
    """psi(t) = V exp(-i E t) V^+ psi(0), where H V = V E.

    If H keeps the number of up spins, or its parity, each such sector is diagonalised on its own, and only
    once the state is found in it.
    """

    def __init__(self, islands: Islands, poll: Poll) -> None:
        super().__init__(islands, poll)
        self._spectra: dict[int, tuple[Array, Array]] = {}

    @staticmethod
    def work(stretch: Stretch) -> Effort | None:
        if not stretch.is_constant or stretch.islands.rates is not None:
            return None
        sizes, is_real = _sector_sizes(stretch)
        if max(sizes) > (_LARGEST_REAL if is_real else _LARGEST_COMPLEX):
            return None
        squares, cubes = (sum(size**power for size in sizes) for power in (2, 3))
        reals, n_times = 1 if is_real else 2, stretch.n_outputs + 2 * len(stretch.pieces)
        diagonalising = reals**1.5 * (7e-8 * squares + 1.2e-10 * cubes)
        evolving = n_times * (4 * reals * FLOP_SECONDS * squares + 3e-8 * stretch.islands.size)
        evolving += 1e-9 * reals * squares * len(stretch.pieces)
        calls = (30 + 4 * len(stretch.pieces)) * len(sizes) * stretch.n_stacks * CALL_SECONDS
        held = min(n_times, stretch.held_outputs)
        peak = _matrix_bytes(stretch, squares) * (reals + 4 * max(sizes) ** 2 / squares)
        seconds = len(stretch.islands) * (diagonalising + evolving) + calls
        return Effort(seconds, len(stretch.pieces), peak + 5 * held * stretch.stack_bytes)

    @staticmethod
    def matrix_elements(stretch: Stretch) -> int:
        return sum(size**2 for size in _sector_sizes(stretch)[0])

    def _diagonalise(self, generator: MotionGenerator, elements: Array) -> tuple[Array, Array]:
        hamiltonians = generator.matrices(elements)
        hamiltonians *= 1j
        if not hamiltonians.imag.any():
            hamiltonians = hamiltonians.real.copy()
        energies = np.empty(hamiltonians.shape[:2])
        for some in portions(len(hamiltonians), len(elements) ** 3, self.poll):
            energies[some], hamiltonians[some] = np.linalg.eigh(hamiltonians[some])
        return energies, hamiltonians

    def propagate(self, state: Array, piece: Piece) -> Propagation:
        if not self._spectra:
            self._generator = MotionGenerator.of(self.islands, piece.first, self.poll)
        period = _sector_period(self._generator.off_diagonal, self.islands.n_spins)
        sector_of = np.bitwise_count(np.arange(len(state))) % period
        parts = []
        for sector in np.unique(sector_of[state.any(axis=1)]):
            elements = np.flatnonzero(sector_of == sector)
            if sector not in self._spectra:
                self._spectra[sector] = self._diagonalise(self._generator, elements)
            energies, vectors = self._spectra[sector]
            overlaps = _times_complex(vectors.swapaxes(1, 2), state[elements].T.conj()[:, :, None]).conj()
            parts.append((elements, energies, vectors, overlaps))

        times, at_once = np.append(piece.offsets, piece.duration), held_at_once(state.size, MOST_OUTPUTS)
        for first in range(0, len(times), at_once):
            self.poll()
            some_times = times[first : first + at_once]
            states = np.zeros((len(some_times), *state.shape), complex)
            for elements, energies, vectors, overlaps in parts:
                turned = overlaps * np.exp(-1j * (energies[:, :, None] * some_times))
                states[:, elements] = _times_complex(vectors, turned).T
            yield states[: len(piece.offsets) - first]
        return states[-1].copy()


def _halvings(angle: float) -> int:
    """The least k with angle / 2^k <= _SERIES_ANGLE."""
    return math.ceil(math.log2(max(1, angle / _SERIES_ANGLE)))


class Squaring(Stepper):
    """For density matrices: exp(G h) is the series of exp(G h / 2^k), squared k times.

    It is kept as E = exp(G h) - 1, which squares as E -> 2 E + E^2. Slow changes then keep their digits
    beside the fastest decay.
    """

    def __init__(self, islands: Islands, poll: Poll) -> None:
        super().__init__(islands, poll)
        self._change_over = lru_cache(maxsize=3)(self._exponential_minus_one)

    @staticmethod
    def work(stretch: Stretch) -> Effort | None:
        islands, size = stretch.islands, stretch.islands.size
        if not stretch.is_constant or islands.rates is None or size > _LARGEST_SQUARED:
            return None
        n_gaps = stretch.n_outputs + len(stretch.pieces)
        angle = (stretch.frequency + islands.fastest_decay) * stretch.duration / n_gaps
        n_exponentials = sum(min(3, len(piece.offsets) + 1) for piece in stretch.pieces)
        n_products = n_exponentials * (_SERIES_TERMS + _halvings(angle))
        each = n_products * (2 * FLOP_SECONDS * size**3 + 2e-9 * size**2 + 1e-7) + n_gaps * 4e-10 * size**2
        calls = (n_products + n_gaps + 20 * n_exponentials) * stretch.n_stacks * CALL_SECONDS
        held = min(n_gaps, stretch.held_outputs)
        peak = 6 * _matrix_bytes(stretch, size**2) + 2 * held * stretch.stack_bytes
        return Effort(len(islands) * each + calls, n_gaps, peak)

    @staticmethod
    def matrix_elements(stretch: Stretch) -> int:
        return stretch.islands.size**2

    def _product(self, left: Array, right: Array) -> Array:
        product, size = np.empty_like(left), self.islands.size
        for rows in portions(size, 1 + left.size // _MATRIX_SPEED, self.poll):
            np.matmul(left[:, rows], right, out=product[:, rows])
        return product

    def _exponential_minus_one(self, factors: tuple[float, ...], gap: float) -> Array:
        islands = self.islands
        halvings = _halvings(gap * (islands.fastest_frequency(np.array(factors)) + islands.fastest_decay))
        generator = MotionGenerator.of(islands, np.array(factors), self.poll, gap / 2**halvings)
        small = generator.matrices(np.arange(islands.size))
        change = small / _SERIES_TERMS
        for order in range(_SERIES_TERMS - 1, 0, -1):
            change = self._product(small, change)
            change += small
            change /= order
        for _ in range(halvings):
            square = self._product(change, change)
            change *= 2
            change += square
        return change

    def advance(self, state: Array, piece: Piece, start: float, gap: float) -> Array:
        change = self._change_over(tuple(piece.first), gap)
        return np.asarray(state + (change @ state.T[:, :, None])[:, :, 0].T)
