"""Fills in whatever a job leaves open, from the job alone: never from the sample count or the machine."""

from dataclasses import asdict
from typing import Any

from hpcspin.errors import InputError
from hpcspin.job import Job, limits
from hpcspin.model import Model, tiles
from hpcspin.scheme.layers import split_into_layers
from hpcspin.scheme.layout import crosses_tiles, tile_labels
from hpcspin.scheme.timeline import default_output_interval, output_times, pieces
from hpcspin.tuning.choice import choose
from hpcspin.tuning.step import STEP_BIAS, check_step, longest_accurate_step

_ITERATIONS, _ITERATION_TRAJECTORIES = 4, 1000


def is_noiseless(model: Model, tile: tuple[int, ...], scheme: str) -> bool:
    """Whether the job is solved as state vectors, because no bond crosses between its tiles."""
    labels = tile_labels(tiles(model.lattice, tile))
    return scheme == "split" and not crosses_tiles(labels, model.bonds).any()


def _weiss_defaults(job: Job, model: Model) -> dict[str, Any]:
    method = job.method
    iteration_keys = (method.iterations, method.iteration_trajectories, method.iteration_size, method.uniform)
    implied = "iterated" if any(key is not None for key in iteration_keys) else "trajectory"
    if getattr(method, "weights", None) == "local" or getattr(model, "decoherence", None):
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


def with_defaults(job: Job, model: Model) -> Job:
    """The job with every choice made. Keys that it sets are kept."""
    time, method = job.time, job.method
    layers, scheme = split_into_layers(model), method.scheme or "split"
    output_every = time.output_every or default_output_interval(time.end)
    if time.step:
        check_step(model, time.step)
    bias = STEP_BIAS / job.spin_unit
    step = time.step or output_every / pieces(
        output_every, longest_accurate_step(model, layers, scheme, time.end, bias)
    )
    if time.end / step > limits.MAX_STEPS + 0.5:
        raise InputError(
            f"time.end = {time.end:g} needs {time.end / step:.3g} steps with a Hamiltonian this strong; "
            f"the limit is {limits.MAX_STEPS:,}. Shorten it, or check the units of the Hamiltonian."
        )

    chosen = {**_weiss_defaults(job, model), "scheme": scheme, "noise": "site", "partners_from": 0.0}
    paired = chosen["weiss"] == "paired"
    chosen["weights"] = "local" if paired else "whole"
    tile = method.tile or ((1,) * len(job.lattice.size) if scheme == "heun" else None)
    chosen["tile"] = tile
    if tile is None or method.partners is None:
        times = output_times(time.end, output_every)
        n_steps = pieces(output_every, step) * (len(times) - 1)
        chosen |= asdict(choose(model, layers, times, n_steps, job.sampling.batch, tile))
    if paired:
        chosen |= {"partners": 1, "partners_from": 0.0}
    changes = {f"method.{key}": value for key, value in chosen.items() if getattr(method, key, 0) is None}
    return job.updated({**changes, "time.output_every": output_every, "time.step": step})
