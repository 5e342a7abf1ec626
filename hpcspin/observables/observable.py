"""What every observable offers. It is written once, and serves every kind of state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar, NamedTuple

from hpcspin.arrays import Array
from hpcspin.job.schema import JobTables
from hpcspin.observables.datasets import DatasetLayout
from hpcspin.states.operators import Operator, Sums

Quantities = Mapping[str, Array]


class Range(NamedTuple):
    """The values that a dataset can have in any state."""

    lowest: float
    highest: float
    width: Array | float  # an error this large says nothing; highest - lowest, unless that is far too wide

    @staticmethod
    def within(size: float) -> "Range":
        return Range(-size, size, 2 * size)


class Observable(ABC):
    """Asks a state for operators, and turns their sums into datasets in the job's convention."""

    name: ClassVar[str]  # as in observables.measure
    factors: int = 1  # how many spins it multiplies
    is_local: ClassVar[bool] = False  # whether each value rests on so many spins alone, and not on all
    is_linear: ClassVar[bool] = False  # whether it only adds up mean spins, which allows a longer step
    cost: ClassVar[float] = 0.0  # the work that it adds at each output, in units of measuring every spin
    witnesses: ClassVar[tuple[str, ...]] = ()  # datasets whose deviation on a patch counts as its own too
    needs: ClassVar[frozenset[str]] = frozenset()  # of what a solver `offers`

    def __init__(self, job: JobTables) -> None:
        self.job, self.lattice, self.spin_unit = job, job.lattice.build(), job.spin_unit
        self.spin_symbol = r"\sigma" if job.convention == "pauli" else "S"

    def check(self) -> None:  # noqa: B027
        """Raises `InputError` if the job cannot measure it. Called when the job is read."""

    def companions(self) -> "list[Observable]":
        """Others that its name asks for, since their datasets need errors and trust of their own."""
        return []

    @abstractmethod
    def operators(self) -> dict[str, Operator]:
        """By the names of their sums. Observables that use one name share that operator."""

    @abstractmethod
    def datasets(self) -> dict[str, DatasetLayout]:
        """What goes into the result, by name."""

    @abstractmethod
    def estimate(self, sums: Mapping[str, Sums]) -> dict[str, Array]:
        """Each dataset, and any quantity that `is_resolved` needs. The sums' leading axes are kept."""

    def is_resolved(self, values: Quantities, errors: Quantities) -> Array | bool:
        """(output, rung): false where the error bar fails, as when dividing by a mean that may be zero."""
        return True

    def scale(self, dataset: str, values: Quantities) -> Array | float:
        """How far the dataset moves if every spin is off by 1, in the job's units.

        The step's bias and the rounding are known for a spin, and this carries them over.
        """
        return 1.0

    def range(self, dataset: str, values: Quantities) -> Range:
        return Range.within((self.spin_unit / 2) ** self.factors)

    def coordinates(self) -> dict[str, Array]:
        """The values along each dimension of its datasets but time."""
        return {}


def by_axis(name: Callable[[str], str], vectors: Array) -> Iterator[tuple[str, Array]]:
    """The components of vectors (..., 3), each under the name of its axis."""
    return ((name(axis), vectors[..., index]) for index, axis in enumerate("xyz"))
