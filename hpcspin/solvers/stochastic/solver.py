"""The stochastic solver, as a run sees it."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
from msgspec import structs

from hpcspin.job import Job
from hpcspin.job.schema import JobTables, Method
from hpcspin.model import Lattice, Model, tiles
from hpcspin.observables.datasets import WeissHistory
from hpcspin.sampling.evaluation import Evaluation, Reported
from hpcspin.sampling.part import Part, Work, times_of
from hpcspin.solvers.interface import Cost, Report, Solver
from hpcspin.solvers.stochastic.evaluation import WeightedEvaluation
from hpcspin.solvers.stochastic.lookahead.evaluation import (
    KNOWN,
    STRING_SHAPES,
    STRINGS,
    LookaheadEvaluation,
    errors_of_known,
)
from hpcspin.solvers.stochastic.lookahead.rules import (
    check_lookahead,
    measures_only_magnetisation,
    outputs_ahead,
    stops_early,
)
from hpcspin.solvers.stochastic.refusals import ITERATION_KEYS, check_method
from hpcspin.solvers.stochastic.settings import WEISS_FIELDS, StochasticSettings

_KEYS = (
    "weiss",
    "weights",
    "static_field",
    "scheme",
    "noise",
    "tile",
    "partners",
    "partners_from",
    "lookahead",
    "lookahead_cutoff",
)
# On so few sites, local weights gain little over whole ones.
_FEW_SITES = 36
# The bias goes as the square of the step, so a step this much too long triples it.
_TOO_COARSE_FACTOR = 1.7
# Measuring strings takes this many times as long as the steps.
_STRING_TIME_OVER_STEP_TIME = 1.5
_SAMPLED_STRINGS_BYTES_PER_RANK, _STRING_GRAPH_BYTES_ON_ROOT = 50e6, 130e6


def _cures(job: Job) -> list[str]:
    """The changes of method that may reach further, most promising first."""
    method = job.method
    if method.scheme == "heun":
        return ['method.scheme = "split" with a tile']
    if method.weiss == "paired":
        applies = {'method.weights = "local"': method.weights != "local", "a larger method.tile": True}
    else:
        partners = method.partners or 1
        can_pair = "loschmidt" not in job.observables.measure and job.lattice.build().n_sites > _FEW_SITES
        pairing = 'method.weiss = "paired" with weights = "local"'
        applies = {
            f"{pairing} and no partners" if partners > 1 else pairing: can_pair,
            'method.weiss = "trajectory"': method.weiss != "trajectory",
            'method.noise = "site"': method.noise != "site",
            "a larger method.tile": True,
            "more method.partners": partners < job.sampling.batch,
        }
    return [cure for cure, applying in applies.items() if applying]


class StochasticSolver(Solver):
    name = "stochastic"
    keys = (*_KEYS, *ITERATION_KEYS)
    has_limited_reach = True

    def settled(self, method: Method, changed: Collection[str]) -> Method:
        if (method.weights == "local" or method.lookahead) and method.weiss is None:
            method = structs.replace(method, weiss="paired")
        if method.weiss and method.lookahead is None:
            method = structs.replace(method, lookahead=0.0)
        if "method.weiss" in changed and method.weiss not in (None, "static"):
            method = structs.replace(method, static_field=None)
        return method

    def check(self, job: JobTables, lattice: Lattice) -> None:
        check_lookahead(job)
        check_method(job, lattice)

    def with_defaults(self, job: Job, model: Model) -> Job:
        from hpcspin.solvers.stochastic.tuning.defaults import with_defaults

        return with_defaults(job, model)

    def cost(self, job: Job, model: Model) -> Cost:
        from hpcspin.solvers.stochastic.tuning.cost import estimate_cost
        from hpcspin.solvers.stochastic.tuning.trusted_time import horizon

        cost = estimate_cost(job, model)
        sampled = horizon(job, model)
        if ahead := min(job.method.lookahead or 0, job.time.end):
            measured = job.time.end - ahead
            sampled = (measured if stops_early(job) else sampled) + _STRING_TIME_OVER_STEP_TIME * measured
            cost = replace(
                cost,
                rank_bytes=cost.rank_bytes + _SAMPLED_STRINGS_BYTES_PER_RANK,
                root_bytes=cost.root_bytes + _STRING_GRAPH_BYTES_ON_ROOT,
            )
        return replace(cost, core_seconds=cost.core_seconds * sampled / job.time.end)

    def describe(self, job: Job) -> str:
        method, step = job.method, f"step {job.time.step:.4g}"
        if method.weiss == "paired":
            ahead = ""
            if method.lookahead:
                ahead = (
                    f", lookahead {times_of(job)[outputs_ahead(job)]:g}, cutoff {method.lookahead_cutoff:g}"
                )
            return f"weiss paired, weights {method.weights}, tile {method.tile_name}, {step}{ahead}"
        late = f" (fewer before t = {method.partners_from:g})" if method.partners_from else ""
        return (
            f"weiss {method.weiss}, scheme {method.scheme}, noise {method.noise}, "
            f"tile {method.tile_name}, partners {method.partners}{late}, {step}"
        )

    def remarks(self, job: Job, model: Model) -> list[str]:
        """How far dephasing goes towards paying for the noise of the zz bonds between tiles."""
        if model.decoherence is None or not model.decoherence.dephasing.any() or job.method.tile is None:
            return []
        from hpcspin.scheme.monitoring import is_fully_paid, paid_share

        cut = tiles(model, job.method.tile)
        share = paid_share(model, cut, job.time.end)
        if not 0 < share < math.inf:
            return []
        clean = ", before disorder" if model.disorder and model.disorder.changes_bonds else ""
        if is_fully_paid(model, cut, job.time.end):
            only_dephases = not (model.decoherence.decay.any() or model.decoherence.pumping.any())
            subject = "Samples" if only_dephases else "The couplings"
            meaning = f"{subject} need no weights, at any time and size."
        elif share >= 1:
            meaning = "Couplings other than zz still need weights."
        else:
            meaning = f"At {1 / share:.3g} times these rates, zz couplings would need no weights."
        return [f"Dephasing: {share:.3g} times the threshold for these tiles{clean}. {meaning}"]

    def expected_reach(self, job: Job, model: Model) -> float:
        from hpcspin.solvers.stochastic.tuning.trusted_time import forecast_trusted_time

        # Other observables gain nothing by the lookahead.
        ahead = (job.method.lookahead or 0) * measures_only_magnetisation(job)
        return min(forecast_trusted_time(job, model) + ahead, job.time.end)

    def empty_part(self, job: Job) -> Part:
        more = {STRINGS: STRING_SHAPES} if job.method.lookahead else {}
        return Part.empty(job, self.name, True, len(StochasticSettings.of(job).rungs), more)

    def set_floors(self, part: Part) -> None:
        from hpcspin.solvers.stochastic.tuning.step import error_floors

        part.step_bias, part.stage_counts = error_floors(part.job, part.model)
        # Afresh, since the stored errors of an earlier release may be too small.
        if part.job.method.lookahead:
            from hpcspin.solvers.stochastic.lookahead.operator import looked_ahead

            part.arrays[KNOWN] = looked_ahead(part.job, part.model).initial

    def needs_samples(self, part: Part) -> bool:
        job, known = part.job, part.arrays.get(KNOWN, np.zeros(0))
        if len(known) < len(part.times) or not measures_only_magnetisation(job):
            return True
        return bool(job.spin_unit * errors_of_known(known).max() > (job.sampling.target_error or 0))

    def work(self, part: Part) -> Iterator[Work]:
        from hpcspin.solvers.stochastic.plan import stochastic_work

        return stochastic_work(part)

    def evaluation(self, part: Part) -> Evaluation:
        return LookaheadEvaluation(part) if part.job.method.lookahead else WeightedEvaluation(part)

    def report(self, part: Part, sides: Mapping[str, Part], continued: Mapping[str, Reported]) -> Report:
        report, settings = super().report(part, sides, continued), StochasticSettings.of(part.job)
        report.own_fields["weights"] = settings.weights
        if settings.weights == "local":
            rungs = {name: dataset.rungs for name, dataset in report.datasets.items()}
            report.own_fields.update(rungs=rungs, rung_labels=settings.rungs)
        if WEISS_FIELDS in part.arrays:
            fields = part.arrays[WEISS_FIELDS] * part.job.spin_unit
            report.own_fields["weiss"] = WeissHistory(settings.weiss_times, fields)
        return report

    def warning_on_new_target(self, asked: Job, resumed: Job, model: Model) -> str | None:
        from hpcspin.solvers.stochastic.lookahead.choice import least_cutoff
        from hpcspin.solvers.stochastic.tuning.step import default_step

        cutoff, step = resumed.method.lookahead_cutoff, resumed.time.step or 0
        needed = least_cutoff((resumed.sampling.target_error or 0) / resumed.spin_unit)
        if cutoff and not asked.method.lookahead_cutoff and cutoff > _TOO_COARSE_FACTOR * needed:
            return (
                f"The run keeps its lookahead, with a cutoff of {cutoff:g}, whose error may exceed the new "
                "sampling.target_error. A fresh run would choose anew."
            )
        if asked.time.step or step <= _TOO_COARSE_FACTOR * (fresh := default_step(resumed, model)):
            return None
        return (
            f"The run keeps its time.step = {step:.3g}, whose bias may exceed the new "
            f"sampling.target_error. A fresh run would take {fresh:.3g}."
        )

    def advice(self, job: Job) -> str:
        return f"To reach further, try {', or '.join(_cures(job))}; more trajectories gain only a little."

    def has_breakdown(self, job: Job) -> bool:
        """It is the paper's measure of independent kets. With the paired field, 1% limits nothing."""
        return job.method.weiss != "paired"


STOCHASTIC = StochasticSolver()
