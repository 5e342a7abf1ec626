"""The observables that a job measures, and how a user adds one."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from hpcspin.arrays import Array
from hpcspin.catalogue import OBSERVABLES
from hpcspin.errors import InputError
from hpcspin.job.checks.named_operators import check_name
from hpcspin.job.schema import JobTables
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.observables.norm import StateNorm
from hpcspin.observables.observable import Observable
from hpcspin.observables.products import NamedProduct
from hpcspin.states.operators import Operator, Product, SpinSums

Kind = TypeVar("Kind", bound=type[Observable])


def register(kind: Kind) -> Kind:
    """Let jobs list a subclass of `Observable` in `observables.measure`, by its `name`. Also a decorator.

    A class takes the place of an earlier one of that name, so that a notebook's cell can be run again.
    """
    if not (isinstance(kind, type) and issubclass(kind, Observable) and hasattr(kind, "name")):
        raise InputError(f"register needs a subclass of Observable that has a `name`, not {kind!r}.")
    check_name(kind.name, f"{kind.__name__}.name")
    OBSERVABLES[kind.name] = kind
    return kind


def observables_of(job: JobTables) -> list[Observable]:
    """In the order of a result's datasets."""
    # Scripts may read a table's columns by position, and there these two follow the others.
    names = sorted(job.observables.measure, key=lambda name: name in ("squeezing", "structure_factor"))
    if unknown := [name for name in names if name not in OBSERVABLES]:
        raise InputError(
            f'observables.measure: "{unknown[0][:60]}" is not known here. '
            "Use a Python script that registers it first."
        )
    named = [OBSERVABLES[name](job) for name in names]
    magnetisation, *others = (each for observable in named for each in (observable, *observable.companions()))
    # Sorted, because jobs that list them in another order are equal, and must have the same bins.
    listed = sorted(job.observables.products.items())
    products = (NamedProduct(job, name, Product(sites, axes)) for name, (sites, axes) in listed)
    return [magnetisation, StateNorm(job), *others, *products]


def _are_same(one: Operator, other: Operator) -> bool:
    if isinstance(one, SpinSums) and isinstance(other, SpinSums):
        return np.array_equal(one.factors, other.factors)
    return one == other


def operators_of(observables: Iterable[Observable]) -> dict[str, Operator]:
    """All that a state must measure for these observables, by the names of their sums."""
    operators: dict[str, Operator] = {}
    for observable in observables:
        for name, operator in observable.operators().items():
            if not _are_same(operators.setdefault(name, operator), operator):
                raise InputError(
                    f'The observable "{observable.name}" calls an operator "{name}", as another observable '
                    "calls a different one. Rename it in its `operators`."
                )
    return operators


def layouts_of(observables: Iterable[Observable]) -> dict[str, DatasetLayout]:
    return {name: layout for observable in observables for name, layout in observable.datasets().items()}


def coordinates_of(observables: Iterable[Observable]) -> dict[str, Array]:
    return {name: values for observable in observables for name, values in observable.coordinates().items()}
