"""Converting loosely typed input to the schema's types.

msgspec's own conversion is exact about spelling and speaks of Python types, so it serves here only as the
fast path for long lists.
"""

import math
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import PurePath
from typing import Any

import msgspec
import numpy as np
from msgspec import inspect

from hpcspin.errors import InputError
from hpcspin.job import schema
from hpcspin.job.formats.cells import TIME_NAME, Noted, cells_of_named
from hpcspin.job.reading.introspection import (
    JOB_TYPE,
    alternatives,
    bare,
    default_of,
    header,
    join,
    marks,
    table_type,
)
from hpcspin.job.reading.spelling import match_name, opened, unquoted

BITSTRING = re.compile(r"[\s_,]*([01][01\s_,]*|[du][du\s_,]*)", re.IGNORECASE)

# The keys whose lists can be long, with the exact type that msgspec tries first.
_LONG_LISTS = {
    "bonds": tuple[schema.Bond, ...],
    **dict.fromkeys(("positions", "matrix"), tuple[tuple[schema.Real, ...], ...]),
    **dict.fromkeys(
        (*schema.AXES, "times", "values", "omega", "detuning", "pattern"), tuple[schema.Real, ...]
    ),
    **dict.fromkeys(("dephasing", "decay", "pumping", "depolarising"), tuple[schema.NonNegative, ...]),
}
_TOP_LEVEL = {field.name: field for field in JOB_TYPE.fields}
# For each type in the schema but its tables: the Python values that have its form, and its name in messages.
_FORMS: dict[type, tuple[Any, str]] = {
    inspect.DictType: (Mapping, "a table"),
    inspect.VarTupleType: (list | tuple, "a list"),
    inspect.TupleType: (list | tuple, "a list"),
    inspect.IntType: (Real, "a whole number"),
    inspect.FloatType: (Real, "a number"),
    inspect.BoolType: (bool, "true or false"),
    inspect.StrType: (str, "text in quotes"),
    inspect.LiteralType: (str, "text in quotes"),
}


def plain(value: Any) -> Any:
    """The Python counterpart of an array, NumPy scalar, path or range."""
    if isinstance(value, PurePath):
        return str(value)
    if hasattr(value, "__array__"):  # also a table or a column of pandas
        return np.asarray(value).tolist()
    return list(value) if isinstance(value, range) else value


def convert(value: Any, kind: inspect.Type, key: str) -> Any:
    """`value` as the schema type `kind`. A single value for a per-axis list is left single."""
    if (
        hasattr(value, "__array__")
        and not callable(value)
        and (table := _named_table(value, kind, key)) is not None
    ):
        return table
    if callable(value) and (inner := table_type(kind)) and inner.cls is schema.Ramp:
        return schema.Ramp(file=value)  # sampled when the files are read
    value = plain(value)
    members = alternatives(kind)
    for member in members:
        if _has_form(value, bare(member)):
            return _convert_form(value, member, key)
    for member in members:
        single, items = marks(member).get("single"), bare(member)
        if single and isinstance(items, inspect.VarTupleType):
            item = convert(value, items.item_type, key)
            return item if single == "per axis" else (item,)
    expected = " or ".join(_describe(member) for member in members)
    hint = ""
    if key.startswith("initial.state") and isinstance(value, int):
        hint = ' Write a bitstring in quotes, as in state = "0110".'
    elif isinstance(value, str) and re.fullmatch(r"-?[\d.]+(, ?-?[\d.]+)+", value):
        hint = " Write a list in brackets, as in [4, 6], and a decimal with a point."
    elif isinstance(value, str) and any(_has_form(unquoted(value), bare(member)) for member in members):
        hint = " Write it without quotes."
    raise InputError(f"{key} must be {expected}, not {show(value)}.{hint}")


def _last_name(key: str) -> str:
    """In a sweep, the key is spelt sweep."couplings.bonds"[0]."""
    return re.sub(r'"\[\d+\]$', "", key).rpartition(".")[2]


def _named_table(value: Any, kind: inspect.Type, key: str) -> Any:
    """A table with named columns stands in for a file, and is read with the files."""
    name, inner = _last_name(key), table_type(kind)
    is_ramp = inner is not None and inner.cls is schema.Ramp
    is_data = name in ("positions", "bonds", "matrix", "file") and "disorder" not in key
    if not (is_ramp or is_data) or not np.ndim(value) or (table := cells_of_named(value)) is None:
        return None
    if is_data:
        return table
    # One column without times is no ramp, but a value for each site.
    has_times = name == "schedule" or any(map(TIME_NAME.fullmatch, table.names))
    if not has_times and np.shape(value)[1:]:
        raise InputError(
            f'{key} is a table with no column named "time". Name one for a ramp, or give a list.'
        )
    given: dict[str, Any] = {"file": table}
    return schema.Ramp(**given) if has_times else None


def convert_key(tables: Mapping[str, Any], name: str) -> Any:
    """One entry at the top level of a job, or its default."""
    return _convert_entry(tables.get(name), _TOP_LEVEL[name], "")


