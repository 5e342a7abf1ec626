"""The strings alone, against the independent solver."""

import numpy as np
import pytest

from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.sampling.part import times_of
from hpcspin.solvers.stochastic.lookahead.algebra import algebra_of
from hpcspin.solvers.stochastic.lookahead.evaluation import errors_of_known
from hpcspin.solvers.stochastic.lookahead.operator import successive
from tests.exact import solve_job

GENERAL = {"xx": 0.9, "yy": -0.6, "zz": 1.3, "xy": 0.5, "zx": -0.4}
XXZ = {"xx": 1.0, "yy": 1.0, "zz": 0.5}


def tables(kind, size, couplings):
    return {
        "lattice": {"kind": kind, "size": size, "wrapped_bonds": "twice"},
        "couplings": couplings,
        "field": {"x": 0.7, "y": -0.2, "z": 0.4},
        "initial": {"state": {"theta": 1.0, "phi": 0.5}},
        "time": {"end": 0.4, "output_every": 0.2},
    }


@pytest.mark.parametrize(
    ("kind", "size", "couplings"),
    [
        ("chain", [7], [GENERAL, XXZ | {"neighbour": 2}]),
        ("square", [2, 4], [GENERAL]),
        ("square", [3, 3], [XXZ | {"dipole": [1, 0, 0]}]),
        ("cubic", [2, 2, 2], [XXZ]),
        ("triangular", [3, 3], [{"zz": 1.0}]),
        ("honeycomb", [2, 2], [XXZ]),
        ("kagome", [2, 2], [XXZ]),
    ],
)
def test_they_converge_to_the_truth_on_every_kind_of_lattice(kind, size, couplings):
    job = Job.from_dict(written := tables(kind, size, couplings))
    *_, found = successive(build_model(job), times_of(job), 1e-6)
    true = solve_job(written, np.array([0, 0.2, 0.4]))
    deviations = found.initial[:, 0] - np.transpose([true["mx"], true["my"], true["mz"]])
    errors = errors_of_known(found.initial)[1:]
    assert errors.max() < 5e-5
    np.testing.assert_array_less(np.abs(deviations[1:]), 5 * errors)


@pytest.mark.parametrize(
    ("couplings", "end", "every"),
    [(GENERAL, 0.1, 1e-3), (XXZ, 0.1, 0.02), ({"zz": 1e-4}, 2, 0.5), ({"zz": 1e-9}, 200, 0.02)],
    ids=["dense outputs", "early outputs", "a coupling below the cutoff", "only the series is cut short"],
)
@pytest.mark.slow
def test_what_both_sets_lack_counts_in_the_error(couplings, end, every):
    written = tables("square", [2, 3], [couplings]) | {"time": {"end": end, "output_every": every}}
    job = Job.from_dict(written)
    *_, found = successive(build_model(job), times := times_of(job), 1e-3)
    rows = slice(1, None, len(times) // 100 or 1)
    true, errors = solve_job(written, times[rows]), errors_of_known(found.initial)[rows]
    deviations = found.initial[rows, 0] - np.transpose([true["mx"], true["my"], true["mz"]])
    assert errors.max() < 0.02
    np.testing.assert_array_less(np.abs(deviations), 3 * errors)


@pytest.mark.parametrize(
    ("kind", "size", "couplings", "count"),
    [
        ("chain", [9], XXZ, 2),
        ("chain", [9], GENERAL, 1),
        ("square", [6, 6], XXZ, 8),
        ("square", [6, 8], XXZ, 4),
        ("square", [6, 6], XXZ | {"dipole": [1, 0, 0]}, 4),
        ("cubic", [4, 4, 4], XXZ, 48),
        ("honeycomb", [4, 4], XXZ, 12),
        ("kagome", [4, 4], XXZ, 12),
    ],
)
def test_only_the_symmetries_of_the_bonds_merge_them(kind, size, couplings, count):
    _, symmetries = algebra_of(build_model(Job.from_dict(tables(kind, size, [couplings]))))
    assert len(symmetries.matrices) == count
