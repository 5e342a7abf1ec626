"""What every kind of state offers, whether it is sampled or exact.

Preparing a state does the slow work once. Each rank then starts a `State` from it, and uses that for one
batch after another.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from hpcspin.arrays import Array
from hpcspin.states.operators import Sums

# Asked now and then during long work, which is abandoned once it says yes.
GiveUp = Callable[[], bool]

Saved = dict[str, Array]

# The purposes of random streams. A Weiss iteration uses its own number, from 1.
PRODUCTION, DRAWING_BONDS = 0, 2**31
DRAWING_SPINS, DRAWING_STRINGS = 2**31 + 2, 2**31 + 3
# Later batches may leave out hopeless outputs. These first ones go on, so that every output has a value.
BATCHES_THAT_FINISH = 2

# Called between small portions of work. It raises `GaveUp` if the work is no longer wanted.
Poll = Callable[[], None]

# Asking may cost a message to every rank.
_SECONDS_BETWEEN_QUESTIONS = 0.05
# Elements to touch between two polls.
PORTION = 2**26


class Crew:
    """The ranks that move one state together. This one is a rank by itself."""

    rank, size = 0, 1

    def sum(self, array: Array) -> None:
        """Replaces the array with its sum over the ranks."""


class State(ABC):
    """One batch of samples. Its sums are kept apart in blocks, so that even a short run has error bars."""

    n_outputs: int

    @abstractmethod
    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        """Goes back to t = 0, with random numbers that depend on these three alone."""

    @abstractmethod
    def advance(self, interval: int, give_up: GiveUp) -> bool:
        """Moves from output `interval` to the next. False if it gave up on the way."""

    @abstractmethod
    def expect(self, output: int) -> None:
        """Records all the operators, at the output that has been reached."""

    @abstractmethod
    def sums(self) -> dict[str, Sums]:
        """For each operator by name, its sums as (block, output, rung, *shape), once all are recorded.

        An axis of length one stands for all. An operator that is left out adds nothing.
        """

    @abstractmethod
    def independent_units(self, output: int) -> Array:
        """(block,): each block's unit, counted from 0. Only different units are independent samples."""

    def run(self, give_up: GiveUp, n_outputs: int | None = None) -> bool:
        """From a reset through all outputs, or the first so many. False if it gave up on the way."""
        self.expect(0)
        for interval in range((n_outputs or self.n_outputs) - 1):
            if not self.advance(interval, give_up):
                return False
            self.expect(interval + 1)
        return True


class PreparedState(ABC):
    """The tables of a state, without its memory. Rank 0 pickles them for the other ranks."""

    @abstractmethod
    def start(self) -> State:
        """Allocates the memory of one batch."""

    def compile_kernels(self) -> None:  # noqa: B027
        """Compiles or loads the kernels that the state needs, if it has any."""


class GaveUp(Exception):
    pass


def polling(give_up: GiveUp) -> Poll:
    asked = -math.inf

    def poll() -> None:
        nonlocal asked
        if time.monotonic() - asked >= _SECONDS_BETWEEN_QUESTIONS:
            if give_up():
                raise GaveUp
            asked = time.monotonic()

    return poll


def portions(count: int, work_each: int, poll: Poll) -> Iterator[slice]:
    """Cuts `count` items, each of which touches `work_each` elements, into slices, and polls before each."""
    length = max(1, PORTION // work_each)
    for start in range(0, count, length):
        poll()
        yield slice(start, start + length)


class SolvedState(State):
    """Its samples go through the whole run one after another. A single one can be saved on the way."""

    crew = Crew()

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        self.seeds = np.random.SeedSequence(seed, spawn_key=(purpose, batch_index))

    @abstractmethod
    def solving(self, poll: Poll) -> Iterator[float]:
        """Does all the work. Wherever `saved` and `sums` may be called, it yields the time reached."""

    @abstractmethod
    def saved(self) -> Saved: ...

    @abstractmethod
    def restore(self, saved: Saved) -> None:
        """Makes `solving` go on from there."""

    def advance(self, interval: int, give_up: GiveUp) -> bool:
        try:
            for _ in self.solving(polling(give_up)) if interval == 0 else ():
                pass
        except GaveUp:
            return False
        return True

    def expect(self, output: int) -> None:
        """`solving` has recorded the operators."""