def show(value: Any) -> str:
    """A value roughly as it was typed, cut short enough for a message."""
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    if isinstance(value, list | tuple):
        value = [item[:20] if isinstance(item, list | tuple) else item for item in value[:20]]
    text = f'"{value}"' if isinstance(value, str) else str(value)
    text = text.lower() if isinstance(value, bool) else text
    return text if len(text) <= 60 else text[:57] + "..."


def _has_form(value: Any, kind: inspect.Type) -> bool:
    if isinstance(kind, inspect.StructType):
        return isinstance(value, Mapping | kind.cls)
    if isinstance(value, bool):  # which Python counts as a number
        return isinstance(kind, inspect.BoolType)
    return isinstance(value, _FORMS[type(kind)][0])


def _choices(kind: inspect.Type) -> list[str]:
    """The names that a text may be. Empty if it is free."""
    if isinstance(literal := bare(kind), inspect.LiteralType):
        return list(map(str, literal.values))
    return list(marks(kind).get("choices", list)())


def _describe(kind: inspect.Type) -> str:
    if choices := _choices(kind):
        return "one of " + ", ".join(f'"{name}"' for name in choices)
    if isinstance(kind, inspect.Metadata):
        return (kind.extra_json_schema or {}).get("description") or _describe(kind.type)
    if isinstance(kind, inspect.UnionType):
        return " or ".join(map(_describe, alternatives(kind)))
    if isinstance(kind, inspect.StructType):
        return f"a table with keys from {', '.join(field.name for field in kind.fields)}"
    return _FORMS[type(kind)][1]


def _convert_form(value: Any, annotated: inspect.Type, key: str) -> Any:
    match kind := bare(annotated):
        case inspect.StructType():
            return _convert_table(value, kind, key)
        case inspect.VarTupleType():
            return _convert_list(value, kind, key)
        case inspect.TupleType():
            if len(value) == len(kind.item_types) - 1 and "last_default" in marks(annotated):
                value = (*value, marks(annotated)["last_default"])
            if len(value) != len(kind.item_types):
                raise InputError(f"{key} must be {_describe(annotated)}, not {show(value)}.")
            pairs = enumerate(zip(value, kind.item_types, strict=True))
            return tuple(convert(item, item_type, f"{key}[{index}]") for index, (item, item_type) in pairs)
        case inspect.IntType() | inspect.FloatType():
            return _convert_number(value, kind, key)
        case inspect.DictType():
            return {
                str(name): convert(item, kind.value_type, join(key, name)) for name, item in value.items()
            }
    if "or_bitstring" in marks(annotated) and BITSTRING.fullmatch(value):
        return value
    return match_name(value, choices, key) if (choices := _choices(annotated)) else value


def _convert_table(raw: Mapping[Any, Any] | schema.Table, kind: inspect.StructType, key: str) -> Any:
    given = opened(raw, kind, key)
    if kind.cls is schema.Coupling and all(given.get(name) is None for name in schema.COMPONENTS):
        raise InputError(f"{key} does not say which spin components it couples. Add one, such as zz = 1.0.")
    return kind.cls(
        **{field.name: _convert_entry(given.get(field.name), field, key) for field in kind.fields}
    )


def _convert_entry(value: Any, field: inspect.Field, table: str) -> Any:
    if value is field.default:
        return value
    name = join(table, field.name)
    if value is not None:
        return convert(value, field.type, name)
    if not field.required:
        return default_of(field)
    if isinstance(field.type, inspect.StructType):
        return convert({}, field.type, name)  # so that the message names the missing key
    raise InputError(f"{name} is missing. Set it under {header(table)} to {_describe(field.type)}.")


def _convert_list(items: list[Any] | tuple[Any, ...], kind: inspect.VarTupleType, key: str) -> Any:
    if kind.max_length is not None and len(items) > kind.max_length:
        raise InputError(f"{key} has {len(items):,} entries; the limit is {kind.max_length:,}.")
    name = _last_name(key)
    if isinstance(items, Noted) and name == items.key:
        return items
    if exact_type := _LONG_LISTS.get(name):
        try:
            return msgspec.convert(items, exact_type)
        except msgspec.ValidationError:
            pass  # the loop below either mends the item or names it
    label = "{}.{}" if isinstance(kind.item_type, inspect.StructType) else "{}[{}]"
    return tuple(convert(item, kind.item_type, label.format(key, index)) for index, item in enumerate(items))


def _convert_number(value: Any, kind: inspect.IntType | inspect.FloatType, key: str) -> float:
    whole = isinstance(kind, inspect.IntType)
    if not isinstance(value, int) and not math.isfinite(value):
        raise InputError(f"{key} must be a finite number, not {value}.")
    if whole and value != int(value):
        raise InputError(f"{key} must be a whole number, not {value}.")
    style = "," if whole else "g"
    if kind.gt is not None and value <= kind.gt:
        raise InputError(f"{key} must be greater than {kind.gt:{style}}, not {show(value)}.")
    if kind.ge is not None and value < kind.ge:
        raise InputError(f"{key} must be at least {kind.ge:{style}}, not {show(value)}.")
    if kind.le is not None and value > kind.le:
        raise InputError(f"{key} must be at most {kind.le:{style}}, not {show(value)}.")
    if isinstance(value, schema.UnsetCount):
        return value
    return int(value) if whole else float(value)
