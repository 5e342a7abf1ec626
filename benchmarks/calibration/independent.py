"""Cases for the Weiss fields whose kets and bras are independent.

Every run is compared with what its own time step gives without noise, so that no allowance for the step
can hide a bad error bar at early times. The two large lattices have only their exact curves, and are
allowed the step's bias of 1e-4.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from unittest.mock import patch

import numpy as np

from benchmarks.calibration.coverage import Case, Comparison, Truth
from benchmarks.jobs import XXZ, Tables, exact_curve, quench
from benchmarks.sampler import noiseless_steps
from hpcspin import Job
from hpcspin.scheme.bias import STEP_BIAS
from hpcspin.solvers.stochastic.settings import StochasticSettings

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
SAMPLES = (1024, 4096, 16384)
RUNS = 100


def without_step_bias() -> AbstractContextManager:
    """The small models are compared with the limit of their own step, so their errors must leave it out."""
    return patch(
        "hpcspin.solvers.stochastic.tuning.step.step_bias",
        lambda job, _: np.zeros(len(StochasticSettings.of(job).times)),
    )


def _comparisons(truth: Truth, allowance: float) -> tuple[Comparison, ...]:
    names = tuple(name for name in RATIOS if name in truth)
    # Of a correlation, the reference site's neighbour.
    ratios = Comparison(", ".join(RATIOS), names, allowance, sites=slice(1, 2))
    loschmidt = Comparison("loschmidt", ("loschmidt",), 10 * allowance, relative=True)
    return (ratios, loschmidt) if "loschmidt" in truth else (ratios,)


def small_case(model: str, method: str, trajectories: int, runs: int) -> Case:
    end = SMALL[model]["time"]["end"]
    sampling = {"trajectories": trajectories, "batch": 1024}
    changes = {"time.output_every": end / 40, "time.step": end / 80, "sampling": sampling}
    measured = ["energy", "loschmidt", "correlations"][: 3 if trajectories <= 1024 else 2]
    job = Job.from_dict(SMALL[model]).updated({**changes, "observables.measure": measured})
    labels = "all", model, f"weiss {method}", f"{trajectories:,} trajectories"
    truth = noiseless_steps(job).values
    return Case(labels, job.updated({"method": METHODS[method]}), truth, _comparisons(truth, ROUNDING), runs)


def _large_case(model: str, runs: int) -> Case:
    tables, tile, curve = LARGE[model]
    truth = exact_curve(curve, np.arange(25) / 4)
    method = {"weiss": "trajectory", "tile": tile, "partners": 128, "partners_from": 4.5}
    changes = {"method": method, "time.output_every": 0.25, "sampling.trajectories": 4096}
    job = Job.from_dict(tables).updated({**changes, "observables.measure": "loschmidt"})
    return Case(("all", model), job, truth, _comparisons(truth, STEP_BIAS), runs)


def cases(models: list[str], samples: list[int], runs: int) -> Iterator[Case]:
    for model in models:
        if model in LARGE:
            yield _large_case(model, runs)
        else:
            yield from (small_case(model, method, count, runs) for method in METHODS for count in samples)
