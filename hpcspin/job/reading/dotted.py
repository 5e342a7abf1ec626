"""Dotted keys such as "field.x": setting them from `--set`, sweeps and `Job.updated`; comparing jobs."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import inspect

from hpcspin.errors import InputError
from hpcspin.job.reading.introspection import JOB_TYPE, REPEATED_TABLES, bare, join, table_type
from hpcspin.job.reading.spelling import match_key, opened, unquoted

# Keys that give the same thing in another way. Setting one drops the others, which would contradict it.
_REPLACES = {
    "file": ("bonds", "matrix", "times", "values"),
    "bonds": ("file", "matrix"),
    "matrix": ("file", "bonds", "first_site"),
}


@dataclass(frozen=True)
class DottedKey:
    """A key in the schema's spelling. Its `name` leaves out the index of a repeated table if the user did."""

    name: str
    path: tuple[str | int, ...]
    kind: inspect.Type

    @property
    def table(self) -> str:
        """At the top level of the job."""
        return str(self.path[0])

    @property
    def setting(self) -> tuple[str | int, ...]:
        """The path of what this key sets once its file has been read."""
        table, last = self.path[:-1], self.path[-1]
        if last not in ("file", "matrix", "column") or table[:1] == ("observables",):
            return self.path
        return (*table, "bonds") if len(table) == 2 and table[0] == "couplings" else table

    def replaces(self, other: "DottedKey") -> bool:
        """Whether setting this key undoes the other. A ramp's column and scales outlive its file."""
        if {self.path[-1], other.path[-1]} & {"column", "scale", "time_scale"}:
            return other.path[: len(self.path)] == self.path
        return other.setting[: len(self.setting)] == self.setting


def split_key(text: object) -> list[str]:
    dotted = re.sub(r"\[(\d+)\]", r".\1", re.sub("[\"']", "", str(text)))
    return [part.strip() for part in dotted.split(".")]


@lru_cache(maxsize=256)
def parse_key(text: str) -> DottedKey:
    name = ""
    kind: inspect.Type = JOB_TYPE
    path: list[str | int] = []
    for part in split_key(text):
        if isinstance(named := bare(kind), inspect.DictType) and path != ["sweep"]:
            name, kind = join(name, part), named.value_type
            path.append(part)
            continue
        table = table_type(kind)
        if table is None:
            raise InputError(f"Unknown key {text}: {name} is a value, with no keys inside it.")
        if len(path) == 1 and path[0] in REPEATED_TABLES:
            numbered = re.fullmatch("[0-9]{1,6}", part)
            path.append(int(part) if numbered else 0)
            if numbered:
                name, kind = join(name, int(part)), table
                continue
        field = match_key(part, table, name)
        name, kind = join(name, field.name), field.type
        path.append(field.name)
    return DottedKey(name, tuple(path), kind)


def parse_override(text: str) -> tuple[str, Any]:
    """Split "table.key=value". The value is TOML, or failing that a number or a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'--set needs table.key=value, as in --set field.x=0.5, not "{text}".')
    if re.fullmatch("[01]+", value) and parse_key(key).name == "initial.state":
        return key, value  # a bitstring, whose leading zeros count
    with suppress(ValueError, RecursionError):
        return key, tomllib.loads(f"value = {value}")["value"]
    if value[0] == "[" and value[-1] == "]" and not re.search(r"[][{]|\d,\s*,", value[1:-1]):
        # The shell strips the quotes from ["a", "b"].
        return key, [unquoted(item.strip()) for item in value[1:-1].split(",")]
    if value[0] in "[{\"'":
        raise InputError(f"--set {key}: {value[:60]} is not a TOML value. Check its brackets and quotes.")
    return key, unquoted(value)


def assigned(raw: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A job's tables with values set by dotted key; None unsets. Only the tables on the way are copied."""
    tables = dict(raw)
    for text, value in changes.items():
        tables = _assign(tables, JOB_TYPE, parse_key(text), 0, value)
    return tables


def _assign(node: Any, kind: inspect.Type, key: DottedKey, depth: int, value: Any) -> Any:
    if depth == len(key.path):
        return value
    step, table = key.path[depth], table_type(kind)
    if table is None:  # the user names the keys, as in observables.operators
        named = {**(node if isinstance(node, Mapping) else {}), step: value}
        return {name: item for name, item in named.items() if item is not None}
    if isinstance(step, int):
        tables = list(node) if isinstance(node, list | tuple) else [] if node is None else [node]
        _check_index(key, step, len(tables))
        changed = _assign(tables[step] if step < len(tables) else None, table, key, depth + 1, value)
        tables[step : step + 1] = [] if changed is None else [changed]
        return tables
    parent = ".".join(map(str, key.path[:depth]))
    entries = opened(node, table, parent)
    entries[step] = _assign(entries.get(step), match_key(step, table, parent).type, key, depth + 1, value)
    if value is not None:
        for other in _REPLACES.get(step, ()):
            entries.pop(other, None)
    return entries


def _check_index(key: DottedKey, index: int, count: int) -> None:
    table = key.table
    if count > 1 and not split_key(key.name)[1].isdigit():
        raise InputError(
            f"{key.name} is ambiguous, as the job has {count} [[{table}]] tables. "
            f"Number the one you mean from 0, as in {table}.0.{key.name.partition('.')[2]}."
        )
    if index > count:
        raise InputError(f"{key.name}: the job has {count} [[{table}]] table(s), numbered from 0.")


def differing_keys(ours: Any, theirs: Any, key: str = "") -> Iterator[str]:
    if ours == theirs:
        return
    if isinstance(ours, msgspec.Struct) and isinstance(theirs, msgspec.Struct):
        for name in ours.__struct_fields__:
            yield from differing_keys(getattr(ours, name), getattr(theirs, name), join(key, name))
    elif key in REPEATED_TABLES and len(ours) == len(theirs):
        for index, pair in enumerate(zip(ours, theirs, strict=True)):
            yield from differing_keys(pair[0], pair[1], join(key, index))
    else:
        yield key
