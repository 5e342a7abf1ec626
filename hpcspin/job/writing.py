"""A job as plain dictionaries, and as TOML laid out the way people write it."""

import json
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect

from hpcspin.job.schema import Coupling, JobTables, Sampling, UnsetCount
from hpcspin.job.spelling import REPEATED_TABLES, marks

_LINE_WIDTH = 100


def to_builtins(value: Any) -> Any:
    """Dictionaries, lists and scalars, without the keys that are unset."""
    if isinstance(value, msgspec.Struct):
        value = _written_keys(value)
    if isinstance(value, dict):
        return {key: to_builtins(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [item if type(item) in (int, float) else to_builtins(item) for item in value]
    return int(value) if isinstance(value, UnsetCount) else value


@cache
def _sparse_defaults(table: type) -> dict[str, Any]:
    kind = inspect.type_info(table)
    assert isinstance(kind, inspect.StructType)
    return {
        field.name: field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        for field in kind.fields
        if "sparse" in marks(field.type)
    }


def _written_keys(table: msgspec.Struct) -> dict[str, Any]:
    sparse = _sparse_defaults(type(table))
    entries = {key: value for key, value in msgspec.structs.asdict(table).items() if value != sparse.get(key)}
    if isinstance(table, Coupling) and not table.components:
        return {"zz": 0.0, **entries}  # a table without a component would not read back
    # A count that the user never set must not come back as the cap on a target error.
    if isinstance(table, Sampling) and not table.is_capped:
        del entries["trajectories"]
    if isinstance(table, JobTables) and "sampling.target_error" in (table.sweep or {}):
        entries["sampling"] = _written_keys(table.sampling)
        if isinstance(table.sampling.trajectories, UnsetCount):
            entries["sampling"].pop("trajectories", None)
    return entries


def to_toml(job: dict[str, Any]) -> str:
    """General TOML writers give every list item a line, which makes a bond five lines long."""
    blocks = []
    for name, value in job.items():
        if name in REPEATED_TABLES:
            blocks += [_table(f"[[{name}]]", entries) for entries in value]
        elif not isinstance(value, dict):
            blocks.insert(0, _entry(name, value))
        elif value:
            blocks.append(_table(f"[{name}]", value))
    return "\n\n".join(blocks) + "\n"


def _table(header: str, entries: dict[str, Any]) -> str:
    return "\n".join([header, *(_entry(key, value) for key, value in entries.items())])


def _entry(key: str, value: Any) -> str:
    text = _inline(value)
    if isinstance(value, list) and len(text) > _LINE_WIDTH:
        text = "[\n" + "".join(f"    {_inline(item)},\n" for item in value) + "]"
    return f'"{key}" = {text}' if "." in key else f"{key} = {text}"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value) if isinstance(value, str | bool) else str(value)
