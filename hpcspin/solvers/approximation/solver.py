"""A solver whose values are never trusted. It measures their deviation, and may continue another solver."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from msgspec import structs

from hpcspin.catalogue import OBSERVABLES
from hpcspin.job import Job
from hpcspin.job.schema import Sampling
from hpcspin.model import Model
from hpcspin.observables.observable import Observable
from hpcspin.sampling.evaluation import Evaluation, Reported
from hpcspin.sampling.part import Part
from hpcspin.sampling.trust import Reason
from hpcspin.solvers.approximation.deviation import Calibration, Checks, Datasets, Solved, deviations
from hpcspin.solvers.approximation.verdict import failure_times
from hpcspin.solvers.interface import Report, Solver, solver_named

# The names of the side jobs. Files hold them.
PATCH, EXACT_PATCH, VARIANT = "patch", "exact_patch", "other_tiles"
# Each side job may take about this share of the run's own time.
SHARE_OF_TIME = 0.3
# Spins times samples. Averages then have errors of about 1e-3, which is less than their deviation.
_SPIN_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**20, 1024, 16384


def usual_samples(n_sites: int) -> int:
    return min(max(_SPIN_SAMPLES // n_sites // _FEWEST_SAMPLES, 1) * _FEWEST_SAMPLES, _MOST_SAMPLES)


class StatisticalEvaluation(Evaluation):
    """Its trusted time only says whether there are enough samples for a statistical error."""

    def report(self, observable: Observable) -> dict[str, Reported]:
        enough = (
            self._part.is_joint
            or not self._part.is_sampled
            or np.all(list(self._sample_checks(observable).values()))
        )
        verdict = (float(self._times[-1]), None) if enough else (0.0, Reason.FEW_SAMPLES)
        return {name: Reported(*found[:3], *verdict) for name, found in super().report(observable).items()}


def solved(part: Part) -> Solved:
    return Solved(part.observables, solver_named(part.solver).evaluation(part).report_all())


class Approximation(Solver):
    is_approximate = True
    # Whether its patch must be odd where the system is. An even one has no favourite among two patterns.
    feels_parity: ClassVar[bool] = False

    def on_patch(self, job: Job, model: Model, patch: Job) -> dict[str, Any]:
        """The keys with which it runs the patch. They depend on the job alone, so that runs can be merged."""
        return {"method.solver": self.name}

    def variant(self, job: Job, model: Model) -> Job | None:
        """The whole job by a cruder or finer version of the method, if it has one."""
        return None

    def calibration(self, part: Part, sides: Mapping[str, Part]) -> Calibration:
        return Calibration()

    def usual_samples(self, job: Job) -> int:
        return usual_samples(job.lattice.build().n_sites)

    def side_jobs(self, job: Job, model: Model) -> dict[str, Job]:
        from hpcspin.solvers.approximation.patch import choose_patch

        usual = {"sampling.trajectories": self.usual_samples(job), "sampling.target_error": None}
        seconds = SHARE_OF_TIME * self.cost(self.with_defaults(job.updated(usual), model), model).core_seconds
        patch = choose_patch(job, model, seconds, self.feels_parity and model.n_sites % 2 == 1)
        variant = self.variant(job, model)
        return {
            EXACT_PATCH: patch.updated({"method.solver": "exact"}),
            PATCH: patch.updated(self.on_patch(job, model, patch)),
            **({VARIANT: variant} if variant else {}),
        }

    def continuation(self, job: Job) -> Job:
        """The job of [beyond]: the same experiment, with all that this solver can measure of it."""
        beyond, sampling = job.beyond, job.sampling
        assert beyond is not None
        usual = Sampling().trajectories if sampling.target_error else self.usual_samples(job)
        samples = Sampling(
            trajectories=beyond.trajectories or usual, seed=sampling.seed, target_error=sampling.target_error
        )
        if job.disorder and job.disorder.draws_bonds:
            # A batch is one realisation, so its size decides whether there are enough for an error bar.
            samples = structs.replace(samples, batch=sampling.batch)
        measure = [name for name in job.observables.measure if OBSERVABLES[name].needs <= self.offers]
        changes = {"method": {"solver": self.name, "tile": beyond.tile}, "time.step": beyond.step}
        return job.updated(changes | {"beyond": None, "sampling": samples, "observables.measure": measure})

    def evaluation(self, part: Part) -> Evaluation:
        return StatisticalEvaluation(part, part.trajectories, part.bins.batches, samples_jumps=True)

    def report(self, part: Part, sides: Mapping[str, Part], continued: Datasets) -> Report:
        report = super().report(part, sides, continued)
        run = Solved(part.observables, report.datasets)
        variant = solved(sides[VARIANT]).datasets if VARIANT in sides else {}
        checks = Checks(
            continued,
            variant,
            solved(sides[PATCH]),
            solved(sides[EXACT_PATCH]),
            self.calibration(part, sides),
        )
        return replace(
            report,
            datasets={name: found._replace(trusted_time=0.0) for name, found in report.datasets.items()},
            deviations=deviations(run, part.times, checks),
            failure_times=failure_times(run, part.times, checks),
        )
