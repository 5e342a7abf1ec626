"""Do the error bars hold up to `trusted_time`? python -m benchmarks.calibration

Every run is compared with what its own time step gives without noise, so that no allowance for the step
can hide a bad error bar at early times. The two large lattices have only their exact curves, and are
allowed the step's bias of 1e-4.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from multiprocessing import get_context

import numpy as np

from benchmarks.jobs import XXZ, Tables, exact_curve, quench
from benchmarks.sampler import noiseless_steps
from hpcspin import Job, Result, run
from hpcspin.tuning.step import STEP_BIAS

# Single precision; it matters only where the noise has had no effect yet.
ROUNDING = 1e-6
RAMP = {"x": {"times": [0, 3], "values": [1.5, 0]}, "z": 0.2}
SMALL = {
    "chain of 10, h = 0.3": quench([10], 8),
    "chain of 8, h = 2": quench([8], 4, field={"x": 2}),
    "3x3, h = 0.3": quench([3, 3], 6),
    "XXZ chain of 6": quench([6], 3, XXZ, {}, "neel"),
    "1/r chain of 7": quench([7], 6, {"xx": 1.0, "power": 1.0}, {"z": 0.7}, "+x", periodic=False),
    "triangular 3x3, ramp": quench([3, 3], 3, {"zz": -1.0}, RAMP, "+x", kind="triangular"),
}
LARGE = {
    "chain of 101": (quench([101], 6), [6], "chain101_gamma0.3"),
    "5x5": (quench([5, 5], 6), [2, 2], "square5x5_gamma0.3"),
}
METHODS: dict[str, Tables] = {
    **{
        weiss: {"weiss": weiss, "tile": 1, "partners": 1}
        for weiss in ("none", "static", "iterated", "trajectory")
    },
    "trajectory, tiles, partners": {"weiss": "trajectory", "tile": 2, "partners": 32},
}
RATIOS = ("mx", "my", "mz", "energy", "cxx", "czz")
Truth = dict[str, np.ndarray]


@dataclass
class Coverage:
    """Deviations in units of the error bar: at all trusted times, and at the last of each run."""

    everywhere: list[float] = field(default_factory=list)
    last: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)

    def add(self, result: Result, truth: Truth, names: Iterable[str], allowance: float) -> None:
        for name in names:
            until = result.trusted_until(name)
            trusted = (result.time > 0) & (result.time <= until)
            # Of a correlation, the reference site's neighbour.
            rows = (trusted, 1) if result[name].ndim == 2 else trusted
            scale = truth[name][rows] if name == "loschmidt" else 1
            excess = np.maximum(np.abs(result[name] - truth[name])[rows] - allowance * scale, 0)
            deviations = (excess / np.maximum(result.error(name)[rows], 1e-300)).tolist()
            self.everywhere += deviations
            self.last += deviations[-1:]
        self.times.append(until)

    def extend(self, other: "Coverage") -> None:
        self.everywhere += other.everywhere
        self.last += other.last
        self.times += other.times

    @staticmethod
    def shares(deviations: list[float]) -> tuple[float, float]:
        """Within two errors, and beyond five."""
        return float(np.mean(np.less_equal(deviations, 2))), float(np.mean(np.greater(deviations, 5)))

    def cells(self) -> str:
        if not self.last:
            return "never trusted | | | |"
        shares = " | ".join(
            "{:.1%} | {:.2%}".format(*self.shares(own)) for own in (self.everywhere, self.last)
        )
        return f"{np.median(self.times):.2g} | {shares}"


@dataclass(frozen=True)
class Case:
    labels: tuple[str, ...]
    job: Job
    truth: Truth
    allowance: float


def small_case(model: str, method: str, trajectories: int) -> Case:
    end = SMALL[model]["time"]["end"]
    sampling = {"trajectories": trajectories, "batch": 1024}
    changes = {"time.output_every": end / 40, "time.step": end / 80, "sampling": sampling}
    measured = ["energy", "loschmidt", "correlations"][: 3 if trajectories <= 1024 else 2]
    job = Job.from_dict(SMALL[model]).updated({**changes, "observables.measure": measured})
    labels = model, f"weiss {method}", f"{trajectories:,} trajectories"
    return Case(labels, job.updated({"method": METHODS[method]}), noiseless_steps(job).values, ROUNDING)


def large_case(model: str, trajectories: int) -> Case:
    tables, tile, curve = LARGE[model]
    truth = exact_curve(curve, np.arange(25) / 4)
    method = {"weiss": "trajectory", "tile": tile, "partners": 128, "partners_from": 4.5}
    changes = {"method": method, "time.output_every": 0.25, "sampling.trajectories": trajectories}
    job = Job.from_dict(tables).updated({**changes, "observables.measure": "loschmidt"})
    return Case((model,), job, truth, STEP_BIAS)


def measure(case: Case, seeds: range) -> tuple[Coverage, Coverage]:
    """For the ratios, and for the Loschmidt probability."""
    ratios, loschmidt = Coverage(), Coverage()
    for seed in seeds:
        result = run(case.job.updated({"sampling.seed": seed}))
        ratios.add(result, case.truth, [n for n in RATIOS if n in case.truth], case.allowance)
        if "loschmidt" in case.truth:
            loschmidt.add(result, case.truth, ["loschmidt"], 10 * case.allowance)
    return ratios, loschmidt


def all_cases() -> list[Case]:
    cases = [
        small_case(model, method, n) for model in SMALL for method in METHODS for n in (1024, 4096, 16384)
    ]
    return cases + [large_case(model, 4096) for model in LARGE]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="for each model, method and sample count")
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    cases = all_cases()
    # Each case has seeds of its own, so that pooling them adds information.
    seeds = [range(k * arguments.seeds, (k + 1) * arguments.seeds) for k in range(len(cases))]
    with get_context("spawn").Pool(arguments.processes) as pool:
        measured = pool.starmap(measure, zip(cases, seeds, strict=True), chunksize=1)
    for column, title in enumerate((", ".join(RATIOS), "loschmidt")):
        groups: dict[tuple[int, str], Coverage] = defaultdict(Coverage)
        for case, coverages in zip(cases, measured, strict=True):
            for key in enumerate(("all", *case.labels)):
                groups[key].extend(coverages[column])
        print(f"\n| {title} | Median trusted time | Within 2 | Beyond 5 | Last point: within 2 | Beyond 5 |")
        print("|---|---|---|---|---|---|")
        for (_, label), coverage in sorted(groups.items(), key=lambda item: item[0][0]):
            if coverage.times:
                print(f"| {label} | {coverage.cells()} |")


if __name__ == "__main__":
    main()
