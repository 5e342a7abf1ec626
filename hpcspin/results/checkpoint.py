"""All that a run keeps, from which it resumes, merges and gives its result."""

import datetime
import platform
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from hpcspin.job import Job
from hpcspin.results.result import Result, WeissHistory
from hpcspin.sampling import trust
from hpcspin.sampling.columns import Columns
from hpcspin.sampling.statistics import breakdown_time, jackknife
from hpcspin.scheme.settings import Settings
from hpcspin.version import VERSION


@cache
def _versions() -> dict[str, str]:
    libraries = {f"{name}_version": version(name) for name in ("numpy", "numba", "h5py", "mpi4py")}
    return {"hpcspin_version": VERSION, "python_version": platform.python_version(), **libraries}


@dataclass
class Tally:
    """The sums over the first `batches` batches."""

    sums: np.ndarray
    batches: int = 0


@dataclass
class Checkpoint:
    job: Job  # with every default filled in
    exact: bool
    bins: Tally  # (bin, output, column); an exact solution is one batch in one bin
    weiss_fields: list[np.ndarray] = field(default_factory=list)  # one for each finished iteration
    iteration: Tally | None = None  # the iteration under way
    merged_seeds: tuple[int, ...] = ()
    sampling_seconds: float = 0.0
    ranks: int = 1
    mpi_library: str = "none"

    @staticmethod
    def fresh(job: Job, exact: bool) -> "Checkpoint":
        n_bins, *shape = Columns.of(job).bins_shape(len(Settings.of(job).times))
        return Checkpoint(job, exact, Tally(np.zeros((1 if exact else n_bins, *shape))))

    @property
    def target_batches(self) -> int:
        return 1 if self.exact else self.job.sampling.batches

    @property
    def complete(self) -> bool:
        return self.bins.batches >= self.target_batches

    @property
    def trajectories(self) -> int:
        return 0 if self.exact else self.bins.batches * self.job.sampling.batch

    def _provenance(self) -> dict[str, Any]:
        return {
            **_versions(),
            "mpi_library": self.mpi_library,
            "ranks": self.ranks,
            "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        }

    def result(self) -> Result:
        settings, columns, pauli = Settings.of(self.job), Columns.of(self.job), self.job.convention == "pauli"
        times, bins = settings.times, self.bins.sums
        values, errors = jackknife(bins, columns, pauli)
        trusted = loschmidt_trusted = 0.0
        if self.exact and self.complete:
            errors = {name: np.zeros_like(value) for name, value in values.items()}
            trusted = loschmidt_trusted = float(times[-1])
        elif self.bins.batches:
            trusted = trust.trusted_time(times, bins, values["norm"], errors["norm"])
            if columns.has("loschmidt"):
                found = bins, columns, values["loschmidt"], errors["loschmidt"]
                loschmidt_trusted = trust.loschmidt_trusted_time(times, *found)
        history = None
        if self.weiss_fields:
            history = WeissHistory(settings.weiss_times, np.array(self.weiss_fields) * self.job.spin_unit)
        return Result(
            time=times,
            values=values,
            errors=errors,
            job_text=self.job.to_toml(),
            trajectories=self.trajectories,
            complete=self.complete,
            exact=self.exact,
            breakdown_time=breakdown_time(times, values["norm"]),
            trusted_time=trusted,
            loschmidt_trusted_time=loschmidt_trusted if columns.has("loschmidt") else None,
            sampling_seconds=self.sampling_seconds,
            weiss=history,
            provenance=self._provenance(),
        )
