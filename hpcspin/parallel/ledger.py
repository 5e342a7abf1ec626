"""Rank 0's side of a run: it accepts the job, owns the checkpoint, and reads and writes the file."""

import contextlib
from pathlib import Path

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job import Job, build_model
from hpcspin.model import Model
from hpcspin.parallel.machine import check_room
from hpcspin.parallel.world import library_name
from hpcspin.results.checkpoint import Checkpoint, Tally
from hpcspin.results.files import check_output
from hpcspin.results.lock import output_lock
from hpcspin.results.reading import load_checkpoint
from hpcspin.results.result import Result
from hpcspin.results.writing import save
from hpcspin.scheme.settings import Settings
from hpcspin.tuning.cost import Cost, estimate_cost
from hpcspin.tuning.defaults import is_noiseless, with_defaults

_AFRESH = "Choose another -o, or replace it with --overwrite."


def accept(job: Job, ranks_on_node: int = 1) -> tuple[Job, Model, Cost]:
    """The job with its defaults, its model and its cost. Refuses what this machine cannot run."""
    model = build_model(job)
    job = with_defaults(job, model)
    cost = estimate_cost(job, model)
    check_room(cost.root_bytes + ranks_on_node * cost.rank_bytes, cost.file_bytes, cost.cure, ranks_on_node)
    return job, model, cost


def resumable(output: Path, job: Job) -> Checkpoint:
    """The checkpoint in the file, if it is of this job."""
    try:
        checkpoint = load_checkpoint(output)
    except InputError as error:
        raise InputError(f"{error} It was left as it is. {_AFRESH}") from error
    if keys := [key for key in checkpoint.job.differences(job) if key != "sampling.trajectories"]:
        raise InputError(f"{output} holds a different job: it differs in {', '.join(keys)}. {_AFRESH}")
    if checkpoint.merged_seeds:
        raise InputError(f"{output} was merged from several runs. Extend those and merge again. {_AFRESH}")
    return checkpoint


class Ledger:
    def __init__(
        self,
        job: Job,
        output: Path | None,
        overwrite: bool,
        ranks: tuple[int, int],
        held: contextlib.ExitStack,
    ) -> None:
        """`ranks` is how many there are in all and on this node. The output is locked until `held` ends."""
        job, self.model, _ = accept(job, ranks[1])
        self.output, settings = output, Settings.of(job)
        previous = None
        if output is not None:
            check_output(output)
            held.enter_context(output_lock(output))
            previous = resumable(output, job) if output.exists() and not overwrite else None
        exact = is_noiseless(self.model, settings.tile, settings.scheme)
        self.checkpoint = checkpoint = previous or Checkpoint.fresh(job, exact)
        # A finished file is left untouched, even if fewer trajectories are asked for now.
        was_complete, before = checkpoint.complete, checkpoint.job
        checkpoint.job = job
        self.unchanged = was_complete and checkpoint.complete
        if self.unchanged:
            checkpoint.job = before
        else:
            checkpoint.ranks, checkpoint.mpi_library = ranks[0], library_name()

    def save(self) -> Result:
        if self.output is None or self.unchanged:
            return self.checkpoint.result()
        return save(self.output, self.checkpoint)

    def iteration_tally(self, shape: tuple[int, ...]) -> Tally:
        self.checkpoint.iteration = self.checkpoint.iteration or Tally(np.zeros(shape))
        return self.checkpoint.iteration

    def finish_iteration(self) -> float:
        """Turns the iteration's sums into the next field, and returns its largest change."""
        checkpoint, tally = self.checkpoint, self.checkpoint.iteration
        assert tally is not None
        previous = checkpoint.weiss_fields[-1] if checkpoint.weiss_fields else 0
        checkpoint.weiss_fields.append(tally.sums / (tally.batches * checkpoint.job.sampling.batch))
        checkpoint.iteration = None
        return checkpoint.job.spin_unit * float(np.abs(checkpoint.weiss_fields[-1] - previous).max())
