"""The [sweep] table: dotted keys, each with the values that it takes."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.bond_list import read_bonds
from hpcspin.job.canonical import canonical_coupling
from hpcspin.job.convert import convert, plain, show
from hpcspin.job.dotted import parse_key
from hpcspin.job.schema import Coupling
from hpcspin.job.spelling import join
from hpcspin.job.writing import to_builtins

Sweep = dict[str, tuple[Any, ...]]


def sweep_entries(raw: Any, parent: str = "") -> dict[str, Any]:
    """The sweep by full key. TOML reads an unquoted dotted key as nested tables."""
    if raw is None:
        return {}
    if not isinstance(raw, Mapping):
        raise InputError(f'sweep must be a table with lines like "field.x" = [0.1, 0.4], not {show(raw)}.')
    entries: dict[str, Any] = {}
    for word, values in raw.items():
        text = join(parent, word)
        found = sweep_entries(values, text) if isinstance(values, Mapping) else {_swept_name(text): values}
        for name, listed in found.items():
            if any(parse_key(name).path == parse_key(other).path for other in entries):
                raise InputError(f'sweep has "{name}" twice. Put all its values in one list.')
            entries[name] = listed
    return entries


def _swept_name(text: str) -> str:
    try:
        key = parse_key(text)
    except InputError as error:
        raise InputError(f"In [sweep]: {error}") from None
    if key.path == ("sweep",):
        raise InputError("A sweep cannot vary the sweep itself. List every key in the one [sweep] table.")
    return key.name


def read_sweep(entries: Mapping[str, Any], folder: Path) -> Sweep:
    """Check the lists and bring their values to the schema's spelling. Bond files become `bonds`."""
    lists = {name: plain(values) for name, values in entries.items()}
    for name, values in lists.items():
        if not isinstance(values, list | tuple) or not values:
            raise InputError(f'sweep."{name}" must be a list of one or more values, not {show(values)}.')
    n_points = math.prod(len(values) for values in lists.values())
    if n_points > limits.MAX_SWEEP_POINTS:
        raise InputError(
            f"sweep has {n_points:,} points; the limit is {limits.MAX_SWEEP_POINTS:,}. Split it."
        )

    sweep: Sweep = {}
    for name, values in lists.items():
        key, label = parse_key(name), f'sweep."{name}"'
        typed = [convert(value, key.kind, f"{label}[{index}]") for index, value in enumerate(values)]
        if len(set(map(repr, typed))) < len(typed):
            repeated = next(value for index, value in enumerate(typed) if value in typed[:index])
            raise InputError(f"{label} lists {show(to_builtins(repeated))} twice. Remove one.")
        if key.path[-1] == "file":
            typed = [read_bonds(folder, file, label, limits.MAX_SITES) for file in typed]
            name = name.removesuffix("file") + "bonds"
        sweep[name] = tuple(_as_written(item, label, folder) for item in typed)
    return sweep


def _as_written(value: Any, label: str, folder: Path) -> Any:
    """Whole tables are kept as dictionaries, which is how a point's values are shown."""
    if isinstance(value, tuple):
        return tuple(_as_written(item, label, folder) for item in value)
    if isinstance(value, Coupling):
        value = canonical_coupling(value, label, folder, limits.MAX_SITES)
    return to_builtins(value) if isinstance(value, msgspec.Struct) else value


def combinations(sweep: Sweep) -> Iterator[dict[str, Any]]:
    """Every point of the sweep, last key fastest."""
    return (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))
