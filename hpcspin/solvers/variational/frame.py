"""The axis along which the walkers' spins are up or down, and the Hamiltonian in Pauli matrices about it."""

import numpy as np
from scipy.spatial.transform import Rotation

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.kernels.walkers import Terms
from hpcspin.model import Model, Pulse

_ROUNDING = 1e-9


def starting_spins(model: Model) -> Array:
    """(spin, 3): unit vectors, after the pulses at t = 0."""
    spins = 2 * model.bloch
    for pulse in model.pulses:
        if pulse.time == 0:
            spins = Rotation.from_rotvec(pulse.vectors_at(np.arange(model.n_sites))).apply(spins)
    return np.asarray(spins)


def half_turns_across(vector: Array, axis: int) -> int | None:
    """0 for a turn about the axis, 1 for one that reverses it, and None for any other."""
    kept = Rotation.from_rotvec(vector).as_matrix()[axis, axis]
    return int(kept < 0) if abs(abs(kept) - 1) < _ROUNDING**1.5 else None


def _crossing_pulse(model: Model, axis: int) -> Pulse | None:
    return next((p for p in model.pulses if p.time > 0 and half_turns_across(p.vector, axis) is None), None)


def choose_axis(model: Model, end: float) -> int:
    """The one in which the couplings differ most from Heisenberg's. That part is followed exactly.

    Couplings that flip two spins at a pole together lead out of Jastrow's states at once, so they come last.
    """
    spins, merits = starting_spins(model), []
    for axis in (2, 0, 1):
        at_pole, across = np.abs(spins[:, axis]) > 0.99, np.arange(3) != axis
        anisotropy = stuck = 0.0
        for term in model.coupling_terms:
            squares = np.square(term.factors * term.schedule.largest(0, end))
            anisotropy += squares.sum() * (term.matrix[axis, axis] - term.matrix.trace() / 3) ** 2
            stuck += (
                squares @ at_pole[term.bonds].all(axis=1) * np.square(term.matrix[across][:, across]).sum()
            )
        is_open = stuck <= anisotropy / 10
        merits.append((is_open, float(f"{anisotropy:.9g}"), _crossing_pulse(model, axis) is None, axis))
    axis = max(merits, key=lambda merit: merit[:3])[3]
    if pulse := _crossing_pulse(model, axis):
        raise InputError(
            f'pulses: the one at t = {pulse.time:g} cannot go with the solver "variational", whose spins are '
            f"along {'xyz'[axis]}. It takes turns about that axis, and half turns across it. "
            '"wigner" takes any pulse.'
        )
    return axis


class FrameHamiltonian:
    """H = sum_k schedules[k](t) sum_{i<j} K_ij^ac sigma_i^a sigma_j^c, with z as the walkers' axis.

    As in the kernels there is one more spin, whose sigma^z is 1. Its couplings are the fields.
    """

    def __init__(self, model: Model, axis: int) -> None:
        n, self.schedules = model.n_sites, model.schedules
        self.axes = axes = (axis + np.arange(1, 4)) % 3  # the job's axis for each of x, y and z
        self.pairs = np.concatenate([model.pairs, np.column_stack([np.arange(n), np.full(n, n)])])
        self.couplings = k = np.zeros((len(self.schedules), len(self.pairs), 3, 3))
        for term, rows in zip(model.coupling_terms, model.pair_of_bond, strict=True):
            matrix, ascends = term.matrix[np.ix_(axes, axes)], term.bonds[:, :1] < term.bonds[:, 1:]
            directed = np.where(ascends[..., None], matrix, matrix.T) * term.factors[:, None, None]
            np.add.at(k[self.schedules.index(term.schedule)], rows, -directed / 4)
        for field in model.field_terms:
            k[self.schedules.index(field.schedule), -n:, :, 2] -= field.field[:, axes] / 2

        used = np.abs(k).sum(axis=0) > 0
        forward, backward = (np.flatnonzero(block.any(axis=1)) for block in (used[:, :2, 2], used[:, 2, :2]))
        self._flips = np.concatenate([self.pairs[forward], self.pairs[backward, ::-1]])
        # <z|sigma^y|-z> = -i z.
        self._flip_amplitudes = np.concatenate(
            [k[..., :2, 2][:, forward], k[..., 2, :2][:, backward]], axis=1
        ) @ [1, -1j]
        bonds = np.flatnonzero(used[:, :2, :2].any(axis=(1, 2)))
        xx, xy, yx, yy = (k[:, bonds, a, c] for a, c in np.ndindex(2, 2))
        by_spins = [xx - zi * zj * yy - 1j * (zj * xy + zi * yx) for zi in (1, -1) for zj in (1, -1)]
        # Exchange keeps as much zz as makes it Heisenberg's, under which parallel spins stay as they are.
        self._bonds, self._bond_amplitudes = self.pairs[bonds], np.stack([*by_spins, (xx + yy) / 2], axis=-1)
        self._diagonal = k[:, :, 2, 2] - (k[:, :, 0, 0] + k[:, :, 1, 1]) / 2

    def factors(self, time: float, is_before: bool = False) -> Array:
        return np.array([(each.before if is_before else each.at)(time) for each in self.schedules])

    def diagonal(self, factors: Array) -> Array:
        """The part of H that only turns the phases of W, as a symmetric matrix like it."""
        matrix = np.zeros((self.pairs[-1, 1] + 1,) * 2)
        matrix[self.pairs[:, 0], self.pairs[:, 1]] = factors @ self._diagonal
        return np.asarray(matrix + matrix.T)

    def terms(self, factors: Array, jastrow: Array) -> Terms:
        """The rest of H. Flipping i and j multiplies psi by r_i r_j exp(4 W_ij z_i z_j)."""
        amplitudes = np.tensordot(factors, self._bond_amplitudes, 1)
        together = np.exp(4 * jastrow[self._bonds[:, 0], self._bonds[:, 1], None])
        amplitudes[:, [0, 3]] *= together
        amplitudes[:, 1:3] /= together
        flips = factors @ self._flip_amplitudes
        return Terms(self._flips, flips.astype(np.complex64), self._bonds, amplitudes.astype(np.complex64))
