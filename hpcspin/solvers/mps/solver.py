"""The chain solver, as a run sees it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hpcspin.arrays import Array, by_entry, by_output
from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.job.schema import UnsetCount
from hpcspin.model import Model
from hpcspin.model.model import typical_model
from hpcspin.observables.observable import Observable, Quantities
from hpcspin.observables.registry import observables_of, operators_of
from hpcspin.sampling.bins import BinLayout
from hpcspin.sampling.evaluation import Evaluation, Reported
from hpcspin.sampling.part import Part, times_of
from hpcspin.sampling.target import Outgrown
from hpcspin.sampling.trust import Reason
from hpcspin.solvers.interface import RANK_BYTES, ROOT_BYTES, Cost, Report, model_bytes
from hpcspin.solvers.mps.settings import BOND, DISTANCE_SHARE, IS_FULL, OVERFLOW, PAIR_OVERFLOW, ChainSettings
from hpcspin.solvers.one_state.solver import OneStateSolver, TruncatedEvaluation, diagnostics_of
from hpcspin.solvers.one_state.state import OneState
from hpcspin.states import operators
from hpcspin.states.interface import Crew

if TYPE_CHECKING:
    from hpcspin.solvers.mps.forecast import Forecast

# For a single run, and for each of many, whose statistical error is larger anyway.
_USUAL_TARGETS, _USUAL_BONDS = (1e-3, 3e-3), (128, 64)
_USUAL_RUNS, _USUAL_BATCH = 256, 2
# The bond grows as the exponential of a plane's width. A small one has no room for a large bond.
_WIDEST, _ANY_SHAPE_SPINS = 6, 24
_WHOLE_RING = (operators.Product, operators.ReturnAmplitude)
_PAIRS = (operators.ReferenceProducts, operators.PairProducts, operators.Moments)
# Of a dataset's scale. It covers rounding, and the smallest weights that a bond can tell from zero.
_FLOOR = 3e-7
# A gate costs the cube of the bond, but LAPACK runs better on larger matrices.
_DOUBLING_COST = 6.0


def _settings(job: Job, is_sampled: bool) -> ChainSettings:
    kinds = tuple(map(type, operators_of(observables_of(job)).values()))
    paddings = 0 if set(kinds) & set(_WHOLE_RING) else 3 if set(kinds) & set(_PAIRS) else 1
    target = (job.sampling.target_error or _USUAL_TARGETS[is_sampled]) / job.spin_unit
    assert job.method.bond_dimension
    return ChainSettings(
        job.time.end,
        target,
        job.method.bond_dimension,
        job.time.step or job.time.end,
        operators.ReturnAmplitude in kinds,
        paddings,
    )


class _TwinEvaluation(TruncatedEvaluation):
    def _truncation(self, observable: Observable, values: Quantities) -> dict[str, Array]:
        """The twins may agree by chance at one time or site, so earlier times and other sites count too."""
        estimates, truncation = self._jackknife(observable), super()._truncation(observable, values)
        of_pairs = diagnostics_of(self._part)[:, PAIR_OVERFLOW] * (observable.factors > 1)
        for name, overflow in truncation.items():
            fine, coarse = estimates[name].values.swapaxes(0, 1)
            scale = np.broadcast_to(observable.scale(name, values), fine.shape)
            distance = np.nan_to_num(by_entry(np.abs(fine - coarse) / scale))
            # Neither twin correlates the ends of a far bond. The coarse one's near bonds show that error.
            others = (
                distance.max(axis=1) if observable.factors > 1 else np.sqrt(np.square(distance).mean(axis=1))
            )
            distance = np.maximum(distance, others[:, None])
            so_far = np.maximum.accumulate(distance).reshape(fine.shape)
            overflow = overflow + scale * by_output(of_pairs, fine.ndim)
            truncation[name] = np.hypot(overflow, scale * (DISTANCE_SHARE * so_far + _FLOOR))
        return truncation


class ChainSolver(OneStateSolver):
    name = "mps"
    keys = ("bond_dimension",)
    chooses_samples = has_limited_reach = True
    n_rungs, n_diagnostics = 2, 4

    def with_defaults(self, job: Job, model: Model) -> Job:
        from hpcspin.solvers.mps.row import width_of

        is_sampled, sampling = self.is_sampled(job), job.sampling
        if not job.method.bond_dimension and model.n_sites > _ANY_SHAPE_SPINS and job.lattice.kind != "chain":
            width = width_of(typical_model(model), job.time.end)
            if width > _WIDEST:
                raise InputError(
                    f'method.solver = "mps" suits lattices up to {_WIDEST} spins wide, and this one is '
                    f'{width} wide. Take "stochastic" for early times, "variational" for sweeps and '
                    'squeezing, or "wigner" for quenches. To try it anyway, set method.bond_dimension.'
                )
        changes = {"method.bond_dimension": job.method.bond_dimension or _USUAL_BONDS[is_sampled]}
        changes["sampling.batch"] = sampling.batch if sampling.sets_batch else _USUAL_BATCH
        if is_sampled and isinstance(sampling.trajectories, UnsetCount) and not sampling.target_error:
            changes["sampling.trajectories"] = _USUAL_RUNS
        return job.updated(changes)

    def _forecast(self, job: Job, model: Model) -> "Forecast":
        from hpcspin.solvers.mps.forecast import forecast

        return forecast(typical_model(model), _settings(job, self.is_sampled(job)), times_of(job))

    def cost(self, job: Job, model: Model) -> Cost:
        is_sampled, times, bins = self.is_sampled(job), times_of(job), BinLayout.of(job, self.n_rungs)
        run = self._forecast(job, model)
        bin_bytes = 8.0 * math.prod(bins.shape(len(times))[not is_sampled :])
        return Cost(
            core_seconds=run.seconds * (job.sampling.batches * job.sampling.batch if is_sampled else 1),
            rank_bytes=RANK_BYTES + (ROOT_BYTES + run.state_bytes + 2 * bin_bytes) * is_sampled,
            root_bytes=ROOT_BYTES
            + model_bytes(model)
            + 4 * run.state_bytes * (not is_sampled)
            + 3 * bin_bytes,
            file_bytes=2 * bin_bytes + run.state_bytes * (not is_sampled),
            cure="lower method.bond_dimension",
        )

    def describe(self, job: Job) -> str:
        each = " for each trajectory" * self.is_sampled(job)
        target = job.sampling.target_error or _USUAL_TARGETS[self.is_sampled(job)]
        bond = job.method.bond_dimension
        return f"a matrix product state{each}, with a bond of at most {bond}, to an error of {target:g}"

    def expected_reach(self, job: Job, model: Model) -> float:
        return self._forecast(job, model).reach

    def new_state(self, job: Job, model: Model, rng: np.random.Generator, crew: Crew) -> OneState:
        from hpcspin.solvers.mps.state import Twins

        return Twins(model, _settings(job, self.is_sampled(job)), rng)

    def evaluation(self, part: Part) -> Evaluation:
        return _TwinEvaluation(part)

    def report(self, part: Part, sides: Mapping[str, Part], continued: Mapping[str, Reported]) -> Report:
        report, diagnostics = super().report(part, sides, continued), diagnostics_of(part)
        limit, target = part.job.method.bond_dimension, _settings(part.job, part.is_sampled).target
        errors = diagnostics[:, OVERFLOW]
        if not part.is_sampled:
            errors = (
                np.max([report.datasets[f"m{axis}"].errors for axis in "xyz"], axis=0) / part.job.spin_unit
            )
        ends = [found.trusted_time for found in report.datasets.values() if found.reason == Reason.TRUNCATION]
        is_off = (errors > target) | (part.times > min(ends, default=np.inf))
        if limit and (has_run_out := is_off & (diagnostics[:, IS_FULL] > 0)).any():
            # Where a bond grows exponentially, each doubling lasts as long as the one before.
            half, full = (
                part.times[np.argmax(diagnostics[:, BOND] >= share * limit)] for share in (0.45, 0.9)
            )
            time = float(part.times[has_run_out.argmax()])
            reach = float(min(time + max(full - half, 0.1 * time), part.times[-1]))
            report.own_fields["outgrown"] = Outgrown(
                "method.bond_dimension", limit, time, reach, _DOUBLING_COST
            )
        return report

    def advice(self, job: Job) -> str:
        return "A smaller sampling.target_error makes the steps finer, and more trajectories average better."


CHAIN = ChainSolver()
