"""Any solver against the independent one, on a random job, with the defaults that a user would get."""

from functools import cache

import numpy as np

import hpcspin
from tests.exact import solve_job
from tests.random_jobs import random_job

COHERENT = ["plain", "pauli", "schedule", "fields", "pulses", "dipole", "rydberg", "schedule+fields+pulses"]
COHERENT += ["uniform ring", "uniform ring+pauli"]
RANDOM = ["random field", "flips", "filling", "dephasing", "decay+pumping", "depolarising+pulses"]
# So dense that the first ones come before any noise has built up, and small biases show.
OUTPUTS = 25
TARGET = 2e-3
# An exact result states no error. This is its documented tolerance, for sums over a few spins.
EXACT_ERROR = 1e-6
# Without these a few spins would be one tile, and be solved exactly.
_METHODS = {"stochastic": {"tile": 1}, "wigner": {"tile": 1}}


@cache
def _truth(features, seed):
    job = random_job(features, seed)
    return solve_job(job, np.linspace(0, job["time"]["end"], OUTPUTS + 1), nodes=8)


def job_for(solver, features, seed, has_target):
    """Raises `InputError` if the solver refuses it."""
    tables = random_job(features, seed)
    end = tables["time"]["end"]
    sampling = {"target_error": TARGET, "trajectories": 2**14} if has_target else {"trajectories": 2048}
    if solver == "variational" and "disorder" in tables:
        sampling["trajectories"] = 2**15  # each draw takes thousands of them
    if solver == "mps":
        sampling["trajectories"] = 192  # each is a whole run
    method = {"solver": solver, **_METHODS.get(solver, {})}
    if solver == "stochastic" and "uniform ring" in features:
        method["lookahead"] = end if has_target else 0.4 * end
    return hpcspin.Job.from_dict(
        tables
        | {
            "method": method,
            "time": {"end": end, "output_every": end / OUTPUTS},
            "sampling": sampling | {"seed": seed},
        }
    )


def errors_off(result, features, seed):
    """By dataset: how many errors each value that the run stands by is outside its deviation."""
    truth, found = _truth(features, seed), {}
    for name in set(result) & set(truth):
        shown = result.trusted(name) | result.is_approximate
        excess = np.maximum(np.abs(result[name] - truth[name]) - result.deviation(name), 0)[shown]
        errors = result.error(name)[shown] + EXACT_ERROR * (result.solver == "exact")
        # Both agree that there is no value where a mean spin vanishes.
        compared = ~(np.isnan(result[name]) & np.isnan(truth[name]))[shown]
        found[name] = (excess / np.maximum(errors, 1e-14))[compared]
    return found
