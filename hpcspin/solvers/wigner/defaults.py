"""The tile, step and batch of a Wigner run and of its checks. `benchmarks.wigner` measures these rules."""

import math
from typing import Any

import numpy as np

from hpcspin.job import Job, build_model
from hpcspin.model import Lattice, Model, largest_tile
from hpcspin.model.tiling import TileShape, candidate_tiles
from hpcspin.model.timeline import pieces
from hpcspin.scheme.batch_size import choose_batch
from hpcspin.scheme.bias import bias_bound
from hpcspin.scheme.grid import (
    LARGEST_ANGLE,
    accurate_steps,
    check_step,
    check_step_count,
    step_within,
    usual_frequency,
)
from hpcspin.solvers.approximation.solver import SHARE_OF_TIME, usual_samples
from hpcspin.solvers.wigner.settings import needs_single_spins, settings_of

_USUAL_SPINS = 4
# For the bound, which is that of the worst site. The bias of an average is a few times smaller.
_STEP_BIAS = 3e-3
# After its neighbours have turned a spin by so many radians, it has forgotten the bias of earlier steps.
_MEMORY = 8.0
# Of a side job.
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 2**16


def tile_of_at_most(lattice: Lattice, spins: int) -> TileShape:
    """The largest such tile, and of equal ones the most compact."""

    def merit(shape: TileShape) -> tuple[int, int]:
        return largest_tile(lattice, shape), 0 if isinstance(shape, str) else -max(shape)

    return max(
        (shape for shape in candidate_tiles(lattice) if largest_tile(lattice, shape) <= spins), key=merit
    )


def default_step(model: Model, end: float, output_every: float) -> float:
    bound = bias_bound(model, end)
    strengths = bound.strengths
    turned = np.append(0, np.cumsum(strengths.exchange * strengths.lengths))
    memory = end if turned[-1] <= _MEMORY else end * _MEMORY / turned[-1]
    # The bias that builds up within that time may arise anywhere in the run.
    allowed = _STEP_BIAS * math.sqrt(end / memory)
    count = pieces(output_every, accurate_steps(bound, allowed)[0])
    return step_within(bound, allowed, end, output_every, count)


def with_defaults(job: Job, model: Model) -> Job:
    end, output_every, batch = job.time.end, job.time.output_every or job.time.end, int(job.sampling.batch)
    if job.time.step:
        check_step(model, job.time.step, end, "split")
    step = job.time.step or default_step(model, end, output_every)
    check_step_count(model, step, output_every, end, "split")
    spins = 1 if needs_single_spins(job) or not model.coupling_terms else _USUAL_SPINS
    return job.updated(
        {
            "method.tile": job.method.tile or tile_of_at_most(model.lattice, spins),
            "time.step": step,
            "sampling.batch": batch if job.sampling.sets_batch else choose_batch(model, batch, partners=1),
        }
    )


def _samples(job: Job, relative_cost: float) -> dict[str, int | None]:
    """For a side job whose sample costs so many of the job's own."""
    sampling, n_sites = job.sampling, job.lattice.build().n_sites
    count = sampling.trajectories if sampling.target_error is None else usual_samples(n_sites)
    count = int(np.clip(SHARE_OF_TIME * count / relative_cost, _FEWEST_SAMPLES, _MOST_SAMPLES))
    return {"sampling.trajectories": count, "sampling.target_error": None}


def on_patch(job: Job, model: Model, patch: Job) -> dict[str, Any]:
    # With the run's own step the patch measures the step's bias too. A close pair may need a shorter one.
    longest = LARGEST_ANGLE / 2 / (usual_frequency(build_model(patch), job.time.end) or 1)
    method = {"solver": "wigner", "tile": largest_tile(model.lattice, settings_of(job).tile)}
    n_spins = (model.disorder.filling if model.disorder else 1.0) * model.n_sites
    samples = _samples(job, patch.lattice.build().n_sites / n_spins)
    return {"method": method, "time.step": min(settings_of(job).step, longest), **samples}


def with_other_tiles(job: Job, model: Model) -> Job | None:
    """Half the size; or for single spins, pairs."""
    spins = largest_tile(model.lattice, settings_of(job).tile)
    tile = tile_of_at_most(model.lattice, spins // 2 or 2)
    if needs_single_spins(job) or not model.coupling_terms or largest_tile(model.lattice, tile) == spins:
        return None
    return job.updated({"method.tile": tile, **_samples(job, 0.75 if spins > 1 else 1.6)})
