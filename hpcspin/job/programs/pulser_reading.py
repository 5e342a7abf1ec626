"""A Pulser sequence from its JSON, with values for its variables, or the reason why Pulser refuses it."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcspin.errors import InputError
from hpcspin.job.programs.documents import Document
from hpcspin.job.reading.convert import show


@dataclass
class Caller:
    """How the user writes each option, by default in Python, and what they are to be warned of."""

    modulation: str = "modulation=True"
    own_noise: str = "the sequence again as noise_model"
    variables: Callable[[list[str]], str] = lambda names: (
        "variables={" + ", ".join(f'"{name}": ...' for name in names) + "}"
    )
    warnings: list[str] = field(default_factory=list)


def _faults(error: Any) -> list[Any]:
    """Where the schema allows several forms, the faults under the form that the file comes closest to."""
    faults: dict[int, list[Any]] = defaultdict(list)
    not_meant = set()
    for inner in error.context:
        form = inner.relative_schema_path[0]
        faults[form] += _faults(inner)
        # A wrong "op" or "kind", or a wrong type as a whole, shows that another form was meant.
        if (inner.validator, len(inner.path)) in {("const", 1), ("type", 0)}:
            not_meant.add(form)
    if not faults:
        return [error]
    return faults[min(faults, key=lambda form: (form in not_meant, len(faults[form])))]


def _reason(error: Any) -> str:
    if isinstance(error, KeyError):
        return f"it has no entry for {error}"
    if not hasattr(error, "json_path"):
        own = str(error).strip().rstrip(".") or type(error).__name__
        return f"{own}: {_reason(error.__cause__)}" if error.__cause__ else own
    fault = min(_faults(error), key=lambda each: each.validator != "const")
    place = fault.json_path.removeprefix("$").lstrip(".") or "the top level"
    # jsonschema's other messages start with the whole value, which may be most of the file.
    if fault.validator in ("required", "additionalProperties"):
        return f"at {place}: {fault.message[:200]}"
    rule = (
        "" if fault.validator == "const" else f' ("{fault.validator}": {json.dumps(fault.validator_value)})'
    )
    return f"{place} cannot be {show(fault.instance)}{rule}"


@contextmanager
def pulser_refusals(action: str, cure: str) -> Iterator[None]:
    """Pulser refuses bad input with exceptions of many types."""
    try:
        yield
    except Exception as error:
        raise InputError(f"Pulser cannot {action}: {_reason(error)}. {cure}") from None


def loaded(program: Document, pulser: Any) -> Any:
    cure = f"Correct the file, or write it again with Pulser {pulser.__version__}."
    match program:
        case {"device": {"supports_slm_mask": True} as device} if not device.get("dmm_objects"):
            cure = 'If the sequence has no mask, set "supports_slm_mask" to false in its device.'
    with pulser_refusals("read this sequence", cure):
        return pulser.Sequence.from_abstract_repr(json.dumps(program))


def _numbers(variable: Any, given: Any) -> list[float]:
    try:
        numbers = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        numbers = np.array([])
    is_whole = variable.dtype is int  # Pulser would cut off the fraction
    if len(numbers) != variable.size or not np.isfinite(numbers).all() or (is_whole and (numbers % 1).any()):
        needed = f"{variable.size} {'whole ' * is_whole}number{'s' * (variable.size > 1)}"
        raise InputError(f'The variable "{variable.name}" takes {needed}, not {show(given)}.')
    return numbers.tolist()


def built(sequence: Any, program: Document, given: Mapping[str, Any], caller: Caller) -> Any:
    """`program` is the sequence's JSON, if it came as that. It may store defaults."""
    declared = sequence.declared_variables
    if not isinstance(given, Mapping):
        raise InputError(f"variables must be a dictionary of values by name, not {show(given)}.")
    if unknown := [name for name in given if name not in declared]:
        raise InputError(
            f"The sequence has no variable {show(unknown[0])}. It has {', '.join(declared) or 'none'}."
        )
    if not (sequence.is_parametrized() or sequence.is_register_mappable()):
        return sequence
    # Pulser writes zeros for a variable that has no default.
    stored = {
        name: each["value"] for name, each in program.get("variables", {}).items() if any(each["value"])
    }
    if missing := [name for name in declared if name not in given and name not in stored]:
        placeholder = " A stored 0 may be a placeholder." if program else ""
        raise InputError(f"The sequence has variables. Give {caller.variables(missing)}.{placeholder}")
    caller.warnings += [
        f"{name} has its stored value, {show(value)}. For another, give {caller.variables([name])}."
        for name, value in stored.items()
        if name not in given
    ]
    values = {name: _numbers(declared[name], value) for name, value in {**stored, **given}.items()}
    traps = {
        atom["qid"]: atom["default_trap"] for atom in program.get("register", ()) if "default_trap" in atom
    }
    if sequence.is_register_mappable() and not traps:
        cure = (
            'Give each a "default_trap" under "register"'
            if program
            else "Place them by its build(qubits=...)"
        )
        raise InputError(f"The sequence has a mappable register, whose atoms have no places. {cure}.")
    with pulser_refusals("build the sequence with these values", "Give others."):
        return sequence.build(qubits=traps or None, **values)
