"""The time step: its default, and the bias that it leaves."""

import math
from dataclasses import replace

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.model import Model, tiles
from hpcspin.model.model import typical_model
from hpcspin.model.tiling import TileShape
from hpcspin.model.timeline import default_output_interval, pieces
from hpcspin.observables.registry import observables_of
from hpcspin.scheme.batch_size import bond_spread
from hpcspin.scheme.bias import STEP_BIAS, BiasBound, bias_bound
from hpcspin.scheme.grid import (
    accurate_steps,
    burst_levels,
    heun_frequency,
    local_steps,
    step_grid,
    step_within,
)
from hpcspin.scheme.layers import split_into_layers
from hpcspin.scheme.layout import tile_labels
from hpcspin.scheme.sequence import kicked_layers
from hpcspin.scheme.strengths import Strengths
from hpcspin.solvers.stochastic.settings import StochasticSettings
from hpcspin.solvers.stochastic.tuning.forecast import noise_per_spin

# Heun's scheme is no product of exact rotations, and has these errors besides those of the split step.
_HEUN_GROWTH, _HEUN_FIRST_ORDER, _HEUN_ANGLE = 0.1, 0.2, 0.5
# See `_symmetric_share`. These bound what `benchmarks.step_bias` finds.
_LEAST_SHARE, _FLUCTUATION_SHARE, _FLUCTUATION_GROWTH, _MOST_GROWN = 0.02, 0.8, 0.13, 0.85
# Above this multiple of the exchange field, the field keeps the fluctuations from growing.
_HOLDING_FIELD = 1.25

# Runs of a few thousand samples end where noise x time x tilt^(1/4) is 2.5 to 5. Larger ones get further.
_NOISE_TIME_AT_REACH = 7.0
# The Weiss field lags the noise by a step, which adds step x noise^2 x time x tilt to the logarithm of the
# variance. The step is shortened until that is the first number, or until step x noise is the second.
_LAG_LOG_VARIANCE, _LEAST_NOISE_IN_A_STEP = 0.15, 0.07
# Dephasing at some rate pays for about this many times as much noise.
_PAID_BY_DEPHASING = 1.5


def _tilt(model: Model, strengths: Strengths) -> float:
    """sin^2 of a spin's angle with the couplings' axis, at first or once a field has tipped it; at most 1.

    The noise does nothing to a spin along that axis.
    """
    if model.pulses or model.decoherence or strengths.random_transverse or not strengths.couplings_commute:
        return 1.0
    axes = next(layer.axes for layer in split_into_layers(model) if len(layer.bonds))
    at_first = 1 - np.mean((2 * model.bloch * axes).sum(axis=1) ** 2)
    holding = strengths.exchange + np.sqrt(np.maximum(strengths.field**2 - strengths.transverse**2, 0))
    tipped = (2 * strengths.transverse / np.maximum(holding, 1e-9 * holding.max())).max() ** 2
    return float(np.clip(at_first + tipped, 1e-12, 1))


def _noise_limits(model: Model, tile: TileShape | None, end: float) -> tuple[float, float]:
    """How far a run can get, up to `end`, and the longest step that adds no variance.

    Both are rough, and neither enters an error bar. Without a tile nothing is known of the noise, and it sets
    no limit. `benchmarks.defaults --steps` measures the rule.
    """
    bound = bias_bound(model, end)
    strengths, strongest = bound.strengths, bound.strengths.fluctuation.max()
    if tile is None or not strongest:
        return end, math.inf
    typical = typical_model(model)
    tilings = [tile_labels(tiles(typical, tile)), np.arange(typical.n_sites)]
    noise, untiled = noise_per_spin(typical, tilings, end).sum(axis=1)
    if not noise:
        return end, math.inf
    # The time for which the couplings have acted, in terms of their full strength.
    edges, tilt = strengths.edges, _tilt(typical, strengths)
    acted = np.append(0, np.cumsum(strengths.fluctuation / strongest * strengths.lengths))
    # Spins at the edges of tiles stay noisy, so take the geometric mean of the noise with and without tiles.
    lasts = _NOISE_TIME_AT_REACH / (math.sqrt(noise * untiled) * tilt**0.25)
    if model.decoherence:
        lasts, noise = math.inf, noise - _PAID_BY_DEPHASING * model.decoherence.dephasing.min()
    time = end if lasts >= acted[-1] else float(np.interp(lasts, acted, edges))

    # The spins with the strongest bonds carry the variance. Bursts have shorter steps of their own.
    noise *= (1 + bond_spread(model)) * strengths.fluctuation[burst_levels(bound) == 0].max() / strongest
    if (noise := min(noise, 2 * strongest)) <= 0:
        return time, math.inf
    return time, max(
        _LAG_LOG_VARIANCE / (noise**2 * min(lasts, acted[-1]) * tilt), _LEAST_NOISE_IN_A_STEP / noise
    )


