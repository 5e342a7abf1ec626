"""The default lookahead and its cutoff, found by evolving the strings for as long as they are precise."""

from collections.abc import Iterator

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.model import Model
from hpcspin.sampling.part import times_of
from hpcspin.solvers.stochastic.lookahead.evaluation import errors_of_known
from hpcspin.solvers.stochastic.lookahead.operator import LookedAhead, remember, strings_key, successive
from hpcspin.solvers.stochastic.lookahead.rules import measures_only_magnetisation

# Without a target, the strings' own error in a spin may be this, and they have this cutoff.
_USUAL_ERROR, _USUAL_CUTOFF = 4e-4, 1e-5
# With one, the cutoff starts at the first share of it, and is lowered as needed, at most to the second.
_FIRST_SHARE, _LEAST_SHARE = 1 / 3, 1 / 25
# The error goes as this power of the cutoff. If samples are needed, the strings get a share of the target.
_ERROR_POWER, _SHARE_OF_TARGET = 0.6, 0.5
_LEAST_CUTOFF, _LARGEST_CUTOFF = 1e-9, 1e-3
# More strings take over a second, and drawing from them adds as much noise as they save.
_MOST_STRINGS = 160_000
# Up to this share of their reach the samples are precise, and measuring strings on them does not pay.
_CALM_SHARE_OF_REACH = 0.68

# A sweep plans each point twice, and its seeds alike.
_chosen: dict[object, dict[str, float]] = {}


def _rounded(cutoff: float) -> float:
    return float(f"{np.clip(cutoff, _LEAST_CUTOFF, _LARGEST_CUTOFF):.2g}")


def least_cutoff(target: float) -> float:
    return _rounded(_LEAST_SHARE * target)


def usual_cutoff(job: Job) -> float:
    return min(_USUAL_CUTOFF, least_cutoff((job.sampling.target_error or np.inf) / job.spin_unit))


def _while_few(model: Model, times: Array, cutoff: float) -> Iterator[tuple[LookedAhead, float]]:
    """The strings after each step, with their largest error so far. Each step multiplies their number."""
    count = 1
    for found in successive(model, times, cutoff):
        yield found, float(errors_of_known(found.initial).max())
        earlier, count = count, sum(len(strings.coefficients) for strings in found.by_axis.values())
        if count * min(count / earlier, 2) > _MOST_STRINGS:
            return


def choose_lookahead(job: Job, model: Model, reach: float) -> dict[str, float]:
    """The keys of [method], or none. `reach` is how far the samples would get alone."""
    target, is_calm = (
        (job.sampling.target_error or 0) / job.spin_unit,
        job.time.end <= _CALM_SHARE_OF_REACH * reach,
    )
    # A target ends a run once the magnetisation is precise, which would leave other observables noisy.
    if target and not measures_only_magnetisation(job) and job.time.end <= reach:
        return {}
    if is_calm and not target:
        return {}
    key = target, is_calm, strings_key(job, job.method.lookahead_cutoff, times_of(job))
    if key not in _chosen:
        _chosen[key] = _furthest(job, model, target, only_alone=is_calm)
    return _chosen[key]


def _furthest(job: Job, model: Model, target: float, only_alone: bool) -> dict[str, float]:
    """Lowers the cutoff while the strings alone may yet meet the target up to the end."""
    times, fixed = times_of(job), job.method.lookahead_cutoff or (0 if target else _USUAL_CUTOFF)
    cutoff, least = fixed or _rounded(_FIRST_SHARE * target), fixed or least_cutoff(target)
    alone, with_samples = (target, _SHARE_OF_TARGET * target) if target else (_USUAL_ERROR, _USUAL_ERROR)
    while True:
        best, error, has_ended = None, 0.0, False
        for found, error in _while_few(model, times, cutoff):
            if error > alone * (cutoff / least) ** _ERROR_POWER:
                break
            has_ended = len(found.initial) == len(times)
            if error <= (alone if has_ended else with_samples):
                best = found
        if only_alone and not has_ended:
            return {}
        if error <= alone or cutoff == least:
            break
        cutoff = (
            max(_rounded(cutoff * (0.8 * alone / error) ** (1 / _ERROR_POWER)), least) if has_ended else least
        )
    if best is None:
        return {}
    remember(job, cutoff, best)
    return {"lookahead": float(times[len(best.initial) - 1]), "lookahead_cutoff": cutoff}
