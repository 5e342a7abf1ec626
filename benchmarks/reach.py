"""How far a minute of sampling gets: mpirun -n 2 python -m benchmarks.reach

Reach is the last time up to which the error of mx is at most 1e-3, inside the trusted time. Where there is
a true curve, it must also be within four errors. The weak quench of 5x5 stands in for larger lattices.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.jobs import SAMPLES_ALONE, Tables, exact_curve, papers_method, quench
from hpcspin import Job, Result, run
from hpcspin.parallel.world import launched
from hpcspin.scheme.bias import STEP_BIAS
from hpcspin.solvers.stochastic.lookahead.rules import obstacle

LARGEST_ERROR = 1e-3


class Quench(NamedTuple):
    tables: Tables
    curve: str = ""  # in tests/reference
    papers_end: float = 0  # of the run with the paper's method, if there is one


def _critical(size: list[int], end: float) -> Quench:
    return Quench(quench(size, end, field={"x": {2: 1.522, 3: 2.579}[len(size)]}, state="+x"))


QUENCHES = {
    "32x32 critical": _critical([32, 32], 3.0),
    "100x100 critical": _critical([100, 100], 3.0),
    "10x10x10 critical": _critical([10, 10, 10], 1.8),
    "6x6 critical": _critical([6, 6], 3.2),
    "32x32 weak": Quench(quench([32, 32], 6.4), "square5x5_gamma0.3"),
    "11x11 weak": Quench(quench([11, 11], 6.4), "square5x5_gamma0.3", 3),
    "5x5 weak": Quench(quench([5, 5], 7), "square5x5_gamma0.3", 4),
    "chain of 101": Quench(quench([101], 10), "chain101_gamma0.3", 3),
    "10x10 dipolar XY": Quench(quench([10, 10], 1.2, {"xx": 1.0, "yy": 1.0, "power": 3}, {}, "+x")),
    "32x32 critical, far end": _critical([32, 32], 10),
}


def reach(result: Result, curve: str) -> tuple[float, str]:
    """The reach, and the largest deviation from the true curve up to it, in errors."""
    error, deviations = result.error("mx"), np.zeros(len(result.time))
    if curve:
        # Only the paired field's errors include the step.
        allowed = 0 if result.job.method.weiss == "paired" else STEP_BIAS
        deviations = (
            np.maximum(np.abs(result["mx"] - exact_curve(curve, result.time)["mx"]) - allowed, 0) / error
        )
    count = int(np.cumprod((error <= LARGEST_ERROR) & result.trusted("mx") & (deviations <= 4)).sum())
    return float(result.time[count - 1]), f"{deviations[:count].max():.1f}" if curve else ""


def _row(name: str, result: Result, curve: str) -> str:
    method, (time, deviation) = result.job.method, reach(result, curve)
    weights = result.rung_labels[result.rungs["mx"][result.time == time][0]] if result.rungs else "whole"
    tile = "x".join(map(str, method.tile or ()))
    cells = (
        name,
        method.weiss,
        tile,
        f"{method.lookahead:g}",
        f"{result.trajectories:,}",
        f"{time:g}",
        weights,
        deviation,
    )
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each run, planning included")
    parser.add_argument("--lattice", choices=QUENCHES, action="append")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--default-only", action="store_true")
    parser.add_argument("--no-lookahead", action="store_true")
    parser.add_argument("--folder", type=Path, default=Path("build/reach"), help="for the results")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    say = print if launched()[1] == 0 else lambda *_, **__: None
    say("| Quench | Field | Tile | Lookahead | Trajectories | Reach | Weights | Worst deviation, in errors |")
    say("|---" * 8 + "|")
    sampled = {"time.output_every": 0.05, "sampling.seed": arguments.seed}
    if arguments.no_lookahead:
        sampled |= SAMPLES_ALONE
    for name in arguments.lattice or QUENCHES:
        tables, curve, papers_end = QUENCHES[name]
        jobs = {"default": Job.from_dict(tables).updated(sampled)}
        if papers_end and not arguments.default_only:
            jobs["paper"] = jobs["default"].updated({"time.end": papers_end, **papers_method()})
        for label, job in jobs.items():
            # A first short run compiles the kernels.
            short = {"time.end": 0.1, "sampling.trajectories": 1, "sampling.batch": 16}
            run(
                job.updated(short | ({} if label == "paper" or obstacle(job) else {"method.lookahead": 0.05}))
            )
            output = arguments.folder / f"{name.replace(' ', '-')}-{label}.h5"
            endless = job.updated({"sampling.trajectories": 10**12})
            say(
                _row(name, run(endless, output, overwrite=True, walltime=arguments.seconds), curve),
                flush=True,
            )


if __name__ == "__main__":
    main()
