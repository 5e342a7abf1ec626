"""A job as plain dictionaries, and as TOML laid out the way people write it."""

import json
import re
from functools import cache
from itertools import starmap
from typing import Any

import msgspec
from msgspec import inspect

from hpcspin.job.formats.cells import Noted
from hpcspin.job.reading.introspection import REPEATED_TABLES, default_of, header, marks
from hpcspin.job.schema import Coupling, JobTables, Sampling, UnsetCount

_LINE_WIDTH = 100


def to_builtins(value: Any, keep_noted: bool = False) -> Any:
    """Dictionaries, lists and scalars, without unset keys. `keep_noted` spares copying long rows."""
    if isinstance(value, msgspec.Struct):
        value = _written_keys(value)
    if isinstance(value, dict):
        return {key: to_builtins(item, keep_noted) for key, item in value.items() if item is not None}
    if isinstance(value, Noted) and keep_noted:
        return value
    if _is_rows(value):
        return list(map(list, value))
    if isinstance(value, list | tuple):
        return [to_builtins(item, keep_noted) for item in value]
    return int(value) if isinstance(value, UnsetCount) else value


def _is_rows(value: Any) -> bool:
    return isinstance(value, Noted) and value.key not in ("values", "periodic")


@cache
def _sparse_defaults(table: type) -> dict[str, Any]:
    kind = inspect.type_info(table)
    assert isinstance(kind, inspect.StructType)
    return {field.name: default_of(field) for field in kind.fields if "sparse" in marks(field.type)}


def _written_keys(table: msgspec.Struct) -> dict[str, Any]:
    sparse = _sparse_defaults(type(table))
    entries = {key: value for key, value in msgspec.structs.asdict(table).items() if value != sparse.get(key)}
    if isinstance(table, Coupling) and not table.components:
        return {"zz": 0.0, **entries}  # a table without a component would not read back
    # Written out, a count that the user never set would be read back as a cap on the target error.
    if isinstance(table, Sampling) and not table.is_capped:
        del entries["trajectories"]
    if isinstance(table, JobTables):
        entries["sampling"], swept = _written_keys(table.sampling), table.sweep or {}
        if "sampling.target_error" in swept and isinstance(table.sampling.trajectories, UnsetCount):
            entries["sampling"].pop("trajectories", None)
        # Under disorder the batch is chosen from the job, so one that is open must stay open.
        if not table.sampling.sets_batch and (table.disorder or any("disorder" in key for key in swept)):
            del entries["sampling"]["batch"]
    return entries


def to_toml(job: JobTables) -> str:
    """Written by hand, because TOML libraries give every number in a list a line: five lines for a bond."""
    blocks = []
    for name, value in to_builtins(job, keep_noted=True).items():
        if name in REPEATED_TABLES or isinstance(value, dict):
            tables = value if name in REPEATED_TABLES else filter(None, [value])
            blocks += ["\n".join([header(name), *starmap(_entry, table.items())]) for table in tables]
        else:
            blocks.insert(0, _entry(name, value))
    return "\n\n".join(blocks) + "\n"


def _entry(key: str, value: Any) -> str:
    if isinstance(value, list | tuple):
        items = list(map(str, map(list, value)) if _is_rows(value) else map(_inline, value))
        text = f"[{', '.join(items)}]"
        if len(text) > _LINE_WIDTH:
            text = "[\n    " + ",\n    ".join(items) + ",\n]"
    else:
        text = _inline(value)
    return f"{_key(key)} = {text}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    # JSON spells text, truth values and rows of numbers as TOML does.
    return json.dumps(value) if isinstance(value, str | bool | Noted) else str(value)
