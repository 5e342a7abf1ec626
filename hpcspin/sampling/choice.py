"""Why "auto" took a solver. The result file keeps it."""

from enum import StrEnum, auto
from typing import NamedTuple


class Ground(StrEnum):
    CHEAP = auto()  # the amount is in core-seconds
    NARROW = auto()  # the amount is the time at which the bond may run out
    LARGE = auto()
    ONLY_ONE = auto()
    CLOSER = auto()  # the amounts are its error and the other one's, as shares of the observables' range


class Choice(NamedTuple):
    solver: str
    ground: str
    amount: float = 0.0
    other_amount: float = 0.0
