"""Fills in whatever a job leaves open, from the job alone: never from the sample count or the machine."""

from typing import Any

from hpcspin.errors import InputError
from hpcspin.job import Job, limits
from hpcspin.model import Model, tiles
from hpcspin.model.model import typical_model
from hpcspin.model.timeline import pieces
from hpcspin.observables.registry import observables_of, operators_of
from hpcspin.sampling.part import times_of
from hpcspin.scheme.batch_size import bond_spread, choose_batch
from hpcspin.scheme.grid import check_step, check_step_count
from hpcspin.scheme.layers import split_into_layers
from hpcspin.scheme.monitoring import is_fully_paid
from hpcspin.scheme.sequence import kicked_layers
from hpcspin.solvers.stochastic.lookahead.choice import choose_lookahead, usual_cutoff
from hpcspin.solvers.stochastic.lookahead.rules import measures_only_magnetisation, obstacle
from hpcspin.solvers.stochastic.refusals import ITERATION_KEYS
from hpcspin.solvers.stochastic.tuning.choice import (
    choose_paired_tile,
    choose_tile_and_partners,
    partners_do_better,
)
from hpcspin.solvers.stochastic.tuning.step import default_step
from hpcspin.solvers.stochastic.tuning.trusted_time import forecast_trusted_time
from hpcspin.states.operators import InitialProducts, Moments, PairProducts

_ITERATIONS, _ITERATION_TRAJECTORIES = 4, 1000
# A tile has 4^spins strings to measure.
_MOST_SPINS_FOR_STRINGS = 6
# Independent kets cannot measure these.
_OF_PAIRS = PairProducts | InitialProducts


def _weiss_defaults(job: Job, model: Model) -> dict[str, Any]:
    method = job.method
    # The return amplitude has no bra, and partners and Heun's scheme are for independent kets.
    needs_kets = method.partners is not None or method.partners_from is not None or method.scheme == "heun"
    implied = "trajectory" if needs_kets or "loschmidt" in job.observables.measure else "paired"
    if any(getattr(method, key) is not None for key in ITERATION_KEYS):
        implied = "iterated"
    if method.weights == "local" or model.decoherence:
        implied = "paired"
    weiss = method.weiss or ("static" if method.static_field else implied)
    if weiss == "static":
        mean = model.bloch.mean(axis=0) * job.spin_unit
        return {"weiss": weiss, "static_field": dict(zip("xyz", mean.round(6) + 0.0, strict=True))}
    if weiss == "iterated":
        return {
            "weiss": weiss,
            "iterations": _ITERATIONS,
            "iteration_trajectories": _ITERATION_TRAJECTORIES,
            "uniform": model.translation_invariant or method.iteration_size is not None,
        }
    return {"weiss": weiss}


def _may_take_partners(job: Job) -> bool:
    """Sums over all pairs of spins would have to be taken for each partner in turn."""
    operators = operators_of(observables_of(job)).values()
    collective = any(isinstance(each, Moments | _OF_PAIRS) for each in operators)
    return not (job.method.weiss or job.method.weights == "local" or job.decoherence or collective)


def _plain_keys(job: Job, model: Model) -> dict[str, Any]:
    """The defaults that need no forecast."""
    plain = {"weights": "whole", "scheme": job.method.scheme or "split", "noise": "site", "partners": 1}
    return plain | {"partners_from": 0.0} | _weiss_defaults(job, model)


def _filled(job: Job, keys: dict[str, Any], step: float, batch: int) -> Job:
    changes = {f"method.{key}": value for key, value in keys.items() if getattr(job.method, key) is None}
    return job.updated(changes | {"time.step": job.time.step or step, "sampling.batch": batch})


def with_unused_keys(job: Job, model: Model) -> Job:
    """For a job whose tile cuts no bond. Scripts read these keys from any result, so they get values."""
    step = job.time.step or max(default_step(job, model), job.time.end / limits.MAX_STEPS)
    return _filled(job, _plain_keys(job, model), step, int(job.sampling.batch))


