"""The exact solver, as a run sees it."""

from collections.abc import Iterator

from hpcspin.job import Job
from hpcspin.model import Model
from hpcspin.observables.registry import observables_of, operators_of
from hpcspin.sampling.bins import BinLayout
from hpcspin.sampling.evaluation import Evaluation
from hpcspin.sampling.part import Part, Work, times_of
from hpcspin.solvers.interface import FEWER_OUTPUTS, RANK_BYTES, ROOT_BYTES, Cost, Solver, model_bytes


class ExactSolver(Solver):
    """Each sample is one realisation of the disorder. Without disorder there is just one."""

    name = "exact"

    def is_sampled(self, job: Job) -> bool:
        return job.has_disorder

    def is_exact(self, job: Job) -> bool:
        return not job.has_disorder

    def with_defaults(self, job: Job, model: Model) -> Job:
        from hpcspin.solvers.exact.demands import check_solvable

        check_solvable(model, times_of(job))
        return job.updated({"sampling.batch": int(job.sampling.batch)})

    def cost(self, job: Job, model: Model) -> Cost:
        from hpcspin.solvers.exact.demands import exact_cost

        times, bins, shared = times_of(job), BinLayout.of(job), job.has_disorder
        batch, batches = (job.sampling.batch, job.sampling.batches) if shared else (1, 1)
        cost = exact_cost(model, times, operators_of(observables_of(job)), batch)
        bin_bytes, n_bins = 8.0 * len(times) * bins.width, bins.shape(len(times))[0] if shared else 1
        # With disorder every rank solves its own realisations. Without, rank 0 solves the one that there is.
        solving = cost.peak_bytes + 2 * n_bins * bin_bytes
        return Cost(
            core_seconds=batches * cost.seconds,
            rank_bytes=RANK_BYTES + (solving if shared else 0),
            root_bytes=ROOT_BYTES + model_bytes(model) + (0 if shared else solving) + 3 * n_bins * bin_bytes,
            file_bytes=(n_bins + 2) * bin_bytes,
            cure=cost.cure if cost.peak_bytes > 5 * n_bins * bin_bytes else FEWER_OUTPUTS,
        )

    def describe(self, job: Job) -> str:
        state = "density matrix" if job.decoherence else "state vector"
        why = f" (tile {job.method.tile_name} cuts no bond)" if job.method.tile else ""
        return f"exact {state}{why}, {'for each draw of the disorder' if job.has_disorder else 'no sampling'}"

    def work(self, part: Part) -> Iterator[Work]:
        from hpcspin.solvers.exact.state import PreparedExactState

        batch = part.job.sampling.batch if part.is_sampled else 1
        yield part.sampling(PreparedExactState(part.model, part.times, part.operators, batch))

    def evaluation(self, part: Part) -> Evaluation:
        return Evaluation(part, part.trajectories, part.trajectories, samples_jumps=False)

    def advice(self, job: Job) -> str:
        return "More trajectories average over more of the disorder."


EXACT = ExactSolver()
