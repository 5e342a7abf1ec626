"""The work of a stochastic run: the iterations of the Weiss field, if it has any, and then the samples."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import build_model
from hpcspin.sampling.part import BatchSums, Part, Work
from hpcspin.scheme.planning import build_dynamics
from hpcspin.solvers.pairs.state import PreparedPairs
from hpcspin.solvers.stochastic.kets.state import prepare_kets
from hpcspin.solvers.stochastic.kets.weiss import WeissField, starting_field
from hpcspin.solvers.stochastic.kets.weiss_iteration import WeissPlan
from hpcspin.solvers.stochastic.lookahead.operator import looked_ahead
from hpcspin.solvers.stochastic.lookahead.rules import sample_outputs, stops_early
from hpcspin.solvers.stochastic.lookahead.state import PreparedLookahead
from hpcspin.solvers.stochastic.paired_motion import prepare_pairs
from hpcspin.solvers.stochastic.settings import WEISS_FIELDS, StochasticSettings
from hpcspin.solvers.stochastic.tuning.trusted_time import horizon
from hpcspin.states.drawn_bonds import Prepare, prepare_for_any_bonds


def _fields(part: Part) -> list[Array]:
    return list(part.arrays.get(WEISS_FIELDS, ()))


def _latest_field(part: Part) -> WeissField | None:
    if fields := _fields(part):
        return WeissField(StochasticSettings.of(part.job).weiss_times, fields[-1])
    return starting_field(part.job)


def _finish_iteration(part: Part, sums: BatchSums) -> str:
    earlier, field = _fields(part), sums.sums / (sums.batches * part.job.sampling.batch)
    part.arrays[WEISS_FIELDS], part.preparation = np.array([*earlier, field]), None
    change = part.job.spin_unit * float(np.abs(field - (earlier[-1] if earlier else 0)).max())
    number, count = len(earlier) + 1, part.job.method.iterations
    return f"Weiss iteration {number} of {count}: largest change {change:.1e}"


def _iterations(part: Part, settings: StochasticSettings) -> Iterator[Work]:
    """Any field gives the exact average. So under disorder it is enough to iterate on the clean bonds."""
    job, method, times = part.job, part.job.method, settings.weiss_times
    model = build_model(job, method.iteration_size) if method.iteration_size else part.model
    dynamics, coupled = build_dynamics(model.aligned_with(times), settings, times), np.zeros(3, bool)
    for term in part.model.coupling_terms:
        coupled |= term.matrix.any(axis=0) | term.matrix.any(axis=1)
    seed, batch = job.sampling.seed, job.sampling.batch
    batches = len(range(0, method.iteration_trajectories or 0, batch))
    for number in range(len(_fields(part)) + 1, (method.iterations or 0) + 1):
        plan = WeissPlan(seed, batch, number, _latest_field(part), dynamics, coupled, bool(method.uniform))
        part.preparation = sums = part.preparation or BatchSums(np.zeros(plan.shape))
        yield Work(f"Weiss iteration {number}", plan, sums, batches, partial(_finish_iteration, part, sums))


def stochastic_work(part: Part) -> Iterator[Work]:
    settings = StochasticSettings.of(part.job)
    if settings.weiss == "iterated" and len(_fields(part)) < (part.job.method.iterations or 0):
        yield from _iterations(part, settings)
    prepare: Prepare = prepare_pairs if settings.paired else partial(prepare_kets, weiss=_latest_field(part))
    state = prepare_for_any_bonds(prepare, part.model, settings, part.operators, part.job.sampling.batch)
    useful = int(part.times[:-1].searchsorted(horizon(part.job, part.model))) + 1
    if part.job.method.lookahead:
        assert isinstance(state, PreparedPairs)
        needed = int(sample_outputs(part.job).max()) + 1
        state = PreparedLookahead.of(state, part.model, looked_ahead(part.job, part.model), needed)
        useful = min(useful, needed) if stops_early(part.job) else useful
    yield part.sampling(state, useful)
