"""Which entries of W are one parameter: those that a symmetry joins, and far ones if there are too many."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array, csgraph

from hpcspin.arrays import Array
from hpcspin.model import Model
from hpcspin.model.symmetry import vanishing_components
from hpcspin.solvers.variational.frame import FrameHamiltonian, starting_spins

# Numbers count as equal if they round to the same of so many parts of the largest.
_PARTS = 1e9
# Far pairs share a parameter if they are equally far, to this share of the shortest bond.
_SHELL = 0.5


def _scrambled(words: Array) -> Array:
    """A hash of each 64-bit word."""
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        words = (words ^ (words >> np.uint64(29))) * np.uint64(factor)
    return np.asarray(words ^ (words >> np.uint64(32)))


def _hashes(rows: Array) -> Array:
    total = np.ones(len(rows), np.uint64)
    for column in rows.T:
        whole = np.rint(column / (np.abs(rows).max() or 1) * _PARTS).astype(np.int64)
        total = _scrambled(total + whole.view(np.uint64))
    return total


def _colours(model: Model, hamiltonian: FrameHamiltonian) -> Array:
    """(i, j): a hash of all that a symmetry must keep of the pair, and on the diagonal of the spin."""
    n, (i, j) = model.n_sites, hamiltonian.pairs.T
    by_pair, colours = hamiltonian.couplings.swapaxes(0, 1), np.zeros((n + 1, n + 1), np.uint64)
    by_pair = by_pair / np.maximum(np.abs(by_pair).max(axis=(0, 2, 3), keepdims=True), 1e-300)
    colours[i, j], colours[j, i] = (_hashes(k.reshape(len(k), -1)) for k in (by_pair, by_pair.swapaxes(2, 3)))
    turned = [np.isin(np.arange(n), pulse.sites) for pulse in model.pulses if pulse.sites is not None]
    np.fill_diagonal(
        colours[:n, :n], colours[:n, n] + _hashes(np.column_stack([starting_spins(model), *turned]))
    )
    return colours[:n, :n]


def _refined(colours: Array, labels: Array, marked: int | None = None) -> Array:
    """Spins keep the same label only while they see the same labels through the same couplings."""
    labels = labels + (np.arange(len(labels)) == marked)
    while True:
        finer = _scrambled(labels + (colours * _scrambled(labels)).sum(axis=1))
        if len(np.unique(finer)) == len(np.unique(labels)):
            return finer
        labels = finer


def _first_twins(labels: Array) -> Array:
    """The spins with the lowest label that several have; none if all differ."""
    distinct, counts = np.unique(labels, return_counts=True)
    return np.flatnonzero(np.isin(labels, distinct[counts > 1][:1]))


def _matching(colours: Array, labels: Array, images: Array) -> Array | None:
    """A symmetry that takes spins to those of the same label. It may miss one, but every one is verified."""
    while np.array_equal(np.sort(labels), np.sort(images)):
        permutation = np.argsort(images, kind="stable")[np.argsort(np.argsort(labels, kind="stable"))]
        if np.array_equal(colours[np.ix_(permutation, permutation)], colours):
            return permutation
        if not len(_first_twins(labels)):
            break
        labels, images = (_refined(colours, each, _first_twins(each)[0]) for each in (labels, images))
    return None


def _joined(classes: Array, others: Array) -> Array:
    """Numbers from 0 for the classes, once each is one with the other in its place."""
    links = coo_array((np.ones(classes.size), (classes.ravel(), others.ravel())), (classes.max() + 1,) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1][classes])


def symmetries(colours: Array) -> Iterator[Array]:
    """Permutations of the spins that generate them. More and more spins are fixed, and then freed in turn."""
    chain, orbits = [_refined(colours, colours.diagonal())], np.arange(len(colours))
    while len(twins := _first_twins(chain[-1])):
        chain.append(_refined(colours, chain[-1], twins[0]))
    for labels, fixed in zip(chain[-2::-1], chain[::-1], strict=False):
        first, *others = _first_twins(labels)
        for other in others:
            if orbits[other] == orbits[first]:
                continue
            if (found := _matching(colours, fixed, _refined(colours, labels, other))) is not None:
                orbits = _joined(orbits, orbits[found])
                yield found


def _distances(hamiltonian: FrameHamiltonian, n: int) -> Array:
    """(i, j), along the shortest path. A bond is as long as a dipolar one of its strength would be."""
    strengths = np.abs(hamiltonian.couplings[:, :-n]).max(axis=(0, 2, 3), initial=0)
    i, j = hamiltonian.pairs[:-n][strengths > 0].T
    lengths = np.cbrt(strengths.max(initial=0) / strengths[strengths > 0])
    return np.asarray(csgraph.shortest_path(coo_array((lengths, (i, j)), (n, n)).tocsr(), directed=False))


def parameter_numbers(model: Model, hamiltonian: FrameHamiltonian, most: int) -> tuple[Array, Array]:
    """For each entry of W, its parameter from 1, or 0 if it has none. And each spin's orbit."""
    n = model.n_sites
    classes = np.arange(n * n).reshape(n, n)
    classes = np.minimum(classes, classes.T)
    for permutation in symmetries(_colours(model, hamiltonian)):
        classes = _joined(classes, classes[np.ix_(permutation, permutation)])
    orbits, distances = np.unique(classes.diagonal(), return_inverse=True)[1], _distances(hamiltonian, n)
    # Spins that no path joins are never correlated.
    is_used = np.isfinite(distances) & ~np.eye(n, dtype=bool)
    shells = np.rint(np.minimum(distances, n) / _SHELL + 1e-6).astype(int)
    reaches = np.sort(distances.ravel()[np.unique(classes, return_index=True)[1]]).round(6)
    if len(reaches) > most:
        is_far = distances.round(6) >= reaches[max(most - len(np.unique(shells)), orbits.max() + 1)]
        classes = np.where(is_far, classes.max() + 1 + shells, classes)
    numbers = np.zeros((n + 1, n + 1), int)
    numbers[:n, :n] = (1 + n + classes) * is_used
    # Under a half turn that reverses the axis, no spin has a field of its own.
    if not vanishing_components(model)[hamiltonian.axes[2]]:
        numbers[n, :n] = numbers[:n, n] = 1 + orbits
    return np.unique(numbers, return_inverse=True)[1].reshape(numbers.shape), orbits
