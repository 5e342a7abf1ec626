"""Splits general couplings into layers, within which every spin couples along one axis.

The terms of a layer commute, so its noise kick is exact on average and a symmetric product of layers
is of second order. One kick on all three axes at once would be of first order only.
"""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.scheme.modes import canonical_rotation


@dataclass(frozen=True)
class Layer:
    """H = -sum over bonds (i, j) of strength (axis_i . S_i) (axis_j . S_j)."""

    axes: Array  # (site, 3), unit vectors with z >= 0
    bonds: Array  # (bond, 2)
    strengths: Array


def _is_diagonal(couplings: Array) -> bool:
    return bool(np.abs(couplings * (1 - np.eye(3))).max() <= 1e-13 * np.abs(couplings).max())


def _principal_axes(couplings: Array) -> Array | None:
    """Rows of a frame in which every coupling is diagonal, if there is one."""
    if _is_diagonal(couplings):
        return np.eye(3)
    blend = np.tensordot(2 + np.cos(np.arange(len(couplings))), couplings, axes=1)
    values, vectors = np.linalg.eigh(blend + blend.T)
    level = np.cumsum(np.diff(values, prepend=values[0]) > 1e-9 * np.abs(values).max())
    spaces = (vectors[:, level == k] for k in range(level[-1] + 1))
    frame = np.hstack([space @ canonical_rotation(space) for space in spaces]).T
    frame[frame[:, 2] < -1e-9] *= -1
    return frame if _is_diagonal(frame @ couplings @ frame.T) else None


def _best_axes(n_sites: int, sites: Array, axes: Array) -> Array:
    """An axis for each site, chosen in turn to suit as many of the terms as it can."""
    own_site, own_axis = sites.ravel(), axes.ravel()
    other_site, other_axis = sites[:, ::-1].ravel(), axes[:, ::-1].ravel()
    order = np.argsort(own_site, kind="stable")
    bounds = np.searchsorted(own_site[order], np.arange(n_sites + 1))
    chosen = np.full(n_sites, 2)
    for site in np.unique(own_site):
        ends = order[bounds[site] : bounds[site + 1]]
        # A neighbour that has yet to choose will agree one time in three.
        votes = np.where(other_site[ends] > site, 1, 3 * (chosen[other_site[ends]] == other_axis[ends]))
        chosen[site] = np.bincount(own_axis[ends], votes, 3).argmax()
    return chosen


def split_into_layers(model: Model) -> list[Layer]:
    if not len(model.bonds):
        return []
    frame = _principal_axes(model.couplings)
    if frame is not None:
        strengths = np.einsum("ka,nab,kb->kn", frame, model.couplings, frame)
        present = np.abs(strengths) > 1e-13 * np.abs(strengths).max(axis=0)
        return [
            Layer(np.tile(axis, (model.n_sites, 1)), model.bonds[kept], row[kept])
            for axis, row, kept in zip(frame, strengths, present, strict=True)
            if kept.any()
        ]

    bond, *ends = np.nonzero(model.couplings)
    sites, axes, strengths = model.bonds[bond], np.stack(ends, axis=1), model.couplings[bond, *ends]
    layers = []
    while len(sites):
        chosen = _best_axes(model.n_sites, sites, axes)
        suited = (chosen[sites] == axes).all(axis=1)
        layers.append(Layer(np.eye(3)[chosen], sites[suited], strengths[suited]))
        sites, axes, strengths = sites[~suited], axes[~suited], strengths[~suited]
    return layers


def kick_order(n_layers: int) -> list[tuple[int, float]]:
    """(layer, fraction of the step) for the kicks of one symmetric step."""
    if not n_layers:
        return []
    outward = [(layer, 0.5) for layer in range(n_layers - 1)]
    return [*outward, (n_layers - 1, 1.0), *outward[::-1]]
