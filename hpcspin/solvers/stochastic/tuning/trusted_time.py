"""A forecast of the trusted time: when the exponent of the variance passes a limit.

`benchmarks.forecast` measures the limits.
"""

import numpy as np

from hpcspin.job import Job
from hpcspin.job.schema import DEFAULT_TRAJECTORIES
from hpcspin.model import Model, tiles
from hpcspin.model.model import typical_model
from hpcspin.scheme.layers import split_into_layers
from hpcspin.scheme.layout import tile_labels
from hpcspin.scheme.monitoring import is_fully_paid, paid_share
from hpcspin.solvers.stochastic.tuning.forecast import growing_exponents

# Of the whole exponent, at 2,048 samples: for a Weiss field that follows each sample, and for a fixed one.
_EXPONENT_LIMITS, _FIXED_FIELD_EXPONENT_LIMIT = {"trajectory": 5.0, "paired": 14.0}, 3.4
# Each factor e in the samples raises that by so much. A few spins have tails that end trust sooner.
_PER_LOG_SAMPLES, _PER_SPIN = 0.6, 0.27
# Of a tile's exponent over the root of its spins: with couplings along one axis, and along several.
_LOCAL_ISING, _LOCAL_EXCHANGE = 0.5, 0.28
# Drawn bonds of exchange have close pairs, which no single draw shows.
_DRAWN_EXCHANGE = 0.18
# The exponent is followed in 40 stretches, so a reach within this share of them is looked at more closely.
_UNRESOLVED_SHARE = 0.2
# No run of the benchmark is trusted beyond this multiple of the forecast for so many samples.
_HORIZON_OVER_FORECAST, _MANY_SAMPLES = 2.0, 10**6


def _static_field(job: Job) -> np.ndarray | None:
    if field := job.method.static_field:
        return np.array([field.x, field.y, field.z]) / job.spin_unit
    return np.zeros(3) if job.method.weiss == "none" else None


def _limit(job: Job, model: Model) -> float:
    if job.method.weights == "local":
        if len(split_into_layers(model)) == 1:
            return _LOCAL_ISING
        return _DRAWN_EXCHANGE if job.disorder and job.disorder.draws_bonds else _LOCAL_EXCHANGE
    samples = job.sampling.trajectories if job.sampling.is_capped else DEFAULT_TRAJECTORIES
    gain = _PER_LOG_SAMPLES * np.log(max(samples, 256) / 2048)
    if job.method.weiss in _EXPONENT_LIMITS:
        return float(_EXPONENT_LIMITS[job.method.weiss] + gain)
    return float(min(_FIXED_FIELD_EXPONENT_LIMIT + gain, _PER_SPIN * max(model.n_sites, 10)))


def _crossing(job: Job, model: Model, end: float) -> float:
    """Infinite if the limit is not passed by `end`."""
    assert job.method.tile
    cut = tiles(model, job.method.tile)
    labels, unpaid = tile_labels(cut), 1.0
    if model.decoherence and model.decoherence.dephasing.any():
        if is_fully_paid(model, cut, end):
            return np.inf
        unpaid = 1 - min(paid_share(model, cut, end), 0.5)
    spins, limit, earlier = np.bincount(labels), _limit(job, model), (0.0, 0.0)
    for time, (exponents,) in growing_exponents(model, [labels], end, _static_field(job)):
        share = exponents.sum() / limit
        if job.method.weights == "local" and share:
            # Where tiles differ, the noisy ones decide.
            by_tile = np.bincount(labels, exponents) / np.sqrt(spins)
            share = by_tile @ by_tile / by_tile.sum() / limit
        if (share := share * unpaid) >= 1:
            return float(np.interp(1, [earlier[1], share], [earlier[0], time]))
        earlier = time, share
    return np.inf


def forecast_trusted_time(job: Job, model: Model) -> float:
    """Of the magnetisation, for a job with its defaults. It is at most `time.end`."""
    model, end = typical_model(model), job.time.end
    if not any(len(term.bonds) for term in model.coupling_terms):
        return end
    while (reach := _crossing(job, model, end)) < _UNRESOLVED_SHARE * end:
        end = 2 * max(reach, _UNRESOLVED_SHARE**2 * end)
    return min(reach, end)


def horizon(job: Job, model: Model) -> float:
    """The time up to which it is worth sampling. Only [beyond] makes up for the later outputs."""
    if not job.beyond:
        return job.time.end
    # Not of the job's own count, so that a run which is extended gives the same as an unbroken one.
    long_run = job.updated({"sampling.trajectories": _MANY_SAMPLES})
    return min(_HORIZON_OVER_FORECAST * forecast_trusted_time(long_run, model), job.time.end)
