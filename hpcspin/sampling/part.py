"""One part of a run: a job, its solver and all that has been summed for it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job, build_model
from hpcspin.model import Model
from hpcspin.model.timeline import output_times
from hpcspin.observables.observable import Observable
from hpcspin.observables.registry import observables_of, operators_of
from hpcspin.sampling.batch import ObservablePlan, Plan
from hpcspin.sampling.bins import BinLayout, Shapes
from hpcspin.sampling.choice import Choice
from hpcspin.sampling.rare_events import RareEvents
from hpcspin.sampling.target import MissedTarget
from hpcspin.states.interface import PreparedState, Saved
from hpcspin.states.operators import Operators, Sums


def times_of(job: Job) -> Array:
    """The output times of a job with its defaults filled in."""
    assert job.time.output_every
    return output_times(job.time.end, job.time.output_every)


@dataclass
class BatchSums:
    """The sums over the first `batches` batches."""

    sums: Array
    batches: int = 0


@dataclass(frozen=True)
class Work:
    """Batches that the ranks are to add to `totals`, until it holds `batches` of them."""

    name: str
    plan: Plan
    totals: BatchSums
    batches: int
    finish: Callable[[], str] | None = None  # for work that prepares the samples; it returns a line to report


@dataclass
class Part:
    job: Job  # with every default filled in
    solver: str
    is_sampled: bool  # if not, there is one batch, in one bin, and rank 0 solves it
    layout: BinLayout
    bins: BatchSums  # (bin, output, column)
    step_bias: Array  # (output,): the most that the step is expected to move a spin
    stage_counts: Array  # (output,): the stages up to there, each of which rounds
    is_joint: bool = False  # whether all its batches move as one state, on all ranks together
    arrays: dict[str, Array] = field(default_factory=dict)  # whatever else its solver keeps, by name
    preparation: BatchSums | None = None  # of work under way that comes before the samples
    progress: Saved = field(default_factory=dict)  # a state on its way through the run, with its "time"
    # For sampling.target_error: what its checks found, and after how many batches the next one is due.
    target_checks: Array = field(default_factory=lambda: np.zeros((0, 0)))
    next_check: int | None = None
    missed_target: MissedTarget | None = None
    choices: tuple[Choice, ...] = ()  # what "auto" took, for it and for its [beyond]

    @staticmethod
    def empty(job: Job, solver: str, is_sampled: bool, n_rungs: int, more: Shapes | None = None) -> "Part":
        """`more` are the shapes of sums that the solver keeps besides those of the observables."""
        layout = BinLayout({**BinLayout.of(job).shapes, **(more or {})}, n_rungs)
        n_bins, n_outputs, width = layout.shape(len(times_of(job)))
        bins = BatchSums(np.zeros((n_bins if is_sampled else 1, n_outputs, width)))
        return Part(job, solver, is_sampled, layout, bins, np.zeros(n_outputs), np.zeros(n_outputs, np.int64))

    @property
    def has_target(self) -> bool:
        return self.job.sampling.target_error is not None and self.is_sampled and not self.is_joint

    @property
    def target_batches(self) -> int:
        if not self.is_sampled:
            return 1
        return self.job.sampling.batches if self.next_check is None else self.next_check

    @property
    def complete(self) -> bool:
        return self.bins.batches >= self.target_batches and not (self.has_target and self.next_check is None)

    @property
    def trajectories(self) -> int:
        return self.bins.batches * self.job.sampling.batch * self.is_sampled

    # These stay as they are when a longer run's job takes the place of `job`.
    @cached_property
    def model(self) -> Model:
        """Whoever has built it already may set it."""
        return build_model(self.job)

    @cached_property
    def times(self) -> Array:
        return times_of(self.job)

    @cached_property
    def observables(self) -> list[Observable]:
        return observables_of(self.job)

    @cached_property
    def rare_events(self) -> RareEvents:
        return RareEvents(self.model, self.times)

    @property
    def operators(self) -> Operators:
        return operators_of(self.observables)

    def named_bins(self) -> dict[str, Sums]:
        """Views of the bins as (bin, output, rung, *shape)."""
        return self.layout.named(self.bins.sums)

    def keep(self, progress: Saved, sums: dict[str, Sums]) -> None:
        """Of one state. The sums of a finished run stay until one with more samples has replaced them all."""
        if not (progress and self.bins.batches):
            # In a new array, since the part may be saved at any moment.
            bins = np.zeros_like(self.bins.sums)
            for name, views in self.layout.named(bins).items():
                for view, found in zip(views, sums[name], strict=True):
                    view[: len(found)] = found
            self.bins.sums = bins
        self.progress = progress or self.progress

    def sampling(self, state: PreparedState, useful_outputs: int | None = None) -> Work:
        """The work that fills the bins from this state."""
        plan = ObservablePlan(self.job.sampling.seed, self.layout, state, useful_outputs)
        return Work(
            "Sampling" if self.is_sampled and not self.is_joint else "Solving",
            plan,
            self.bins,
            self.target_batches,
        )