def _symmetric_share(job: Job, model: Model, strengths: Strengths) -> float:
    """How much of the bound applies to a quench that keeps the symmetry of a half turn about the spins' axis.

    Such are Ising couplings from along the field, and XY couplings from along x or y. Couplings across that
    axis exert no mean field, only fluctuations, which grow where the field is too weak to hold the spins.
    Products of spins feel the fluctuations in full, so jobs that measure them keep the whole bound.
    """
    spins_only = all(observable.is_linear for observable in observables_of(job))
    layers, axis = split_into_layers(model), 2 * model.bloch[0]
    is_quench = len(strengths.field) == 1 and not model.pulses
    if not (spins_only and is_quench) or model.decoherence or strengths.random_field:
        return 1.0
    field, exchange = strengths.field[0], strengths.exchange[0]
    along = np.abs([layer.axes @ axis for layer in layers])
    ising, xy = len(layers) == 1, len(layers) == 2 and not field
    symmetric = np.allclose(np.sort(along, axis=0), np.arange(len(layers))[:, None], rtol=0, atol=1e-9)
    parallel = all(
        np.abs(np.cross(vectors, axis)).max() <= 1e-9 * np.abs(vectors).max()
        for vectors in (model.bloch, model.field_at(0)[0])
    )
    if not (exchange and (ising or xy) and symmetric and parallel):
        return 1.0
    grown = max(0, 1 - field / (_HOLDING_FIELD * exchange)) * min(
        _FLUCTUATION_GROWTH * exchange * job.time.end, _MOST_GROWN
    )
    return min(1.0, _FLUCTUATION_SHARE * (strengths.fluctuation[0] / exchange) ** 2 + _LEAST_SHARE + grown)


def _job_bound(job: Job, model: Model) -> BiasBound:
    bound = bias_bound(model, job.time.end)
    share = _symmetric_share(job, model, bound.strengths) if job.method.scheme != "heun" else 1.0
    return replace(bound, transient=share * bound.transient, growth=share * bound.growth)


def _heun_growth(bound: BiasBound) -> tuple[float, float]:
    """What Heun's scheme adds to the bias in a unit of time, per dt and per dt^2.

    Noise on axes that do not commute leaves it with an error of first order.
    """
    strengths = bound.strengths
    first = 0 if strengths.couplings_commute else _HEUN_FIRST_ORDER * strengths.fluctuation.max() ** 2
    return first, _HEUN_GROWTH * heun_frequency(bound) ** 3


def _accurate_heun_step(bound: BiasBound, time: float, bias: float) -> float:
    first, second = _heun_growth(bound)
    curvature = bound.at(np.array([time]), np.ones(len(bound.frequency)))[0] + second * time
    return 1 / max(
        heun_frequency(bound) / _HEUN_ANGLE, 1 / time, first * time / bias, math.sqrt(curvature / bias)
    )


def default_step(job: Job, model: Model) -> float:
    """The longest step that divides `output_every`, adds little variance, and keeps the bias small.

    Its bound stays below `sampling.target_error`, or else STEP_BIAS, for as long as a run with the job's tile
    can be trusted.
    """
    bias, bound = (job.sampling.target_error or STEP_BIAS) / job.spin_unit, _job_bound(job, model)
    output_every = job.time.output_every or default_output_interval(job.time.end)
    reach, longest_step = _noise_limits(model, job.method.tile, job.time.end)
    if job.method.scheme == "heun":
        return output_every / pieces(output_every, _accurate_heun_step(bound, reach, bias))

    # `accurate_steps` aims at the end, where the bias may be so many times larger.
    steps = local_steps(bound, accurate_steps(bound, bias)[0], output_every)
    at_reach = float(bound.at(np.array([reach]), steps)[0])
    growth = max(1, bound.at_end(steps) / max(at_reach, 1e-9 * bias))
    count = pieces(output_every, accurate_steps(bound, growth * bias)[0])
    # The least work is flat in the step, so this limit is rounded either way.
    count = max(count, round(output_every / longest_step))
    return step_within(bound, bias, reach, output_every, count)


def step_bias(job: Job, model: Model) -> Array:
    """(output,): a bound on the bias that the job's steps leave in a magnetisation, in the job's units.

    For a sampled job with its defaults filled in. It is zero at t = 0, and for as long as all terms commute.
    """
    settings = StochasticSettings.of(job)
    times, bound = settings.times, _job_bound(job, model)
    grid, edges = step_grid(model, settings, times), bound.strengths.edges
    # The longest of the steps that overlap each segment.
    cuts = np.union1d(grid.breaks, edges)
    middles, steps = (cuts[:-1] + cuts[1:]) / 2, np.zeros(len(edges) - 1)
    lengths = (np.diff(grid.breaks) / grid.counts)[np.searchsorted(grid.breaks[1:-1], middles)]
    np.maximum.at(steps, np.searchsorted(edges[1:-1], middles), lengths)
    bias = bound.at(times, steps)
    if settings.scheme == "heun":
        first, second = _heun_growth(bound)
        bias += (first * steps.max() + second * steps.max() ** 2) * times
    return job.spin_unit * bias


def error_floors(job: Job, model: Model) -> tuple[Array, Array]:
    """For each output: the bound on the step's bias that joins the errors, and the stages up to there."""
    settings = StochasticSettings.of(job)
    grid = step_grid(model, settings, settings.times)
    breaks_passed = np.searchsorted(grid.breaks, settings.times).clip(0, len(grid.counts))
    steps = np.append(0, np.cumsum(grid.counts))[breaks_passed]
    kicks = len(kicked_layers(split_into_layers(model), merged=settings.paired)[0])
    stages = steps * kicks + np.arange(len(steps))
    return step_bias(job, model), stages.astype(np.int64)
