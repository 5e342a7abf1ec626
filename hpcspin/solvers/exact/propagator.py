"""What the propagators have in common: their interface, and how their work is counted."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.solvers.exact.generator import hamiltonian_entries
from hpcspin.solvers.exact.islands import Islands
from hpcspin.solvers.exact.pieces import Piece
from hpcspin.states.interface import Poll

# Yields the states at successive outputs, a few (time, element, island) at once, and returns the last state.
Propagation = Generator[Array, None, Array]

# Islands are evolved together up to this many elements, which stay in the processor's cache.
STACK_ELEMENTS = 2**14
# States that are held at once, for outputs or as terms of a series, have about this many elements.
_HELD_ELEMENTS = 2**21
# Holding four saves time, and is worth the memory up to this many elements in each.
_LARGEST_HELD_IN_FOURS = 2**22
MOST_OUTPUTS = 256

# Times on one recent core. They choose the propagator, so they are fixed: never measured at run time.
CALL_SECONDS = 1.2e-5  # a few calls from Python
ENTRY_SECONDS = 1.2e-9  # one complex multiplication and addition in a kernel; a real one takes half
FLOP_SECONDS = 4e-11  # one real operation in a product of matrices
# A kernel takes about three times as long on vectors larger than this.
_CACHE_BYTES = 2**22


def held_at_once(elements: int, most: int) -> int:
    """How many states, each of so many elements, to keep."""
    return min(most, max(4, _HELD_ELEMENTS // elements)) if elements <= _LARGEST_HELD_IN_FOURS else 1


class Effort(NamedTuple):
    """For all the islands."""

    seconds: float
    sequential_steps: float  # that each island takes
    peak_bytes: float


@dataclass(frozen=True, eq=False)
class Stretch:
    """The pieces that one propagator crosses: a ramp, or all those with the same constant Hamiltonian."""

    islands: Islands
    pieces: list[Piece]

    @cached_property
    def duration(self) -> float:
        return sum(piece.duration for piece in self.pieces)

    @cached_property
    def n_outputs(self) -> int:
        return sum(len(piece.offsets) for piece in self.pieces)

    @property
    def is_constant(self) -> bool:
        return self.pieces[0].is_constant

    @cached_property
    def frequency(self) -> float:
        return self.pieces[0].fastest_frequency(self.islands)

    @property
    def elements(self) -> int:
        return self.islands.size * len(self.islands)

    @property
    def stack_elements(self) -> int:
        return min(self.elements, max(self.islands.size, STACK_ELEMENTS))

    @property
    def n_stacks(self) -> float:
        return self.elements / self.stack_elements

    @property
    def held_outputs(self) -> int:
        return held_at_once(self.stack_elements, MOST_OUTPUTS)

    @property
    def stack_bytes(self) -> int:
        return self.stack_elements * np.dtype(self.islands.space.dtype).itemsize

    @cached_property
    def product_seconds(self) -> float:
        """For one product of G with every island's vector, and the passes over it that go with that."""
        # Some time within the piece at which, unlike at its ends, no term is likely to vanish.
        factors = self.pieces[0].factors_at(self.pieces[0].duration / np.pi)
        entries = hamiltonian_entries(self.islands, self.islands.coefficients_at(factors))
        per_element = 2 + (0.5 ** np.bitwise_count(entries.masks[entries.rows != entries.columns])).sum()
        kernel = self.stack_bytes / 16 * per_element * ENTRY_SECONDS
        return float(self.n_stacks * (CALL_SECONDS + kernel * (3 if self.stack_bytes > _CACHE_BYTES else 1)))


class Propagator(ABC):
    """Carries a stack of islands across the pieces of one stretch."""

    def __init__(self, islands: Islands, poll: Poll) -> None:
        self.islands, self.poll = islands, poll

    @staticmethod
    @abstractmethod
    def work(stretch: Stretch) -> Effort | None:
        """None if this propagator does not suit the stretch."""

    @staticmethod
    def matrix_elements(stretch: Stretch) -> int:
        """How many it keeps for each island from one piece to the next."""
        return 0

    @abstractmethod
    def propagate(self, state: Array, piece: Piece) -> Propagation:
        """From the state (element, island) at the piece's start, which it leaves unchanged."""


class Stepper(Propagator):
    """A propagator that goes from each output to the next."""

    @abstractmethod
    def advance(self, state: Array, piece: Piece, start: float, gap: float) -> Array:
        """The state a `gap` later, from that at the time `start` within the piece."""

    def propagate(self, state: Array, piece: Piece) -> Propagation:
        at_once, held = held_at_once(state.size, MOST_OUTPUTS), []
        for index, (start, gap) in enumerate(zip([0.0, *piece.offsets], piece.gaps(), strict=True)):
            self.poll()
            if gap:
                state = self.advance(state, piece, start, gap)
            if index < len(piece.offsets):
                held.append(state)
            if held and (len(held) == at_once or index == len(piece.offsets)):
                yield np.array(held) if len(held) > 1 else held[0][None]
                held = []
        return np.ascontiguousarray(state)
