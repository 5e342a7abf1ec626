"""An operator as a sum of Pauli strings P, moved by dP/dt = i [H, P].

Strings that a symmetry of the lattice takes into each other are one node of a graph, and the commutators are
its edges. A node at first only gathers its coefficient. Once that passes the cutoff the node is opened: its
letters are written out, and its own edges found. A coarse coefficient does the same at a higher cutoff.

A node is known by a hash. For each symmetry, the letters give three sums A(u), A(v), A(1 / uv) of random
numbers times u^position, modulo 2^64. A translation leaves their product alone, and little else does.
"""

from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.vector.compile import kernel, routine

# `pauli` is 1, 2 or 3 for x, y or z, and 0 for the identity.
LETTER = np.dtype([("sublattice", np.int8), ("pauli", np.int8), ("cell", np.int16, 3)])
# A term of H with the Pauli matrix `own` on a site, and `other` so many cells away; for a field that is 0.
MOVE = np.dtype(
    [
        ("sublattice", np.int64),
        ("step", np.int64, 3),
        ("own", np.int64),
        ("other", np.int64),
        ("rate", np.float64),
    ]
)
# A closed node is `move` applied to letter `place` of the string `parent`. `rank` says when it was opened.
NODE = np.dtype(
    [
        ("key", np.uint64),
        ("parent", np.int32),
        ("place", np.int16),
        ("move", np.int16),
        ("damping", np.float32),
        ("mean", np.float32),
        ("rank", np.int32),
    ]
)
FINE, COARSE = range(2)
NODES, STRINGS, SCANNED = range(3)
DONE, NEEDS_TABLE, FULL = range(3)
CLOSED = -1
# In cells along an axis: no bond is longer.
STEP_LIMIT = 4


class Algebra(NamedTuple):
    size: Array  # (3,), in cells
    moves: Array  # (move,) of MOVE
    move_starts: Array  # (sublattice + 1,)
    powers: Array  # (axis, cell + its largest size, 3 * symmetry)
    salts: Array  # (sublattice, old pauli, new pauli, 3 * symmetry): what that change adds to the sums
    dampings: Array  # (pauli,)
    means: Array  # (pauli,), in the initial state


class Graph(NamedTuple):
    counts: Array  # by NODES, STRINGS and SCANNED
    table: Array  # (power of two,): 1 + the node of a key, or 0
    nodes: Array  # (node,) of NODE
    coefficients: Array  # (node, FINE or COARSE)
    change: Array  # likewise: the newest term of the Taylor series
    node_of: Array  # (string,), as are the next three
    term: Array  # (string, FINE or COARSE): the term that moves on
    in_coarse: Array
    means: Array
    letter_starts: Array  # (string + 1,)
    letters: Array
    edge_starts: Array  # (string + 1,)
    targets: Array
    rates: Array
    phases: Array  # scratch, (letter + 4, 3 * symmetry)
    sites: Array  # scratch, (letter,)


@routine
def wrapped(cell: int, length: int) -> int:
    """cell % length, which needs no division since cells are seldom far outside."""
    while cell < 0:
        cell += length
    while cell >= length:
        cell -= length
    return cell


@routine
def site_number(size: Array, x: int, y: int, z: int, sublattice: int) -> int:
    return (
        ((wrapped(x, size[0]) * size[1] + wrapped(y, size[1])) * size[2] + wrapped(z, size[2])) << 2
    ) + sublattice


@routine
def _fill_phase(powers: Array, x: int, y: int, z: int, phases: Array, row: int) -> None:
    middle = powers.shape[1] // 2
    first, second, third, out = (
        powers[0, middle + x],
        powers[1, middle + y],
        powers[2, middle + z],
        phases[row],
    )
    for k in range(len(out)):
        out[k] = first[k] * second[k] * third[k]


@routine
def _slot(table: Array, nodes: Array, key: int) -> int:
    """That of the key, or the empty one where it belongs."""
    slot = np.int64((key * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)) & (len(table) - 1)
    while table[slot] and nodes[table[slot] - 1].key != key:
        slot = (slot + 1) & (len(table) - 1)
    return int(slot)


