"""Cases for the lookahead: periodic lattices with known answers. Nothing is allowed for step or strings.

The models that are marked as `tuning` changed a rule, or gate a test. The others were held out.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.calibration.coverage import Case, Comparison, Truth
from benchmarks.jobs import Tables, exact_curve, quench
from hpcspin import Job, run
from hpcspin.job import build_model
from hpcspin.solvers.stochastic.lookahead.choice import choose_lookahead
from tests.exact import solve_fermions, solve_ising

SAMPLES, RUNS = (1024, 16384), 16
TILTED = {"theta": 1.1, "phi": 0.0}
_XY, _XYZ = {"xx": 1.0, "yy": 1.0}, {"xx": 1.0, "yy": -0.5, "zz": 0.4}
# Exact diagonalisation of 6x6 at the critical field, every 0.4, from cqsl/tnqg (doi:10.1103/kqvx-dl54).
_CRITICAL = [0.5, 0.465773, 0.412927, 0.399861, 0.407227, 0.40534, 0.404643, 0.406921, 0.398223, 0.387841]


def _state_vector(tables: Tables, times: np.ndarray) -> Truth:
    """hpcspin's exact solver, which shares no code with the strings or the samples."""
    return run(Job.from_dict(tables).updated({"method.solver": "exact"})).values


@dataclass(frozen=True)
class TrueModel:
    tables: Tables
    every: float
    names: str
    solve: Callable[[Tables, np.ndarray], Truth] = _state_vector
    tuning: bool = False


def _ising(size: list[int], end: float, kind: str, **coupling: float) -> Tables:
    return quench(size, end, {"zz": 1.0, **coupling}, {"z": 0.3}, TILTED, kind=kind)


_closed_form = partial(solve_ising, equivalent_sites=True)
MODELS = {
    "critical-4x5": TrueModel(quench([4, 5], 3.6, None, {"x": 1.522}, "+x"), 0.2, "mx", tuning=True),
    "tilted-chain": TrueModel(
        quench([18], 8, None, {"x": 0.7, "z": 0.4}, "up"), 0.5, "mx my mz", tuning=True
    ),
    "xy-4x4": TrueModel(quench([4, 4], 2.4, _XY, {}, "+x"), 0.2, "mx", tuning=True),
    "weak-4x4": TrueModel(quench([4, 4], 7, None, {"x": 0.5}), 0.5, "mx my mz", tuning=True),
    "critical-6x6": TrueModel(
        quench([6, 6], 3.6, None, {"x": 1.522}, "+x"),
        0.4,
        "mx",
        lambda *_: {"mx": np.array(_CRITICAL)},
        tuning=True,
    ),
    "weak-5x5": TrueModel(
        quench([5, 5], 6), 0.5, "mx mz", lambda _, times: exact_curve("square5x5_gamma0.3", times)
    ),
    "fermions": TrueModel(quench([64], 10, None, {"x": 0.8}, "+x"), 0.5, "mx", solve_fermions),
    "weak-chain": TrueModel(
        quench([101], 10), 0.5, "mx", lambda _, times: exact_curve("chain101_gamma0.3", times)
    ),
    "ising-cubic": TrueModel(_ising([6, 6, 6], 3, "cubic"), 0.2, "mx my", _closed_form),
    "ising-kagome": TrueModel(_ising([4, 4], 4, "kagome"), 0.25, "mx my", _closed_form),
    "triangular-4x4": TrueModel(
        quench([4, 4], 2.4, {"zz": -1.0}, {"x": 1.5}, "+x", kind="triangular"), 0.2, "mx"
    ),
    "xyz-honeycomb": TrueModel(
        quench([3, 3], 3, _XYZ, {"z": 0.3}, TILTED, kind="honeycomb"), 0.25, "mx my mz"
    ),
    "xyz-chain": TrueModel(quench([18], 5, _XYZ, {}, "+x"), 0.25, "mx"),
}


def tables_and_truth(name: str) -> tuple[Tables, Truth]:
    model = MODELS[name]
    end = model.tables["time"]["end"]
    tables = model.tables | {"time": {"end": end, "output_every": model.every}}
    return tables, model.solve(tables, np.linspace(0, end, round(end / model.every) + 1))


def cases(models: list[str], samples: list[int], runs: int) -> Iterator[Case]:
    for name in models:
        (tables, truth), model = tables_and_truth(name), MODELS[name]
        role, comparison = (
            "tuning" if model.tuning else "held out",
            Comparison("Magnetisation", tuple(model.names.split())),
        )
        plain = Job.from_dict(tables)
        # As if the samples reached nowhere, so that every model looks ahead.
        ahead = choose_lookahead(plain, build_model(plain), reach=0)
        for count in samples:
            job = plain.updated({"method": {"solver": "stochastic", **ahead}, "sampling.trajectories": count})
            labels = f"all, {role}", f"{name} ({role})", f"{count:,} samples ({role})"
            yield Case(labels, job, truth, (comparison,), math.ceil(runs * (SAMPLES[0] / count) ** 0.5))
