"""Disorder that changes the bonds: each batch is one realisation, with a state of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.scheme.close_pairs import BondCap
from hpcspin.scheme.settings import Settings
from hpcspin.states.interface import DRAWING_BONDS, GiveUp, PreparedState, State
from hpcspin.states.operators import Operators, Sums, restrict, scatter

# From a model, its kind of `Settings`, the operators and the size of a batch.
Prepare = Callable[[Model, Any, Operators, int], PreparedState]


@dataclass(frozen=True)
class PreparedDrawnBonds(PreparedState):
    """Nothing can be tabulated before the bonds are drawn, so every rank gets the model itself."""

    prepare: Prepare  # the kind of state that evolves a realisation
    model: Model
    settings: Settings
    operators: Operators
    batch: int
    allowance: BondCap | None  # None if spins are only missing, which makes no bond stronger

    def start(self) -> State:
        return DrawnBonds(self)

    def compile_kernels(self) -> None:
        """The model with every spin in its place needs the same kernels as a realisation."""
        self.prepare(self.model, self.settings, self.operators, self.batch).compile_kernels()


class DrawnBonds(State):
    """The samples of a batch share their bonds, so the batch is one block and one independent unit."""

    def __init__(self, prepared: PreparedDrawnBonds) -> None:
        self._prepared = prepared
        self.n_outputs = len(prepared.settings.times)
        self._sites = prepared.model.sites
        self._state: State | None = None  # None while the realisation has no spin at all

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        prepared = self._prepared
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(DRAWING_BONDS, batch_index)))
        model = prepared.model.with_drawn_bonds(rng)
        self._sites, self._state = model.sites, None
        if len(model.sites):
            model, settings = (
                prepared.allowance.fit(model) if prepared.allowance else (model, prepared.settings)
            )
            operators = restrict(prepared.operators, model.sites)
            self._state = prepared.prepare(model, settings, operators, prepared.batch).start()
            self._state.reset(seed, purpose, batch_index)

    def advance(self, interval: int, give_up: GiveUp) -> bool:
        return self._state is None or self._state.advance(interval, give_up)

    def expect(self, output: int) -> None:
        if self._state is not None:
            self._state.expect(output)

    def sums(self) -> dict[str, Sums]:
        operators, n_sites = self._prepared.operators, self._prepared.model.n_sites
        if self._state is None:
            empty = {name: operator.without_spins(n_sites) for name, operator in operators.items()}
            return {
                name: Sums(*(self._prepared.batch * array[None, None, None] for array in sums))
                for name, sums in empty.items()
            }
        n_blocks = len(self._state.independent_units(0))

        def over_blocks(array: Array) -> Array:
            return np.broadcast_to(array, (n_blocks, *array.shape[1:])).sum(axis=0, keepdims=True)

        whole = {name: Sums(*map(over_blocks, sums)) for name, sums in self._state.sums().items()}
        return scatter(operators, whole, self._sites, n_sites)

    def independent_units(self, output: int) -> Array:
        return np.zeros(1, int)


def prepare_for_any_bonds(
    prepare: Prepare, model: Model, settings: Settings, operators: Operators, batch: int
) -> PreparedState:
    """Once if the bonds are fixed, and otherwise anew for each batch."""
    if not (model.disorder and model.disorder.changes_bonds):
        return prepare(model, settings, operators, batch)
    uneven = model.disorder.couplings or model.disorder.positions
    allowance = BondCap.of(model, settings) if uneven else None
    return PreparedDrawnBonds(prepare, model, settings, operators, batch, allowance)
