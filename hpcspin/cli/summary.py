"""A result in a few lines: the last words of a run, and the details that `show` adds."""

import math

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import COMMAND
from hpcspin.observables.datasets import Status, in_decibels
from hpcspin.parallel.stopping import duration
from hpcspin.results.result import Result, approximation_of, has_breakdown, has_local_weights
from hpcspin.results.tables import by_time_alone
from hpcspin.results.wording import next_step, standing, target_lines
from hpcspin.solvers.interface import solver_named

_NORM_ROUNDING = 1e-9


def _span(times: Array) -> str:
    return f"from t = {times[0]:g} to {times[-1]:g}" if len(times) > 1 else f"at t = {times[0]:g}"


def weights_line(result: Result) -> str:
    """Among the trusted times, where all observables have whole weights, and where some has local ones."""
    truncated = "only the lookahead's strings are" if result.job.method.lookahead else "nothing is"
    if result.weights != "local":
        # Past the threshold of dephasing, every sample has the norm 1.
        if result.job.decoherence and (np.abs(result["norm"] - 1) < _NORM_ROUNDING).all():
            return "Weights: none; dephasing pays for all the noise."
        return f"Weights: whole, so {truncated} truncated."
    trusted = np.any([result.trusted(name) for name in result], axis=0)
    local = np.any([has_local_weights(result, name) & result.trusted(name) for name in result], axis=0)
    times, local = result.time[trusted], local[trusted]
    if not local.any():
        return f"Weights: whole {_span(times)}, so {truncated} truncated."
    first = int(local.argmax())
    whole = f"whole {_span(times[:first])}, " if first else ""
    share = "" if local[first:].all() else f"at {local.sum()} of the {len(times) - first} outputs "
    return (
        f"Weights: {whole}local {share}{_span(times[first:])}. "
        "The errors include what local weights leave out."
    )


def _least_in_decibels(result: Result) -> list[str]:
    """Such as the best squeezing."""
    lines = []
    for name in by_time_alone(result):
        series = result.series(name)
        usable = np.flatnonzero((series.status != Status.UNTRUSTED) & (series.value > 0))
        if result.layout(name).decibels and len(usable):
            best = usable[series.value[usable].argmin()]
            value, (error, deviation) = in_decibels(
                series.value[best], np.array([series.error[best], series.deviation[best]])
            )
            band = (
                f" ({series.status[best]}, deviation {deviation:.2f} dB)" if series.approximate[best] else ""
            )
            lines.append(f"Least {name}: {value:z.2f} +- {error:.2f} dB{band}, at t = {result.time[best]:g}")
    return lines


def _effort(result: Result) -> str:
    if result.exact and result.complete:
        return "Exact at all times."
    unsampled = "Solved with no samples" if result.complete else "Partly solved"
    work = f"{result.trajectories:,} trajectories" if result.trajectories else unsampled
    return f"{work} in {duration(result.sampling_seconds)}."


def _figures(result: Result, rows: list[str]) -> list[str]:
    if not (result.has_samples or approximation_of(result)):
        return ["No samples yet."]
    is_plain = result.exact and all(result.trusted(name).all() for name in result)
    return [_effort(result), *([] if is_plain else rows), *_least_in_decibels(result), *target_lines(result)]


def _next(result: Result) -> list[str]:
    return [f"Next: {step}"] if result.complete and (step := next_step(result, COMMAND)) else []


def last_words(result: Result) -> list[str]:
    return [*_figures(result, standing(result)), *_next(result)]


def details(result: Result) -> list[str]:
    lines = _figures(result, standing(result, None))
    if result.weights != "none" and result.trajectories:
        lines.append(weights_line(result))
    if has_breakdown(result) and result.has_samples:
        time = "none" if math.isinf(result.breakdown_time) else f"t = {result.breakdown_time:g}"
        lines.append(f"Breakdown (norm 1% off): {time}.")
    lines += result.notes
    solver = solver_named(result.solver)
    if solver.has_limited_reach and result.trajectories and result.trusted_time < result.time[-1]:
        lines.append(solver.advice(result.job))
    if beyond := result.approximate:
        method = solver_named(beyond.solver).describe(beyond.job)
        lines.append(f"Beyond: {method}; {beyond.trajectories:,} trajectories.")
        lines += [f"In [beyond]: {line}" for line in (*target_lines(beyond), *beyond.notes)]
    if approximation_of(result):
        lines.append("Expect the truth within the deviation plus two errors of an approximate value.")
    return lines + _next(result)
