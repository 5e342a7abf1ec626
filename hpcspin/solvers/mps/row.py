"""Lays a model's spins out in a row of blocks, and says which bonds get gates and which a Weiss field."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csgraph

from hpcspin.arrays import Array
from hpcspin.model import CouplingTerm, Model
from hpcspin.solvers.mps.settings import ChainSettings

# The time of a gate between blocks of one, two and three spins, at the same bond.
GATE_COSTS = {1: 1.0, 2: 1.9, 3: 6.0}
# Shares of the strongest bond. Those above the first make a lattice wide.
_STRONG = (0.3, 0.03)
# A ring whose bonds reach no further than this can be unrolled.
_SHORT_RANGE = 4
# A signal goes no faster than about this, times the sum over a spin's bonds of their strength and length.
_SPEED = 0.35
# The far bonds may turn a spin by this times the tolerance.
_FAR_ANGLE = 50.0
_LONGEST_STRIDE = 6


def pair_strengths(model: Model, end: float) -> Array:
    """For each of the model's pairs: the most that it is coupled, on average over the run."""
    strengths = np.zeros(len(model.pairs))
    for term, rows in zip(model.coupling_terms, model.pair_of_bond, strict=True):
        size = np.linalg.norm(term.matrix) * np.abs(term.schedule.at(np.linspace(0, end, 257))).mean()
        size = size or np.linalg.norm(term.matrix) * term.schedule.largest(0, end)
        np.add.at(strengths, rows, size * np.abs(term.factors))
    return strengths


def places_in_row(model: Model, strengths: Array) -> Array:
    """(spin,): in the job's order, or in that of Cuthill and McKee if that makes the bonds shorter."""
    n, (i, j) = model.n_sites, model.pairs.T
    candidates = [np.arange(n)]
    for share in _STRONG:
        kept = strengths > share * strengths.max(initial=0)
        graph = coo_array((strengths[kept], (i[kept], j[kept])), (n, n)).tocsr()
        candidates.append(np.argsort(csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)))
    return min(
        candidates, key=lambda places: np.float32(strengths @ np.square(places[i] - places[j], dtype=float))
    )


def width_of(model: Model, end: float) -> int:
    """The length of the longest strong bond, in the row."""
    strengths = pair_strengths(model, end)
    i, j = places_in_row(model, strengths)[model.pairs[strengths > _STRONG[0] * strengths.max(initial=0)]].T
    return int(np.abs(i - j).max(initial=1))


@dataclass(frozen=True, eq=False)
class Row:
    model: Model  # on the places of the row. Some spins may be there twice, and some places have no bond
    places: Array  # (spin,): where each is measured
    turn: int  # of an unrolled ring: how far apart a spin's copies are. Otherwise 0
    block: int  # spins in a block
    reach: int  # blocks further apart have no gate
    stride: int  # the gates beyond neighbouring blocks act once in so many steps
    strongest_far_bond: float

    def places_of_pairs(self, i: Array, j: Array) -> tuple[Array, Array]:
        """On an unrolled ring, the nearer copy of j, unless it is beyond a correlation's reach anyway.

        The last third of the padding feels the row's end.
        """
        i, j = self.places[i], self.places[j]
        nearer = j + self.turn * np.rint((i - j) / (self.turn or 1)).astype(int)
        return i, np.where(3 * np.abs(nearer - i) <= 2 * self.places[0], nearer, j)


def _on_places(model: Model, sources: Array, couplings: list[CouplingTerm], block: int) -> Model:
    """Each place has the fields and the start of its source. Spare places fill two or more whole blocks."""
    sources = np.resize(sources, max(2, math.ceil(len(sources) / block)) * block)
    fields = tuple(replace(term, level_shift_of=None) for term in model.field_terms)
    return replace(model, field_terms=fields).on_spins(sources, tuple(couplings))


def _ring_offsets(model: Model, bonds: Array) -> Array:
    n = model.n_sites
    return np.asarray((bonds[:, 1] - bonds[:, 0] + n // 2) % n - n // 2)


def _padding(model: Model, settings: ChainSettings, tolerance: float) -> int:
    """If no signal gets round a ring, it is an open chain with so many copied spins at each end. Else 0.

    Folding it into a row would square the bond.
    """
    offsets = np.abs(_ring_offsets(model, model.pairs))
    is_ring = (offsets != np.diff(model.pairs)[:, 0]).any() and offsets.max() <= _SHORT_RANGE
    if not is_ring:
        return 0
    speeds = np.bincount(model.pairs.ravel(), np.repeat(pair_strengths(model, settings.end) * offsets, 2))
    signal = math.ceil(_SPEED * speeds.max() * settings.end + offsets.max() * math.log(1 / tolerance) / 2)
    return settings.paddings * signal if max(4, 2 * settings.paddings) * signal < model.n_sites else 0


def _unrolled(model: Model, padding: int) -> tuple[Array, list[CouplingTerm]]:
    n, couplings = model.n_sites, []
    for term in model.coupling_terms:
        first = (term.bonds[:, 0] + padding + n * np.array([[-1], [0], [1]])).ravel()
        bonds = np.column_stack([first, first + np.tile(_ring_offsets(model, term.bonds), 3)])
        inside = ((bonds >= 0) & (bonds < n + 2 * padding)).all(axis=1)
        couplings.append(replace(term, bonds=bonds[inside], factors=np.tile(term.factors, 3)[inside]))
    return np.arange(-padding, n + padding) % n, couplings


def gates_per_block(reach: int, stride: int) -> float:
    """In a step, with the swaps."""
    return 1 + (reach > 1) * (2 * reach - 1) / stride


def lay_out(model: Model, settings: ChainSettings, tolerance: float, share_of_padding: float = 1) -> Row:
    """With the cheapest blocks and reach whose far bonds should stay within the tolerance."""
    end, padding = settings.end, int(share_of_padding * _padding(model, settings, tolerance))
    if padding:
        places, (sources, couplings) = np.arange(model.n_sites) + padding, _unrolled(model, padding)
    else:
        places = places_in_row(model, pair_strengths(model, end))
        sources = np.argsort(places)
        couplings = [replace(term, bonds=places[term.bonds]) for term in model.coupling_terms]
    plain = _on_places(model, sources, couplings, 1)
    strengths, choices = pair_strengths(plain, end), []
    for block, cost in GATE_COSTS.items():
        lengths = np.diff(plain.pairs // block)[:, 0]
        # (place, length): the summed squares of a spin's bonds that are at least so long.
        squares = np.zeros((plain.n_sites, lengths.max(initial=1) + 3))
        np.add.at(squares, (plain.pairs, lengths[:, None]), strengths[:, None] ** 2)
        far = np.sqrt(squares[:, ::-1].cumsum(axis=1)[:, ::-1].max(axis=0))
        reach = 1 + int(np.argmax(far[2:] * end <= _FAR_ANGLE * tolerance))
        strongest = float(strengths[lengths > reach].max(initial=0))
        # The error of a split grows as the bond's strength times the square of its step.
        weakness = strengths.max(initial=0) / strengths[lengths > 1].max(initial=1e-99)
        stride = int(np.clip(math.sqrt(weakness) / 2, 1, _LONGEST_STRIDE))
        choices.append((gates_per_block(reach, stride) * cost / block, block, reach, stride, strongest))
    _, block, reach, stride, strongest = min(choices)
    turn = model.n_sites * bool(padding)
    return Row(_on_places(model, sources, couplings, block), places, turn, block, reach, stride, strongest)
