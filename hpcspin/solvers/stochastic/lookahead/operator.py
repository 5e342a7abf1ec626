"""A job's magnetisation as Pauli strings, evolved back over the time of its lookahead."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.job import Job
from hpcspin.kernels.lookahead import strings
from hpcspin.kernels.lookahead.strings import CLOSED, COARSE, FINE, NODES, STRINGS, Algebra, Graph
from hpcspin.model import Model
from hpcspin.model.symmetry import vanishing_components
from hpcspin.model.timeline import pieces
from hpcspin.sampling.part import times_of
from hpcspin.solvers.stochastic.lookahead.algebra import Symmetries, algebra_of
from hpcspin.solvers.stochastic.lookahead.rules import outputs_ahead

# The coarse strings have this many times the cutoff of the fine ones.
COARSER = 5
# A graph for all three axes takes at most about 190 MB.
_MOST_NODES, _MOST_LETTERS_IN_A_STRING = 2_600_000, 256
# In a step, no letter is turned by more than the first angle. Outputs within the second share a step.
_STEP_ANGLE, _SHARED_ANGLE = 0.5, 0.05
# What a string contributes to a mean falls as this power of its damping.
_DAMPING_POWER = 3
# What both sets lack is an error of the fine one itself, and so outweighs their differences by this factor.
_WEIGHT_OF_LACKING = 5
# Single precision, in a step.
_ROUNDING_PER_STEP = 1e-8


class EvolvedStrings(NamedTuple):
    """One component of the magnetisation. Each string stands for the mean of its images."""

    coefficients: Array  # (string, FINE or COARSE)
    letter_starts: Array
    letters: Array
    # (output of this step, 3): the fine and the coarse mean in the initial state, and their error's size.
    initial: Array


def _new_graph(algebra: Algebra, n_nodes: int) -> Graph:
    """Memory that is never written to costs nothing."""
    most, width = n_nodes // 8, algebra.salts.shape[-1]
    return Graph(
        counts=np.zeros(3, np.int64),
        table=np.zeros(2**12, np.int32),
        nodes=np.empty(n_nodes, strings.NODE),
        coefficients=np.zeros((n_nodes, 2), np.float32),
        change=np.zeros((n_nodes, 2), np.float32),
        node_of=np.zeros(most, np.int64),
        term=np.zeros((most, 2), np.float32),
        in_coarse=np.zeros(most, bool),
        means=np.zeros(most),
        letter_starts=np.zeros(most + 1, np.int64),
        letters=np.empty(n_nodes, strings.LETTER),
        edge_starts=np.zeros(most + 1, np.int64),
        targets=np.empty(2 * n_nodes, np.int32),
        rates=np.empty(2 * n_nodes, np.float32),
        phases=np.zeros((_MOST_LETTERS_IN_A_STRING + 4, width), np.uint64),
        sites=np.zeros(_MOST_LETTERS_IN_A_STRING, np.int64),
    )


def _first_graph(algebra: Algebra, axis: int, n_nodes: int) -> Graph:
    """S^axis on each sublattice."""
    graph, count = _new_graph(algebra, n_nodes), len(algebra.salts)
    graph.counts[[NODES, STRINGS]] = count
    graph.nodes[:count] = graph.letters[:count] = 0
    graph.letters["sublattice"][:count], graph.letters["pauli"][:count] = np.arange(count), axis + 1
    graph.node_of[:count] = graph.nodes["rank"][:count] = np.arange(count)
    graph.letter_starts[: count + 1], graph.in_coarse[:count] = np.arange(count + 1), True
    graph.coefficients[:count], graph.nodes["damping"][:count] = 0.5 / count, 1
    # These nodes have no key, so what flows back to their strings gathers in others.
    for string in range(count):
        strings.find_edges(algebra, graph, string)
    return graph


def _open_coefficients(graph: Graph) -> Array:
    count = graph.counts[STRINGS]
    coefficients = graph.coefficients[graph.node_of[:count]]
    coefficients[:, COARSE] *= graph.in_coarse[:count]
    return np.asarray(coefficients)


def _means(graph: Graph) -> Array:
    """(FINE or COARSE,), in the initial state."""
    return np.asarray(graph.means[: graph.counts[STRINGS]] @ _open_coefficients(graph))


def _stepped(algebra: Algebra, graph: Graph, step: float, cutoff: float) -> tuple[Graph, Array, float] | None:
    """By a Taylor series, until its terms are below the cutoff. None if there is no room.

    With the graph come the series of its means (order, FINE or COARSE), and the first term that is left out.
    """
    terms: list[float] = []
    graph.term[: graph.counts[STRINGS]], means = _open_coefficients(graph), [_means(graph)]
    while (term := float(np.abs(graph.term[: graph.counts[STRINGS]]).max())) > cutoff / 4 or not terms:
        terms.append(term)
        strings.spread(graph, step / len(terms))
        while (state := strings.gather(algebra, graph, cutoff, COARSER * cutoff)) == strings.NEEDS_TABLE:
            graph = graph._replace(
                table=np.zeros(len(graph.table) * (4 if len(graph.table) < 2**20 else 2), np.int32)
            )
            strings.fill_table(graph)
        if state == strings.FULL:
            return None
        means.append(_means(graph))
    return graph, np.diff(means, axis=0, prepend=0), term**2 / terms[-1]


def _size_of_error(graph: Graph, coefficients: Array, lost_in_steps: float) -> float:
    """The fine and the coarse mean can agree by chance, or because both lack the same strings."""
    nodes = graph.nodes[: graph.counts[NODES]]
    typical = nodes["damping"][graph.node_of[: len(coefficients)]] ** _DAMPING_POWER
    between = np.linalg.norm((coefficients[:, FINE] - coefficients[:, COARSE]) * typical)
    unfollowed = graph.coefficients[: len(nodes), FINE] * (nodes["rank"] == CLOSED)
    # A string with no mean in the initial state gains one later, so the largest counts as well.
    lacking = abs(unfollowed @ nodes["mean"]) + np.abs(unfollowed * nodes["damping"]).max() + lost_in_steps
    return float(np.hypot(between, _WEIGHT_OF_LACKING * lacking))


def evolved(
    algebra: Algebra, axis: int, times: Array, cutoff: float, share: float
) -> Iterator[EvolvedStrings]:
    """At each output that ends a step, for as long as this `share` of the memory lasts."""
    graph, size, lost = _first_graph(algebra, axis, int(share * _MOST_NODES)), 0.0, 0.0
    fastest = max(np.add.reduceat(np.abs(algebra.moves["rate"]), algebra.move_starts[:-1]))
    stride = max(int(_SHARED_ANGLE / (fastest * times[1])), 1)
    for first in range(0, len(times) - 1, stride):
        elapsed = times[first + 1 : first + stride + 1] - times[first]
        for _ in range(count := pieces(elapsed[-1] * fastest, _STEP_ANGLE)):
            if (stepped := _stepped(algebra, graph, elapsed[-1] / count, cutoff)) is None:
                return
            graph, series, left_out = stepped
            lost += left_out + _ROUNDING_PER_STEP
        coefficients, starts = _open_coefficients(graph), graph.letter_starts[: graph.counts[STRINGS] + 1]
        size_before, size = size, _size_of_error(graph, coefficients, lost)
        means = np.vander(elapsed / elapsed[-1], len(series), increasing=True) @ series
        sizes = np.where(elapsed < elapsed[-1], max(size_before, size), size)
        yield EvolvedStrings(
            coefficients, starts, graph.letters[: starts[-1]], np.column_stack([means, sizes])
        )


class LookedAhead(NamedTuple):
    symmetries: Symmetries
    by_axis: dict[int, EvolvedStrings]  # without those that vanish by symmetry
    initial: Array  # (output, 3, axis): `EvolvedStrings.initial` at the outputs up to the lookahead


# Choosing the lookahead evolves the strings, and the run then needs the same ones.
_latest: dict[object, LookedAhead] = {}


def strings_key(job: Job, cutoff: float | None, times: Array) -> object:
    """All that the strings at these times depend on."""
    system = job.convention, job.lattice, job.couplings, job.field, job.fields, job.initial
    return system, cutoff, times.tobytes()


def successive(model: Model, times: Array, cutoff: float) -> Iterator[LookedAhead]:
    """At each of the times that ends a step, for as long as there is room for the strings."""
    (algebra, symmetries), axes = algebra_of(model), np.flatnonzero(~vanishing_components(model)).tolist()
    initial, count = np.zeros((len(times), 3, 3)), 1
    initial[0, :2] = model.bloch[0]
    for found in zip(*(evolved(algebra, axis, times, cutoff, 1 / len(axes)) for axis in axes), strict=False):
        first, count = count, count + len(found[0].initial)
        initial[first:count, :, axes] = np.stack([strings.initial for strings in found], axis=-1)
        yield LookedAhead(symmetries, dict(zip(axes, found, strict=True)), initial[:count])


def remember(job: Job, cutoff: float, found: LookedAhead) -> None:
    _latest.clear()
    _latest[strings_key(job, cutoff, times_of(job)[: len(found.initial)])] = found


def looked_ahead(job: Job, model: Model) -> LookedAhead:
    """For a job with its defaults. Refuses a lookahead that needs too many strings."""
    cutoff, times, reached = job.method.lookahead_cutoff, times_of(job)[: outputs_ahead(job) + 1], 0.0
    assert cutoff
    if (known := _latest.get(strings_key(job, cutoff, times))) is not None:
        return known
    for found in successive(model, times, cutoff):
        if (reached := times[len(found.initial) - 1]) == times[-1]:
            remember(job, cutoff, found)
            return found
    raise InputError(
        f"method.lookahead = {job.method.lookahead:g} needs more strings than there is room for. They last "
        f"to {reached:g}: shorten it, or raise method.lookahead_cutoff from {cutoff:g}."
    )
