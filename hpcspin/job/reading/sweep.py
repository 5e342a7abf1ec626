"""The [sweep] table: dotted keys, each with the values that it takes."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.formats.cells import Noted
from hpcspin.job.reading.convert import convert, plain, show
from hpcspin.job.reading.dotted import DottedKey, parse_key
from hpcspin.job.reading.inlining import inlined
from hpcspin.job.reading.introspection import join
from hpcspin.job.reading.spelling import opened
from hpcspin.job.schema import Coupling, LatticeTable, Ramp
from hpcspin.job.serialising import to_builtins

SweptValues = dict[str, tuple[Any, ...]]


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
            for other in entries:
                if parse_key(name).setting == parse_key(other).setting:
                    raise InputError(
                        f'sweep sets one thing twice, by "{other}" and "{name}". Put all its values in one '
                        'list; that of a ramp may hold tables such as { file = "a.csv", column = 1 }.'
                    )
            entries[name] = listed
    return entries


def _swept_name(text: str) -> str:
    try:
        key = parse_key(text)
    except InputError as error:
        raise InputError(f"In [sweep]: {error}") from None
    if key.path == ("sweep",):
        raise InputError("A sweep cannot vary the sweep itself. List every key in the one [sweep] table.")
    if key.table == "couplings" and key.path[-1] == "first_site":
        raise InputError(
            f"{key.name} says how to read the bonds, so it cannot be swept. Set it in its table."
        )
    return key.name


def read_sweep(entries: Mapping[str, Any], folder: Path, tables: Any, n_sites: int | None) -> SweptValues:
    """Check the lists, bring their values to the schema's spelling, and read the files that they name.

    `tables` are the rest of the job, unconverted. There, keys such as `column` say how a swept file is read.
    """
    lists = {name: plain(values) for name, values in entries.items()}
    for name, values in lists.items():
        if not isinstance(values, list | tuple) or not values:
            raise InputError(f'sweep."{name}" must be a list of one or more values, not {show(values)}.')
    n_points = math.prod(len(values) for values in lists.values())
    if n_points > limits.MAX_SWEEP_POINTS:
        raise InputError(
            f"sweep has {n_points:,} points; the limit is {limits.MAX_SWEEP_POINTS:,}. Split it."
        )

    sweep: SweptValues = {}
    for name, values in lists.items():
        key, label = parse_key(name), f'sweep."{name}"'
        typed = [convert(value, key.kind, f"{label}[{index}]") for index, value in enumerate(values)]
        read = [_with_files_read(value, key, folder, tables, n_sites) for value in typed]
        first_with: dict[Any, int] = {}
        for index, value in enumerate(read):
            if first_with.setdefault(repr(value) if isinstance(value, dict) else value, index) != index:
                repeated = show(to_builtins(typed[index]))
                raise InputError(f"{label} lists {repeated} twice, or its contents. Remove one.")
        if key.setting != key.path:
            table = name.rpartition(".")[0]
            name = f"{table}.bonds" if key.setting[-1] == "bonds" else table
        sweep[name] = tuple(map(_as_written, read))
    return sweep


def _with_files_read(value: Any, key: DottedKey, folder: Path, tables: Any, n_sites: int | None) -> Any:
    """Files are read by table, so a swept file name is first put into a table with the keys beside it."""
    table, _, last = key.name.rpartition(".")
    if key.table == "couplings" and key.setting[-1] == "bonds":
        given: dict[str, Any] = {last: value, **_beside(key, tables, "first_site")}
        return inlined(Coupling(**given), table, folder, n_sites).bonds
    if key.setting != key.path:
        given = _beside(key, tables, "file", "column", "time_scale", "scale") | {last: value}
        return inlined(Ramp(**given), table, folder, n_sites)
    if key.name == "lattice.positions":
        return inlined(LatticeTable(kind="custom", positions=value), table, folder, n_sites).positions
    return inlined(value, key.name, folder, n_sites)


def _beside(key: DottedKey, node: Any, *names: str) -> dict[str, Any]:
    """The values of these keys in the table that holds `key`."""
    for depth, step in enumerate(key.path[:-1], start=1):
        if isinstance(step, int):
            repeated = node if isinstance(node, list | tuple) else [node]
            node = repeated[step] if step < len(repeated) else None
        else:
            node = node.get(step)
        table = parse_key(".".join(map(str, key.path[:depth])))
        if not isinstance(key.path[depth], int):
            node = opened(node, table.kind, table.name)
    keys = {name: parse_key(f"{table.name}.{name}") for name in names if node.get(name) is not None}
    return {name: convert(node[name], found.kind, found.name) for name, found in keys.items()}


def _as_written(value: Any) -> Any:
    """Whole tables are kept as dictionaries, which is how a point's values are shown."""
    if isinstance(value, tuple) and not isinstance(value, Noted):
        return tuple(map(_as_written, value))
    return to_builtins(value, keep_noted=True) if isinstance(value, msgspec.Struct) else value


def combinations(sweep: SweptValues) -> Iterator[dict[str, Any]]:
    """Every point of the sweep, last key fastest."""
    return (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values()))
