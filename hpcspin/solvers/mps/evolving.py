"""One matrix product state in a run: its steps, its pulses, and its means in the job's numbering."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Pulse
from hpcspin.solvers.mps.chain import BondLimits, Chain
from hpcspin.solvers.mps.gates import SPIN, Gates, on_each_spin, rotations, spin_operators
from hpcspin.solvers.mps.jumps import Jumps
from hpcspin.solvers.mps.row import Row
from hpcspin.states.interface import Poll


class EvolvingChain:
    def __init__(self, row: Row, given_up: float, limits: BondLimits, seed: int) -> None:
        self.row, self._gates, self._operators = row, Gates(row, given_up), spin_operators(row.block)
        self._initial = np.array([on_each_spin(each) for each in row.model.spinors.reshape(-1, row.block, 2)])
        self.chain, self._jumps = Chain(self._initial, limits), None
        if rates := row.model.decoherence:
            copies = np.arange(row.model.n_sites) - row.places[0]
            labels = copies % (3 * row.turn) if row.turn else row.model.sites
            self._jumps = Jumps(rates, seed, labels, row.block)
        self._known: dict[int, Array] = {}  # by block: its means with the later ones
        self._densities: Array | None = None

    def _density_matrices(self) -> Array:
        if self._densities is None:
            self._densities = self.chain.density_matrices()
        return self._densities

    def _spins_by_place(self) -> Array:
        return np.tensordot(self._density_matrices(), self._operators, ([1, 2], [2, 1])).real.reshape(-1, 3)

    def _forget_means(self) -> None:
        self._known, self._densities = {}, None

    def _pass(self, number: int, start: float, end: float, poll: Poll) -> None:
        if moves := self._gates.passes[number].moves:
            unitaries = self._gates.unitaries(number, start, end)
            for block, gate, swap, swaps_first in moves:
                poll()
                self.chain.apply(block, None if gate is None else unitaries[gate], swap, swaps_first)
        self._forget_means()

    def _weak_bonds(self, count: int, start: float, end: float, poll: Poll) -> None:
        """Those beyond neighbouring blocks. Every other time they act in the opposite order."""
        if self._gates.has_weiss_field:
            for block, rotation in enumerate(self._gates.weiss_rotations(start, end, self._spins_by_place())):
                self.chain.rotate(block, rotation)
        self._pass(2 + count % 2, start, end, poll)

    def advance(self, start: float, end: float, steps: int, weak_steps: int, poll: Poll) -> None:
        """The even gates that end one step and begin the next are one. The rest acts between two passes."""
        times, weak_times = (np.linspace(start, end, count + 1).tolist() for count in (2 * steps, weak_steps))
        # Each weak step takes the gap nearest to its middle. Early and late in turn keeps the symmetry.
        middles = (np.arange(weak_steps) + 0.5) * 2 * steps / weak_steps - 0.5
        gaps = np.rint(middles - 0.01 * (-1) ** np.arange(weak_steps)).astype(int).tolist()
        for gap in range(2 * steps):
            self._pass(gap % 2, times[max(gap - 1, 0)], times[gap + 1], poll)
            if gap in gaps:
                count = gaps.index(gap)
                self._weak_bonds(count, weak_times[count], weak_times[count + 1], poll)
            if self._jumps:
                self._jumps.act(self.chain, times[1] - start)
        self._pass(0, times[-2], end, poll)

    def turn(self, pulse: Pulse, spins: Array) -> None:
        """`spins` (place,) are numbered as the pulse's sites."""
        angles = -pulse.vectors_at(spins).reshape(-1, self.row.block, 3)
        for block, rotation in enumerate(rotations(angles)):
            self.chain.rotate(block, rotation)
        self._forget_means()

    def spins(self) -> Array:
        """(axis, spin)."""
        return np.asarray(self._spins_by_place()[self.row.places].T)

    def pairs(self, i: Array, j: Array, a: int, c: int) -> Array:
        size, places = self.row.block, np.array(self.row.places_of_pairs(i, j))
        # (end, pair): the left one of each pair first.
        order = places.argsort(axis=0)
        blocks, slots = np.divmod(np.take_along_axis(places, order, 0), size)
        left, right = 3 * slots + np.array([a, c])[order]
        products = np.einsum(
            "bxy,kyz,lzx->bkl", self._density_matrices(), self._operators, self._operators, optimize=True
        ).real
        means, by_block = products[blocks[0], left, right], np.argsort(blocks[0], kind="stable")
        for chosen in np.split(by_block, np.flatnonzero(np.diff(blocks[0, by_block])) + 1):
            first, chosen = blocks[0, chosen[0]], chosen[blocks[1, chosen] > blocks[0, chosen]]
            if len(chosen):
                if len(self._known.get(first, ())) < (last := blocks[1, chosen].max()) - first:
                    self._known[first] = self.chain.pair_means(first, last, self._operators)
                means[chosen] = self._known[first][blocks[1, chosen] - first - 1, left[chosen], right[chosen]]
        return np.asarray(means)

    def string(self, sites: Array, axes: Array) -> float:
        places, size = self.row.places[sites], self.row.block
        factors = np.tile(np.eye(2, dtype=complex), (self.row.model.n_sites, 1, 1))
        factors[places] = SPIN[axes]
        first, last = places.min() // size, places.max() // size
        operators = [on_each_spin(each) for each in factors.reshape(-1, size, 2, 2)[first : last + 1]]
        return self.chain.product_mean(first, np.array(operators))

    def log_overlap(self) -> float:
        return self.chain.log_overlap(self._initial)
