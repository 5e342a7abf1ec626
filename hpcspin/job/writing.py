"""A job as plain dictionaries, and as TOML laid out the way people write it."""

import json
from typing import Any

import msgspec

from hpcspin.job.schema import Coupling

_LINE_WIDTH = 100


def to_builtins(value: Any) -> Any:
    """Dictionaries, lists and scalars, without the keys that are unset."""
    if isinstance(value, Coupling):
        ranges = {"neighbour": value.neighbour, "power": value.power, "bonds": value.bonds}
        value = {**(value.components or {"zz": 0.0}), **ranges}
    elif isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        return {key: to_builtins(item) for key, item in value.items() if item is not None}
    return [to_builtins(item) for item in value] if isinstance(value, list | tuple) else value


def to_toml(job: dict[str, Any]) -> str:
    """General TOML writers give every list item a line, which makes a bond five lines long."""
    blocks = []
    for name, value in job.items():
        if name == "couplings":
            blocks += [_table("[[couplings]]", coupling) for coupling in value]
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
