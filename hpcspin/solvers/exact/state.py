"""The exact solver as a state: each sample is one realisation of the disorder, solved without noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.ising_steps import rotate_spins, turn_phases
from hpcspin.kernels.state_vectors import add_diagonal, add_entries, sum_strings
from hpcspin.model import Model
from hpcspin.model.model import bloch_vectors
from hpcspin.solvers.exact.demands import (
    realisations_at_once,
    refuse_endless_route,
    refuse_large_islands,
)
from hpcspin.solvers.exact.islands import Islands, islands_by_size, space_of
from hpcspin.solvers.exact.pieces import cut_into_pieces
from hpcspin.solvers.exact.realisations import Realisations, Streams, draw_realisations
from hpcspin.solvers.exact.route import Route
from hpcspin.solvers.exact.spaces import code_of
from hpcspin.solvers.one_state.collectors import COLLECTORS, Preparation
from hpcspin.solvers.one_state.means import Means
from hpcspin.states.interface import Poll, PreparedState, Saved, SolvedState, State
from hpcspin.states.operators import Operators, Sums

# Realisations are summed in blocks of so many, which are the independent units of the errors.
_BLOCK = 32


@dataclass(frozen=True, eq=False)
class PreparedExactState(PreparedState):
    """The model keeps its disorder: the state draws all of it, bonds and missing spins included."""

    model: Model
    times: Array
    operators: Operators
    batch: int

    def start(self) -> State:
        return ExactState(self)

    def compile_kernels(self) -> None:
        vectors: Array = np.zeros(1, space_of(self.model).dtype)
        indices = np.zeros(0, int)
        add_diagonal(vectors, vectors, vectors)
        add_entries(vectors, vectors, indices, indices, indices, vectors[None])
        if not self.model.decoherence:
            sum_strings(np.zeros((1, 0, 1)), vectors[None, None], indices, indices)
            turn_phases(vectors[None], np.zeros((1, 0, 0)), vectors)
            rotate_spins(vectors[None].view(float), np.zeros((1, 0)), np.zeros((1, 0)))


class _Snapshots(Means):
    def __init__(self, islands: Islands, first: int, states: Array, factors: Array, poll: Poll) -> None:
        """`states` are (time, element, island) from the `first` output on; `factors` (output, schedule)."""
        super().__init__(islands.sites, islands.realisations, slice(first, first + len(states)), poll)
        self._islands, self._states, self._factors = islands, states, factors[self.outputs]

    def _of_codes(self, codes: Array) -> Array:
        """(time, *codes.shape, island)."""
        distinct, places = np.unique(codes, return_inverse=True)
        means = self._islands.space.expectations(self._states, distinct, self.poll)
        return means[:, places.reshape(codes.shape)]

    def single_spins(self) -> Array:
        return self._of_codes(code_of(np.arange(len(self.sites)), np.arange(3)[:, None]))

    def pairs(self, i: Array, j: Array, a: int, c: int) -> Array:
        return self._of_codes(code_of(i, a) | code_of(j, c))

    def string(self, axes: Array) -> Array:
        codes = code_of(np.arange(len(self.sites))[:, None], axes).sum(axis=0)
        distinct, places = np.unique(codes, return_inverse=True)
        return self._of_codes(distinct)[:, places, np.arange(len(codes))]

    def energy(self) -> Array:
        products = self._of_codes(self._islands.codes)
        by_schedule = np.einsum("kps,tps->tks", self._islands.coefficients, products)
        return np.asarray(np.einsum("tk,tks->ts", self._factors, by_schedule))

    def log_overlap(self) -> Array:
        initial = self._islands.space.product_state(self._islands.spinors)
        overlaps = np.abs(np.einsum("es,tes->ts", initial.conj(), self._states))
        return np.asarray(np.log(overlaps + np.finfo(float).tiny))


class ExactState(SolvedState):
    """Islands go through the whole run a stack at a time, so that memory does not grow with their number."""

    def __init__(self, prepared: PreparedExactState) -> None:
        self._model, self._times, self._operators = prepared.model, prepared.times, prepared.operators
        self.n_outputs, self._batch = len(prepared.times), prepared.batch
        self._block = self._batch if self._batch % _BLOCK else _BLOCK
        self._pieces = cut_into_pieces(self._model, self._times, self._operators)
        self._factors = np.concatenate([piece.factors_at(piece.offsets) for piece in self._pieces])
        self._saved: Saved = {}
        self._stack = self._done = 0  # the stack under way, and the outputs that it has passed

    def independent_units(self, output: int) -> Array:
        return np.arange(self._batch // self._block)

    def saved(self) -> Saved:
        totals = {f"totals {k}": each.totals.copy() for k, each in enumerate(self._collectors.values())}
        place, time = np.array([self._stack, self._done]), self._times[self._done - 1 : self._done]
        return totals | {"place": place, "state": self._latest.copy(), "time": time}

    def restore(self, saved: Saved) -> None:
        self._saved = saved

    def sums(self) -> dict[str, Sums]:
        """Those of the realisations under way count at the outputs that all their islands have passed."""
        sums = {name: Sums(*(half.copy() for half in both)) for name, both in self._sums.items()}
        passed = slice(self._done if self._stack >= self._n_stacks - 1 else 0)
        blocks, starts = np.unique(self._under_way // self._block, return_index=True)
        for name, collector in self._collectors.items():
            values, weights = (
                np.moveaxis(np.add.reduceat(half, starts, -1, float), -1, 0) for half in collector.sums()
            )
            sums[name].values[blocks, passed, 0] += values[:, passed]
            sums[name].weights[blocks, passed, 0] += weights[:, None]
        return sums

    def solving(self, poll: Poll) -> Iterator[float]:
        leading, n_sites = (self._batch // self._block, self.n_outputs, 1), self._model.n_sites
        self._sums = {
            name: Sums(*(np.zeros(leading + shape) for shape in operator.shapes(n_sites)))
            for name, operator in self._operators.items()
        }
        at_once = realisations_at_once(self._model, self.n_outputs, self._operators)
        streams = Streams.of(self.seeds)
        for first in range(0, self._batch, at_once):
            poll()
            self._sums = self.sums() if first else self._sums
            self._under_way = np.arange(first, min(first + at_once, self._batch))
            yield from self._solve(
                draw_realisations(self._model, len(self._under_way), streams, self._times[-1]), poll
            )

    def _stacks(self, drawn: Realisations, poll: Poll) -> Iterator[tuple[Islands, Route]]:
        refuse_large_islands(self._model, drawn)
        for alike in islands_by_size(self._model, drawn):
            route = Route.of(alike, self._pieces, poll)
            refuse_endless_route(self._model, route)
            yield from ((alike[k : k + route.stack], route) for k in range(0, len(alike), route.stack))

    def _solve(self, drawn: Realisations, poll: Poll) -> Iterator[float]:
        bloch = bloch_vectors(drawn.spinors[:, ::-1]).reshape(*drawn.present.shape, 3).swapaxes(0, 1)
        prepared = Preparation(drawn.present.T, bloch, self._factors @ drawn.offsets)
        self._collectors = {
            name: COLLECTORS[type(each)](each, prepared) for name, each in self._operators.items()
        }
        stacks, resumed = list(self._stacks(drawn, poll)), self._saved
        first, self._done = resumed["place"] if resumed else (0, 0)
        for index, collector in enumerate(self._collectors.values()) if resumed else ():
            collector.totals[...] = resumed[f"totals {index}"]
        self._n_stacks = len(stacks)
        for self._stack in range(first, len(stacks)):
            islands, route = stacks[self._stack]
            self._done *= self._stack == first
            if self._done == self.n_outputs:
                continue
            if repeated := int(self._done > 0):
                later = cut_into_pieces(self._model, self._times[self._done - 1 :], self._operators)
                route = Route.of(islands, later, poll)
            start = resumed["state"] if repeated else islands.space.product_state(islands.spinors)
            for states in filter(len, route.states(islands, start, poll)):
                states, repeated = states[repeated:], 0
                snapshots = _Snapshots(islands, self._done, states, self._factors, poll)
                for collector in self._collectors.values() if len(states) else ():
                    collector.add(snapshots)
                self._done += len(states)
                if len(states) and self._done > 1:
                    self._latest = states[-1]
                    yield float(self._times[self._done - 1])
        self._stack, self._done = len(stacks), self.n_outputs
