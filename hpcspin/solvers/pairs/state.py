"""Kets and bras that move together, as they are measured."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.pair_ensemble import PairEnsemble
from hpcspin.model import Model
from hpcspin.scheme.dynamics import Dynamics
from hpcspin.solvers.pairs.collective_operators import MomentRecorder, MomentTables
from hpcspin.solvers.pairs.local_operators import LocalRecorder, LocalTables
from hpcspin.states.drawn_spins import DrawnSpins
from hpcspin.states.interface import BATCHES_THAT_FINISH, GiveUp, PreparedState, State
from hpcspin.states.operators import Moments, Operators, Sums
from hpcspin.states.streams import block_size

# Once the tiles' weights have spread this far, no ladder converges, however many samples there are. A batch
# then gives up, so that an `end` far beyond that costs little. Whole weights may still serve a few tiles.
_HOPELESS_SPREAD, _FEWEST_TILES_TO_GIVE_UP = 0.55, 16


class Moving(Protocol):
    """One batch of kets and bras."""

    ensemble: PairEnsemble
    drawn: DrawnSpins | None

    def reset(self, seed: int, purpose: int, batch_index: int) -> None: ...

    def advance(self, index: int, give_up: GiveUp) -> bool: ...


class Motion(Protocol):
    """The tables that move them."""

    @property
    def dynamics(self) -> Dynamics: ...

    def start(self, batch: int) -> Moving: ...


@dataclass(frozen=True)
class PreparedPairs(PreparedState):
    motion: Motion
    batch: int
    n_rungs: int
    local: LocalTables
    moments: dict[str, MomentTables]

    @staticmethod
    def of(
        motion: Motion, model: Model, operators: Operators, batch: int, n_rungs: int, reading: int
    ) -> "PreparedPairs":
        layout, times = motion.dynamics.layout, motion.dynamics.times
        local = LocalTables.of(model, layout, times, operators, n_rungs > 1, reading)
        moments = {
            name: MomentTables.of(operator, layout, reading)
            for name, operator in operators.items()
            if isinstance(operator, Moments)
        }
        return PreparedPairs(motion, batch, n_rungs, local, moments)

    def start(self) -> State:
        return Pairs(self)

    def compile_kernels(self) -> None:
        """Runs each kernel on no trajectories."""
        empty = Pairs(replace(self, batch=0))
        empty.reset(0, 0, 0)
        empty.advance(0, lambda: False)
        empty.expect(0)


class Pairs(State):
    """<O> = E <bra|O|ket> W / E <bra|ket> W on the tiles of O, where W is the weight of the other tiles."""

    def __init__(self, prepared: PreparedPairs) -> None:
        batch, self.n_outputs = prepared.batch, len(prepared.motion.dynamics.times)
        self._n_blocks = batch // block_size(batch, 1) if batch else 1
        self._pairs = prepared.motion.start(batch)
        self._local = LocalRecorder(
            prepared.local, batch, self._n_blocks, prepared.n_rungs, self._pairs.drawn
        )
        self._may_give_up = (
            prepared.n_rungs > 1 and len(prepared.motion.dynamics.layout.tiles) >= _FEWEST_TILES_TO_GIVE_UP
        )
        self._reached, self._must_finish = self.n_outputs, True
        shape = self._n_blocks, self.n_outputs, prepared.n_rungs
        self._moments = {
            name: MomentRecorder(tables, batch, shape) for name, tables in prepared.moments.items()
        }

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        self._pairs.reset(seed, purpose, batch_index)
        self._reached, self._must_finish = self.n_outputs, batch_index < BATCHES_THAT_FINISH

    def advance(self, interval: int, give_up: GiveUp) -> bool:
        return interval + 1 >= self._reached or self._pairs.advance(interval, give_up)

    def expect(self, output: int) -> None:
        if output >= self._reached:
            return
        self._local.record(self._pairs.ensemble, output)
        for recorder in self._moments.values():
            recorder.record(self._pairs.ensemble, output)
        if self._may_give_up and not self._must_finish and self._local.spread_of_weights() > _HOPELESS_SPREAD:
            self._reached = output + 1

    def sums(self) -> dict[str, Sums]:
        sums = self._local.sums() | {name: recorder.sums() for name, recorder in self._moments.items()}
        if self._reached == self.n_outputs:
            return sums
        reached = np.arange(self.n_outputs) < self._reached
        return {
            name: Sums(*(array * reached.reshape(-1, *(1,) * (array.ndim - 2)) for array in recorded))
            for name, recorded in sums.items()
        }

    def independent_units(self, output: int) -> Array:
        return np.arange(self._n_blocks)
