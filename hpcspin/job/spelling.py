"""Matching what people type to the schema's keys and names, and suggesting the nearest when that fails."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any, cast

from msgspec import NODEFAULT, inspect

from hpcspin.errors import InputError
from hpcspin.job.schema import JobTables

JOB_TYPE = cast(inspect.StructType, inspect.type_info(JobTables))

_SYNONYMS = {"+z": "up", "z": "up", "_z": "down", "x": "+x", "y": "+y"}
# Too far from the right key for a spelling match, but what people coming from other codes try first.
_LIKELY_MEANT = {
    "dt": "step",
    "samples": "trajectories",
    "type": "kind",
    "alpha": "power",
    "tmax": "end",
    "t_max": "end",
    "boundary": "periodic",
    "pbc": "periodic",
    "j": "zz",
    "t2": "dephasing",
    "t1": "decay",
    "rabi": "omega",
    "delta": "detuning",
    "coordinates": "positions",
    "coords": "positions",
}


def fold(word: str) -> str:
    """The form in which words are compared: lower case, British, without accents, with underscores."""
    letters = unicodedata.normalize("NFKD", word.strip().casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    british = re.sub("iz(ation|ing)", r"is\1", plain).replace("ighbor", "ighbour")
    return re.sub(r"[-\s\u2212\u2013]", "_", british)


def _nearest(word: str, choices: Collection[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word, choices, n=1)), None)


def match_name(word: str, choices: Collection[str], key: str) -> str:
    if word in choices:
        return word
    folded = fold(word)
    for choice in choices:
        if fold(choice) == folded or choice == _SYNONYMS.get(folded):
            return choice
    nearest = _nearest(folded, choices)
    hint = f' Did you mean "{nearest}"?' if nearest else ""
    raise InputError(f'{key} cannot be "{word[:60]}".{hint} The choices are: {", ".join(choices)}.')


def alternatives(kind: inspect.Type) -> list[inspect.Type]:
    """The types that a value may have, without None."""
    union = bare(kind)
    members = union.types if isinstance(union, inspect.UnionType) else (kind,)
    return [member for member in members if not isinstance(member, inspect.NoneType)]


def bare(kind: inspect.Type) -> inspect.Type:
    return kind.type if isinstance(kind, inspect.Metadata) else kind


def marks(kind: inspect.Type) -> dict[str, Any]:
    """What the schema notes about a type beyond its range, such as how it may be abbreviated."""
    return (kind.extra or {}) if isinstance(kind, inspect.Metadata) else {}


def default_of(field: inspect.Field) -> Any:
    return field.default if field.default_factory is NODEFAULT else field.default_factory()


def table_type(kind: inspect.Type) -> inspect.StructType | None:
    """The table that a value of this type may be, or be a list of."""
    for member in map(bare, alternatives(kind)):
        inner = member.item_type if isinstance(member, inspect.VarTupleType) else member
        if isinstance(inner, inspect.StructType):
            return inner
    return None


REPEATED_TABLES = tuple(
    field.name
    for field in JOB_TYPE.fields
    if isinstance(bare(field.type), inspect.VarTupleType) and table_type(field.type)
)


def join(parent: str, name: object) -> str:
    return f"{parent}.{name}" if parent else str(name)


def dotted_keys(kind: inspect.Type, parent: str = "") -> Iterator[str]:
    table = table_type(kind)
    for field in table.fields if table else ():
        yield join(parent, field.name)
        yield from dotted_keys(field.type, join(parent, field.name))


@cache
def _homes() -> dict[str, str]:
    """The first place in the schema where each key name occurs."""
    return {key.rpartition(".")[2]: key for key in reversed(list(dotted_keys(JOB_TYPE)))}


def match_key(word: object, table: inspect.StructType, parent: str) -> inspect.Field:
    fields = {field.name: field for field in table.fields}
    folded = word if isinstance(word, str) and word in fields else fold(str(word))
    if folded in fields:
        return fields[folded]
    meant = _LIKELY_MEANT.get(folded, folded)
    if meant not in _homes():
        meant = _nearest(folded, fields) or _nearest(folded, _homes()) or ""
    unknown = f"Unknown key {join(parent, str(word)[:60])}."
    if meant in fields:
        raise InputError(f"{unknown} Did you mean {join(parent, meant)}?")
    if meant:
        home = _homes()[meant]
        owner = home.rpartition(".")[0]
        header = f"[[{owner}]]" if owner in REPEATED_TABLES else f"[{owner}]"
        place = f"under {header}" if owner else "at the top level, outside every other table"
        raise InputError(f"{unknown} Did you mean {home}? It belongs {place}.")
    raise InputError(f"{unknown} The keys here are: {', '.join(fields)}.")


def respell_keys(raw: Mapping[Any, Any], table: inspect.StructType, parent: str) -> dict[str, Any]:
    """A copy of one table under the schema's own key names."""
    respelled: dict[str, Any] = {}
    for word, value in raw.items():
        name = match_key(word, table, parent).name
        if name in respelled:
            raise InputError(f'{join(parent, name)} is given twice, once spelt "{word}". Remove one.')
        respelled[name] = value
    return respelled
