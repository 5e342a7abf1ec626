"""Hands the keys of [method] to the job's solver, which says what they imply and what it cannot take."""

from collections.abc import Collection, Mapping
from typing import Any

from msgspec.structs import asdict, replace

from hpcspin.catalogue import OBSERVABLES, SOLVERS
from hpcspin.errors import InputError
from hpcspin.job.checks.named_operators import refuse_operators_named
from hpcspin.job.schema import AUTO, JobTables, Method
from hpcspin.model.lattice import Lattice


def _solver(method: Method) -> Any:
    """Without a name, the first in the catalogue judges the keys."""
    return SOLVERS[method.solver or next(iter(SOLVERS))]


def _foreign_keys(method: Method) -> list[str]:
    known = ("solver", *(() if method.solver == AUTO else _solver(method).keys))
    return [key for key, value in asdict(method).items() if value is not None and key not in known]


def settled_method(method: Method, changed: Collection[str]) -> Method:
    """With what its keys imply. A change of solver drops the keys of the old one, unless they change too."""
    if "method.solver" in changed:
        method = replace(
            method, **{key: None for key in _foreign_keys(method) if f"method.{key}" not in changed}
        )
    settled: Method = method if method.solver == AUTO else _solver(method).settled(method, changed)
    return settled


def needs_of(job: JobTables, measured: bool = True) -> dict[str, str]:
    """What a solver must offer for this job, each with the start of its refusal."""
    needs = {"decoherence": "[decoherence] cannot go"} if job.decoherence else {}
    for name in set(job.observables.measure).intersection(OBSERVABLES) if measured else ():
        needs |= dict.fromkeys(OBSERVABLES[name].needs, f'observables.measure: "{name}" cannot be measured')
    return needs


def _refuse_missing(needs: Mapping[str, str], solver: Any, key: str) -> None:
    for need in sorted(needs.keys() - solver.offers):
        able = [f'"{name}"' for name, other in SOLVERS.items() if need in other.offers]
        raise InputError(
            f'{needs[need]} with {key} = "{solver.name}", which has no {need}. '
            f"Solvers that have: {', '.join(able)}."
        )


def check_method(job: JobTables, lattice: Lattice) -> None:
    if (foreign := _foreign_keys(job.method)) and "method.solver" not in (job.sweep or {}):
        raise InputError(
            f'method.{foreign[0]} has no meaning for method.solver = "{job.method.solver}". Remove it.'
        )
    # "auto" takes only a solver that can take the job.
    may_approximate = bool(job.beyond) or job.method.solver == AUTO
    if job.method.solver != AUTO:
        solver = _solver(job.method)
        _refuse_missing(needs_of(job), solver, "method.solver")
        solver.check(job, lattice)
        may_approximate |= solver.is_approximate
    if job.beyond and job.beyond.solver != AUTO:
        solver = SOLVERS[job.beyond.solver]
        if job.beyond.tile and "tile" not in solver.keys:
            raise InputError(f'beyond.tile has no meaning for beyond.solver = "{solver.name}". Remove it.')
        # Observables that it cannot measure end with the trusted time.
        _refuse_missing(needs_of(job, measured=False), solver, "beyond.solver")
        solver.check_beyond(job, lattice)
    if may_approximate:
        refuse_operators_named(job, ["deviation", "approximate"], "an approximate solver")
