"""Shared by the tests that compare runs with exact results."""

import numpy as np

import hpcspin

EVERYTHING = ["site_magnetisation", "correlations", "energy", "loschmidt"]
SPINS = ("mx", "my", "mz")

# A test compares hundreds of numbers, so chance alone must almost never reach this many errors.
ERRORS = 5
STEP_ALLOWANCE = 2e-4
ERROR_CEILING = 0.02
# These are of order 1 or more, and noisier. Their ceiling is ten times as high, and relative.
RELATIVE = ("norm", "squeezing")


def ising(size, end, field=0.3, trajectories=8192, **method):
    """The periodic quench from all down; with any `method` key, the rest is the paper's."""
    job = {
        "lattice": {"kind": ["chain", "square", "cubic"][len(size) - 1], "size": size},
        "couplings": [{"zz": 1.0}],
        "field": {"x": field},
        "time": {"end": end, "output_every": 0.05},
        "sampling": {"trajectories": trajectories},
    }
    return {**job, "method": {"tile": 1, "partners": 1, **method}} if method else job


def run(job, **changes):
    """`changes` are dotted keys, with a double underscore for the dot."""
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return hpcspin.run(hpcspin.Job.from_dict(job).updated(dotted))


def worst_deviation(result, exact, names, until=np.inf, allowance=STEP_ALLOWANCE):
    """In errors, beyond the allowance for the step, and where it is."""
    rows = result.time <= until
    matching = np.abs(exact["time"][:, None] - result.time[rows]).argmin(axis=0)
    np.testing.assert_allclose(exact["time"][matching], result.time[rows], atol=1e-9)
    worst = []
    for name in names:
        excess = np.maximum(np.abs(result[name][rows] - exact[name][matching]) - allowance, 0)
        worst.append((np.nan_to_num(excess / (result.error(name)[rows] + 1e-12), nan=np.inf).max(), name))
    return max(worst)


def assert_agrees(result, exact, names, until=np.inf, allowance=STEP_ALLOWANCE, ceiling=ERROR_CEILING):
    """Within five errors, none of which is above `ceiling`: anything agrees within large enough errors."""
    deviation, name = worst_deviation(result, exact, names, until, allowance)
    assert deviation < ERRORS, f"{name} is {deviation:.1f} errors off"
    rows = result.time <= until
    for name in names:
        error = result.error(name)[rows]
        if name in RELATIVE:
            error = error / (10 * np.maximum(np.abs(result[name][rows]), 1))
        # Of many sites a few may be noisy, as the others still put the run to the test.
        largest = np.quantile(error.reshape(len(error), -1), 0.95, axis=1, method="higher").max()
        assert largest <= ceiling, f"the error of {name} is too large for a comparison: {largest:.2g}"
