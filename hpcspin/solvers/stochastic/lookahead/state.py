"""Pairs that also measure the strings. Each block of samples draws some, and puts them at random places."""

from dataclasses import dataclass, replace

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.lookahead.measuring import Dealt, Scratch, sort_hand, sum_strings
from hpcspin.kernels.lookahead.placing import Hand, Places, centre_strings, place_strings
from hpcspin.kernels.pairs.tile_elements import FIRST_WEIGHT
from hpcspin.kernels.pairs.weights import ORDERS
from hpcspin.kernels.vector.lanes import COMPLEXES, WIDE_REALS, vectors
from hpcspin.model import Model
from hpcspin.observables.norm import NORM
from hpcspin.solvers.pairs.local_operators import ladder_with_scratch
from hpcspin.solvers.pairs.state import Pairs, PreparedPairs
from hpcspin.solvers.pairs.term_list import KERNEL_AXIS, SIGN
from hpcspin.solvers.stochastic.lookahead.algebra import cell_counts
from hpcspin.solvers.stochastic.lookahead.evaluation import STRINGS
from hpcspin.solvers.stochastic.lookahead.operator import LookedAhead
from hpcspin.states.interface import DRAWING_STRINGS, PreparedState, State
from hpcspin.states.operators import Norm, Sums
from hpcspin.states.streams import present

# A block draws so many strings for each site, and at most so many in all.
DRAWS_PER_SITE, _MOST_DRAWS = 64, 80_000
# A string is drawn at most so many times for each site.
_MOST_PER_SITE = 1.0
# On a sample, each letter across the initial spins makes a string about so much smaller.
_TRANSVERSE_SIZE = 0.7
# Up to this share of the samples' time they are calm, and a share of the draws is enough.
_EARLY_TIME_SHARE, _EARLY_DRAW_SHARE = 0.6, 0.25
# Once the samples have broken down, a product over many tiles can overflow. It then counts as this, which
# swamps the error of its own output and rung, so that only those are lost.
_OVERFLOWED = 1e38


def _expected_draws(sizes: Array, total: float, most: float) -> Array:
    """In proportion to the sizes, but at most `most` each."""
    falling = np.sort(sizes)[::-1]
    factors = (total - most * np.arange(len(sizes))) / np.maximum(np.cumsum(falling[::-1])[::-1], 1e-300)
    fits = np.flatnonzero(factors * falling <= most)
    return np.minimum(sizes * factors[fits[0]], most) if len(fits) else np.full(len(sizes), most)


@dataclass(frozen=True)
class PreparedLookahead(PreparedState):
    pairs: PreparedPairs
    places: Places
    letter_starts: Array
    letters: Array
    axes: Array  # (string,)
    coefficients: Array  # (string, 2): the fine ones, and their difference from the coarse
    draws: list[Array]  # (string,): how often each is drawn on average, for early outputs and for late ones
    supports: Array
    members: Array
    n_outputs: int  # at which the strings are measured

    @staticmethod
    def of(pairs: PreparedPairs, model: Model, found: LookedAhead, n_outputs: int) -> "PreparedLookahead":
        # Not at the top: it loads SciPy, which a rank that only receives the tables can do without.
        from hpcspin.scheme.windows import find_windows, support_tables

        dynamics, parts = pairs.motion.dynamics, list(found.by_axis.values())
        layout, size = dynamics.layout, cell_counts(model.lattice)
        tiles, bits = (each.reshape(*size, -1) for each in (layout.tile_of_site, layout.bit_of(model.sites)))
        places = Places(size, *found.symmetries, tiles, bits, np.append(0, KERNEL_AXIS + 1))
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.letter_starts) for part in parts)]))
        letters = np.concatenate([part.letters for part in parts])
        centre_strings(starts, letters, centred := np.empty_like(letters))
        fine, coarse = np.concatenate([part.coefficients for part in parts]).T
        signs = np.multiply.reduceat(SIGN[letters["pauli"] - 1], starts[:-1])
        coefficients = np.column_stack([fine, fine - coarse]) * signs[:, None]
        typical = _TRANSVERSE_SIZE + (1 - _TRANSVERSE_SIZE) * np.square(2 * model.bloch[0])
        sizes = np.abs(coefficients).max(axis=1) * np.multiply.reduceat(
            typical[letters["pauli"] - 1], starts[:-1]
        )
        total = min(DRAWS_PER_SITE * model.n_sites, _MOST_DRAWS)
        draws = [
            _expected_draws(sizes, share * total, _MOST_PER_SITE * model.n_sites)
            for share in (_EARLY_DRAW_SHARE, 1)
        ]
        windows = find_windows(model, layout.tile_of_site, dynamics.times[-1], local=pairs.n_rungs > 1)
        tables = support_tables(windows, np.arange(len(layout.tiles)).repeat(2).reshape(-1, 2), [])
        axes = np.repeat(list(found.by_axis), [len(part.coefficients) for part in parts])
        return PreparedLookahead(
            pairs, places, starts, centred, axes, coefficients, draws, *tables, n_outputs
        )

    def start(self) -> State:
        return _LookingAhead(self)

    def compile_kernels(self) -> None:
        self.pairs.compile_kernels()
        small = replace(self, pairs=replace(self.pairs, batch=1), draws=[np.ones(1)] * 2, n_outputs=2)
        (state := _LookingAhead(small)).reset(0, 0, 0)
        state.expect(1)

    def deal(self, rng: np.random.Generator, expected: Array) -> Dealt:
        """Each string is drawn its `expected` number of times, rounded either way, at successive cells."""
        counts = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0).astype(np.int64)
        strings, n_cells = np.repeat(np.arange(len(counts)), counts), int(self.places.size.prod())
        cells = rng.permutation(n_cells)[np.arange(len(strings)) % n_cells]
        lengths = self.letter_starts[strings + 1] - self.letter_starts[strings]
        starts = np.zeros(len(strings) + 1, np.int64)
        factors = np.empty(lengths.sum() + lengths.max(), np.int64)
        hand = Hand(
            strings, cells, rng.integers(2**62, size=len(strings)), starts, factors, np.empty_like(strings)
        )
        place_strings(self.places, self.letter_starts, self.letters, hand)
        axes = self.axes[strings]
        order = np.argsort(hand.keys & ~3 | axes, kind="stable")
        in_order, runs = np.empty(starts[-1], np.int64), np.empty((len(strings), 4), np.int32)
        n_runs = sort_hand(hand, order, axes, in_order, runs)
        elements, rows = np.unique(in_order, return_inverse=True)
        chosen = strings[order]
        coefficients = (self.coefficients[chosen] / expected[chosen, None]).astype(np.float32)
        return Dealt(elements, rows.astype(np.int32), coefficients, runs[:n_runs].copy())


