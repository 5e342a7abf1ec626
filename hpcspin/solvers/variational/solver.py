"""The variational solver, as a run sees it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hpcspin.arrays import Array, by_output
from hpcspin.errors import InputError
from hpcspin.job import Job, build_model
from hpcspin.job.schema import JobTables, Sampling, UnsetCount
from hpcspin.model import Lattice, Model
from hpcspin.observables.norm import StateNorm
from hpcspin.observables.observable import Observable
from hpcspin.sampling.bins import BinLayout
from hpcspin.sampling.evaluation import Evaluation, Reported
from hpcspin.sampling.part import Part, Work, times_of
from hpcspin.solvers.approximation.deviation import Calibration
from hpcspin.solvers.approximation.solver import PATCH, SHARE_OF_TIME, Approximation, StatisticalEvaluation
from hpcspin.solvers.interface import RANK_BYTES, ROOT_BYTES, Cost, model_bytes
from hpcspin.solvers.one_state.solver import OneStateSolver, diagnostics_of
from hpcspin.solvers.one_state.state import OneState, PreparedRuns
from hpcspin.solvers.variational.settings import (
    MOST_PARAMETERS,
    RESIDUAL,
    WALKERS_PER_PARAMETER,
    WANDER,
    WILD,
    WalkerSettings,
)
from hpcspin.states.interface import Crew

MOST_SPINS = 512
_USUAL_WALKERS, _FEWEST_WALKERS, _MOST_CHOSEN_WALKERS = 4096, 512, 2**16
# Under disorder: the walkers of a realisation, and how many are run.
_DISORDERED_WALKERS, _REALISATIONS, _FEWEST_REALISATIONS = 2048, 32, 8
# A patch is easier to fit than the system. So its error is multiplied by this share, and by the ratio of the
# two residuals to this power. `benchmarks.variational` calibrates both.
_PATCH_SHARE, _RESIDUAL_POWER = 1.7, 1.7
_NEGLIGIBLE_RESIDUAL = 0.01
# A patch with a far smaller residual is unlike the system, as when it cuts off couplings of all with all.
# Then this share of the residual beyond so many times the patch's counts by itself.
_RESIDUAL_SHARE, _UNLIKE_RATIO = 0.5, 5
# In a spin: what the shift of the fit's matrix leaves, however many walkers there are.
_FIT_BIAS = 1e-4
# As in `kernels.vector.lanes`, which would load the compiler.
_LANES = 16


def _walkers(job: Job) -> int:
    """Of one fit."""
    return job.sampling.batch * (1 if job.has_disorder else job.sampling.batches)


def _settings(job: Job, model: Model, blocks: int = 1) -> WalkerSettings:
    from hpcspin.scheme.grid import usual_frequency
    from hpcspin.solvers.variational.frame import choose_axis

    end = job.time.end
    return WalkerSettings(
        choose_axis(model, end), _walkers(job), blocks, end, job.time.step or end, usual_frequency(model, end)
    )


@lru_cache(maxsize=4)
def _parameters(model: Model, end: float) -> int:
    """With plenty of walkers."""
    from hpcspin.solvers.variational.frame import FrameHamiltonian, choose_axis
    from hpcspin.solvers.variational.symmetry import parameter_numbers

    if model.disorder:
        return min(model.n_sites * (model.n_sites + 1) // 2, MOST_PARAMETERS)
    return int(
        parameter_numbers(model, FrameHamiltonian(model, choose_axis(model, end)), MOST_PARAMETERS)[0].max()
    )


def _walker_nanoseconds(model: Model, end: float) -> float:
    """In each fit: its share of the matrix, its Weiss fields, its ratios and its exchange."""
    flips = len(model.pairs) * any(np.count_nonzero(term.matrix) > 1 for term in model.coupling_terms)
    return 0.012 * _parameters(model, end) ** 2 + 0.2 * model.n_sites**2 + 10 * model.n_sites + flips


def _new_state(settings: WalkerSettings, model: Model, rng: np.random.Generator, crew: Crew) -> OneState:
    from hpcspin.solvers.variational.state import JastrowState

    return JastrowState(model, settings, rng, crew)


class _WanderingEvaluation(StatisticalEvaluation):
    """Each fit's noise moves the state a little. Between realisations, the scatter has that already."""

    def report(self, observable: Observable) -> dict[str, Reported]:
        reported, part = super().report(observable), self._part
        if not (part.is_joint and self._filled.any()) or isinstance(observable, StateNorm):
            return reported
        values = {name: found.values[:, 0] for name, found in self._jackknife(observable).items()}
        # The state wanders in every direction, so a mean follows by its quantum spread. That may be far
        # larger than the scatter of our estimates.
        spins = 1 if observable.is_local else observable.lattice.n_sites
        spread = part.job.spin_unit / 2 / math.sqrt(spins * (part.trajectories or _walkers(part.job)))
        for name, found in reported.items():
            wander = by_output(np.sqrt(diagnostics_of(part)[:, WANDER]), found.errors.ndim)
            added = wander * np.fmax(found.errors, spread * observable.scale(name, values))
            reported[name] = found._replace(errors=np.hypot(found.errors, added))
        return reported


