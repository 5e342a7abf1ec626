"""One batch of trajectories, moved from output to output."""

from collections.abc import Callable

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.ensemble import Ensemble
from hpcspin.kernels.heun import advance_heun
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.split import advance_spins
from hpcspin.kernels.tiles import TileSpace, advance_tiles
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, PARTS, REALS, WIDE_COMPLEXES, WORDS, vectors
from hpcspin.sampling.plan import Dynamics, HeunLeg, SplitLeg
from hpcspin.sampling.weiss import WeissField, weiss_tables

# The purpose of a stream; a Weiss iteration uses its own number, from 1.
PRODUCTION = 0
# Amplitudes times kicks in one call of a kernel: about a tenth of a second, after which a run can stop.
_PORTION = 5 * 10**7


def stream_states(seed: int, purpose: int, batch_index: int, count: int) -> Array:
    """Generator states (trajectory, 4) that depend on nothing else: not on the rank, nor on the lanes."""
    source = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(purpose, batch_index)))
    return (source.random_raw((count, STATE_WORDS)) >> 32).astype(np.uint32)


def groups_for(trajectories: int) -> int:
    return -(-trajectories // LANES)


def in_every_lane(amplitudes: Array) -> Array:
    spread = vectors(len(amplitudes), COMPLEXES)
    spread["re"], spread["im"] = amplitudes.real[:, None], amplitudes.imag[:, None]
    return spread


class Trajectories:
    """`sides` independent sets of `batch` trajectories: the kets and, if there are two, the bras."""

    def __init__(self, dynamics: Dynamics, batch: int, sides: int, weiss: WeissField | None) -> None:
        self.dynamics, self._batch, self._sides = dynamics, batch, sides
        self._weiss = weiss_tables(weiss, dynamics)
        layout, groups = dynamics.layout, sides * groups_for(batch)
        self.ensemble = Ensemble(
            amplitudes=vectors((groups, layout.n_amplitudes), COMPLEXES),
            log_weights=vectors(groups, WIDE_COMPLEXES),
            streams=vectors((groups, STATE_WORDS), WORDS),
        )
        self.initial = in_every_lane(dynamics.initial)
        # The weight normalises the initial state as it is after rounding.
        norms = np.add.reduceat(
            np.abs(dynamics.initial.astype(complex)) ** 2, layout.tiles["first_amplitude"]
        )
        self.initial_log_norm = float(np.log(norms).sum() / 2)
        self._log_moduli = self.ensemble.log_weights["re"]
        self._work = vectors(dynamics.work_rows, REALS)
        kicked_states = 2 ** int(layout.tiles["kicked"].max())
        space = TileSpace(
            tiles=layout.tiles,
            bond_phases=dynamics.bond_phases,
            parts=self.ensemble.amplitudes.view(PARTS),
            factors=vectors(kicked_states, COMPLEXES),
            populations=vectors(kicked_states, REALS),
            norms=vectors(len(layout.tiles), REALS),
        )
        first = dynamics.legs[0]
        kicks = len(first.stages.layers if isinstance(first, SplitLeg) else first.fields)
        size = max(1, _PORTION // (kicks * layout.n_amplitudes * LANES))
        self._portions = [
            (Ensemble(*(array[own] for array in self.ensemble)), space._replace(parts=space.parts[own]))
            for own in (slice(start, start + size) for start in range(0, max(groups, 1), size))
        ]
        self._single_spins = layout.largest_tile == 1

    def restart(self, seed: int, purpose: int, batch_index: int) -> None:
        self.ensemble.amplitudes.view(np.float32)[:] = self.initial.view(np.float32)
        self._log_moduli[:] = -self.initial_log_norm
        self.ensemble.log_weights["im"] = 0
        # Lanes beyond the batch are integrated too, and never counted.
        states = np.ones((self._sides, groups_for(self._batch) * LANES, STATE_WORDS), np.uint32)
        drawn = stream_states(seed, purpose, batch_index, self._sides * self._batch)
        states[:, : self._batch] = drawn.reshape(self._sides, self._batch, STATE_WORDS)
        self.ensemble.streams["bits"] = states.reshape(-1, LANES, STATE_WORDS).swapaxes(1, 2)

    def _move(self, index: int, ensemble: Ensemble, space: TileSpace) -> None:
        leg, shared = self.dynamics.legs[index], (self._weiss[index], self.dynamics.mixing, self._work)
        if isinstance(leg, HeunLeg):
            advance_heun(ensemble, leg.step, leg.fields, *shared)
        elif self._single_spins:
            advance_spins(ensemble, leg.stages, *shared)
        else:
            advance_tiles(ensemble, leg.stages, *shared, space)

    def advance(self, index: int, give_up: Callable[[], bool] = lambda: False) -> bool:
        """From output `index` to the next. False if `give_up` said so on the way."""
        for ensemble, space in self._portions:
            if give_up():
                return False
            self._move(index, ensemble, space)
        if isinstance(leg := self.dynamics.legs[index], SplitLeg):
            self._log_moduli += leg.log_factor
        return True