class _LookingAhead(Pairs):
    def __init__(self, prepared: PreparedLookahead) -> None:
        super().__init__(prepared.pairs)
        self._prepared, self._present = prepared, present(prepared.pairs.batch)["re"]
        layout, n_rungs = prepared.pairs.motion.dynamics.layout, prepared.pairs.n_rungs
        n_tiles = len(layout.tiles)
        self._ladder = ladder_with_scratch(prepared.supports, prepared.members, n_tiles, n_rungs)
        self._scratch = Scratch(
            tiles=layout.tiles,
            weights=vectors(FIRST_WEIGHT + 2 * n_tiles, COMPLEXES),
            values=vectors(0, COMPLEXES),
            waves=vectors(2**layout.largest_tile, COMPLEXES),
            window_sums=vectors((ORDERS, ORDERS), COMPLEXES),
            windows=np.zeros(n_tiles, np.int8),
            totals=vectors((3, 2, n_rungs), WIDE_REALS),
        )
        self._strings = np.zeros((self._n_blocks, self.n_outputs, n_rungs, 2, 3))
        self._hands: tuple[int, list[Dealt]] = (-1, [])

    def reset(self, seed: int, purpose: int, batch_index: int) -> None:
        super().reset(seed, purpose, batch_index)
        self._rng = np.random.default_rng(
            np.random.SeedSequence(seed, spawn_key=(DRAWING_STRINGS, batch_index))
        )
        self._strings[:], self._hands = 0, (-1, [])

    def _hands_for(self, output: int) -> list[Dealt]:
        """One for each block, so that blocks stay independent."""
        if self._hands[0] != (stage := int(output > _EARLY_TIME_SHARE * (self._prepared.n_outputs - 1))):
            hands = [
                self._prepared.deal(self._rng, self._prepared.draws[stage]) for _ in range(self._n_blocks)
            ]
            self._hands = stage, hands
            if (needed := max(len(hand.elements) for hand in hands)) > len(self._scratch.values):
                self._scratch = self._scratch._replace(values=vectors(needed + needed // 8, COMPLEXES))
        return self._hands[1]

    def expect(self, output: int) -> None:
        if 0 < output < min(self._reached, self._prepared.n_outputs):
            hands = self._hands_for(output)
            for group, lanes in enumerate(self._present):
                block, totals = group * self._n_blocks // len(self._present), self._scratch.totals["re"]
                totals[:] = 0
                sum_strings(self._pairs.ensemble, group, hands[block], self._ladder, self._scratch)
                totals[~np.isfinite(totals)] = _OVERFLOWED
                self._strings[block, output] += (totals @ lanes).T
        super().expect(output)

    def sums(self) -> dict[str, Sums]:
        sums = super().sums()
        return sums | {STRINGS: Sums(self._strings, sums[NORM].values[..., Norm.NORM, None, None])}
