"""What a solver offers. A new one is a folder beside this file, and a line in `hpcspin/catalogue.py`.

A solver's class is loaded to read a job or a result, so it imports numba and SciPy only inside its methods.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from hpcspin.arrays import Array
from hpcspin.catalogue import SOLVERS
from hpcspin.job import Job
from hpcspin.job.schema import JobTables, Method
from hpcspin.model import Lattice, Model
from hpcspin.sampling.evaluation import Evaluation, Reported
from hpcspin.sampling.part import Part, Work

# Python with NumPy and numba's compiled kernels, and what rank 0 adds with SciPy and HDF5.
RANK_BYTES, ROOT_BYTES = 130e6, 50e6
FEWER_OUTPUTS = "raise time.output_every or measure fewer observables"


@dataclass(frozen=True)
class Cost:
    core_seconds: float  # on one recent core; good to a factor of about two
    rank_bytes: float  # on every rank
    root_bytes: float  # on rank 0, besides
    file_bytes: float
    cure: str  # for the largest use of memory

    def followed_by(self, other: "Cost") -> "Cost":
        """Of two parts of a run. Rank 0 keeps the sums of both."""
        larger = max(self, other, key=lambda cost: cost.rank_bytes + cost.root_bytes)
        return Cost(
            self.core_seconds + other.core_seconds,
            max(self.rank_bytes, other.rank_bytes),
            self.root_bytes + other.root_bytes - ROOT_BYTES,
            self.file_bytes + other.file_bytes,
            larger.cure,
        )


def model_bytes(model: Model) -> float:
    """The terms, their layers, and the peak of building both."""
    bonds = sum(len(term.bonds) for term in model.coupling_terms)
    return 70.0 * bonds + 400.0 * model.n_sites


@dataclass(frozen=True)
class Report:
    """What a result says of a part. The fields are those of `Result`."""

    datasets: dict[str, Reported]
    batches_for_trust: int
    deviations: dict[str, Array] = field(default_factory=dict)
    failure_times: dict[str, float] = field(default_factory=dict)
    own_fields: dict[str, Any] = field(default_factory=dict)  # those that only this solver fills


class Solver(ABC):
    """Every method from `cost` on gets a job with its defaults filled in."""

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()  # of [method], besides `solver`
    # What it can do that not every solver can. `job/checks/method.py` says which keys ask for each.
    offers: ClassVar[frozenset[str]] = frozenset({"decoherence", "overlap"})
    is_approximate: ClassVar[bool] = False
    chooses_samples: ClassVar[bool] = False  # whether it replaces the default of sampling.trajectories
    has_limited_reach: ClassVar[bool] = False  # whether [beyond] has anything to add

    def settled(self, method: Method, changed: Collection[str]) -> Method:
        """With what its keys imply, after the `changed` ones were set by their dotted names."""
        return method

    def check(self, job: JobTables, lattice: Lattice) -> None:  # noqa: B027
        """Refuses, by name, what it cannot take. This is called as a job is read, so it must be quick."""

    def check_beyond(self, job: JobTables, lattice: Lattice) -> None:  # noqa: B027
        """Likewise, where it is the job's `beyond.solver`."""

    def continuation(self, job: Job) -> Job:
        """The job with which an approximation goes on, under [beyond]."""
        raise NotImplementedError

    @abstractmethod
    def with_defaults(self, job: Job, model: Model) -> Job:
        """Makes every choice, from the job alone. Refuses a job that turns out too large or too long."""

    @abstractmethod
    def cost(self, job: Job, model: Model) -> Cost:
        """Without its side jobs."""

    @abstractmethod
    def describe(self, job: Job) -> str:
        """The method, in a line."""

    def remarks(self, job: Job, model: Model) -> list[str]:
        """What else a user should know before it runs."""
        return []

    def expected_reach(self, job: Job, model: Model) -> float:
        """A forecast of the trusted time."""
        return 0.0 if self.is_approximate else job.time.end

    def is_sampled(self, job: Job) -> bool:
        return True

    def is_exact(self, job: Job) -> bool:
        """Whether it neither samples nor truncates."""
        return False

    def empty_part(self, job: Job) -> Part:
        return Part.empty(job, self.name, self.is_sampled(job), n_rungs=1)

    def side_jobs(self, job: Job, model: Model) -> dict[str, Job]:
        """By name: other jobs that must be run, as parts of their own, to judge this one."""
        return {}

    def set_floors(self, part: Part) -> None:  # noqa: B027
        """Fills in the part's `step_bias` and `stage_counts`, if it takes steps."""

    def needs_samples(self, part: Part) -> bool:
        """False if the part meets its target error without any."""
        return True

    @abstractmethod
    def work(self, part: Part) -> Iterator[Work]:
        """What is left to do for an unfinished part. Each item is done before the next is asked for."""

    @abstractmethod
    def evaluation(self, part: Part) -> Evaluation:
        """The errors and the trust of the part's bins."""

    def report(self, part: Part, sides: Mapping[str, Part], continued: Mapping[str, Reported]) -> Report:
        """`sides` are the parts of its `side_jobs`. Under [beyond], it follows the `continued` datasets."""
        evaluation = self.evaluation(part)
        return Report(evaluation.report_all(), evaluation.batches_for_trust())

    def warning_on_new_target(self, asked: Job, resumed: Job, model: Model) -> str | None:
        """For a stored run that keeps its choices, though it is asked for another target error."""
        return None

    def advice(self, job: Job) -> str:
        """What to try if trust ends early though there are plenty of samples."""
        return "More trajectories may help."

    def has_breakdown(self, job: Job) -> bool:
        """Whether the time at which the norm is 1% off says something about the run."""
        return False


def solver_named(name: str) -> Solver:
    solver: Solver = SOLVERS[name]
    return solver


def method_line(job: Job, solver: str) -> str:
    return f"Method: {solver_named(solver).describe(job)}"