class VariationalSolver(Approximation, OneStateSolver):
    name = "variational"
    offers = frozenset()
    n_diagnostics = 3
    feels_parity = chooses_samples = True

    def check(self, job: JobTables, lattice: Lattice) -> None:
        if lattice.n_sites > MOST_SPINS:
            raise InputError(
                f'The solver "variational" takes up to {MOST_SPINS} sites, not {lattice.n_sites:,}. '
                '"wigner" takes any number.'
            )

    check_beyond = check

    def usual_samples(self, job: Job) -> int:
        return Sampling().trajectories

    def with_defaults(self, job: Job, model: Model) -> Job:
        sampling, is_unset = job.sampling, isinstance(job.sampling.trajectories, UnsetCount)
        if job.has_disorder:
            batch = sampling.batch if sampling.sets_batch else _DISORDERED_WALKERS
            count = _REALISATIONS * batch if is_unset and not sampling.target_error else sampling.trajectories
            if count < _FEWEST_REALISATIONS * batch:
                raise InputError(
                    f'The solver "variational" takes {batch:,} of sampling.trajectories for each draw of the '
                    f"disorder, and its errors need {_FEWEST_REALISATIONS} draws. "
                    f"Raise it to {_FEWEST_REALISATIONS * batch:,}, or leave it unset."
                )
        else:
            batch, count = int(sampling.batch), sampling.trajectories
            if is_unset:
                # The variance of a magnetisation is that of a spin, over the spins that are independent.
                precise = (job.spin_unit / (sampling.target_error or np.inf)) ** 2 / model.n_sites
                needed = max(
                    WALKERS_PER_PARAMETER * _parameters(model, job.time.end),
                    min(precise, _MOST_CHOSEN_WALKERS),
                )
                count = max(_USUAL_WALKERS, 1024 * math.ceil(needed / 1024))
        job = job.updated({"sampling.batch": batch, "sampling.trajectories": count})
        if (walkers := _settings(job, model).walkers) < _FEWEST_WALKERS or walkers % _LANES:
            key = "sampling.batch" if job.has_disorder or walkers % _LANES else "sampling.trajectories"
            raise InputError(
                f'With this {key}, a fit of the solver "variational" has {walkers:,} walkers. '
                f"It needs a multiple of {_LANES} from {_FEWEST_WALKERS} on. Raise it, or leave it unset."
            )
        return job

    def cost(self, job: Job, model: Model) -> Cost:
        settings, n, times = _settings(job, model), model.n_sites, times_of(job)
        parameters, walkers = (
            min(_parameters(model, job.time.end), settings.most_parameters),
            settings.walkers,
        )
        fits = 4 * (len(times) + 20 + 0.7 * settings.frequency * job.time.end)
        nanoseconds = walkers * _walker_nanoseconds(model, job.time.end) + 0.015 * parameters**3 + 4e5
        bins = BinLayout.of(job)
        bin_bytes = 8.0 * math.prod(bins.shape(len(times)))
        return Cost(
            core_seconds=1e-9 * fits * nanoseconds * (job.sampling.batches if job.has_disorder else 1),
            rank_bytes=RANK_BYTES
            + ROOT_BYTES
            + 80 * walkers * n
            + 3000 * n**2
            + 50 * parameters**2
            + 4 * bin_bytes,
            root_bytes=ROOT_BYTES + model_bytes(model) + 3 * bin_bytes,
            file_bytes=2 * bin_bytes + walkers * n,
            cure="lower sampling.trajectories, or raise time.output_every",
        )

    def describe(self, job: Job) -> str:
        each = " for each draw of the disorder" * job.has_disorder
        return f"approximate, by a variational Weiss field that {_walkers(job):,} walkers fit{each}"

    def is_sampled(self, job: Job) -> bool:
        return True

    def empty_part(self, job: Job) -> Part:
        return replace(super().empty_part(job), is_joint=not job.has_disorder)

    def new_state(self, job: Job, model: Model, rng: np.random.Generator, crew: Crew) -> OneState:
        return _new_state(_settings(job, model), model, rng, crew)

    def set_floors(self, part: Part) -> None:
        """Single precision, and the start just beside a pole, count as so many roundings."""
        part.stage_counts[:] = 50
        part.step_bias[1:] = _FIT_BIAS * part.job.spin_unit

    def work(self, part: Part) -> Iterator[Work]:
        blocks = min(len(part.bins.sums), _FEWEST_WALKERS // _LANES) if part.is_joint else 1
        new_state = partial(_new_state, _settings(part.job, part.model, blocks))
        runs = PreparedRuns(
            new_state, part.model, part.times, part.operators, 1, 1, self.n_diagnostics, blocks
        )
        yield part.sampling(runs)

    def evaluation(self, part: Part) -> Evaluation:
        return _WanderingEvaluation(part, part.bins.batches, part.bins.batches, samples_jumps=False)

    def on_patch(self, job: Job, model: Model, patch: Job) -> dict[str, Any]:
        """Its noise widens the deviation, so it gets the walkers that a share of the time pays for."""
        own, small = (_walker_nanoseconds(each, job.time.end) for each in (model, build_model(patch)))
        walkers = SHARE_OF_TIME * job.sampling.batches * job.sampling.batch * own / small
        walkers = 1024 * math.ceil(np.clip(walkers, _USUAL_WALKERS // 2, _MOST_CHOSEN_WALKERS) / 1024)
        return {"method.solver": self.name, "time.step": job.time.step, "sampling.trajectories": walkers}

    def calibration(self, part: Part, sides: Mapping[str, Part]) -> Calibration:
        own, patch = diagnostics_of(part), diagnostics_of(sides[PATCH])
        ratio = np.nan_to_num(own[:, RESIDUAL] / np.maximum(patch[:, RESIDUAL], _NEGLIGIBLE_RESIDUAL))
        wild: Array = (own[:, WILD] > 0) | (patch[:, WILD] > 0)
        unexplained = np.nan_to_num(own[:, RESIDUAL] - _UNLIKE_RATIO * patch[:, RESIDUAL])
        least = np.maximum(wild, _RESIDUAL_SHARE * unexplained).clip(0, 1)
        return Calibration(_PATCH_SHARE * np.maximum(ratio, 1) ** _RESIDUAL_POWER, least)


VARIATIONAL = VariationalSolver()
