"""One batch of trajectories, moved from output to output."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.ensemble import Ensemble
from hpcspin.kernels.heun import advance_heun
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.split import Stages, advance_spins
from hpcspin.kernels.tiles import TileSpace, advance_tiles
from hpcspin.kernels.vector.lanes import COMPLEXES, REALS, WIDE_COMPLEXES, WORDS, vectors
from hpcspin.scheme.dynamics import Dynamics, HeunInterval, SplitInterval
from hpcspin.scheme.layout import Layout
from hpcspin.solvers.stochastic.kets.weiss import WeissField, weiss_tables
from hpcspin.states.drawn_spins import DrawnSpins
from hpcspin.states.interface import GiveUp
from hpcspin.states.streams import group_portions, groups_for, seed_streams


def log_norms(amplitudes: Array, layout: Layout) -> Array:
    """(tile,): of the squared norm of a product state, as it is after rounding."""
    return np.log(np.add.reduceat(np.abs(amplitudes.astype(complex)) ** 2, layout.tiles["first_amplitude"]))


def in_every_lane(amplitudes: Array) -> Array:
    spread = vectors(len(amplitudes), COMPLEXES)
    spread["re"], spread["im"] = amplitudes.real[:, None], amplitudes.imag[:, None]
    return spread


class Trajectories:
    """`sides` independent sets of `batch` trajectories: the kets and, if there are two, the bras.

    Under `drawn` disorder, a bra has the realisation of the ket with its number.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        batch: int,
        sides: int,
        weiss: WeissField | None,
        drawn: DrawnSpins | None = None,
    ) -> None:
        self.dynamics, self._batch, self._sides, self._drawn = dynamics, batch, sides, drawn
        self.random_fields = drawn.fields if drawn else vectors((0, 0), REALS)
        self._weiss = weiss_tables(weiss, dynamics)
        layout, groups = dynamics.layout, sides * groups_for(batch)
        self.ensemble = Ensemble(
            amplitudes=vectors((groups, layout.n_amplitudes), COMPLEXES),
            log_weights=vectors(groups, WIDE_COMPLEXES),
            streams=vectors((groups, STATE_WORDS), WORDS),
        )
        self._by_side = [
            Ensemble(*arrays)
            for arrays in zip(*(np.split(array, sides) for array in self.ensemble), strict=True)
        ]
        self._initial = in_every_lane(dynamics.initial)
        self._initial_log_norm = float(log_norms(dynamics.initial, layout).sum() / 2)
        self._work = vectors(dynamics.work_rows, REALS)
        kicked_states = 2 ** int(layout.tiles["kicked"].max())
        self._space = TileSpace(
            tiles=layout.tiles,
            bond_phases=dynamics.bond_phases,
            factors=vectors(kicked_states, COMPLEXES),
            populations=vectors(kicked_states, REALS),
            norms=vectors(len(layout.tiles), REALS),
        )
        self._single_spins = layout.largest_tile == 1

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        self.ensemble.amplitudes.view(np.float32)[:] = self._initial.view(np.float32)
        if self._drawn:
            self._drawn.draw(seed, batch_index)
            for side in self._by_side:
                self._drawn.flip(side.amplitudes)
        self.ensemble.log_weights["re"] = -self._initial_log_norm
        self.ensemble.log_weights["im"] = 0
        seed_streams(self.ensemble.streams, self._sides, self._batch, seed, purpose, batch_index)

    def _take_split_steps(self, index: int, ensemble: Ensemble, stages: Stages) -> None:
        shared = self._weiss[index], self.dynamics.mixing, self._work
        if self._single_spins:
            advance_spins(ensemble, stages, *shared)
        else:
            advance_tiles(ensemble, stages, *shared, self._space)

    def _move(self, index: int, groups: slice) -> None:
        """With random fields the `groups` count within each side, and otherwise over all."""
        interval = self.dynamics.intervals[index]
        if isinstance(interval, HeunInterval):
            ensemble = _portion_of(self.ensemble, groups)
            advance_heun(
                ensemble, interval.step, interval.fields, self._weiss[index], self.dynamics.mixing, self._work
            )
        elif self._drawn and self._drawn.has_fields:
            stages, growth = self._drawn.stages(interval, groups)
            for side in self._by_side:
                self._take_split_steps(index, _portion_of(side, groups), stages)
                side.log_weights["re"][groups] -= growth / 2
        else:
            self._take_split_steps(index, _portion_of(self.ensemble, groups), interval.stages)
            self.ensemble.log_weights["re"][groups] += interval.log_factor

    def advance(self, index: int, give_up: GiveUp = lambda: False) -> bool:
        """From output `index` to the next. False if `give_up` said so on the way."""
        n_groups = groups_for(self._batch) * (1 if self._drawn and self._drawn.has_fields else self._sides)
        interval = self.dynamics.intervals[index]
        n_stages = len(interval.stages.layers if isinstance(interval, SplitInterval) else interval.fields)
        for groups in group_portions(n_groups, len(self._initial) * n_stages):
            if give_up():
                return False
            self._move(index, groups)
        return True


def _portion_of(ensemble: Ensemble, groups: slice) -> Ensemble:
    return Ensemble(ensemble.amplitudes[groups], ensemble.log_weights[groups], ensemble.streams[groups])
