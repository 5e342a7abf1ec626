"""Lays the factors of all layers out for the mixing kernel."""

from dataclasses import dataclass, field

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
from hpcspin.scheme.noise.products import Map, Product, panel_height

# A factor of one map is worked through in sections of this many components, whose rows stay in the cache.
_SECTION = 128
# In place of a section, for chains of maps. They share their scratch, so one runs first and the other last.
_FIRST, _LAST = -1, np.iinfo(np.int32).max


@dataclass
class _Tables:
    """After the components' own rows, the work array has a row of zeros, a spare row, and scratch."""

    size: int
    rows: list[Array] = field(default_factory=list)
    weights: list[Array] = field(default_factory=list)
    n_rows: int = 0
    n_weights: int = 0
    scratch_used: int = 0

    def __post_init__(self) -> None:
        self.zero_row = ROWS_PER_COMPONENT * self.size
        self.spare_row, self.scratch = self.zero_row + 1, self.zero_row + 2

    def add_product(
        self, product: Product, sources: Array, targets: Array, section: int | None
    ) -> tuple[Array, Array, Array]:
        """Its tasks, the section of each, and how many of the map's inputs each needs."""
        (n_items, n_rows), terms = product.outputs.shape, product.inputs.shape[1]
        if section is None:
            # What adds to a row must follow what writes it.
            components = product.outputs % self.size
            sections = (components.max(axis=1) if product.adds else components.min(axis=1)) // _SECTION
        else:
            sections = np.full(n_items, section)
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

        tasks = np.zeros(len(starts), TASK)
        tasks["items"], tasks["panels"], tasks["height"], tasks["terms"] = counts, panels, height, terms
        tasks["first_row"], tasks["adds"] = self.n_rows + starts * rows.shape[1], product.adds
        tasks["first_weight"], tasks["weight_stride"] = self.n_weights + starts * stride, stride
        self.rows.append(rows[order].ravel())
        self.weights.append(weights.reshape(len(weights), panels, height, terms).swapaxes(2, 3).ravel())
        self.n_rows, self.n_weights = self.n_rows + rows.size, self.n_weights + weights.size
        return tasks, sections, np.maximum.reduceat(product.inputs.max(axis=1, initial=-1)[order], starts) + 1

    def add_maps(
        self, maps: list[Map], sources: Array, targets: Array, wanted: Array, section: int
    ) -> list[tuple[Array, Array, Array]]:
        """work[targets] = maps(work[sources]). The `wanted` targets are written even if they are zero."""
        added = []
        # Successive maps go back and forth between two stretches of scratch. Normals are in the first.
        stretch = max(len(sources) + 1, len(targets))
        for index, products in enumerate(maps[:-1]):
            # Values lie in the order in which the next map reads them.
            written, read = (
                _outputs(products, len(targets)),
                np.concatenate([p.inputs.ravel() for p in maps[index + 1]]),
            )
            read, first = read[written[read]], self.scratch + stretch * (1 - index % 2)
            places = np.where(written, self.spare_row, self.zero_row)
            places[read] = first + np.arange(len(read))
            self.scratch_used = max(self.scratch_used, first + len(read) - self.scratch)
            added += [self.add_product(product, sources, places, section) for product in products]
            sources = places
        unwritten = wanted[~_outputs(maps[-1], len(targets))[wanted], None]
        zeros = Product(unwritten, np.zeros((len(unwritten), 0), int), np.zeros((1, 1, 0)))
        last_section = section if len(maps) > 1 else None
        return added + [
            self.add_product(p, sources, targets, last_section) for p in [zeros, *maps[-1]] if p.outputs.size
        ]

    def add_factor(self, factor: Factor, kicked: Array) -> Array:
        """The tasks of one layer, in the order in which they run."""
        base, normals = ROWS_PER_COMPONENT * np.arange(self.size), self.scratch + np.arange(factor.normals)
        noise_rows = np.concatenate([base + POSITIVE_NOISE, base + NEGATIVE_NOISE])
        noise = self.add_maps(
            factor.noise, normals, noise_rows, np.append(kicked, kicked + self.size), _FIRST
        )
        mean_field = self.add_maps(factor.mean_field, base + WEISS, base + MEAN_FIELD, kicked, _LAST)
        if not noise:
            return np.zeros(0, TASK)
        tasks, sections, needed = (np.concatenate(own) for own in zip(*noise, *mean_field, strict=True))
        needed[sum(len(own[0]) for own in noise) :] = 0
        # Each section first draws the normals that it lacks. They come in twos.
        order = np.argsort(sections, kind="stable")
        tasks, starts = tasks[order], np.unique(sections[order], return_index=True)[1]
        drawn = np.maximum.accumulate(np.maximum.reduceat(needed[order], starts))
        drawn[-1] = factor.normals
        drawn = np.minimum(drawn, factor.normals)
        drawn = np.append(0, drawn + drawn % 2)
        tasks["first_normal"][starts], tasks["normals"][starts] = self.scratch + drawn[:-1], np.diff(drawn)
        self.scratch_used = max(self.scratch_used, int(drawn[-1]))
        return tasks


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
    known: dict[int, tuple[int, int]] = {}
    for factor, (own_blocks, own_members) in zip(factors, gauges, strict=True):
        if id(factor) not in known:
            first_task, tasks = len(tasks), np.append(tasks, tables.add_factor(factor, kicked))
            known[id(factor)] = first_task, len(tasks)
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
    return mixing, tables.scratch + tables.scratch_used
