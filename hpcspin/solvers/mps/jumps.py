"""Decoherence as quantum jumps. Their mean over trajectories is each spin's exact channel."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Decoherence
from hpcspin.solvers.mps.chain import Chain
from hpcspin.solvers.mps.gates import on_each_spin, spin_operators

_FALL, _RISE, _PHASE = range(3)


class Jumps:
    """A spin jumps once its chances have added up to a random threshold.

    The thresholds depend on the seed and the spin alone, so twins jump at nearly the same times.
    """

    def __init__(self, rates: Decoherence, seed: int, labels: Array, block: int) -> None:
        """`labels` (place,) tell the spins apart, wherever a row puts them."""
        self._rates, self._seed, self._labels, self._block = rates, seed, labels, block
        self._counts = np.zeros((3, len(labels)), int)
        self._left = np.reshape(
            [self._threshold(*where) for where in np.ndindex(self._counts.shape)], (3, -1)
        )

    def _threshold(self, kind: int, place: int) -> float:
        self._counts[kind, place] += 1
        return float(
            np.random.default_rng(
                [self._seed, kind, self._labels[place], self._counts[kind, place]]
            ).exponential()
        )

    def _happens(self, kind: int, place: int, chance: float) -> bool:
        self._left[kind, place] += np.log(max(1 - chance, 1e-300))
        if has_jumped := self._left[kind, place] < 0:
            self._left[kind, place] = self._threshold(kind, place)
        return bool(has_jumped)

    def act(self, chain: Chain, time: float) -> None:
        rates, size = self._rates, self._block
        total = rates.decay + rates.pumping
        fall, rise = (
            np.array([rates.decay, rates.pumping]) * -np.expm1(-total * time) / np.where(total > 0, total, 1)
        )
        # A spin that does not jump loses some coherence by that. Reversing its phase takes the rest.
        kept = np.exp(-(rates.dephasing + total / 2) * time) / np.sqrt(
            np.maximum((1 - fall) * (1 - rise), 1e-300)
        )
        for place in np.flatnonzero(kept < 1).tolist():
            if self._happens(_PHASE, place, (1 - kept[place]) / 2):
                chain.rotate(place // size, 2 * spin_operators(size)[3 * (place % size) + 2])

        def operator_for(block: int, density: Array) -> Array:
            factors, chances = [], density.diagonal().real.reshape([2] * size)
            for place in range(block * size, (block + 1) * size):
                up, down = chances.reshape(2, -1).sum(axis=1) / chances.sum()
                if self._happens(_FALL, place, up * fall[place]):
                    factors.append(np.array([[0.0, 0], [1, 0]]))
                elif self._happens(_RISE, place, down * rise[place] / (1 - up * fall[place])):
                    factors.append(np.array([[0.0, 1], [0, 0]]))
                else:
                    factors.append(np.diag(np.sqrt([1 - fall[place], 1 - rise[place]])))
                chances = np.tensordot(np.square(factors[-1]).sum(axis=0), chances, 1)
            return on_each_spin(np.array(factors))

        if total.any():
            chain.collapse(operator_for)
