"""How far a minute of sampling gets: mpirun -n 2 python -m benchmarks.reach

Reach is the last time up to which the error of mx is at most 1e-3, inside the trusted time, with the true
curve within four errors plus the step's bias. 11x11 has no exact curve; that of 5x5 stands in for it.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.jobs import exact_curve, papers_method, quench
from hpcspin import Job, Result, run
from hpcspin.parallel.world import launched
from hpcspin.tuning.step import STEP_BIAS

LARGEST_ERROR = 1e-3
# Size, the ends of the runs with the default method and with the paper's, and the exact curve.
LATTICES = {
    "chain of 101": ([101], 6, 3, "chain101_gamma0.3"),
    "5x5": ([5, 5], 5.5, 4, "square5x5_gamma0.3"),
    "11x11": ([11, 11], 3.75, 3, "square5x5_gamma0.3"),
}


def reach(result: Result, curve: str) -> tuple[float, float]:
    """The reach, and the largest deviation from the true curve up to it, in errors beyond the step's bias."""
    error = result.error("mx")
    excess = np.maximum(np.abs(result["mx"] - exact_curve(curve, result.time)["mx"]) - STEP_BIAS, 0)
    good = (error <= LARGEST_ERROR) & (result.time <= result.trusted_time) & (excess <= 4 * error)
    count = int(np.cumprod(good).sum())
    return float(result.time[count - 1]), float((excess[1:count] / error[1:count]).max(initial=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each run, planning included")
    parser.add_argument("--lattice", choices=LATTICES, action="append")
    parser.add_argument("--default-only", action="store_true")
    parser.add_argument("--folder", type=Path, default=Path("build/reach"), help="for the results")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    rows = [
        "| Lattice | Method | Trajectories | Reach | Trusted | Breakdown | Worst deviation |",
        "|---" * 7 + "|",
    ]
    for name in arguments.lattice or LATTICES:
        size, default_end, papers_end, curve = LATTICES[name]
        job = Job.from_dict(quench(size, default_end)).updated({"time.output_every": 0.05})
        jobs = {"default": job, "paper": job.updated({"time.end": papers_end, **papers_method()})}
        for label, timed in list(jobs.items())[: 1 if arguments.default_only else None]:
            # A first short run compiles the kernels.
            run(
                timed.updated(
                    {
                        "time.end": 0.05,
                        "method.tile": 1 if label == "paper" else 2,
                        "sampling.trajectories": 1,
                    }
                )
            )
            output = arguments.folder / f"{name.replace(' ', '-')}-{label}.h5"
            endless = timed.updated({"sampling.trajectories": 10**12})
            result = run(endless, output, overwrite=True, walltime=arguments.seconds)
            method, (time, deviation) = result.job.method, reach(result, curve)
            rows.append(
                f"| {name} | {label}: tile {list(method.tile or ())}, partners {method.partners} | "
                f"{result.trajectories:,} | {time:g} | {result.trusted_time:g} | {result.breakdown_time:g} | "
                f"{deviation:.1f} |"
            )
    if launched()[1] == 0:
        print(*rows, sep="\n")


if __name__ == "__main__":
    main()
