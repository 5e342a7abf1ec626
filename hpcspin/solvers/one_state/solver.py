"""A solver that takes one state through the run. Where something is random, each sample is such a run."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from hpcspin.arrays import Array, by_entry, by_output
from hpcspin.job import Job
from hpcspin.model import Model
from hpcspin.observables.norm import StateNorm
from hpcspin.observables.observable import Observable, Quantities
from hpcspin.sampling import trust
from hpcspin.sampling.evaluation import Evaluation, Reported
from hpcspin.sampling.part import Part, Work
from hpcspin.solvers.interface import Solver
from hpcspin.solvers.one_state.state import DIAGNOSTICS, OneState, PreparedRuns
from hpcspin.states.interface import Crew

# Of a dataset's range. An estimate of a truncation holds only while it is small.
_LARGEST_TRUNCATION = 0.01


@np.errstate(invalid="ignore")
def diagnostics_of(part: Part) -> Array:
    """(output, diagnostic): the mean over the runs, and NaN at outputs that none has reached."""
    values, weights = part.named_bins()[DIAGNOSTICS]
    return np.asarray(values[:, :, 0].sum(axis=0) / weights[:, :, 0].sum(axis=0))


class TruncatedEvaluation(Evaluation):
    """The errors include what the state truncates, and trust ends once that is large."""

    def __init__(self, part: Part) -> None:
        super().__init__(part, part.trajectories, part.trajectories, samples_jumps=True)

    def _truncation(self, observable: Observable, values: Quantities) -> dict[str, Array]:
        """In the shape of each dataset."""
        of_a_spin = self._job.spin_unit * diagnostics_of(self._part)[:, 0]
        return {
            name: by_output(of_a_spin, value.ndim) * observable.scale(name, values) * np.ones(value.shape)
            for name, value in values.items()
            if name in observable.datasets()
        }

    @np.errstate(divide="ignore", over="ignore", invalid="ignore")
    def report(self, observable: Observable) -> dict[str, Reported]:
        reported = super().report(observable)
        if isinstance(observable, StateNorm) or not self._filled.any():
            return reported
        values = {name: found.values[:, 0] for name, found in self._jackknife(observable).items()}
        truncation = self._truncation(observable, values)
        is_large = [
            by_entry(truncation[name] > _LARGEST_TRUNCATION * observable.range(name, values).width).any(
                axis=1
            )
            for name in reported
        ]
        time, reason = trust.verdict(self._times, {trust.Reason.TRUNCATION: ~np.any(is_large, axis=0)})
        for name, found in reported.items():
            ending = found._replace(trusted_time=time, reason=reason) if time < found.trusted_time else found
            reported[name] = ending._replace(errors=np.hypot(found.errors, truncation[name]))
        return reported


class OneStateSolver(Solver):
    n_rungs: ClassVar[int] = 1  # the estimates of each mean, of which the first is reported
    n_diagnostics: ClassVar[int] = 1

    @abstractmethod
    def new_state(self, job: Job, model: Model, rng: np.random.Generator, crew: Crew) -> OneState: ...

    def is_sampled(self, job: Job) -> bool:
        return job.has_disorder or job.decoherence is not None

    def empty_part(self, job: Job) -> Part:
        more = {DIAGNOSTICS: ((self.n_diagnostics,), (1,))}
        return Part.empty(job, self.name, self.is_sampled(job), self.n_rungs, more)

    def work(self, part: Part) -> Iterator[Work]:
        new_state, batch = (
            partial(self.new_state, part.job),
            part.job.sampling.batch if part.is_sampled else 1,
        )
        shapes = batch, self.n_rungs, self.n_diagnostics
        yield part.sampling(PreparedRuns(new_state, part.model, part.times, part.operators, *shapes))

    def evaluation(self, part: Part) -> Evaluation:
        return TruncatedEvaluation(part)
