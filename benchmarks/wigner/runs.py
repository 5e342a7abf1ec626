"""Runs each part of a job in this process, and keeps it on disk, to try rules without sampling again."""

import hashlib
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from hpcspin.job import Job, build_model
from hpcspin.parallel.accepting import Accepted, accept_parts
from hpcspin.results.checkpoint import Checkpoint
from hpcspin.results.result import Result
from hpcspin.sampling.part import Part
from hpcspin.sampling.single_run import fill_here
from hpcspin.solvers.choosing import with_defaults


class Run(NamedTuple):
    checkpoint: Checkpoint
    seconds: dict[str, float]  # of this core, by part

    @property
    def result(self) -> Result:
        return self.checkpoint.result()


def _filled(accepted: Accepted) -> tuple[Part, float]:
    part, seconds = accepted.part(), 0.0
    for work in accepted.solver.work(part):
        work.plan.compile_kernels()
        began = time.process_time()
        fill_here(part, work)
        seconds += time.process_time() - began
    return part, seconds


@dataclass(frozen=True)
class Runner:
    cache: Path | None = None  # it knows a part by its job alone, so empty it when the solver changes

    def remembered(self, key: str, compute: Callable[[], Any]) -> Any:
        if self.cache is None:
            return compute()
        path = self.cache / hashlib.sha256(key.encode()).hexdigest()[:20]
        if not path.exists():
            self.cache.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(compute()))
        return pickle.loads(path.read_bytes())

    def part(self, accepted: Accepted) -> tuple[Part, float]:
        def compute() -> tuple[Any, float]:
            filled, seconds = _filled(accepted)
            return filled.bins, seconds

        part = accepted.part()
        part.bins, seconds = self.remembered(accepted.job.to_toml(), compute)
        return part, seconds

    def run(self, job: Job) -> Run:
        parts = {name: self.part(accepted) for name, accepted in accept_parts(job).items()}
        checkpoint = Checkpoint({name: part for name, (part, _) in parts.items()})
        return Run(checkpoint, {name: seconds for name, (_, seconds) in parts.items()})

    def without_checks(self, job: Job) -> tuple[dict[str, Any], float]:
        """The datasets and the seconds."""
        model = build_model(job)
        job, solver = with_defaults(job, model)
        part, seconds = self.part(Accepted(job, model, solver.cost(job, model), solver))
        return solver.evaluation(part).report_all(), seconds
