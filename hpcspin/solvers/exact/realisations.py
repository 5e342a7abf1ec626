"""Several realisations of a model, side by side as one system in which no bond joins two of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import CONSTANT, Model, Schedule
from hpcspin.model.model import reversed_spinors
from hpcspin.scheme.strong_bonds import locking_bond, with_bonds_below

# Terms that cancel leave no more than this share of their sizes.
_ROUNDING = 1e-15


class SpinProducts(NamedTuple):
    """H = sum_p coefficients[p] schedule_p(t) S_sites[p, 0]^axes[p, 0] S_sites[p, 1]^axes[p, 1].

    A field has only the first of these two factors, and names its site twice.
    """

    sites: Array  # (product, 2)
    axes: Array  # (product, 2)
    schedules: Array  # (product,): the index into `schedules_of(model)`
    coefficients: Array  # (product,)


class Streams(NamedTuple):
    """One for each kind of draw, so that the realisations do not depend on how many are drawn at once."""

    bonds: np.random.Generator
    fields: np.random.Generator
    flips: np.random.Generator

    @staticmethod
    def of(sequence: np.random.SeedSequence) -> "Streams":
        return Streams(*map(np.random.default_rng, sequence.spawn(3)))


@dataclass(frozen=True, eq=False)
class Realisations:
    """Site j of realisation r has the number r N + j."""

    present: Array  # (realisation, site): whether the spin is there
    spinors: Array  # (realisation N + site, 2) as (down, up), before any pulse
    products: SpinProducts
    offsets: Array  # (schedule, realisation): multiples of the identity in H


def schedules_of(model: Model) -> list[Schedule]:
    """The distinct schedules. The first is the constant one, which random fields have."""
    return list(dict.fromkeys([CONSTANT, *model.schedules]))


def _field_products(sites: Array, field: Array, schedule: int) -> SpinProducts:
    """-h_j . S_j for a field (site, 3) on these sites."""
    rows, axes = np.nonzero(field)
    twice = np.ones(2, int)
    return SpinProducts(
        np.outer(sites[rows], twice), np.outer(axes, twice), np.full(len(rows), schedule), -field[rows, axes]
    )


def _bond_products(bonds: Array, factors: Array, matrix: Array, schedule: int) -> SpinProducts:
    """-factor S_i . matrix . S_j for each bond (i, j)."""
    axes = np.argwhere(matrix)
    coefficients = -np.outer(factors, matrix[matrix != 0]).ravel()
    sites, axes = np.repeat(bonds, len(axes), axis=0), np.tile(axes, (len(bonds), 1))
    backwards = sites[:, :1] > sites[:, 1:]
    sites, axes = (np.where(backwards, pairs[:, ::-1], pairs) for pairs in (sites, axes))
    return SpinProducts(sites, axes, np.full(len(sites), schedule), coefficients)


def _products(drawn: list[Model], numbers: list[Array], schedules: list[Schedule]) -> list[SpinProducts]:
    """Those of all the `drawn` models, whose spins have these `numbers`. Draws keep the terms' order."""
    products = []
    for terms in zip(*(model.coupling_terms for model in drawn), strict=True):
        bonds = np.concatenate([spins[term.bonds] for spins, term in zip(numbers, terms, strict=True)])
        factors = np.concatenate([term.factors for term in terms])
        products.append(_bond_products(bonds, factors, terms[0].matrix, schedules.index(terms[0].schedule)))
    for fields in zip(*(model.field_terms for model in drawn), strict=True):
        field = np.concatenate([term.field for term in fields])
        products.append(_field_products(np.concatenate(numbers), field, schedules.index(fields[0].schedule)))
    return products


def _offsets(drawn: list[Model], schedules: list[Schedule]) -> Array:
    offsets = np.zeros((len(schedules), len(drawn)))
    for terms in zip(*(model.field_terms for model in drawn), strict=True):
        if terms[0].offsets is not None:
            offsets[schedules.index(terms[0].schedule)] += [np.sum(term.offsets) for term in terms]
    return offsets


def _summed(parts: list[SpinProducts]) -> SpinProducts:
    """Each product once. Those that cancel are dropped, so that they join no spins."""
    sites, axes, schedules, coefficients = map(np.concatenate, zip(*parts, strict=True))
    components = 3 * sites + axes
    keys = components[:, 0] * (components.max(initial=0) + 1) + components[:, 1]
    keys = keys * (schedules.max(initial=0) + 1) + schedules
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(group, coefficients)
    left = np.abs(totals) > _ROUNDING * np.bincount(group, np.abs(coefficients))
    return SpinProducts(sites[first[left]], axes[first[left]], schedules[first[left]], totals[left])


def draw_realisations(model: Model, count: int, streams: Streams, end: float) -> Realisations:
    """Without disorder they are all the model itself."""
    disorder, shape = model.disorder, (count, model.n_sites)
    drawn, numbers = [model] * count, list(np.arange(count * model.n_sites).reshape(shape))
    if disorder and disorder.changes_bonds:
        drawn = [model.with_drawn_bonds(streams.bonds) for _ in range(count)]
        if disorder.positions:
            limit = locking_bond(model, end)
            drawn = [with_bonds_below(draw, limit, end) for draw in drawn]
        numbers = [all_sites[draw.sites] for all_sites, draw in zip(numbers, drawn, strict=True)]
    present = np.zeros(count * model.n_sites, bool)
    present[np.concatenate(numbers)] = True

    spinors, random_fields = np.tile(model.spinors, (count, 1)), np.zeros((len(present), 3))
    if disorder:
        random_fields = disorder.draw_fields(streams.fields, *shape).reshape(-1, 3)
        random_fields[~present] = 0
        flipped = disorder.draw_flips(streams.flips, shape).ravel()
        spinors[flipped] = reversed_spinors(spinors[flipped])
    schedules = schedules_of(model)
    products = _products(drawn, numbers, schedules)
    products.append(_field_products(np.arange(len(present)), random_fields, 0))
    return Realisations(
        present.reshape(shape), spinors[:, ::-1], _summed(products), _offsets(drawn, schedules)
    )
