"""One batch of trajectories, moved from output to output."""

import math

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.ensemble import Ensemble
from hpcspin.kernels.heun import advance_heun
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.split import advance_spins
from hpcspin.kernels.tiles import TileSpace, advance_tiles
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, PARTS, REALS, WIDE_COMPLEXES, WORDS, vectors
from hpcspin.scheme.dynamics import Dynamics, HeunInterval, SplitInterval
from hpcspin.scheme.layout import Layout
from hpcspin.states.interface import GiveUp
from hpcspin.states.weiss import WeissField, weiss_tables

# Amplitudes times kicks in one call of a kernel: about a tenth of a second, after which a run can stop.
_PORTION = 5 * 10**7


def stream_states(seed: int, purpose: int, batch_index: int, count: int) -> Array:
    """Generator states (trajectory, 4) that depend on nothing else: not on the rank, nor on the lanes."""
    source = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(purpose, batch_index)))
    return (source.random_raw((count, STATE_WORDS)) >> 32).astype(np.uint32)


def groups_for(trajectories: int) -> int:
    return math.ceil(trajectories / LANES)


def stage_count(interval: SplitInterval | HeunInterval) -> int:
    """How often the kernels go over every amplitude in this interval."""
    return len(interval.stages.layers if isinstance(interval, SplitInterval) else interval.fields)


def in_every_lane(amplitudes: Array) -> Array:
    spread = vectors(len(amplitudes), COMPLEXES)
    spread["re"], spread["im"] = amplitudes.real[:, None], amplitudes.imag[:, None]
    return spread


def log_norm(amplitudes: Array, layout: Layout) -> float:
    """ln |psi| for a product of tile states."""
    norms = np.add.reduceat(np.abs(amplitudes.astype(complex)) ** 2, layout.tiles["first_amplitude"])
    return float(np.log(norms).sum() / 2)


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
        self.initial_log_norm = log_norm(dynamics.initial, layout)
        self._log_moduli = self.ensemble.log_weights["re"]
        self._work = vectors(dynamics.work_rows, REALS)
        kicked_states = 2 ** int(layout.tiles["kicked"].max())
        self._space = TileSpace(
            tiles=layout.tiles,
            bond_phases=dynamics.bond_phases,
            parts=self.ensemble.amplitudes.view(PARTS),
            factors=vectors(kicked_states, COMPLEXES),
            populations=vectors(kicked_states, REALS),
            norms=vectors(len(layout.tiles), REALS),
        )
        # Each interval is run on so many groups at a time that it can be given up within moments.
        amplitudes = layout.n_amplitudes * LANES
        sizes = [
            min(max(1, _PORTION // (stage_count(interval) * amplitudes)), max(groups, 1))
            for interval in dynamics.intervals
        ]
        by_size = {size: self._in_portions(size) for size in set(sizes)}
        self._portions = [by_size[size] for size in sizes]
        self._single_spins = layout.largest_tile == 1

    def _in_portions(self, size: int) -> list[tuple[Ensemble, TileSpace]]:
        """Views of `size` groups each. Without trajectories there is one empty view, to compile with."""
        ensemble, space = self.ensemble, self._space
        return [
            (Ensemble(*(array[own] for array in ensemble)), space._replace(parts=space.parts[own]))
            for own in (slice(start, start + size) for start in range(0, len(space.parts) or 1, size))
        ]

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        self.ensemble.amplitudes.view(np.float32)[:] = self.initial.view(np.float32)
        self._log_moduli[:] = -self.initial_log_norm
        self.ensemble.log_weights["im"] = 0
        # Lanes beyond the batch are integrated too, and never counted.
        states = np.ones((self._sides, groups_for(self._batch) * LANES, STATE_WORDS), np.uint32)
        drawn = stream_states(seed, purpose, batch_index, self._sides * self._batch)
        states[:, : self._batch] = drawn.reshape(self._sides, self._batch, STATE_WORDS)
        self.ensemble.streams["bits"] = states.reshape(-1, LANES, STATE_WORDS).swapaxes(1, 2)

    def _move(self, index: int, ensemble: Ensemble, space: TileSpace) -> None:
        interval = self.dynamics.intervals[index]
        shared = self._weiss[index], self.dynamics.mixing, self._work
        if isinstance(interval, HeunInterval):
            advance_heun(ensemble, interval.step, interval.fields, *shared)
        elif self._single_spins:
            advance_spins(ensemble, interval.stages, *shared)
        else:
            advance_tiles(ensemble, interval.stages, *shared, space)

    def advance(self, index: int, give_up: GiveUp = lambda: False) -> bool:
        """From output `index` to the next. False if `give_up` said so on the way."""
        for ensemble, space in self._portions[index]:
            if give_up():
                return False
            self._move(index, ensemble, space)
        if isinstance(interval := self.dynamics.intervals[index], SplitInterval):
            self._log_moduli += interval.log_factor
        return True
