"""One iteration of the self-consistent Weiss field: the mean of the kets' own spins, without weights."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.measure import sum_bloch_vectors
from hpcspin.kernels.vector.lanes import REALS, vectors
from hpcspin.sampling.batch import Sampler, finite
from hpcspin.scheme.dynamics import Dynamics
from hpcspin.scheme.frame import TO_KERNEL
from hpcspin.solvers.stochastic.kets.trajectories import Trajectories
from hpcspin.solvers.stochastic.kets.weiss import WeissField
from hpcspin.states.interface import GiveUp
from hpcspin.states.streams import present

# On a grid this fine the spins add without rounding, so every rank count gets the very same field.
_WEISS_GRID = 2**16


@dataclass(frozen=True)
class WeissPlan:
    seed: int
    batch: int
    number: int  # of the iteration, from 1
    weiss: WeissField | None  # that of the iteration before
    dynamics: Dynamics  # with the field's own times as its outputs
    coupled_axes: Array  # (3,): of the job's x, y and z; a Weiss field along the others would do nothing
    uniform: bool  # whether the mean over the sites stands for all

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.dynamics.times), 1 if self.uniform else self.dynamics.layout.n_sites, 3

    def compile_kernels(self) -> None:
        empty = Trajectories(self.dynamics, 0, 1, None)
        empty.advance(0)
        sum_bloch_vectors(empty.ensemble, self.dynamics.layout.tiles, present(0), present(0), np.zeros(0))

    def sampler(self) -> Sampler:
        return WeissSampler(self)


class WeissSampler:
    """Sums <ket|S|ket> / <ket|ket> over the kets, as (time, site, 3)."""

    def __init__(self, plan: WeissPlan) -> None:
        self._plan, self.shape = plan, plan.shape
        self._kets = Trajectories(plan.dynamics, plan.batch, 1, plan.weiss)

    def add_batch(self, index: int, sums: Array, give_up: GiveUp) -> bool:
        plan, kets, layout = self._plan, self._kets, self._plan.dynamics.layout
        kets.reset(plan.seed, plan.number, index)
        spins, lanes = np.zeros((len(sums), 3 * layout.n_sites)), present(plan.batch)
        scratch = vectors(3 * layout.n_sites, REALS)
        for output, row in enumerate(spins):
            if output and not kets.advance(output - 1, give_up):
                return False
            sum_bloch_vectors(kets.ensemble, layout.tiles, lanes, scratch, row)
        by_site = spins.reshape(len(sums), -1, 3)[:, layout.spin_of_site] @ (TO_KERNEL * plan.coupled_axes)
        field = by_site.mean(axis=1, keepdims=True) if plan.uniform else by_site
        sums += np.round(finite(field, index) * _WEISS_GRID) / _WEISS_GRID
        return True
