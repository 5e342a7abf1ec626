"""Loops that gather the vertices of a weighted graph into small, strongly connected groups."""

from typing import NamedTuple

from hpcspin.arrays import Array
from hpcspin.kernels.vector.compile import kernel, routine

FREE = -1

# Of equally attached vertices, take one that closes a loop soon, and then one that would be left stranded.
_LOOP_BONUS, _STRANDED_BONUS = 0.1, 0.02


class Neighbours(NamedTuple):
    """The edges of vertex v are first_edge[v]:first_edge[v + 1]. Each is listed at both of its ends."""

    first_edge: Array
    neighbours: Array
    weights: Array


class Growth(NamedTuple):
    """Scratch of `grow_groups`, with one entry for each vertex."""

    to_free: Array  # the weight of its edges to vertices that have no group yet; at first, of all its edges
    to_group: Array  # the weight of its edges to the growing group; at first zero
    frontier: Array  # a list of the free vertices next to any group
    on_frontier: Array  # at first False
    nearby: Array  # a list of the free vertices next to the growing group


@kernel
def keep_heaviest(ends: Array, weights: Array, kept: Array, kept_weights: Array) -> None:
    """Fills each row of `kept` with that vertex's heaviest edges. `kept_weights` starts at zero."""
    last = kept.shape[1] - 1
    for edge in range(len(ends)):
        for side in range(2):
            vertex, place = ends[edge, side], last
            if weights[edge] > kept_weights[vertex, last]:
                while place > 0 and weights[edge] > kept_weights[vertex, place - 1]:
                    kept[vertex, place] = kept[vertex, place - 1]
                    kept_weights[vertex, place] = kept_weights[vertex, place - 1]
                    place -= 1
                kept[vertex, place], kept_weights[vertex, place] = edge, weights[edge]


@routine
def _root(parents: Array, vertex: int) -> int:
    while parents[vertex] != vertex:
        vertex = parents[vertex]
    return vertex


@kernel
def merge_groups(ends: Array, most: int, labels: Array, sizes: Array) -> None:
    """Goes through the edges in order, and joins the groups at their ends if they have `most` or fewer.

    Every vertex starts as its own label, with a size of one.
    """
    for edge in range(len(ends)):
        first, second = _root(labels, ends[edge, 0]), _root(labels, ends[edge, 1])
        if first != second and sizes[first] + sizes[second] <= most:
            labels[second] = first
            sizes[first] += sizes[second]
    for vertex in range(len(labels)):
        labels[vertex] = _root(labels, vertex)


@routine
def _best_addition(graph: Neighbours, growth: Growth, n_nearby: int, labels: Array) -> int:
    strongest = 0.0
    for k in range(n_nearby):
        strongest = max(strongest, growth.to_group[growth.nearby[k]])
    best, best_score = FREE, 0.0
    for k in range(n_nearby):
        vertex = growth.nearby[k]
        if labels[vertex] == FREE and growth.to_group[vertex] > 0.5 * strongest:
            score = growth.to_group[vertex] - _STRANDED_BONUS * growth.to_free[vertex]
            for edge in range(graph.first_edge[vertex], graph.first_edge[vertex + 1]):
                score += _LOOP_BONUS * min(graph.weights[edge], growth.to_group[graph.neighbours[edge]])
            if best == FREE or score > best_score:
                best, best_score = vertex, score
    return best


@kernel
def grow_groups(graph: Neighbours, most: int, weakest_first: Array, growth: Growth, labels: Array) -> None:
    """Peels groups of at most `most` off the graph's rim, so that a regular lattice is cut regularly.

    A group starts from the vertex next to earlier groups that is least attached to the free ones, and adds
    the vertex that is most attached to it. `labels` starts as FREE.
    """
    n_frontier = n_started = 0
    while True:
        seed, n_free = FREE, 0
        for k in range(n_frontier):
            vertex = growth.frontier[k]
            if labels[vertex] == FREE:
                growth.frontier[n_free] = vertex
                n_free += 1
                if seed == FREE or growth.to_free[vertex] < growth.to_free[seed]:
                    seed = vertex
        n_frontier = n_free
        while seed == FREE:
            if n_started == len(labels):
                return
            if labels[weakest_first[n_started]] == FREE:
                seed = weakest_first[n_started]
            n_started += 1

        vertex, size, n_nearby = seed, 0, 0
        while vertex != FREE:
            labels[vertex], growth.to_group[vertex] = seed, 0
            size += 1
            for edge in range(graph.first_edge[vertex], graph.first_edge[vertex + 1]):
                other = graph.neighbours[edge]
                if labels[other] == FREE:
                    if growth.to_group[other] == 0:
                        growth.nearby[n_nearby] = other
                        n_nearby += 1
                    if not growth.on_frontier[other]:
                        growth.frontier[n_frontier], growth.on_frontier[other] = other, True
                        n_frontier += 1
                    growth.to_group[other] += graph.weights[edge]
                    growth.to_free[other] -= graph.weights[edge]
            vertex = _best_addition(graph, growth, n_nearby, labels) if size < most else FREE
        for k in range(n_nearby):
            growth.to_group[growth.nearby[k]] = 0
