"""`Result`: the observables of a run, with their errors and the time up to which they hold."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hpcspin.arrays import Array, by_entry
from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.observables.datasets import DatasetLayout, Series, WeissHistory
from hpcspin.observables.norm import NORM
from hpcspin.observables.registry import layouts_of, observables_of
from hpcspin.plotting.curves import Curve, Curves
from hpcspin.results import labelled
from hpcspin.results.references import is_result_file, read_reference
from hpcspin.sampling.choice import Choice
from hpcspin.sampling.target import MissedTarget, Outgrown
from hpcspin.sampling.trust import Reason
from hpcspin.solvers.interface import solver_named

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

FAILURE = "The approximation has failed"
# Of the range of a curve.
_VISIBLE = 0.03


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`result["mx"]` is an observable by time, and `result.error("mx")` is its error.

    Some observables have a second dimension, of sites or wavevectors: `layout(name)` says which.
    """

    time: np.ndarray
    """The output times, from 0."""
    values: dict[str, np.ndarray]
    """Each dataset by name, by time, and then by site, wavevector or displacement if it has those."""
    errors: dict[str, np.ndarray]
    """Their standard errors, in the same shapes."""
    job_text: str
    """The job as TOML, with every default filled in."""
    trajectories: int
    """Those done so far; 0 if nothing is sampled."""
    complete: bool
    """False for a run that stopped early, and can be resumed."""
    exact: bool
    """Whether the job was solved with no sampling and no truncation."""
    breakdown_time: float
    """The first output time at which the norm is 1% off; infinity if there is none."""
    trusted_time: float
    """That of the magnetisation. `trusted_until` gives any dataset's."""
    loschmidt_trusted_time: float | None
    """That of the Loschmidt probability, if it was measured."""
    sampling_seconds: float
    """The wall time spent sampling, without start-up or compilation."""
    weiss: WeissHistory | None
    """The Weiss field, if it was iterated."""
    provenance: dict[str, Any]
    """The versions, ranks and date of the last run that wrote the result."""
    layouts: dict[str, DatasetLayout] = field(default_factory=dict)  # ask `layout`
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)
    """The values along the dimensions "site", "wavevector" and "displacement"."""
    trusted_times: dict[str, float] = field(default_factory=dict)  # ask `trusted_until`
    weights: str = "whole"
    """Either "whole" or "local", or "none" where the tiles were solved exactly."""
    rungs: dict[str, np.ndarray] = field(default_factory=dict)
    """With local weights: the rung that each time of each dataset came from, as an index into the labels."""
    rung_labels: tuple[str, ...] = ()
    """The names of the rungs. The last is the whole product."""
    trajectories_for_trust: int = 0
    """If too few trajectories were run to trust every time, how many it takes; otherwise 0."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the reader, such as why trust ended."""
    solver: str = "stochastic"
    """Which solver gave this result, as `method.solver` names it."""
    deviations: dict[str, np.ndarray] = field(default_factory=dict)  # ask `deviation`
    approximate: "Result | None" = None
    """With [beyond]: the approximate result, on the same times."""
    reasons: dict[str, Reason] = field(default_factory=dict)
    """By dataset: why its trust ends early. Of an approximation, why its errors are uncertain."""
    failure_times: dict[str, float] = field(default_factory=dict)
    """By dataset: the time from which the approximation is of no use, if there is one."""
    missed_target: MissedTarget | None = None
    """What kept a finished run from `sampling.target_error`, and what is within its reach."""
    stopped_at: float | None = None
    """The time that an unfinished run of one state has reached."""
    outgrown: Outgrown | None = None
    """When the bond ran out, and what twice as much would bring and cost."""
    choices: tuple[Choice, ...] = ()
    """The solvers that "auto" took, and why."""

    @cached_property
    def job(self) -> Job:
        """The job, with every default filled in."""
        return Job.from_stored(self.job_text)

    def _known(self, name: str) -> str:
        if name not in self.values:
            raise KeyError(f"{name!r} was not measured; this result has {', '.join(self.values)}")
        return name

    def __getitem__(self, name: str) -> np.ndarray:
        if name.endswith("_error"):
            return self.error(name.removesuffix("_error"))
        return self.time if name == "time" else self.values[self._known(name)]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def error(self, name: str) -> np.ndarray:
        """The standard error of this observable. It holds up to `trusted_until(name)`."""
        return self.errors[self._known(name)]

    @property
    def is_approximate(self) -> bool:
        """Whether its values have a `deviation` from the truth that their errors leave out."""
        return bool(self.deviations)

    def deviation(self, name: str) -> np.ndarray:
        """The measured estimate of an approximation's own error, in this observable's shape; else zero."""
        return self.deviations.get(name, np.zeros_like(self.values[self._known(name)]))

    @cached_property
    def _layouts_of_job(self) -> dict[str, DatasetLayout]:
        try:
            return layouts_of(observables_of(self.job))
        except InputError:
            return {}

    def layout(self, name: str) -> DatasetLayout:
        """This observable's dimensions and label, and how it is best drawn."""
        # A result that a script has put together may describe none of its datasets.
        plain = DatasetLayout(name, name, ("time", "site")[: self.values[self._known(name)].ndim])
        return self.layouts.get(name) or self._layouts_of_job.get(name, plain)

    def trusted_until(self, name: str) -> float:
        """The last time at which the error bars of this observable can be believed."""
        if self._known(name) in self.trusted_times:
            return self.trusted_times[name]
        if self.loschmidt_trusted_time is not None and self.layout(name).trust == "return":
            return self.loschmidt_trusted_time
        return self.trusted_time

    @property
    def has_samples(self) -> bool:
        """False for a run that stopped before it had anything to report; its values are NaN."""
        return self.trajectories > 0 or self.complete or self.stopped_at is not None

    def trusted(self, name: str = "norm") -> np.ndarray:
        """For each time, whether the error bars of this observable can be believed. Never if approximate."""
        return (self.time <= self.trusted_until(name)) & (self.has_samples and not self.is_approximate)

    def own_series(self, name: str) -> Series:
        """As `series`, without what [beyond] adds."""
        reached = self.time <= (math.inf if self.stopped_at is None else self.stopped_at)
        approximate = reached & (self.is_approximate and self.has_samples)
        failed = self.time >= self.failure_times.get(name, math.inf)
        arrays = self.values[self._known(name)], self.error(name), self.deviation(name)
        return Series.flagged(*arrays, self.trusted(name), approximate, failed)

    @cached_property
    def _series(self) -> dict[str, Series]:
        return {}

    def series(self, name: str) -> Series:
        """The best answer at each time: the trusted values, and then those of [beyond]."""
        if name not in self._series:
            series = self.own_series(name)
            if self.approximate and name in self.approximate:
                later = self.approximate.series(name)
                series = series.continued_by(later, later.approximate & ~series.trusted)
            self._series[name] = series
        return self._series[name]

    @property
    def has_failed(self) -> bool:
        """Whether some series relies on an approximation that has failed."""
        return any(self.series(name).failed.any() for name in self)

    def plot(
        self,
        *observables: str,
        label: str = "",
        compare: "Mapping[str, Result | str | os.PathLike[str]] | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """A panel for each observable, or for "weiss" or "norm". "weights" marks where they are local.

        `compare` maps labels to other results, or to result or CSV files, to draw in the same panels.
        With `ax`, one observable is drawn into those axes.
        """
        from hpcspin.plotting.figures import plot_curves, plot_into

        others = [curves_of(source, str(name)) for name, source in (compare or {}).items()]
        sources = [curves_of(self, label or ("this run" if others else "")), *others]
        if ax is None:
            return plot_curves(sources, observables)
        plot_into(ax, sources, observables)
        return cast("Figure", ax.figure)

    def to_xarray(self, untrusted: bool = False) -> "Dataset":
        """Each dataset and its error, with the sites' positions. It needs xarray.

        Values past their trusted time are NaN unless `untrusted`. Approximate ones are `approximate_NAME`.
        """
        return labelled.as_dataset(self, approximation_of(self), untrusted)

    def to_dataframe(self, untrusted: bool = False) -> "DataFrame":
        """The same for pandas: a row for each time, or for each time and site, wavevector or displacement."""
        return labelled.as_frame(self, approximation_of(self), untrusted)

    def __repr__(self) -> str:
        standing = [] if self.is_approximate else [f"trusted to {self.trusted_time:g}"]
        if source := approximation_of(self):
            deviation = max(source.deviation(name).max() for name in ("mx", "my", "mz"))
            label = "approximate" if source is self else "with .approximate"
            failed = "; the approximation has failed" if self.has_failed else ""
            standing.append(f"{label} (deviation of the magnetisation up to {deviation:.2g}{failed})")
        samples = f"{self.trajectories:,} trajectories" if self.trajectories else f"by {self.solver}"
        return (
            f"<Result to t = {self.time[-1]:g}, {', '.join(standing) or 'approximate'}, "
            f"{'exact' if self.exact else samples}: {', '.join(self.values)}>"
        )


def result_of(fields: dict[str, Any]) -> Result:
    """From what was read in a file."""
    if "approximate" in fields:
        fields["approximate"] = Result(**fields["approximate"])
    return Result(**fields)


def load(path: str | os.PathLike[str]) -> Result:
    """The result in a file, finished or not."""
    # Not at the top: ranks that only compute are spared HDF5.
    from hpcspin.results.fields import load_fields

    return result_of(load_fields(Path(path)))


def approximation_of(result: Result) -> Result | None:
    """The result itself if it is approximate, or that of its [beyond]; None until that has samples."""
    source = result if result.is_approximate else result.approximate
    return source if source and source.has_samples else None


def has_breakdown(result: Result) -> bool:
    """Whether its norm and breakdown time are worth showing unasked."""
    return solver_named(result.solver).has_breakdown(result.job)


def _drawn_series(result: Result, name: str) -> Series:
    """It goes over to [beyond] as soon as all later trusted values are visibly noisier than its band."""
    source, own = approximation_of(result), result.own_series(name)
    # The norm is drawn to show why trust ends. That of the approximation is always 1.
    if source is None or source is result or name not in source or name == NORM:
        return own

    def typical(array: Array) -> Array:
        return np.asarray(by_entry(np.nan_to_num(array)).mean(axis=1))

    later = source.series(name)
    visible = _VISIBLE * np.ptp(np.nan_to_num(later.value), axis=0).mean()
    is_noisy = 2 * typical(own.error) > np.maximum(typical(later.deviation + 2 * later.error), visible)
    noisy_end = np.logical_and.accumulate((is_noisy | ~own.trusted)[::-1])[::-1]
    return own.continued_by(later, noisy_end & later.approximate)


def has_local_weights(result: Result, name: str) -> Array:
    """For each time, whether the value came from a rung below the whole product of weights."""
    if name not in result.rungs:
        return np.zeros(len(result.time), dtype=bool)
    return (result.rungs[name] < len(result.rung_labels) - 1) & ~result.series(name).approximate


def curve_of(result: Result, name: str) -> Curve:
    layout, places = result.layout(name), None
    if "site" in layout.dimensions:
        places = result.job.lattice.build().coordinates()
    elif layout.dimensions[-1] in ("wavevector", "displacement"):
        places = result.coordinates[layout.dimensions[-1]]
    local = has_local_weights(result, name) if result.weights == "local" else None
    return Curve.of(result.time, _drawn_series(result, name), layout, places, local)


def curves_of(source: Result | str | os.PathLike[str], label: str) -> Curves:
    """What a plot draws of a result, of its file, or of a reference table."""
    if not isinstance(source, Result):
        if not is_result_file(Path(source)):
            return Curves(label, read_reference(Path(source)), reference=True)
        source = load(source)
    job = source.job
    letters = "".join(name for coupling in job.couplings for name in coupling.components)
    if job.rydberg:
        letters += "z"
    failures = [time for name in source for time in source.time[source.series(name).failed]]
    approximated = approximation_of(source) is not None
    return Curves(
        label,
        {name: curve_of(source, name) for name in source if source.has_samples or approximated},
        source.weiss,
        shows_norm=has_breakdown(source) and not approximated,
        pauli=job.convention == "pauli",
        coupled_axes=tuple(index for index, axis in enumerate("xyz") if axis in letters) or (2,),
        failure=f"{FAILURE} from t = {min(failures):g}" if failures else "",
    )
