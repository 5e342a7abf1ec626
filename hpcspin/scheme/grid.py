"""Where the steps begin and end.

`time.step` is the longest step. In a burst, where the dynamics is much faster than for most of the run, steps
are a fraction of it. That fraction depends on the model and the outputs alone, so halving `time.step` halves
the steps everywhere, and a stored job always gets the same steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.model import Model
from hpcspin.model.timeline import pieces, pieces_of_each
from hpcspin.scheme.bias import STEP_BIAS, BiasBound, bias_bound
from hpcspin.scheme.settings import Settings
from hpcspin.scheme.strengths import factors_at_ends

# In radians per step. Beyond it no result means anything, and the kernels' ranges are not guaranteed.
LARGEST_ANGLE = 2.0
# The same for the default step. The field's rotations are exact, so in a burst they may be larger.
_DEFAULT_ANGLE, _BURST_ANGLE = 0.5, math.pi / 2
# A burst is this many times faster than the median.
_BURST_OVER_MEDIAN = 4
# A step whose bias is below this even if it is used in the bursts is not shortened.
_HARMLESS_BIAS = 1.5 * STEP_BIAS


def burst_levels(bound: BiasBound) -> Array:
    """For each segment: 0 outside bursts, 1 in a burst, 2 in a burst among the bursts, and so on."""
    frequency, lengths = bound.frequency, bound.strengths.lengths
    levels, rest = np.zeros(len(lengths), int), np.argsort(frequency, kind="stable")
    while len(rest) > 1:
        elapsed = np.cumsum(lengths[rest])
        median = frequency[rest[np.searchsorted(elapsed, elapsed[-1] / 2)]]
        rest = rest[frequency[rest] > _BURST_OVER_MEDIAN * median]
        levels[rest] += 1
    return levels


def usual_frequency(model: Model, end: float) -> float:
    """The fastest that spins turn outside bursts, leaving out a field that commutes with everything."""
    bound = bias_bound(model, end)
    return float(bound.frequency[burst_levels(bound) == 0].max())


def _largest_by_level(values: Array, levels: Array) -> Array:
    return np.array([values[levels == level].max() for level in range(levels.max() + 1)])


def accurate_steps(bound: BiasBound, bias: float) -> Array:
    """The step for each of the `burst_levels` that keeps the bound below `bias` with the fewest steps.

    With a bound of sum C dt^2 and sum L / dt steps, each level's share of the bias is as (C L^2)^(1/3).
    """
    levels, strengths = burst_levels(bound), bound.strengths
    lengths = np.bincount(levels, strengths.lengths)
    curvatures = np.array([bound.at_end(1.0 * (levels == level)) for level in range(len(lengths))])
    shares = np.cbrt(curvatures * lengths**2)
    squares = np.divide(
        bias * shares, shares.sum() * curvatures, out=np.full(len(lengths), np.inf), where=shares > 0
    )
    angles = np.where(levels > 0, _BURST_ANGLE, _DEFAULT_ANGLE)
    per_time = _largest_by_level(
        np.maximum(bound.frequency / angles, strengths.exchange / _DEFAULT_ANGLE), levels
    )
    return np.minimum(np.sqrt(squares), 1 / np.maximum(per_time, 1 / strengths.edges[-1]))


def local_steps(bound: BiasBound, step: float, output_every: float) -> Array:
    """The longest step within each segment, for this `time.step`."""
    levels = burst_levels(bound)
    usual = np.full(len(levels), output_every / pieces(output_every, step))
    if not levels.any():
        return np.full(len(levels), step)
    fastest = _largest_by_level(bound.frequency, levels)
    if usual[0] * fastest.max() <= _DEFAULT_ANGLE and bound.at_end(usual) <= _HARMLESS_BIAS:
        return np.full(len(levels), step)
    accurate = accurate_steps(bound, STEP_BIAS)
    default = output_every / pieces(output_every, accurate[0])
    in_bursts = np.minimum(accurate[1:] * usual[0] / default, LARGEST_ANGLE / fastest[1:])
    return np.minimum(np.append(step, in_bursts), step)[levels]


def step_within(bound: BiasBound, bias: float, time: float, output_every: float, fewest: int) -> float:
    """Cuts `output_every` into the `fewest` steps or more, until the bound at `time` is within `bias`.

    Bursts get a fixed fraction of the step, or all of it, which may leave them more than their share.
    """
    count = fewest
    while True:
        steps = local_steps(bound, output_every / count, output_every)
        if not (excess := bound.at(np.array([time]), steps)[0] / bias) > 1 + 1e-6:
            return output_every / count
        count = math.ceil(count * min(math.sqrt(excess), 1.2))


def _has_only_plain_ramps(model: Model) -> bool:
    """Whether all that depends on time could be written as ramps in [field]."""
    moving = [term.field for term in model.field_terms if not term.schedule.is_constant]
    return (
        not model.pulses
        and all(term.schedule.is_constant for term in model.coupling_terms)
        and all((field == field[:1]).all() for field in moving)
    )


def _knots_that_end_steps(model: Model, edges: Array, longest: Array) -> Array:
    """Every jump, every edge of a burst, and every kink, with two exceptions.

    Schedules are integrated exactly, so a kink inside a step keeps the second order. That is used for a
    sampled curve, which has more knots than the run has steps, at kinks that are less than a step from both
    their neighbours. It is also used for plain ramps without bursts, whose steps are all equal, so that a
    result of any format repeats from its job.
    """
    inner, factors = edges[1:-1], factors_at_ends(model.schedules, edges)
    needed = (factors[1:, 0] != factors[:-1, 1]).any(axis=1) | (longest[1:] != longest[:-1])
    if needed.any() or not _has_only_plain_ramps(model):
        gaps = np.diff(model.knots, prepend=-np.inf, append=np.inf)
        room = np.maximum(gaps[:-1], gaps[1:])[np.isin(model.knots, inner)]
        is_knot = np.isin(inner, model.knots)
        is_sampled_curve = is_knot.sum() > (np.diff(edges) / longest).sum()
        needed[is_knot] |= (room >= longest[1:][is_knot]) | (not is_sampled_curve)
    return inner[needed]


@dataclass(frozen=True)
class StepGrid:
    """Between successive `breaks`, which include the outputs, there are `counts` equal steps."""

    breaks: Array
    counts: Array

    def steps(self, chosen: Array) -> Array:
        """(step, 2): the start and the end of each step of the chosen stretches between breaks."""
        counts, starts, stops = self.counts[chosen], self.breaks[chosen], self.breaks[chosen + 1]
        ends = np.cumsum(counts)
        number = np.arange(ends[-1]) - np.repeat(ends - counts, counts)
        begins = np.repeat(starts, counts) + number * np.repeat((stops - starts) / counts, counts)
        finishes = np.roll(begins, -1)
        finishes[ends - 1] = stops
        return np.stack([begins, finishes], axis=1)


def step_grid(model: Model, settings: Settings, times: Array) -> StepGrid:
    """Steps end on every output and every pulse, and on the knots of the schedules."""
    breaks, longest = np.array([pulse.time for pulse in model.pulses]), np.array([settings.step])
    edges = times[[0, -1]]
    if len(model.knots) and settings.scheme == "split":
        bound = bias_bound(model, settings.end)
        edges, longest = bound.strengths.edges, local_steps(bound, settings.step, settings.output_every)
        breaks = np.append(breaks, _knots_that_end_steps(model, edges, longest))
    breaks = np.union1d(times, breaks.clip(0, times[-1]))
    longest = longest[np.searchsorted(edges[1:-1], (breaks[:-1] + breaks[1:]) / 2)]
    return StepGrid(breaks, pieces_of_each(np.diff(breaks), longest))


def heun_frequency(bound: BiasBound) -> float:
    """Heun's steps are all equal, and must follow every field."""
    return float((bound.strengths.field + bound.strengths.exchange).max())


def check_step(model: Model, step: float, end: float, scheme: str) -> None:
    """Refuses a step that is too long for any result to mean something."""
    frequency = heun_frequency(bias_bound(model, end)) if scheme == "heun" else usual_frequency(model, end)
    if step * frequency > LARGEST_ANGLE:
        raise InputError(
            f"time.step = {step:g} is too large for this Hamiltonian, in which a spin turns by up to "
            f"{step * frequency:.3g} radians per step. Use at most {LARGEST_ANGLE / frequency:.2g}, "
            "or remove the key to get an accurate step."
        )


def check_step_count(model: Model, step: float, output_every: float, end: float, scheme: str) -> None:
    """Refuses a run with too many steps, counting the shorter ones of its bursts."""
    bound = bias_bound(model, end)
    longest = step if scheme == "heun" else local_steps(bound, step, output_every)
    if (count := (bound.strengths.lengths / longest).sum()) > limits.MAX_STEPS + 0.5:
        raise InputError(
            f"time.end = {end:g} needs {count:.3g} steps with a Hamiltonian this strong; "
            f"the limit is {limits.MAX_STEPS:,}. Shorten it, or check the units of the Hamiltonian."
        )
