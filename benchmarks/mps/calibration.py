"""How many errors each trusted value of the chain solver is off."""

from collections import defaultdict

import numpy as np

from benchmarks.wigner.models import Case
from benchmarks.wigner.runs import Runner
from hpcspin.job import Job, build_model
from hpcspin.observables.registry import observables_of
from hpcspin.solvers.choosing import with_defaults

# The exact solver's own tolerance.
_TRUTH_ERROR = 1e-6


def calibrate(cases: dict[str, Case], runner: Runner, changes: dict[str, object]) -> None:
    by_kind = defaultdict(list)
    for label, case in cases.items():
        job = Job.from_dict(case.tables).updated({"method.solver": "mps"} | changes)
        truth, run, cells = case.truth(runner), Runner().run(job), []
        result, (job, solver) = run.result, with_defaults(job, model := build_model(job))
        for observable in observables_of(job):
            names = [name for name in observable.datasets() if name in truth and name != "norm"]
            pairs = [
                (np.abs(result[name] - truth[name])[shown], result.error(name)[shown] + _TRUTH_ERROR)
                for name in names
                for shown in [result.trusted(name) & (result.time > 0)]
            ]
            if sum(miss.size for miss, _ in pairs):
                miss, error = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
                miss, error = miss[~np.isnan(miss)], error[~np.isnan(miss)]
                by_kind[type(observable).__name__].append((miss / error, error.max() / max(miss.max(), 1e-9)))
                cells.append(f"{names[0]} {miss.max():.0e}/{(miss / error).max():.1f}")
        reach = min(result.trusted_time / job.time.end, 1)
        print(
            f"{label}: {run.seconds['main']:.1f} s (forecast {solver.cost(job, model).core_seconds:.1f}),",
            f"trusted for {reach:.0%}. Worst miss/errors: {', '.join(cells)}",
            flush=True,
        )
    print("| Observable | Models | Within 2 | Beyond 5 | Worst | Largest error over largest miss |")
    for kind, runs in by_kind.items():
        off = [each for each, _ in runs]
        print(
            f"| {kind} | {len(runs)} | {np.mean([np.mean(each <= 2) for each in off]):.1%} |",
            f"{np.mean([np.mean(each > 5) for each in off]):.2%} | {max(map(np.max, off)):.1f} |",
            f"{np.median([width for _, width in runs]):.1f} |",
        )
