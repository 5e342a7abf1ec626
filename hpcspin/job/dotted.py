"""Dotted keys such as "field.x": setting them from `--set`, sweeps and `Job.updated`; comparing jobs."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import inspect

from hpcspin.errors import InputError
from hpcspin.job.spelling import JOB_TYPE, join, match_key, respell_keys, table_type


@dataclass(frozen=True)
class DottedKey:
    """A key in the schema's spelling. Its `name` leaves out the index of the couplings if the user did."""

    name: str
    path: tuple[str | int, ...]
    kind: inspect.Type


def split_key(text: object) -> list[str]:
    unquoted = re.sub(r"\[(\d+)\]", r".\1", re.sub("[\"']", "", str(text)))
    return [part.strip() for part in unquoted.split(".")]


@lru_cache(maxsize=256)
def parse_key(text: str) -> DottedKey:
    name, kind = "", JOB_TYPE
    path: list[str | int] = []
    for part in split_key(text):
        table = table_type(kind)
        if table is None:
            raise InputError(f"Unknown key {text}: {name} is a value, with no keys inside it.")
        if path == ["couplings"]:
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
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        pass
    if value[0] == "[" and value[-1] == "]" and not re.search(r"[][{]|\d,\s*,", value[1:-1]):
        # The shell strips the quotes from ["a", "b"].
        return key, [_bare_value(item.strip()) for item in value[1:-1].split(",")]
    if value[0] in "[{\"'":
        raise InputError(f"--set {key}: {value[:60]} is not a TOML value. Check its brackets and quotes.")
    return key, _bare_value(value)


def _bare_value(word: str) -> Any:
    for number in (int, float):
        try:
            return number(word)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(word.lower(), word)


def opened(value: Any, kind: inspect.Type, key: str) -> dict[str, Any]:
    """A table as a new dictionary that can be changed; anything else gives way to an empty one."""
    if isinstance(value, msgspec.Struct):
        return msgspec.structs.asdict(value)
    table = table_type(kind)
    return respell_keys(value, table, key) if table and isinstance(value, Mapping) else {}


def assigned(raw: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A job's tables with values set by dotted key; None unsets. Only the tables on the way are copied."""
    tables = dict(raw)
    keys = [parse_key(text) for text in changes]
    for key, value in zip(keys, changes.values(), strict=True):
        tables = _assign(tables, JOB_TYPE, key, 0, value)
    return tables


def _assign(node: Any, kind: inspect.Type, key: DottedKey, depth: int, value: Any) -> Any:
    if depth == len(key.path):
        return value
    step, table = key.path[depth], table_type(kind)
    assert table is not None
    if isinstance(step, int):
        couplings = list(node) if isinstance(node, list | tuple) else [] if node is None else [node]
        _check_index(key, step, len(couplings))
        current = couplings[step] if step < len(couplings) else None
        couplings[step : step + 1] = [_assign(current, table, key, depth + 1, value)]
        return couplings
    parent = ".".join(map(str, key.path[:depth]))
    entries = opened(node, table, parent)
    entries[step] = _assign(entries.get(step), match_key(step, table, parent).type, key, depth + 1, value)
    if step in ("file", "bonds") and value is not None:
        # Two spellings of one thing: a job that has been read holds its file as `bonds`.
        entries.pop("bonds" if step == "file" else "file", None)
    return entries


def _check_index(key: DottedKey, index: int, count: int) -> None:
    if count > 1 and not split_key(key.name)[1].isdigit():
        raise InputError(
            f"{key.name} is ambiguous, as the job has {count} [[couplings]] tables. "
            f"Number the one you mean from 0, as in couplings.0.{key.path[-1]}."
        )
    if index > count:
        raise InputError(f"{key.name}: the job has {count} [[couplings]] table(s), numbered from 0.")


def differing_keys(ours: Any, theirs: Any, key: str = "") -> Iterator[str]:
    if ours == theirs:
        return
    if isinstance(ours, msgspec.Struct) and isinstance(theirs, msgspec.Struct):
        for name in ours.__struct_fields__:
            yield from differing_keys(getattr(ours, name), getattr(theirs, name), join(key, name))
    elif key == "couplings" and len(ours) == len(theirs):
        for index, pair in enumerate(zip(ours, theirs, strict=True)):
            yield from differing_keys(pair[0], pair[1], join(key, index))
    else:
        yield key
