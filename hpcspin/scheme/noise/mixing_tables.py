"""Lays the factors of all layers out for the mixing kernel."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.mixing import (
    BLOCK,
    LAYER,
    MEAN_FIELD,
    NEGATIVE_NOISE,
    POSITIVE_NOISE,
    ROWS_PER_COMPONENT,
    TASK,
    WEISS,
    Mixing,
)
from hpcspin.scheme.noise.factors import Factor
from hpcspin.scheme.noise.maps import Map, MatrixProduct, panel_height
from hpcspin.scheme.noise.sections import Placed, place_maps, reading_order

# A task, its place in the order of a layer, and how many of the layer's normals it needs.
_PLACED_TASK = np.dtype([("task", TASK), ("pass", int), ("section", int), ("normals", int)])


@dataclass
class _Tables:
    """After the components' own rows, the work array has a row of zeros, a spare row, and scratch."""

    size: int
    rows: list[Array] = field(default_factory=list)
    weights: list[Array] = field(default_factory=list)
    n_rows: int = 0
    n_weights: int = 0

    def __post_init__(self) -> None:
        self.zero_row = ROWS_PER_COMPONENT * self.size
        self.spare_row, self.scratch = self.zero_row + 1, self.zero_row + 2
        self.work_rows = self.scratch

    def add_product(self, product: MatrixProduct, sections: Array, sources: Array, targets: Array) -> Array:
        """One task for each of its sections, as _PLACED_TASK."""
        (n_items, n_rows), terms = product.outputs.shape, product.inputs.shape[1]
        order = np.argsort(sections, kind="stable")
        sections, starts, counts = np.unique(sections[order], return_index=True, return_counts=True)

        height = panel_height(n_rows, terms)
        panels = (n_rows + height - 1) // height
        rows = np.full((n_items, terms + panels * height), self.spare_row, np.uint32)
        rows[:, :terms], rows[:, terms : terms + n_rows] = sources[product.inputs], targets[product.outputs]
        weights = np.zeros((len(product.weights), panels * height, terms), np.float32)
        weights[:, :n_rows] = product.weights_of(order)
        # What rounding leaves of a zero could become a subnormal number, which is slow.
        weights[np.abs(weights) < 1e-12 * np.abs(weights).max(initial=0)] = 0
        stride = weights[0].size if len(weights) > 1 else 0

        placed = np.zeros(len(starts), _PLACED_TASK)
        placed["section"], tasks = sections, placed["task"]
        placed["normals"] = np.maximum.reduceat(product.inputs.max(axis=1, initial=-1)[order], starts) + 1
        tasks["items"], tasks["panels"], tasks["height"], tasks["terms"] = counts, panels, height, terms
        tasks["first_row"], tasks["adds"] = self.n_rows + starts * rows.shape[1], product.adds
        tasks["first_weight"], tasks["weight_stride"] = self.n_weights + starts * stride, stride
        self.rows.append(rows[order].ravel())
        self.weights.append(weights.reshape(len(weights), panels, height, terms).swapaxes(2, 3).ravel())
        self.n_rows, self.n_weights = self.n_rows + rows.size, self.n_weights + weights.size
        return placed

    def scratch_rows(self, chain: list[Placed], normals: int) -> list[Array]:
        """For each map but the last, the row of each of its outputs; -1 where it writes none.

        Values go back and forth between two stretches of scratch from pass to pass, and between two more
        within a pass. The normals are in the first.
        """
        stretches, places, lengths = [], [], [normals + normals % 2, 0, 0, 0]
        for index, (writer, reader) in enumerate(pairwise(chain)):
            shared = writer.pass_index == reader.pass_index
            stretch = 2 + index % 2 if shared else (reader.pass_index - chain[0].pass_index) % 2
            places.append(reading_order(reader, _outputs(writer.products, 2 * self.size), shared))
            lengths[stretch] = max(lengths[stretch], places[-1].max() + 1)
            stretches.append(stretch)
        starts = self.scratch + np.cumsum([0, *lengths])
        self.work_rows = max(self.work_rows, int(starts[-1]))
        return [np.where(own < 0, -1, own + starts[k]) for own, k in zip(places, stretches, strict=True)]

    def add_chain(self, chain: list[Placed], sources: Array, targets: Array, normals: int = 0) -> Array:
        """The tasks for work[targets] = maps(work[sources]). The sources are `normals`, if there are any."""
        between, added = self.scratch_rows(chain, normals), [np.zeros(0, _PLACED_TASK)]
        reads = [sources, *(np.where(rows < 0, self.zero_row, rows) for rows in between)]
        writes = [*(np.where(rows < 0, self.spare_row, rows) for rows in between), targets]
        for placed, read, written in zip(chain, reads, writes, strict=True):
            for product, sections in zip(placed.products, placed.sections, strict=True):
                added.append(self.add_product(product, sections, read, written))
                added[-1]["pass"] = placed.pass_index
                added[-1]["normals"] *= normals > 0 and placed is chain[0]
        return np.concatenate(added)

    def add_factor(self, factor: Factor, kicked: Array) -> tuple[Array, Array]:
        """The tasks of one layer in the order in which they run, and those of its mean field alone."""
        size, base = self.size, ROWS_PER_COMPONENT * np.arange(self.size)
        noise = place_maps(_writing(factor.noise, np.append(kicked, kicked + size), 2 * size), size, 0)
        # A mean field that needs scratch waits until the noise is done with it.
        first_pass = noise[-1].pass_index + (len(factor.mean_field) > 1)
        mean_field = place_maps(_writing(factor.mean_field, kicked, size), size, first_pass)
        normals = self.scratch + np.arange(factor.normals)
        noise_rows = np.append(base + POSITIVE_NOISE, base + NEGATIVE_NOISE)
        of_noise = self.add_chain(noise, normals, noise_rows, factor.normals)
        of_mean = self.add_chain(mean_field, base + WEISS, base + MEAN_FIELD)
        placed = _in_running_order(np.append(of_noise, of_mean))
        # Each section first draws the normals that it lacks. They come in twos.
        tasks, starts = placed["task"], np.flatnonzero(np.diff(placed["section"], prepend=-1))
        drawn = np.maximum.accumulate(np.maximum.reduceat(placed["normals"], starts))
        drawn = np.append(0, drawn + drawn % 2)
        tasks["first_normal"][starts], tasks["normals"][starts] = self.scratch + drawn[:-1], np.diff(drawn)
        return tasks, _in_running_order(of_mean)["task"]