@kernel
def fill_table(graph: Graph) -> None:
    for node in range(graph.counts[NODES]):
        graph.table[_slot(graph.table, graph.nodes, graph.nodes[node].key)] = node + 1


@routine
def _write_out(algebra: Algebra, graph: Graph, node: int, string: int) -> None:
    """The node's letters, from those of its parent. The first is moved to the cell at the origin."""
    entry, letters, size = graph.nodes[node], graph.letters, algebra.size
    move, first = algebra.moves[entry.move], graph.letter_starts[entry.parent]
    turned, start = letters[first + entry.place], graph.letter_starts[string]
    x, y, z = turned.cell[0] + move.step[0], turned.cell[1] + move.step[1], turned.cell[2] + move.step[2]
    other, stop = site_number(size, x, y, z, move.sublattice) if move.other else -1, start
    for index in range(first, graph.letter_starts[entry.parent + 1]):
        letter = letters[index]
        if site_number(size, letter.cell[0], letter.cell[1], letter.cell[2], letter.sublattice) == other:
            other = -1
            continue
        letters[stop] = letter
        if index == first + entry.place:
            letters[stop].pauli = 6 - move.own - letter.pauli
        stop += 1
    if other >= 0:
        added = letters[stop]
        added.cell[0], added.cell[1], added.cell[2] = x, y, z
        added.sublattice, added.pauli = move.sublattice, move.other
        stop += 1
    for index in range(stop - 1, start - 1, -1):
        for axis in range(3):
            letters[index].cell[axis] -= letters[start].cell[axis]
    graph.letter_starts[string + 1] = stop


