"""All that a run keeps, from which it resumes, merges and gives its result."""

import datetime
import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from hpcspin.job import Job
from hpcspin.observables.loschmidt import PROBABILITY
from hpcspin.observables.norm import NORM
from hpcspin.observables.registry import coordinates_of, layouts_of
from hpcspin.results.fields import FORMAT_VERSION
from hpcspin.results.migration import rounding_notes
from hpcspin.results.result import Result
from hpcspin.results.wording import notes_on
from hpcspin.sampling.bins import is_filled
from hpcspin.sampling.evaluation import Reported
from hpcspin.sampling.part import Part
from hpcspin.sampling.statistics import breakdown_time
from hpcspin.solvers.interface import solver_named
from hpcspin.version import VERSION

# The parts that run the job itself and its [beyond]. A side job's has a name such as "main.patch".
MAIN, APPROXIMATE = "main", "approximate"


@cache
def _versions() -> dict[str, str]:
    libraries = {f"{name}_version": version(name) for name in ("numpy", "numba", "h5py", "mpi4py")}
    return {"hpcspin_version": VERSION, "python_version": platform.python_version(), **libraries}


@dataclass
class Checkpoint:
    parts: dict[str, Part]  # in the order in which they are run
    merged_seeds: tuple[int, ...] = ()
    sampling_seconds: float = 0.0
    ranks: int = 1
    mpi_library: str = "none"
    format_version: int = FORMAT_VERSION  # of the file that it came from
    has_format_1_samples: bool = False  # also once they are in a file of a later format

    @property
    def main(self) -> Part:
        return self.parts[MAIN]

    @property
    def job(self) -> Job:
        return self.main.job

    @property
    def complete(self) -> bool:
        return all(part.complete for part in self.parts.values())

    def _sides(self, owner: str) -> dict[str, Part]:
        prefix = f"{owner}."
        return {
            name.removeprefix(prefix): part for name, part in self.parts.items() if name.startswith(prefix)
        }

    def _provenance(self) -> dict[str, Any]:
        return {
            **_versions(),
            "mpi_library": self.mpi_library,
            "ranks": self.ranks,
            "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        }

    def result(self) -> Result:
        return self._result(MAIN, {})

    def _result(self, part_name: str, continued: dict[str, Reported]) -> Result:
        part, job, sides = self.parts[part_name], self.parts[part_name].job, self._sides(part_name)
        solver = solver_named(part.solver)
        report = solver.report(part, sides, continued)
        reported, has_beyond = report.datasets, part_name == MAIN and APPROXIMATE in self.parts
        reached = part.times[is_filled(part.named_bins()).any(axis=0)]
        result = Result(
            time=part.times.copy(),
            values={name: dataset.values for name, dataset in reported.items()},
            errors={name: dataset.errors for name, dataset in reported.items()},
            job_text=job.to_toml(),
            trajectories=part.trajectories,
            complete=self.complete if part_name == MAIN else all(p.complete for p in (part, *sides.values())),
            exact=solver.is_exact(job),
            breakdown_time=breakdown_time(part.times, reported[NORM].values),
            trusted_time=reported["mz"].trusted_time,
            loschmidt_trusted_time=reported[PROBABILITY].trusted_time if PROBABILITY in reported else None,
            sampling_seconds=self.sampling_seconds,
            provenance=self._provenance(),
            layouts=layouts_of(part.observables),
            coordinates=coordinates_of(part.observables),
            trusted_times={name: dataset.trusted_time for name, dataset in reported.items()},
            trajectories_for_trust=report.batches_for_trust * job.sampling.batch,
            solver=part.solver,
            deviations=report.deviations,
            approximate=self._result(APPROXIMATE, reported) if has_beyond else None,
            reasons={name: each.reason for name, each in reported.items() if each.reason and len(reached)},
            failure_times=report.failure_times,
            missed_target=part.missed_target,
            choices=part.choices,
            stopped_at=float(reached[-1]) if len(reached) and not part.bins.batches else None,
            **{"weiss": None, "weights": "none", **report.own_fields},
        )
        result.notes.extend([*notes_on(result), *(rounding_notes(job) if self.has_format_1_samples else ())])
        return result
