"""`observables.operators`: products of spins such as "z1 y2 x4", and the names that they may have."""

import re
from collections.abc import Mapping

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.schema import OBSERVABLES, JobTables

_SAFE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
# What a result file, a table or a sweep's summary already has, or derives from the name of a dataset.
_TAKEN_NAMES = {
    *OBSERVABLES,
    *JobTables.__struct_fields__,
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
    return {_checked_name(name): _product(name, operators[name]) for name in sorted(operators)}


def _checked_name(name: str) -> str:
    if not _SAFE_NAME.fullmatch(name):
        raise InputError(
            f'observables.operators: "{name[:70]}" cannot name a dataset. '
            "Use up to 64 of the characters a-z, A-Z, 0-9, _ and -, starting with a letter."
        )
    if name.lower() in _TAKEN_NAMES or _TAKEN_PATTERN.fullmatch(name.lower()):
        raise InputError(
            f'observables.operators: results already use the name "{name}", or its ending. Choose another.'
        )
    return name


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
