"""`Result`: the observables of a run, with their errors and the time up to which they hold."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.registry import layouts_of, observables_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Of the result file. docs/results.md describes it.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class WeissHistory:
    """The Weiss field after each iteration, in the job's convention."""

    time: np.ndarray
    field: np.ndarray  # (iteration, time, site, axis); one site stands for all where it is uniform

    @property
    def changes(self) -> np.ndarray:
        """The largest change that each iteration made; the first starts from zero."""
        return np.abs(np.diff(self.field, axis=0, prepend=0)).max(axis=(1, 2, 3), initial=0)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`result["mx"]` is an observable by time, and `result.error("mx")` is its error.

    Some observables have a second dimension, of sites or wavevectors: `layout(name)` says which.
    """

    time: np.ndarray
    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    job_text: str
    trajectories: int
    complete: bool
    exact: bool  # solved as state vectors, with no sampling
    breakdown_time: float
    trusted_time: float  # of the magnetisation
    loschmidt_trusted_time: float | None
    sampling_seconds: float
    weiss: WeissHistory | None
    provenance: dict[str, Any]
    layouts: dict[str, DatasetLayout] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)  # along "site" and "wavevector"
    trusted_times: dict[str, float] = field(default_factory=dict)  # ask `trusted_until`
    weights: str = "whole"  # or "local", or "none" where the tiles were solved exactly
    # With local weights: the rung that each time of each observable came from, as an index into the labels.
    rungs: dict[str, np.ndarray] = field(default_factory=dict)
    rung_labels: tuple[str, ...] = ()
    trajectories_for_trust: int = 0  # if too few were run to trust every time: how many it takes
    notes: list[str] = field(default_factory=list)  # sentences for the reader, such as why trust ended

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
        return self.errors[self._known(name)]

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
        return self.trajectories > 0 or self.complete

    def trusted(self, name: str = "norm") -> np.ndarray:
        """For each time, whether the error bars of this observable can be believed."""
        return (self.time <= self.trusted_until(name)) & self.has_samples

    def plot(
        self,
        *observables: str,
        label: str = "",
        compare: "Mapping[str, Result | str | os.PathLike[str]] | None" = None,
    ) -> "Figure":
        """A panel for each observable, or for "weiss", above one for the norm.

        `compare` maps labels to other results, or to result or CSV files, to draw in the same panels.
        """
        from hpcspin.plotting.curves import Curves
        from hpcspin.plotting.figures import plot_curves

        others = [Curves.of(source, str(name)) for name, source in (compare or {}).items()]
        return plot_curves([Curves.of(self, label or ("this run" if others else "")), *others], observables)

    def __repr__(self) -> str:
        return (
            f"<Result to t = {self.time[-1]:g}, trusted to {self.trusted_time:g}, "
            f"{'exact' if self.exact else f'{self.trajectories:,} trajectories'}: {', '.join(self.values)}>"
        )