def _in_running_order(placed: Array) -> Array:
    return placed[np.lexsort((placed["section"], placed["pass"]))]


def _writing(maps: list[Map], wanted: Array, size: int) -> list[Map]:
    """The maps, with zeros written to those of the `wanted` outputs that the last leaves out."""
    missing = wanted[~_outputs(maps[-1], size)[wanted], None]
    zeros = (
        [MatrixProduct(missing, np.zeros((len(missing), 0), int), np.zeros((1, 1, 0)))]
        if len(missing)
        else []
    )
    return [*maps[:-1], zeros + maps[-1]]


def _outputs(products: Map, size: int) -> Array:
    """Whether each index is written, rather than added to or left out."""
    written = np.zeros(size, bool)
    for product in products:
        written[product.outputs] |= not product.adds
    return written


def build_mixing(
    factors: list[Factor], kicked: Array, gauges: list[tuple[Array, Array]]
) -> tuple[Mixing, int]:
    """The tables for each layer's factor and `gauge_blocks`, and the rows that their work array needs.

    All layers write the rows of the `kicked` components, which would otherwise keep another layer's noise.
    """
    tables, layers = _Tables(factors[0].size), []
    tasks, blocks, members = np.zeros(0, TASK), np.zeros(0, BLOCK), np.zeros(0, np.int64)
    known: dict[int, tuple[int, int, int]] = {}
    for factor, (own_blocks, own_members) in zip(factors, gauges, strict=True):
        if id(factor) not in known:
            both, mean_alone = tables.add_factor(factor, kicked)
            first_task, tasks = len(tasks), np.concatenate([tasks, both, mean_alone])
            known[id(factor)] = first_task, first_task + len(both), len(tasks)
        layers.append((factor.normals, *known[id(factor)], len(blocks), len(blocks) + len(own_blocks)))
        blocks = np.append(blocks, (own_blocks.view(np.int64) + len(members)).view(BLOCK))
        members = np.append(members, own_members)
    mixing = Mixing(
        layers=np.array(layers, LAYER),
        tasks=tasks,
        rows=np.concatenate([np.zeros(0, np.uint32), *tables.rows]),
        weights=np.concatenate([np.zeros(0, np.float32), *tables.weights]),
        blocks=blocks,
        members=members,
    )
    return mixing, tables.work_rows
