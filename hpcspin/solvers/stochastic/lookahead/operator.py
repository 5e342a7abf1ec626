"""A job's magnetisation as strings, at the time of its lookahead."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.model import Model
from hpcspin.model.symmetry import vanishing_components
from hpcspin.sampling.part import times_of
from hpcspin.solvers.stochastic.lookahead.algebra import Symmetries, algebra_of
from hpcspin.solvers.stochastic.lookahead.evolving import EvolvedStrings, evolved
from hpcspin.solvers.stochastic.lookahead.rules import outputs_ahead


class LookedAhead(NamedTuple):
    symmetries: Symmetries
    by_axis: dict[int, EvolvedStrings]  # without those that vanish by symmetry
    initial: Array  # (output, 3, axis): `EvolvedStrings.initial` at the outputs up to the lookahead


# Choosing the lookahead evolves the strings, and the run then needs the same ones.
_latest: dict[object, LookedAhead] = {}


def strings_key(job: Job, cutoff: float | None, times: Array) -> object:
    """All that the strings at these times depend on."""
    return (
        job.convention,
        job.lattice,
        job.couplings,
        job.field,
        job.fields,
        job.initial,
        cutoff,
        times.tobytes(),
    )


def successive(model: Model, times: Array, cutoff: float) -> Iterator[LookedAhead]:
    """At each of the times that ends a step, for as long as there is room for the strings."""
    (algebra, symmetries), axes = algebra_of(model), np.flatnonzero(~vanishing_components(model)).tolist()
    initial, count = np.zeros((len(times), 3, 3)), 1
    initial[0, :2] = model.bloch[0]
    for found in zip(*(evolved(algebra, axis, times, cutoff, 1 / len(axes)) for axis in axes), strict=False):
        first, count = count, count + len(found[0].initial)
        initial[first:count, :, axes] = np.stack([strings.initial for strings in found], axis=-1)
        yield LookedAhead(symmetries, dict(zip(axes, found, strict=True)), initial[:count])


def remember(job: Job, cutoff: float, found: LookedAhead) -> None:
    _latest.clear()
    _latest[strings_key(job, cutoff, times_of(job)[: len(found.initial)])] = found


def looked_ahead(job: Job, model: Model) -> LookedAhead:
    """For a job with its defaults. Refuses a lookahead that needs too many strings."""
    cutoff, times, reached = job.method.lookahead_cutoff, times_of(job)[: outputs_ahead(job) + 1], 0.0
    assert cutoff
    if (known := _latest.get(strings_key(job, cutoff, times))) is not None:
        return known
    for found in successive(model, times, cutoff):
        if (reached := times[len(found.initial) - 1]) == times[-1]:
            remember(job, cutoff, found)
            return found
    raise InputError(
        f"method.lookahead = {job.method.lookahead:g} needs more strings than there is room for. They last "
        f"to {reached:g}: shorten it, or raise method.lookahead_cutoff from {cutoff:g}."
    )
