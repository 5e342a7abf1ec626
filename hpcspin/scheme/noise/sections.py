"""Orders the items of a chain of maps so that their values stay in the processor's cache.

Consecutive maps form a pass if they fall into small independent parts, as the steps of a transform along
one axis do line by line. A pass is worked through section by section, and all its sections use the same
scratch. Only the values between two passes need room for the whole lattice.
"""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.scheme.noise.blocks import block_labels, coupling_matrix
from hpcspin.scheme.noise.maps import Map

# A section of a single map has this many components. One of several maps has about this many values, each
# of 64 bytes, and its independent parts at most this many.
_SECTION, _SECTION_VALUES, _LARGEST_PART = 128, 1500, 2500


@dataclass(frozen=True)
class Placed:
    products: Map
    pass_index: int
    sections: list[Array]  # for each product, the section of each item


def _by_component(products: Map, size: int) -> list[Array]:
    """Sections of consecutive components. What adds to a row comes after what writes it."""
    return [(np.max if p.adds else np.min)(p.outputs % size, axis=1) // _SECTION for p in products]


def _independent_parts(maps: list[Map], size: int) -> list[list[Array]] | None:
    """For each map and product, the section of each item; or None if some part is too large."""
    # The nodes of a graph are the outputs of each map. An item joins all that it reads and writes.
    width, links = 2 * size, []
    for index, products in enumerate(maps):
        for product in products:
            nodes = product.outputs + index * width
            if index:
                nodes = np.hstack([nodes, product.inputs + (index - 1) * width])
            links.append(np.stack([np.repeat(nodes[:, 0], nodes.shape[1]), nodes.ravel()], axis=1))
    pairs = np.concatenate(links)
    parts = block_labels(coupling_matrix(len(maps) * width, pairs, np.ones(len(pairs)))).reshape(-1, width)
    last = np.concatenate([product.outputs.ravel() for product in maps[-1]])
    outputs = np.bincount(parts[-1, last], minlength=parts.size)
    if outputs.max() > _LARGEST_PART:
        return None
    # Parts are taken in the order of their first components, which puts P g and Q g side by side.
    first_component, section_of = np.full(parts.size, size), np.empty(parts.size, int)
    np.minimum.at(first_component, parts[-1, last], last % size)
    order = np.argsort(first_component, kind="stable")
    section_of[order] = np.cumsum(outputs[order]) // _SECTION_VALUES
    return [
        [section_of[own[p.outputs[:, 0]]] for p in products]
        for own, products in zip(parts, maps, strict=True)
    ]


def place_maps(maps: list[Map], size: int, first_pass: int) -> list[Placed]:
    """The pass and the sections of each map, for a J of `size` rows. No map has over 2 * size outputs."""
    if len(maps) > 1 and size <= _SECTION_VALUES:
        return [Placed(own, first_pass, [np.zeros(len(p.outputs), int) for p in own]) for own in maps]
    placed: list[Placed] = []
    while len(placed) < len(maps):
        rest = maps[len(placed) :]
        sections = [_by_component(rest[0], size)]
        while len(sections) < len(rest) and (longer := _independent_parts(rest[: len(sections) + 1], size)):
            sections = longer
        pass_index = placed[-1].pass_index + 1 if placed else first_pass
        placed += [Placed(products, pass_index, own) for products, own in zip(rest, sections, strict=False)]
    return placed


def reading_order(reader: Placed, written: Array, shared: bool) -> Array:
    """A place in scratch for each `written` value, in the order of reading; -1 for the others.

    If the sections have `shared` scratch, each starts again from zero.
    """
    values = np.concatenate([product.inputs.ravel() for product in reader.products])
    sections = np.concatenate(
        [np.repeat(own, p.inputs.shape[1]) for p, own in zip(reader.products, reader.sections, strict=True)]
    )
    kept = np.flatnonzero(written[values])
    kept = kept[np.argsort(sections[kept], kind="stable")]
    places = np.full(len(written), -1)
    places[values[kept]] = np.arange(len(kept)) - shared * np.searchsorted(sections[kept], sections[kept])
    return places
