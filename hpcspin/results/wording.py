"""A result's facts, put into words: which times hold, why others do not, and what to do next."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from hpcspin.arrays import by_entry
from hpcspin.errors import InputError, Terms
from hpcspin.job import Job, limits
from hpcspin.job.schema import AUTO
from hpcspin.observables.datasets import Status
from hpcspin.observables.norm import NORM
from hpcspin.results.result import FAILURE, Result, approximation_of
from hpcspin.results.tables import MAGNETISATION, meets_target
from hpcspin.sampling.choice import Choice, Ground
from hpcspin.sampling.target import MissedTarget, Outgrown
from hpcspin.sampling.trust import Reason
from hpcspin.solvers.interface import solver_named

# With fewer trajectories than this, more of them are the first thing to try.
_FEW_TRAJECTORIES = 2048
_MOST_GROUPS, _MOST_NAMES = 3, 3
_OBSTACLES = {
    "step": "the time step alone leaves an error of {amount:.1e} "
    "(a fresh run with no time.step takes one that is short enough)",
    "trust": "trust ends at t = {time:g}, and more samples gain too little time",
    "plateau": "the error at t = {time:g} stays near {amount:.1e}",
    "samples": "it needs about {amount:.0e} trajectories",
}
_AFTER_FAILURE = (
    f'For those times use method.solver = "exact" on up to {limits.MAX_SINGLE_TILE_SPINS} spins, '
    'or "mps" on a chain or ladder.'
)
_GROUNDS: dict[str, str] = {
    Ground.CHEAP: "an exact solution takes only about {amount:.2g} s",
    Ground.NARROW: "the lattice is narrow, and the bond should last to t = {amount:.3g}",
    Ground.LARGE: "the system is too large to solve exactly, or as a chain",
    Ground.ONLY_ONE: "no other approximation takes the job",
    Ground.CLOSER: "in trials it was {amount:.2%} of the range off, and the other one {other_amount:.2%}",
}


def choice_lines(choices: Sequence[Choice]) -> list[str]:
    """One line, if "auto" chose anything."""
    taken = [f'"{each.solver}", as {_GROUNDS[each.ground].format_map(each._asdict())}' for each in choices]
    return [f"Auto: {'; beyond that '.join(taken)}."] * bool(taken)


def _obstacle(missed: MissedTarget) -> str:
    return _OBSTACLES[missed.obstacle].format(amount=missed.amount, time=missed.time)


def _within_reach(missed: MissedTarget) -> str:
    if not missed.reachable_time:
        return "It cannot be met at any output after t = 0. Raise it."
    return (
        f"It can probably be met up to t = {missed.reachable_time:g}, with about "
        f"{missed.reachable_with:.0e} trajectories. Lower time.end to that, or raise the target."
    )


def doubt_about_target(missed: MissedTarget, job: Job) -> str:
    """For a run that goes on."""
    return (
        f"sampling.target_error = {job.sampling.target_error:g} looks out of reach at t = {job.time.end:g}: "
        f"{_obstacle(missed)}. {_within_reach(missed)}"
    )


def missed_target_note(missed: MissedTarget, job: Job) -> str:
    if not job.sampling.is_capped:
        advice = (
            f"The run ended because {_obstacle(missed)}. {_within_reach(missed)} "
            "To go on regardless, set sampling.trajectories."
        )
    elif missed.obstacle in _OBSTACLES:
        advice = f"A larger sampling.trajectories will hardly do: {_obstacle(missed)}."
    else:
        enough = f"; about {missed.amount:.1e} are needed" if np.isfinite(missed.amount) else ""
        advice = f"Raise sampling.trajectories to go on{enough}."
    return (
        f"sampling.target_error = {job.sampling.target_error:g} was missed: after {missed.trajectories:,} "
        f"trajectories it is met only up to t = {missed.met_time:g}. {advice}"
    )


def _outgrown_note(outgrown: Outgrown) -> str:
    key, limit, time, reach, cost = outgrown
    return (
        f"{key} = {limit} ran out at t = {time:g}, and the errors grow from there. "
        f"{2 * limit} may reach t = {reach:.3g}, in about {cost:.0f} times the time."
    )


def _subject(result: Result, name: str) -> str:
    """The observable of a dataset. A named product stands for itself."""
    observable = result.layout(name).observable
    return name if observable == "operators" else observable


def notes_on(result: Result) -> list[str]:
    """What `Result.notes` says of these facts."""
    notes = []
    if failed := {_subject(result, name): time for name, time in result.failure_times.items()}:
        where = ", ".join(f"{subject} from t = {time:g}" for subject, time in failed.items())
        notes.append(f"{FAILURE}: the deviation is as large as the signal for {where}. {_AFTER_FAILURE}")
    endings: dict[tuple[float, Reason], list[str]] = defaultdict(list)
    for name, reason in result.reasons.items():
        endings[result.trusted_until(name), reason] += [name] * (name != NORM)
    if result.is_approximate and endings:
        notes.append(f"The errors are uncertain: {Reason.FEW_SAMPLES}.")
    for (time, reason), names in () if result.is_approximate else endings.items():
        ending = f"ends at t = {time:g}" if time >= 0 else "never begins"
        notes += [f"Trust in {', '.join(names)} {ending}: {reason}."] * bool(names)
    notes += [_outgrown_note(result.outgrown)] if result.outgrown else []
    return notes + ([missed_target_note(result.missed_target, result.job)] if result.missed_target else [])


def _precision(result: Result, names: list[str], outputs: list[int], status: str) -> str:
    """Of these datasets: the typical size of their error or deviation, and the largest."""
    if status == Status.UNTRUSTED:
        is_missing = np.isnan(result[names[0]][outputs]).all()
        return "no values" if is_missing else "may be wrong, however smooth"
    sizes = {}
    for kind in ("error",) if status == Status.TRUSTED else ("deviation", "error"):
        by_time = [by_entry(getattr(result.series(name), kind)[outputs]) for name in names]
        sizes[kind] = np.nan_to_num(np.concatenate(by_time, axis=1)).max(axis=1)
    if status == Status.TRUSTED:
        errors = sizes["error"]
        return f"error {np.median(errors):.1e}, at most {errors.max():.1e}" if errors.any() else "exact"
    return f"deviation up to {sizes['deviation'].max():.2g}, error {sizes['error'].max():.1e}"


def standing(result: Result, most_groups: int | None = _MOST_GROUPS) -> list[str]:
    """A row for each stretch of times. Observables that stand alike share the rows of the first."""
    groups: dict[bytes, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in result:
        if name != NORM:
            groups[result.series(name).status.tobytes()][_subject(result, name)].append(name)
    lines = []
    for subjects in list(groups.values())[:most_groups]:
        (first, names), *others = subjects.items()
        like = [*(subject for subject, _ in others[:_MOST_NAMES]), *["..."] * (len(others) > _MOST_NAMES)]
        lines.append(f"{first} (same times: {', '.join(like)})" if others else first)
        for status, stretch in groupby(range(len(result.time)), result.series(names[0]).status.__getitem__):
            outputs = list(stretch)
            span = " to ".join(dict.fromkeys(f"{result.time[outputs[end]]:g}" for end in (0, -1)))
            lines.append(f"  t = {span:16} {status:12} {_precision(result, names, outputs, status)}")
    return lines + ["Others have times of their own, which `show` lists."] * (
        len(groups) > (most_groups or 1e9)
    )


def target_lines(result: Result) -> list[str]:
    """Whether sampling.target_error is met."""
    target, key = result.job.sampling.target_error, "sampling.target_error"
    if target is None or result.exact or not result.has_samples or result.missed_target:
        return []
    if (meets := meets_target(result, target)).all():
        largest = max(result.error(name).max() for name in MAGNETISATION)
        kind = "statistical error" if result.is_approximate else "error"
        return [f"Met {key} = {target:g}: the largest {kind} is {largest:.2g}."]
    reach = f"only to t = {result.time[meets][-1]:g}" if meets[1:].any() else "at no time after the start"
    return [f"{key} = {target:g} is met {reach}{'' if result.complete else ' so far'}."]


def _has(result: Result, status: Status) -> list[str]:
    return [name for name in result if (result.series(name).status == status).any()]


def falls_short(result: Result) -> bool:
    """Whether some value that it has is not trusted, or misses the target."""
    target = result.job.sampling.target_error
    if not result.has_samples:
        return approximation_of(result) is not None
    return any(not result.trusted(name).all() for name in result) or bool(
        target and not result.exact and not meets_target(result, target).all()
    )


def _try_auto(result: Result, terms: Terms) -> str | None:
    """Unless "auto" has had its say, or cannot take the job."""
    change = {"method.solver": AUTO}
    if any(choice.solver == result.solver for choice in result.choices):
        return None
    try:
        result.job.updated(change)
    except InputError:
        return None
    how = f"{terms.change(change)}, and another {terms.output}"
    return f"For the later times, let hpcspin choose the solver: {how}."


def _going_on(result: Result, untrusted: list[str], terms: Terms) -> str | None:
    could_go_on = any(result.layout(name).trust == "norm" and result.trusted(name)[0] for name in untrusted)
    if not (solver_named(result.solver).has_limited_reach and could_go_on) or result.approximate:
        return None
    return _try_auto(result, terms)


def next_step(result: Result, terms: Terms) -> str | None:
    """The one thing that is most likely to help."""
    if not result.complete:
        return f"Repeat the {terms.call} to resume."
    if _has(result, Status.FAILED):
        return f"{FAILURE}. {_try_auto(result, terms) or _AFTER_FAILURE}"
    if result.outgrown:
        return _outgrown_note(result.outgrown)
    untrusted, job = _has(result, Status.UNTRUSTED), result.job
    enough = max(_FEW_TRAJECTORIES * bool(untrusted), result.trajectories_for_trust)
    if result.missed_target and not job.beyond:
        return missed_target_note(result.missed_target, job)
    if not result.trajectories_for_trust and (going_on := _going_on(result, untrusted, terms)):
        return going_on
    if 0 < result.trajectories < enough:
        shares_bonds = job.disorder and job.disorder.draws_bonds and result.weights != "none"
        return f"There are few samples: raise sampling.trajectories to {enough:,} or more." + (
            " A batch shares one draw of the bonds, so a smaller sampling.batch also helps."
            * bool(shares_bonds)
        )
    return solver_named(result.solver).advice(job) if untrusted and not result.exact else None
