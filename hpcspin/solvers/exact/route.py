"""Chooses the cheapest propagator for each piece, and takes islands through all the pieces."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.scheme.frame import rotation
from hpcspin.solvers.exact.dense import MATRIX_ELEMENTS, Diagonalisation, Squaring
from hpcspin.solvers.exact.islands import Islands
from hpcspin.solvers.exact.pieces import Piece
from hpcspin.solvers.exact.propagator import (
    CALL_SECONDS,
    ENTRY_SECONDS,
    STACK_ELEMENTS,
    Effort,
    Propagator,
    Stretch,
)
from hpcspin.solvers.exact.series import Chebyshev, Taylor
from hpcspin.solvers.exact.split import SplitStep
from hpcspin.solvers.exact.stiff import Collocation
from hpcspin.states.interface import Poll

Kinds = tuple[type[Propagator], ...]
PROPAGATORS: Kinds = (Chebyshev, Taylor, Diagonalisation, Squaring, Collocation, SplitStep)

# So many Hamiltonians that recur, as in a train of pulses, keep their matrices from one piece to the next.
_MOST_RECURRING = 8


def _stretches(islands: Islands, pieces: list[Piece]) -> list[Stretch]:
    alike: dict[object, list[Piece]] = {}
    for piece in pieces[:-1]:
        alike.setdefault(piece.first.tobytes() if piece.is_constant else piece, []).append(piece)
    groups = sorted(alike.values(), key=len, reverse=True)
    singles = [[piece] for group in groups[_MOST_RECURRING:] for piece in group]
    return [Stretch(islands, group) for group in groups[:_MOST_RECURRING] + singles]


def _cheapest(stretch: Stretch, kinds: Kinds) -> tuple[type[Propagator], Effort]:
    suitable = [(kind, work) for kind in kinds if (work := kind.work(stretch))]
    return min(suitable, key=lambda choice: choice[1].seconds)


@dataclass(frozen=True, eq=False)
class Route:
    """How islands of one size get through the run."""

    pieces: list[Piece]
    choices: dict[Piece, tuple[type[Propagator], Stretch]]  # for every piece but the last
    stack: int  # how many islands are evolved together
    work: Effort

    @staticmethod
    def of(islands: Islands, pieces: list[Piece], poll: Poll, kinds: Kinds = PROPAGATORS) -> "Route":
        choices: dict[Piece, tuple[type[Propagator], Stretch]] = {}
        works, matrix_elements, kept_bytes = [], 1, 0.0
        stretches = _stretches(islands, pieces)
        for stretch in stretches:
            poll()
            kind, work = _cheapest(stretch, kinds)
            choices |= dict.fromkeys(stretch.pieces, (kind, stretch))
            works.append(work)
            kept_elements = kind.matrix_elements(stretch)
            matrix_elements = max(matrix_elements, kept_elements)
            if kept_elements and len(stretch.pieces) > 1:
                # Its matrices, about half of its peak, stay while other stretches are crossed.
                kept_bytes += work.peak_bytes / 2
        stack = max(1, min(STACK_ELEMENTS // islands.size, MATRIX_ELEMENTS // matrix_elements))
        # A pulse turns the spins one after another.
        one_spin = 2 * CALL_SECONDS * stretches[0].n_stacks + 20 * ENTRY_SECONDS * stretches[0].elements
        pulsing = one_spin * islands.n_spins * sum(len(piece.pulses) for piece in pieces)
        seconds, steps, peaks = np.transpose(works)
        return Route(
            pieces, choices, stack, Effort(seconds.sum() + pulsing, steps.sum(), peaks.max() + kept_bytes)
        )

    def _after_pulses(self, islands: Islands, state: Array, piece: Piece, poll: Poll) -> Array:
        for pulse in piece.pulses:
            state = islands.space.rotated(state, rotation(-pulse.vectors_at(islands.sites)), poll)
        return state

    def states(self, islands: Islands, state: Array, poll: Poll) -> Iterator[Array]:
        """From the initial state, those at all outputs in turn, as a few (time, element, island) at once."""
        state = self._after_pulses(islands, state, self.pieces[0], poll)
        in_use: dict[Stretch, Propagator] = {}
        for piece, following in zip(self.pieces[:-1], self.pieces[1:], strict=True):
            kind, stretch = self.choices[piece]
            if stretch not in in_use:
                in_use[stretch] = kind(islands, poll)
            state = yield from in_use[stretch].propagate(state, piece)
            if piece is stretch.pieces[-1]:
                del in_use[stretch]
            state = self._after_pulses(islands, state, following, poll)
        yield np.repeat(state[None], len(self.pieces[-1].offsets), axis=0)
