"""The Wigner solver, as a run sees it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcspin.job import Job
from hpcspin.job.schema import JobTables
from hpcspin.model import Lattice, Model, largest_tile
from hpcspin.sampling.part import Part, Work
from hpcspin.solvers.approximation.solver import Approximation
from hpcspin.solvers.interface import Cost, solver_named
from hpcspin.solvers.wigner.settings import check_tile, settings_of

# Of the time of the paired field on the same tiles: for single spins, and for larger ones.
_SINGLE_COST, _TILED_COST = 0.15, 0.45


class WignerSolver(Approximation):
    name = "wigner"
    keys = ("tile",)
    offers = frozenset({"decoherence"})

    def check(self, job: JobTables, lattice: Lattice) -> None:
        check_tile(job, lattice, job.method.tile, "method.tile")

    def check_beyond(self, job: JobTables, lattice: Lattice) -> None:
        assert job.beyond is not None
        check_tile(job, lattice, job.beyond.tile, "beyond.tile")

    def with_defaults(self, job: Job, model: Model) -> Job:
        from hpcspin.solvers.wigner.defaults import with_defaults

        return with_defaults(job, model)

    def cost(self, job: Job, model: Model) -> Cost:
        method = {"weiss": "paired", "weights": "whole", "scheme": "split", "noise": "site", "partners": 1}
        method["tile"] = job.method.tile
        paired = solver_named("stochastic").cost(job.updated({"method": method, "beyond": None}), model)
        share = _TILED_COST if largest_tile(model.lattice, settings_of(job).tile) > 1 else _SINGLE_COST
        return replace(paired, core_seconds=share * paired.core_seconds)

    def describe(self, job: Job) -> str:
        return f"approximate, by truncated Wigner with tile {job.method.tile_name}, step {job.time.step:.4g}"

    def on_patch(self, job: Job, model: Model, patch: Job) -> dict[str, Any]:
        from hpcspin.solvers.wigner.defaults import on_patch

        return on_patch(job, model, patch)

    def variant(self, job: Job, model: Model) -> Job | None:
        from hpcspin.solvers.wigner.defaults import with_other_tiles

        return with_other_tiles(job, model)

    def set_floors(self, part: Part) -> None:
        """The step's bias is in the deviation, so only rounding counts."""
        part.stage_counts = np.ceil(part.times / settings_of(part.job).step).astype(np.int64) + 1

    def work(self, part: Part) -> Iterator[Work]:
        from hpcspin.solvers.wigner.motion import prepare_wigner
        from hpcspin.states.drawn_bonds import prepare_for_any_bonds

        settings, batch = settings_of(part.job), part.job.sampling.batch
        yield part.sampling(
            prepare_for_any_bonds(prepare_wigner, part.model, settings, part.operators, batch)
        )


WIGNER = WignerSolver()
