"""One batch from its seed to its sums: for the observables, or for the next Weiss field."""

from collections.abc import Callable
from itertools import pairwise
from typing import Protocol

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import HpcspinError
from hpcspin.kernels.measure import sum_bloch_vectors
from hpcspin.kernels.vector.lanes import REALS, vectors
from hpcspin.sampling.columns import block_size
from hpcspin.sampling.observables import Meter, compile_measurements
from hpcspin.sampling.partners import present
from hpcspin.sampling.plan import Plan
from hpcspin.sampling.trajectories import PRODUCTION, Trajectories
from hpcspin.sampling.weiss import WeissField
from hpcspin.scheme.frame import TO_KERNEL


class Sampler(Protocol):
    shape: tuple[int, ...]

    def add_batch(self, index: int, sums: Array, give_up: Callable[[], bool]) -> bool:
        """Adds the batch to `sums`, unless `give_up` says so on the way. Tells whether it did."""


def _integrate(
    trajectories: Trajectories, record: Callable[[int], None], give_up: Callable[[], bool]
) -> bool:
    record(0)
    for leg in range(len(trajectories.dynamics.legs)):
        if not trajectories.advance(leg, give_up):
            return False
        record(leg + 1)
    return True


def _finite(sums: Array, index: int) -> Array:
    if not np.isfinite(sums).all():
        raise HpcspinError(f"a trajectory of batch {index} diverged; lower time.step")
    return sums


class ObservableSampler:
    def __init__(self, plan: Plan, weiss: WeissField | None) -> None:
        self._plan = plan
        self._trajectories = Trajectories(plan.dynamics, plan.batch, 2, weiss)
        self._meter = Meter(plan, self._trajectories)
        # Stretches of outputs, each with the number of independent blocks that its partners leave in a batch.
        counts = [plan.batch // block_size(plan.batch, partners) for partners in plan.partners]
        edges = [0, *(np.flatnonzero(np.diff(counts)) + 1), len(counts)]
        self._independent = [(slice(start, stop), counts[start]) for start, stop in pairwise(edges)]
        self.shape: tuple[int, ...] = plan.columns.bins_shape(len(plan.dynamics.times))

    def add_batch(self, index: int, sums: Array, give_up: Callable[[], bool]) -> bool:
        self._trajectories.restart(self._plan.seed, PRODUCTION, index)
        if not _integrate(self._trajectories, self._meter.record, give_up):
            return False
        blocks = _finite(self._meter.sums(), index)
        for outputs, count in self._independent:
            for k, own in enumerate(np.split(blocks[:, outputs], count), index * count):
                sums[k % len(sums), outputs] += own.sum(axis=0)
        return True


class WeissSampler:
    """Sums the forward trajectories' own magnetisation: (time, site, 3), or its mean over the sites."""

    def __init__(self, plan: Plan, iteration: int, weiss: WeissField | None, uniform: bool) -> None:
        assert plan.pilot is not None
        self._seed, self._iteration, self._uniform = plan.seed, iteration, uniform
        self._trajectories = Trajectories(plan.pilot, plan.batch, 1, weiss)
        self._layout, self._present = plan.pilot.layout, present(plan.batch)
        self._to_coupled_axes = TO_KERNEL * plan.coupled_axes
        self._spins = vectors(3 * self._layout.n_sites, REALS)
        self._sums = np.zeros((len(plan.pilot.times), 3 * self._layout.n_sites))
        self.shape: tuple[int, ...] = (len(plan.pilot.times), 1 if uniform else self._layout.n_sites, 3)

    def _record(self, output: int) -> None:
        self._sums[output] = 0
        ensemble = self._trajectories.ensemble
        sum_bloch_vectors(ensemble, self._layout.tiles, self._present, self._spins, self._sums[output])

    def add_batch(self, index: int, sums: Array, give_up: Callable[[], bool]) -> bool:
        self._trajectories.restart(self._seed, self._iteration, index)
        if not _integrate(self._trajectories, self._record, give_up):
            return False
        by_site = self._sums.reshape(len(sums), -1, 3)[:, self._layout.spin_of_site] @ self._to_coupled_axes
        field = by_site.mean(axis=1, keepdims=True) if self._uniform else by_site
        # On a fixed grid these add without rounding, so every rank count gets the very same field.
        sums += np.round(_finite(field, index) * 2**16) / 2**16
        return True


def compile_kernels(plan: Plan) -> None:
    """Compiles or loads the kernels that the plan needs, by running them on no trajectories."""
    for dynamics in filter(None, (plan.dynamics, plan.pilot)):
        nobody = Trajectories(dynamics, 0, 1, None)
        nobody.advance(0)
    if plan.pilot:
        sum_bloch_vectors(nobody.ensemble, plan.pilot.layout.tiles, present(0), present(0), np.zeros(0))
    compile_measurements(plan, nobody)
