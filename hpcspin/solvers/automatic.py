"""Takes the solver for `method.solver = "auto"`, and the approximation for `beyond.solver = "auto"`."""

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import Job, build_model
from hpcspin.job.schema import AUTO
from hpcspin.model import Model
from hpcspin.sampling.choice import Choice, Ground
from hpcspin.sampling.part import Part
from hpcspin.sampling.single_run import fill_here
from hpcspin.solvers.approximation.deviation import typical_distance
from hpcspin.solvers.approximation.patch import choose_patch
from hpcspin.solvers.approximation.solver import PATCH, Approximation, solved
from hpcspin.solvers.choosing import with_defaults
from hpcspin.solvers.interface import solver_named

# In core-seconds: an exact solution is cheap up to the first, and a chain is followed for up to the second.
_CHEAP, _AFFORDABLE = 120.0, 7200.0
# A chain solver whose bond may run out before this share of the run gains too little over sampling.
_LEAST_REACH = 0.1
# Of each trial. Its seed is fixed, so that runs with other seeds choose alike and can be merged.
_TRIAL = {"sampling.trajectories": 1024, "sampling.target_error": None, "sampling.seed": 0}
# A calibrated share makes a band that covers. The error itself is about so many times smaller.
_BAND_OVER_ERROR = 2.0


def _planned(job: Job, model: Model, solver: str) -> tuple[Job, float] | None:
    """The job by that solver, and its core-seconds. None if it is refused."""
    try:
        filled, named = with_defaults(job.updated({"method.solver": solver}), model)
        return filled, named.cost(filled, model).core_seconds
    except InputError:
        return None


def _continued(job: Job) -> Job:
    return job if job.beyond else job.updated({"beyond.solver": AUTO})


def choose_solver(job: Job, model: Model) -> tuple[Job, Choice]:
    exact, chain = _planned(job, model, "exact"), _planned(job, model, "mps")
    reach = solver_named("mps").expected_reach(chain[0], model) if chain else 0.0
    # An exact solution is worth more than a chain's price, where the bond would run out.
    worth = min(max(chain[1], _CHEAP), _AFFORDABLE) if chain and reach >= job.time.end else _AFFORDABLE
    if exact and exact[1] <= worth:
        return job.updated({"method.solver": "exact"}), Choice("exact", Ground.CHEAP, exact[1])
    if chain and chain[1] <= _AFFORDABLE and reach >= _LEAST_REACH * job.time.end:
        job = job.updated({"method.solver": "mps"})
        return job if reach >= job.time.end else _continued(job), Choice("mps", Ground.NARROW, reach)
    return _continued(job.updated({"method.solver": "stochastic"})), Choice("stochastic", Ground.LARGE)


def _tried(job: Job) -> Part:
    solver, model = solver_named(job.method.solver or ""), build_model(job)
    part = solver.empty_part(solver.with_defaults(job, model))
    part.model = model
    solver.set_floors(part)
    for work in solver.work(part):
        fill_here(part, work)
    return part


def _candidate(job: Job, model: Model, solver: Approximation) -> Job | None:
    try:
        continuation = solver.continuation(job.updated({"beyond.solver": solver.name}))
        return solver.with_defaults(continuation, model)
    except InputError:
        return None


def choose_approximation(job: Job, model: Model) -> tuple[Job, Choice]:
    """By their errors on a patch. A patch flatters the variational one, so the system is tried too."""
    wigner, variational = solver_named("wigner"), solver_named("variational")
    assert isinstance(wigner, Approximation) and isinstance(variational, Approximation)
    jobs = {solver: found for solver in (wigner, variational) if (found := _candidate(job, model, solver))}
    if len(jobs) < 2:
        name = next(iter(jobs), wigner).name
        return job.updated({"beyond.solver": name}), Choice(name, Ground.ONLY_ONE)

    patch = choose_patch(jobs[wigner], model, seconds=0, is_odd=model.n_sites % 2 == 1)
    exact = solved(_tried(patch.updated({"method.solver": "exact"})))
    trials = {
        solver: _tried(patch.updated(solver.on_patch(own, model, patch)).updated(_TRIAL))
        for solver, own in jobs.items()
    }
    errors = {solver: typical_distance(solved(part), exact) for solver, part in trials.items()}
    if errors[variational].mean() < errors[wigner].mean() and not job.has_disorder:
        whole = _tried(jobs[variational].updated(_TRIAL | {"observables": {}}))
        share, least = variational.calibration(whole, {PATCH: trials[variational]})
        errors[variational] = np.maximum(share * errors[variational], least) / _BAND_OVER_ERROR
    best, other = sorted(errors, key=lambda solver: float(np.mean(errors[solver])))
    sizes = (float(np.mean(errors[solver])) for solver in (best, other))
    return job.updated({"beyond.solver": best.name}), Choice(best.name, Ground.CLOSER, *sizes)
