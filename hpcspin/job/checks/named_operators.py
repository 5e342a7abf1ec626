"""`observables.operators`: products of spins such as "z1 y2 x4", and the names that they may have."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.schema import JobTables

_SAFE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
# No job may give an operator these names, which results, tables and summaries use. They must never grow, or
# released jobs would become invalid: newer names are refused only where they clash, by `check_names_differ`.
_TAKEN_NAMES = {
    *("magnetisation", "site_magnetisation", "correlations", "energy", "loschmidt", "squeezing"),
    *("structure_factor", "staggered_magnetisation", "convention", "lattice", "couplings", "field", "fields"),
    *("pulses", "rydberg", "disorder", "decoherence", "initial", "time", "sampling", "method", "observables"),
    "sweep",
    *("norm", "loschmidt_rate", "t", "site", "wavevector", "weiss", "state", "rungs", "rung_labels"),
    *("trusted", "local_weights", "point", "complete", "trajectories", "seeds", "seeds_broken_down"),
    *("job", "exact", "weights", "notes", "ranks", "date", "sampling_seconds", "trajectories_for_trust"),
}
_TAKEN_PATTERN = re.compile(
    r"m[xyz](_site|_staggered)?|[cs](xx|yy|zz)|(k|wavevector_)[xyz]|breakdown_time_.*"
    r"|.*_(error|trusted|time|rung|version|library)"
)
_FACTOR = re.compile(r"([xyz])_?([0-9]{1,9})")


def canonical_operators(operators: Mapping[str, str]) -> dict[str, str]:
    """Sorted by name, so that equal jobs have their datasets in one order, and spelt as "z1 y2"."""
    for name in sorted(operators):
        check_name(name, "observables.operators")
    return {name: _product(name, operators[name]) for name in sorted(operators)}


def check_name(name: str, key: str) -> None:
    """Refuses a name that a user may never give to a dataset or an observable."""
    if not _SAFE_NAME.fullmatch(name):
        raise InputError(
            f'{key}: "{name[:70]}" cannot name a dataset. '
            "Use up to 64 of the characters a-z, A-Z, 0-9, _ and -, starting with a letter."
        )
    if name.lower() in _TAKEN_NAMES or _TAKEN_PATTERN.fullmatch(name.lower()):
        raise InputError(f'{key}: results already use the name "{name}", or its ending. Choose another.')


def check_names_differ(job: JobTables, observables: Iterable[Any]) -> None:
    """Refuses a name that an operator shares with a table of the job, or with an observable's datasets."""
    for table in JobTables.__struct_fields__:
        if table not in _TAKEN_NAMES and getattr(job, table):
            refuse_operators_named(job, [table], f"[{table}]")
    measured_by: dict[str, str] = {}
    for observable in observables:
        subject = f'the observable "{observable.name}"'
        datasets, coordinates = observable.datasets(), observable.coordinates()
        # A coordinate that is a vector is stored by component.
        components = [f"{name}_{axis}" for name in coordinates for axis in "xyz"]
        refuse_operators_named(job, [observable.name, *datasets, *coordinates, *components], subject)
        for name in datasets:
            if observable.name not in _TAKEN_NAMES:
                check_name(name, f"The datasets of {subject}")
            if (other := measured_by.setdefault(name.lower(), subject)) != subject:
                raise InputError(f'observables.measure: {other} and {subject} both give "{name}". Keep one.')


def refuse_operators_named(job: JobTables, names: Iterable[str], cause: str) -> None:
    """For the `names` that a result has only because of `cause`, which is something that this job uses."""
    taken = {name.lower() for name in names}
    for name in job.observables.operators:
        if name.lower() in taken:
            raise InputError(
                f'observables.operators: with {cause}, results already use the name "{name}". Choose another.'
            )


def _product(name: str, text: str) -> str:
    key = f"observables.operators.{name}"
    factors = [(axis, int(site)) for axis, site in _FACTOR.findall(text.lower())]
    if not factors or _FACTOR.sub("", text.lower()).strip(" \t*,"):
        raise InputError(
            f'{key} must be a product of axes with their sites, such as "z1 y2", not "{text[:60]}".'
        )
    if len(factors) > limits.MAX_FACTORS:
        raise InputError(f"{key} has {len(factors):,} factors; the limit is {limits.MAX_FACTORS}.")
    seen: set[int] = set()
    for _, site in factors:
        if site in seen:
            raise InputError(
                f"{key} has site {site} twice. Multiply those factors out, so that it occurs once."
            )
        seen.add(site)
    return " ".join(f"{axis}{site}" for axis, site in factors)
