"""Kets and bras that move independently, by split steps or by Heun's, and meet only to be measured."""

from dataclasses import dataclass, replace

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.pairs.tile_elements import WEIGHTED
from hpcspin.model import Disorder, Model
from hpcspin.scheme.dynamics import Dynamics
from hpcspin.scheme.frame import kernel_spinors
from hpcspin.solvers.pairs.term_list import TermList, TermTables
from hpcspin.solvers.stochastic.kets.brackets import Brackets
from hpcspin.solvers.stochastic.kets.partners import independent_units, realisations
from hpcspin.solvers.stochastic.kets.recorders import needs_sites, recorder_for
from hpcspin.solvers.stochastic.kets.trajectories import Trajectories
from hpcspin.solvers.stochastic.kets.weiss import WeissField
from hpcspin.solvers.stochastic.settings import StochasticSettings
from hpcspin.states.drawn_spins import DrawnSpins
from hpcspin.states.interface import GiveUp, PreparedState, State
from hpcspin.states.operators import Hamiltonian, Operators, Sums


@dataclass(frozen=True)
class PreparedKets(PreparedState):
    dynamics: Dynamics
    operators: Operators
    batch: int
    partners: Array  # (output,)
    hamiltonian: TermTables | None  # if it is measured
    reference: Array  # the amplitudes that the return amplitude refers to: those before any pulse
    disorder: Disorder | None
    weiss: WeissField | None  # None if each ket follows its own spins

    def start(self) -> State:
        return IndependentKets(self)

    def compile_kernels(self) -> None:
        """Moves no trajectories, and measures one where it starts."""
        drawn = DrawnSpins(self.dynamics, self.disorder, np.zeros(0, int)) if self.disorder else None
        empty = Trajectories(self.dynamics, 0, 1, None, drawn)
        empty.reset(0, 0, 0)
        empty.advance(0)
        single = IndependentKets(replace(self, batch=1, partners=np.ones(1, int), weiss=None))
        single.reset(0, 0, 0)
        single.expect(0)


def prepare_kets(
    model: Model, settings: StochasticSettings, operators: Operators, batch: int, weiss: WeissField | None
) -> PreparedKets:
    # Not at the top: it loads SciPy, which a rank that only receives the tables can do without.
    from hpcspin.scheme.planning import build_dynamics

    dynamics = build_dynamics(model, settings, settings.times)
    hamiltonian = None
    if any(isinstance(operator, Hamiltonian) for operator in operators.values()):
        terms = TermList(dynamics.layout)
        terms.add_hamiltonian(0, model, dynamics.times)
        hamiltonian = terms.tables(WEIGHTED)
    reference = dynamics.layout.product_state(kernel_spinors(model.spinors)).astype(np.complex64)
    disorder = model.disorder and model.disorder.without_bonds()
    weiss = weiss and weiss.restricted(model.sites)
    return PreparedKets(
        dynamics, operators, batch, settings.partners_by_output, hamiltonian, reference, disorder, weiss
    )


class IndependentKets(State):
    """<O> = E <bra|O|ket> / E <bra|ket>, where each ket meets several bras, its partners."""

    def __init__(self, prepared: PreparedKets) -> None:
        operators, batch = prepared.operators, prepared.batch
        self.n_outputs = len(prepared.dynamics.times)
        most = int(prepared.partners.max())
        disorder = prepared.disorder
        drawn = DrawnSpins(prepared.dynamics, disorder, realisations(batch, most)) if disorder else None
        self.trajectories = Trajectories(prepared.dynamics, batch, 2, prepared.weiss, drawn)
        with_sites = any(map(needs_sites, operators.values()))
        self._brackets = Brackets(
            self.trajectories, batch, prepared.partners, prepared.hamiltonian, with_sites
        )
        self._recorders = {
            name: recorder_for(operator, self._brackets, prepared.reference)
            for name, operator in operators.items()
        }
        block = self._brackets.block
        units = {count: independent_units(batch, block, count) for count in set(prepared.partners)}
        # Partners share their disorder from the start, also at the outputs where they are not yet paired.
        self._units = [units[most if drawn else count] for count in prepared.partners]

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        self.trajectories.reset(seed, purpose, batch_index)

    def advance(self, interval: int, give_up: GiveUp) -> bool:
        return self.trajectories.advance(interval, give_up)

    def expect(self, output: int) -> None:
        self._brackets.measure(output)
        for recorder in self._recorders.values():
            recorder.record(output)

    def sums(self) -> dict[str, Sums]:
        # The blocks go first, and whole weights are the only rung.
        return {
            name: Sums(*(array.swapaxes(0, 1)[:, :, None] for array in recorder.sums()))
            for name, recorder in self._recorders.items()
        }

    def independent_units(self, output: int) -> Array:
        return self._units[output]
