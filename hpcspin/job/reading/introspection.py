"""Questions about the schema's types, as msgspec describes them."""

from collections.abc import Iterator
from typing import Any, cast

from msgspec import NODEFAULT, inspect

from hpcspin.job.schema import JobTables

JOB_TYPE = cast(inspect.StructType, inspect.type_info(JobTables))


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


def header(table: str) -> str:
    """The line of a job file under which the keys of this table are written."""
    outer = table.partition(".")[0]
    return f"[[{outer}]]" if outer in REPEATED_TABLES else f"[{table}]"


def join(parent: str, name: object) -> str:
    return f"{parent}.{name}" if parent else str(name)


def dotted_keys(kind: inspect.Type, parent: str = "") -> Iterator[str]:
    table = table_type(kind)
    for field in table.fields if table else ():
        yield join(parent, field.name)
        yield from dotted_keys(field.type, join(parent, field.name))
