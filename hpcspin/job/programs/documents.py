"""Reading JSON, and finding a program in the task, batch or result that holds it."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from hpcspin.errors import InputError
from hpcspin.job.formats.text import read_text

Document = Mapping[str, Any]

PULSER_KEY, BRAKET_KEY = "register", "setup"


def read_json(source: Any, name: str) -> Any:
    """From text or a path. Anything else is returned as it is."""
    hint = "For a file, pass its pathlib.Path."
    if isinstance(source, os.PathLike):
        source, hint = read_text(source), "Save it again."
    if not isinstance(source, str | bytes):
        return source
    try:
        return json.loads(source.lstrip("\ufeff") if isinstance(source, str) else source)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON: {error}. {hint}") from None


def objects_with(document: Any, *keys: str) -> Iterator[tuple[str, Document]]:
    """The outermost objects that have any of `keys`, with their places. Tasks often hold JSON as text."""
    waiting = [("", document)]
    while waiting:
        place, node = waiting.pop()
        if isinstance(node, str) and node.lstrip().startswith("{"):
            with suppress(ValueError, RecursionError):
                node = json.loads(node)
        if isinstance(node, Mapping) and any(key in node for key in keys):
            yield place.lstrip("."), node
        elif isinstance(node, Mapping):
            waiting += reversed([(f"{place}.{key}", item) for key, item in node.items()])
        elif isinstance(node, list):
            waiting += reversed([(f"{place}[{index}]", item) for index, item in enumerate(node)])


def only_object_with(document: Any, name: str, kind: str, *keys: str) -> Document | None:
    found = list(objects_with(document, *keys))
    for place, other in found[1:]:
        if other != found[0][1]:
            raise InputError(
                f"{name} holds more than one {kind}, as at {found[0][0]} and {place}. "
                "Save the one that is meant by itself."
            )
    return found[0][1] if found else None


def program_in(document: Any, name: str, *keys: str) -> Document:
    """`keys` are those that mark the kinds of program which the caller reads."""
    if any(objects_with(document, "__module__")):
        raise InputError(
            f"{name} is in Pulser's old format, from Sequence.serialize(). Load it by Sequence.deserialize() "
            "in the Pulser that wrote it, and save it by to_abstract_repr()."
        )
    if program := only_object_with(document, name, "program", *keys):
        return program
    if any(objects_with(document, "effective_hamiltonian")):
        raise InputError(
            f"{name} is in bloqade's format. Load it by bloqade.analog.load, and save each task as "
            "bloqade.analog.submission.ir.braket.to_braket_task_ir(task.task_ir).program.json()."
        )
    kinds = {
        PULSER_KEY: "Pulser sequence, as from to_abstract_repr()",
        BRAKET_KEY: "Braket analog program, as from to_ir().json()",
    }
    missing = " or ".join(f'"{key}"' for key in keys)
    raise InputError(
        f"{name} holds no {', and no '.join(map(kinds.__getitem__, keys))}: it has no {missing}."
    )