@routine
def _add_letter(sums: Array, phase: Array, salt: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = sums[k] + phase[k] * salt[k]


@routine
def _key(sums: Array) -> int:
    count, key = len(sums) // 3, np.uint64(0)
    first, second, third = sums[:count], sums[count:], sums[2 * count :]
    for g in range(count):
        product = first[g] * second[g] * third[g]
        key += (product ^ (product >> np.uint64(31))) * (product | np.uint64(1))
    return key  # type: ignore[return-value]


@kernel
def find_edges(algebra: Algebra, graph: Graph, string: int) -> None:
    """A term acts if it anticommutes with the string on exactly one site."""
    letters = graph.letters[graph.letter_starts[string] : graph.letter_starts[string + 1]]
    phases, salts, sites, edge = graph.phases, algebra.salts, graph.sites, graph.edge_starts[string]
    sums, turned, child, spare = phases[-1], phases[-2], phases[-3], len(phases) - 4
    mean = damping = 1.0
    sums[:] = 0
    for place, letter in enumerate(letters):
        x, y, z = letter.cell[0], letter.cell[1], letter.cell[2]
        sites[place] = site_number(algebra.size, x, y, z, letter.sublattice)
        _fill_phase(algebra.powers, x, y, z, phases, place)
        _add_letter(sums, phases[place], salts[letter.sublattice, 0, letter.pauli], child)
        sums, child = child, sums
        mean, damping = mean * algebra.means[letter.pauli], damping * algebra.dampings[letter.pauli]
    for place, letter in enumerate(letters):
        last_pauli = 0
        for number in range(
            algebra.move_starts[letter.sublattice], algebra.move_starts[letter.sublattice + 1]
        ):
            move, found = algebra.moves[number], -1
            if move.own == letter.pauli:
                continue
            pauli = 6 - move.own - letter.pauli
            if pauli != last_pauli:
                _add_letter(sums, phases[place], salts[letter.sublattice, letter.pauli, pauli], turned)
                last_pauli = pauli
            if move.other:
                x, y, z = (
                    letter.cell[0] + move.step[0],
                    letter.cell[1] + move.step[1],
                    letter.cell[2] + move.step[2],
                )
                site = site_number(algebra.size, x, y, z, move.sublattice)
                for index in range(len(letters)):
                    found = index if sites[index] == site else found
                if found < 0:
                    _fill_phase(algebra.powers, x, y, z, phases, spare)
                    _add_letter(turned, phases[spare], salts[move.sublattice, 0, move.other], child)
                elif letters[found].pauli == move.other:
                    _add_letter(turned, phases[found], salts[move.sublattice, move.other, 0], child)
                else:
                    continue
            key = _key(child if move.other else turned)
            slot = _slot(graph.table, graph.nodes, key)
            if not graph.table[slot]:
                entry, other = graph.nodes[graph.counts[NODES]], algebra.dampings[move.other]
                entry.key, entry.parent, entry.place, entry.move, entry.rank = (
                    key,
                    string,
                    place,
                    number,
                    CLOSED,
                )
                entry.damping = damping * algebra.dampings[pauli] / algebra.dampings[letter.pauli]
                entry.damping *= other if found < 0 else 1 / other
                entry.mean = algebra.means[pauli] * (algebra.means[move.other] if found < 0 else 1.0)
                for index in range(len(letters)):
                    if index != place and index != found:
                        entry.mean *= algebra.means[letters[index].pauli]
                graph.counts[NODES] += 1
                graph.table[slot] = graph.counts[NODES]
            graph.targets[edge] = graph.table[slot] - 1
            graph.rates[edge] = move.rate if letter.pauli == move.own % 3 + 1 else -move.rate
            edge += 1
    graph.edge_starts[string + 1], graph.means[string] = edge, mean


@kernel
def spread(graph: Graph, factor: float) -> None:
    """change = factor times the commutator of the last term."""
    change, targets, rates = graph.change, graph.targets, graph.rates
    for string in range(graph.counts[STRINGS]):
        fine, coarse = (
            graph.term[string, FINE] * np.float32(factor),
            graph.term[string, COARSE] * np.float32(factor),
        )
        for edge in range(graph.edge_starts[string], graph.edge_starts[string + 1]):
            change[targets[edge], FINE] += fine * rates[edge]
            change[targets[edge], COARSE] += coarse * rates[edge]
    graph.counts[SCANNED] = 0


@routine
def _room_for_string(algebra: Algebra, graph: Graph, parent: int) -> int:
    string, first, stop = graph.counts[STRINGS], graph.letter_starts[parent], graph.letter_starts[parent + 1]
    length, extent = stop - first + 1, 0
    for index in range(first, stop):
        for axis in range(3):
            extent = max(extent, abs(graph.letters[index].cell[axis]))
    edges = length * len(algebra.moves)
    if (
        string == len(graph.node_of)
        or length > len(graph.sites)
        or 2 * extent + 2 * STEP_LIMIT > algebra.powers.shape[1] // 2
        or graph.letter_starts[string] + length > len(graph.letters)
        or graph.edge_starts[string] + edges > len(graph.targets)
        or graph.counts[NODES] + edges > len(graph.nodes)
    ):
        return FULL
    return NEEDS_TABLE if 2 * (graph.counts[NODES] + edges) > len(graph.table) else DONE


@kernel
def gather(algebra: Algebra, graph: Graph, fine_cutoff: float, coarse_cutoff: float) -> int:
    """Adds the change to the coefficients, and opens nodes. After NEEDS_TABLE it goes on where it stopped."""
    coefficients, change = graph.coefficients, graph.change
    for node in range(graph.counts[SCANNED], graph.counts[NODES]):
        entry = graph.nodes[node]
        fine, coarse = (
            coefficients[node, FINE] + change[node, FINE],
            coefficients[node, COARSE] + change[node, COARSE],
        )
        if entry.rank == CLOSED and abs(fine) * entry.damping > fine_cutoff:
            room = _room_for_string(algebra, graph, entry.parent)
            if room != DONE:
                graph.counts[SCANNED] = node
                return room
            entry.rank = graph.counts[STRINGS]
            graph.node_of[entry.rank] = node
            graph.counts[STRINGS] += 1
            _write_out(algebra, graph, node, entry.rank)
            find_edges(algebra, graph, entry.rank)
        string = entry.rank
        if string != CLOSED:
            graph.in_coarse[string] |= abs(coarse) * entry.damping > coarse_cutoff
            graph.term[string, FINE] = change[node, FINE]
            graph.term[string, COARSE] = change[node, COARSE] * graph.in_coarse[string]
        coefficients[node, FINE], coefficients[node, COARSE] = fine, coarse
        change[node, FINE] = change[node, COARSE] = 0
    return DONE