def choose_method(job: Job, model: Model) -> dict[str, Any]:
    """A value for every key of [method] that the job needs."""
    method, end, batch = job.method, job.time.end, job.sampling.batch
    chosen, typical, tile = _plain_keys(job, model), typical_model(model), method.tile
    has_bonds = any(len(term.bonds) for term in model.coupling_terms)
    if tile is None and (method.scheme == "heun" or not has_bonds):
        tile = (1,) * len(job.lattice.size)
    chosen["tile"] = tile
    if chosen["weiss"] == "paired":
        chosen["tile"] = tile or choose_paired_tile(typical, end, batch, bond_spread(model))
        if _may_take_partners(job) and partners_do_better(model, chosen["tile"], end):
            chosen["weiss"] = "trajectory"
    if chosen["weiss"] == "paired":
        # Where dephasing pays for all the noise there are no weights. Other drawn bonds may have some.
        unweighted = typical is model and is_fully_paid(model, tiles(model, chosen["tile"]), end)
        chosen["weights"] = "whole" if unweighted else "local"
    elif tile is None or method.partners is None:
        times, (every_step, _) = times_of(job), kicked_layers(split_into_layers(model), merged=False)
        steps_per_output = pieces(job.time.output_every or end, job.time.step or default_step(job, model))
        n_kicks = len(every_step) * steps_per_output * (len(times) - 1)
        chosen |= choose_tile_and_partners(typical, times, n_kicks, batch, chosen["tile"])
    return chosen


def _check_observables(job: Job, weiss: str) -> None:
    for observable in observables_of(job) if weiss != "paired" else ():
        if any(isinstance(operator, _OF_PAIRS) for operator in observable.operators().values()):
            raise InputError(
                f'observables.measure: "{observable.name}" needs method.weiss = "paired", but this job takes '
                f'"{weiss}". Measure it in a job with no other Weiss field, no partners and no "loschmidt".'
            )


def _reach_alone(job: Job, model: Model, chosen: dict[str, Any]) -> float:
    """A forecast ends with its job, and this one must not depend on the number of samples."""
    changes = {"time": {"end": 2 * job.time.end}, "sampling": {}, "method": chosen, "beyond": None}
    return forecast_trusted_time(job.updated(changes), model)


def _with_lookahead(job: Job, model: Model, chosen: dict[str, Any]) -> dict[str, Any]:
    """It takes the place of partners, unless other observables gain by those."""
    only_magnetisation, ahead = measures_only_magnetisation(job), {}
    is_open = job.method.lookahead is None and job.method.partners is None and not job.method.weiss
    suits_pairs = chosen["weiss"] == "paired" or (chosen["weiss"] == "trajectory" and only_magnetisation)
    if job.method.lookahead:
        ahead = {"lookahead": job.method.lookahead, "lookahead_cutoff": usual_cutoff(job)}
    elif is_open and suits_pairs and not obstacle(job):
        reach = _reach_alone(job, model, chosen)
        ahead = choose_lookahead(job, model, reach)
        # Where partners do better than pairs, they lose only to strings that go half their way.
        if ahead and chosen["weiss"] != "paired" and ahead["lookahead"] < min(job.time.end, reach / 2):
            return chosen
    if not ahead:
        return chosen
    paired = chosen | {"weiss": "paired", "weights": "local", "partners": 1, "partners_from": 0.0} | ahead
    if only_magnetisation and not job.method.tile and ahead["lookahead"] < job.time.end:
        sampled = job.time.end - ahead["lookahead"]
        paired["tile"] = choose_paired_tile(model, sampled, job.sampling.batch, 0, _MOST_SPINS_FOR_STRINGS)
    return paired


def with_defaults(job: Job, model: Model, chosen: dict[str, Any] | None = None) -> Job:
    """The job with every choice made, or with the `chosen` method. Keys that it sets are kept."""
    chosen, time = _with_lookahead(job, model, chosen or choose_method(job, model)), job.time
    _check_observables(job, chosen["weiss"])
    if time.step:
        check_step(model, time.step, time.end, chosen["scheme"])
    step = time.step or default_step(job.updated({"method.tile": chosen["tile"]}), model)
    check_step_count(model, step, time.output_every or time.end, time.end, chosen["scheme"])
    batch = int(job.sampling.batch)
    if not job.sampling.sets_batch:
        batch = choose_batch(model, batch, job.method.partners or chosen["partners"])
    return _filled(job, chosen, step, batch)
