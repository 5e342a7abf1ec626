"""The errors of a sampled job that no number of samples removes: the step's bias, and rounding."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.model import Model
from hpcspin.scheme.grid import step_grid
from hpcspin.scheme.layers import split_into_layers
from hpcspin.scheme.sequence import kicked_layers
from hpcspin.scheme.settings import Settings
from hpcspin.tuning.step import step_bias


def error_floors(job: Job, model: Model) -> tuple[Array, Array]:
    """For each output: the bound on the step's bias that joins the errors, and the stages up to there.

    The step counts with the paired field, whose statistical errors are often far smaller, and with a target
    error, which sets the step. Otherwise the errors of independent kets are statistical.
    """
    settings = Settings.of(job)
    grid = step_grid(model, settings, settings.times)
    steps = np.append(0, np.cumsum(grid.counts))[
        np.searchsorted(grid.breaks, settings.times).clip(0, len(grid.counts))
    ]
    kicks = len(kicked_layers(split_into_layers(model), merged=settings.paired)[0])
    stages = steps * kicks + np.arange(len(steps))
    counts = settings.paired or job.sampling.target_error is not None
    return step_bias(job, model) if counts else np.zeros(len(steps)), stages.astype(np.int64)
