"""Matching what people type to the schema's keys and names, and suggesting the nearest when that fails."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from msgspec import Struct, inspect, structs

from hpcspin.errors import InputError
from hpcspin.job.reading.introspection import JOB_TYPE, dotted_keys, header, join, table_type

_SYNONYMS = {"z": "up", "_z": "down"}
# What people coming from other codes try first, with our key, and how its meaning may differ from theirs.
_LIKELY_MEANT = {
    "dt": ("step", ""),
    "samples": ("trajectories", ""),
    "type": ("kind", ""),
    "alpha": ("power", ""),
    **dict.fromkeys(("tmax", "t_max"), ("end", "")),
    **dict.fromkeys(("boundary", "pbc"), ("periodic", " It is true or false.")),
    **dict.fromkeys(("coordinates", "coords"), ("positions", "")),
    **dict.fromkeys(("j", "jz", "jzz"), ("zz", " Mind the sign: H = - zz S^z S^z.")),
    "rabi": ("omega", " It is an angular frequency."),
    "delta": ("detuning", " It is an angular frequency."),
    "relaxation": ("t1", " It is a time; for a rate, use decay."),
}
# A key in the wrong table is pointed to the right one only if it means the same there: `z` or `positions`
# would not. That holds between these tables, and for these keys anywhere.
_SETTINGS = {"time", "sampling", "method", "observables"}
_SAME_ANYWHERE = ("convention", "seed", "state", "measure", "trajectories", "target_error")


def fold(word: str) -> str:
    """The form in which words are compared: lower case, British, without accents, with underscores."""
    letters = unicodedata.normalize("NFKD", word.strip().casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    british = re.sub("iz(ation|ing)", r"is\1", plain).replace("ighbor", "ighbour")
    return re.sub(r"[-\s\u2212\u2013]", "_", british)


def unquoted(word: str) -> Any:
    """The number or truth value that a word spells, or else the word."""
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    return {"true": True, "false": False}.get(word.lower(), word)


def _mistyped(word: str, choices: Collection[str]) -> str | None:
    """The choice that differs by a typing error. Another sign, digit or axis may be meant, so is none."""
    if len(word) < 4 or not word.replace("_", "").isalpha() or re.search(r"^_|(^|_)[xyz]+(_|$)", word):
        return None
    alike = [choice for choice in choices if abs(len(choice) - len(word)) <= 1 and choice[-2:-1] != "_"]
    return next(iter(difflib.get_close_matches(word, alike, n=1, cutoff=0.8)), None)


def match_name(word: str, choices: Collection[str], key: str) -> str:
    if word in choices:
        return word
    folded = fold(word).removeprefix("+")
    for choice in choices:
        if fold(choice).removeprefix("+") == folded or choice == _SYNONYMS.get(folded):
            return choice
    nearest = _mistyped(folded, choices)
    hint = f' Did you mean "{nearest}"?' if nearest else ""
    raise InputError(f'{key} cannot be "{word[:60]}".{hint} The choices are: {", ".join(choices)}.')


def _homes(name: str, parent: str) -> list[str]:
    """The keys of this name that can be meant by one that was written under `parent`."""
    homes = [key for key in dotted_keys(JOB_TYPE) if key.count(".") < 2 and key.rpartition(".")[2] == name]
    if name in _SAME_ANYWHERE or (not parent and name not in ("noise", "uniform", "weights")):
        return homes
    return [key for key in homes if {parent, key.rpartition(".")[0]} <= _SETTINGS and name != "noise"]


def match_key(word: object, table: inspect.StructType, parent: str) -> inspect.Field:
    fields = {field.name: field for field in table.fields}
    folded = word if isinstance(word, str) and word in fields else fold(str(word))
    if folded in fields:
        return fields[folded]
    meant, remark = _LIKELY_MEANT.get(folded, (_mistyped(folded, fields) or folded, ""))
    unknown = f"Unknown key {join(parent, str(word)[:60])}."
    if meant in fields:
        raise InputError(f"{unknown} Did you mean {join(parent, meant)}?{remark}")
    if len(homes := _homes(meant, parent)) == 1:
        owner = homes[0].rpartition(".")[0]
        place = f"under {header(owner)}" if owner else "at the top level, outside every other table"
        raise InputError(f"{unknown} Did you mean {homes[0]}? It belongs {place}.{remark}")
    raise InputError(f"{unknown} The keys here are: {', '.join(fields)}.")


def opened(raw: object, kind: inspect.Type, parent: str) -> dict[str, Any]:
    """A table as a new dictionary, with its keys spelt as in the schema. Anything else gives an empty one."""
    if isinstance(raw, Struct):
        return structs.asdict(raw)
    table = table_type(kind)
    if not isinstance(raw, Mapping) or table is None:
        return {}
    respelled: dict[str, Any] = {}
    for word, value in raw.items():
        name = match_key(word, table, parent).name
        if name in respelled:
            raise InputError(f'{join(parent, name)} is given twice, once spelt "{word}". Remove one.')
        respelled[name] = value
    return respelled
