"""Lets dephasing pay for noise, by unravelling it as a measurement whose record is fed back.

For L = sqrt(G) S^z, a record x of variance v dt on spin i is a weak measurement, which dephases at the rate
v / 4. Turning each other spin by theta = f J x / v makes the share f of the couplings J, and dephases too.
More phase noise makes that dephasing independent between spins. With K = J / sqrt(G_i G_j) it exists if
f |K| <= 1, where |K| is the largest |eigenvalue|: the threshold.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import eigsh

from hpcspin.arrays import Array
from hpcspin.kernels.mixing import BLOCK, Monitoring
from hpcspin.model import Model
from hpcspin.scheme.layers import dissipative_layer, split_into_layers
from hpcspin.scheme.layout import crosses_tiles, tile_labels
from hpcspin.scheme.modes import fixed_random
from hpcspin.scheme.noise.blocks import (
    Matrix,
    block_labels,
    coupling_matrix,
    dense_blocks,
    is_coupled,
    largest_block,
)
from hpcspin.scheme.noise.factors import Factor, has_few_bonds
from hpcspin.scheme.noise.maps import MatrixProduct, chained, cost, on_lines, scaled, sparse_map
from hpcspin.scheme.noise.mixing_tables import build_mixing
from hpcspin.scheme.noise.spectrum import LARGEST_DENSE, Geometry, Spectrum, cheapest_spectrum

# A smaller share saves less than its own noise costs.
_LEAST_SHARE = 0.1
# A job set exactly at its threshold is paid in full, however that was rounded.
_ROUNDING = 1e-7
# Up to this size the threshold comes from all eigenvalues of a block, and beyond it by Lanczos's method.
_LARGEST_DIRECT = 256
# Beyond this size a block pays bond by bond, which is far quicker, if its threshold is then nearly as low.
_LARGE_BLOCK, _NEARLY_AS_LOW = 1024, 1.02
_PERRON_ITERATIONS = 50
# In multiply-adds, as `cost` counts.
_NORMAL_COST = 30


def _relative(coupling: Matrix, rates: Array) -> Matrix | None:
    """K, or None if J has no bond or one at a spin that does not dephase."""
    if not coupling.nnz or not rates[is_coupled(coupling)].all():
        return None
    products = np.repeat(rates, np.diff(coupling.indptr)) * rates[coupling.indices]
    return Matrix((coupling.data / np.sqrt(products), coupling.indices, coupling.indptr), coupling.shape)


def _perron_vector(relative: Matrix) -> tuple[Array, float]:
    """A positive u and the least b with |K| u <= b u, for |K| taken entry by entry.

    b is the threshold of paying bond by bond. For u = 1 it is the largest row sum; power iteration lowers it.
    """
    sizes, vector = abs(relative), np.ones(relative.shape[0])
    for _ in range(_PERRON_ITERATIONS):
        image = sizes @ vector
        vector = np.maximum((vector + image / (image / vector).max()) / 2, 1e-9)
    return vector, float((sizes @ vector / vector).max())


def _lanczos_norm(relative: Matrix, tolerance: float) -> float:
    start = 1 + fixed_random(relative.shape[0])
    return float(np.abs(eigsh(relative, 1, v0=start, ncv=48, tol=tolerance, return_eigenvectors=False)[0]))


def _threshold(relative: Matrix, labels: Array) -> float:
    """|K|; or, where the eigenmodes of a large block would gain little, the threshold of paying by bonds."""
    largest, coupled = largest_block(labels), is_coupled(relative)
    if largest <= _LARGEST_DIRECT:
        blocks = dense_blocks(relative, labels, np.flatnonzero(coupled))
        return max(float(np.abs(np.linalg.eigvalsh(matrices)).max()) for _, matrices in blocks)
    # With one sign and equal row sums, the uniform vector is the extreme mode.
    sums = abs(relative).sum(axis=1)[coupled]
    if np.ptp(sums) <= 1e-12 * sums.max() and np.ptp(np.sign(relative.data)) == 0:
        return float(sums.max())
    if largest > LARGEST_DENSE or (largest > _LARGE_BLOCK and has_few_bonds(relative)):
        bound = _perron_vector(relative)[1]
        if largest > LARGEST_DENSE or bound <= _NEARLY_AS_LOW * _lanczos_norm(relative, 1e-3):
            return bound
    return _lanczos_norm(relative, 1e-9)


def _share(threshold: float) -> float:
    """f = 1 / |K|, not capped at 1."""
    return 1.0 if abs(threshold - 1) <= _ROUNDING else 1 / threshold


def _by_bonds(relative: Matrix, share: float, vector: Array) -> tuple[Factor, Array]:
    """x and theta in units of sqrt(G), with a normal g for each end of each bond, and the part of G spent.

    With r = f |K_ij| u_j / u_i, spin i records sqrt(2 r) g and spin j turns by f K_ij g / sqrt(2 r).
    """
    entries, size = relative.tocoo(), relative.shape[0]
    spent = share * np.abs(entries.data) * vector[entries.col] / vector[entries.row]
    rows, normals = np.append(entries.row, entries.col + size), np.tile(np.arange(entries.nnz), 2)
    values = np.append(np.sqrt(2 * spent), share * entries.data / np.sqrt(2 * spent))
    noise = sparse_map(Matrix((values, (rows, normals)), (2 * size, entries.nnz)))
    return Factor(size, entries.nnz, [noise], []), np.bincount(entries.row, spent, size)


def _by_eigenmodes(relative: Matrix, share: float, spectrum: Spectrum) -> tuple[Factor, Array]:
    """Likewise. With s = f |K| and k = K / |K|:

    x = sqrt(2 s) g        theta = sqrt(s / 2) (k g + sqrt(1 - k^2) g')
    """
    size, norm = spectrum.size, np.abs(spectrum.values).max()
    spent, rank, products = share * norm, np.zeros(size, int), []
    for blocks in spectrum.blocks:
        rank[blocks.members] = 1
    rank = np.cumsum(rank) - 1
    for blocks in spectrum.blocks:
        members, normals = blocks.members, 2 * rank[blocks.members]
        remainder = np.sqrt(np.maximum(1 - (blocks.values / norm) ** 2, 0))
        root = blocks.vectors * remainder[:, None] @ blocks.vectors.swapaxes(1, 2)
        turns = np.sqrt(spent / 2) * np.concatenate([blocks.matrices / norm, root], axis=2)
        products += [
            MatrixProduct(
                members.reshape(-1, 1), normals.reshape(-1, 1), np.full((1, 1, 1), np.sqrt(2 * spent))
            ),
            MatrixProduct(members + size, np.hstack([normals, normals + 1]), turns),
        ]
    noise = chained(products, on_lines(spectrum.basis, np.array([0, size])), 2 * size)
    return Factor(size, 2 * int(rank[-1] + 1), noise, []), spent * is_coupled(relative)


def _in_units_of(factor: Factor, units: Array) -> Factor:
    """Each spin's x and theta multiplied by its own unit."""
    if np.ptp(units) == 0:
        return replace(factor, noise=[scaled(factor.noise[0], units[0]), *factor.noise[1:]])
    last = [replace(p, weights=p.weights * units[p.outputs % factor.size, None]) for p in factor.noise[-1]]
    return replace(factor, noise=[*factor.noise[:-1], last])


def plan_monitoring(
    coupling: Matrix, rates: Array, geometry: Geometry | None
) -> tuple[float, Factor, Array] | None:
    """The share f, the noise and the rates spent, where `rates` are each spin's G per unit of duration."""
    relative, labels = _relative(coupling, rates), block_labels(coupling)
    if relative is None or (share := min(_share(_threshold(relative, labels)), 1.0)) < _LEAST_SHARE:
        return None
    ways, largest_dense = [], LARGEST_DENSE
    bonds_cost = _NORMAL_COST * relative.nnz
    dense_cost = 2 * (np.bincount(labels) ** 2).sum() + 2 * _NORMAL_COST * len(labels)
    if largest_block(labels) > LARGEST_DENSE or bonds_cost < dense_cost:
        vector, threshold = _perron_vector(relative)
        if share * threshold <= 1 + 2 * _ROUNDING:
            ways.append(_by_bonds(relative, share, vector))
            # Only waves could be cheaper still.
            largest_dense = 0
    if spectrum := cheapest_spectrum(relative, labels, geometry, largest_dense):
        ways.append(_by_eigenmodes(relative, share, spectrum))
    factor, spent = min(ways, key=lambda way: cost(way[0].noise) + _NORMAL_COST * way[0].normals)
    return share, _in_units_of(factor, np.sqrt(rates)), np.minimum(spent, 1) * rates


def build_monitoring(share: float, factor: Factor, spent: Array, layer: Factor, kicked: Array) -> Monitoring:
    """The kernels' tables for what `plan_monitoring` gives, with the mean field of the `layer`."""
    whole = replace(factor, mean_field=layer.times(share).mean_field)
    mixing, work_rows = build_mixing([whole], kicked, [(np.zeros(0, BLOCK), np.zeros(0, int))])
    return Monitoring(share, mixing, work_rows, record_variance=2 * spent, spent=spent)


def affordable_rates(model: Model, largest_factor: float) -> Array:
    """Each site's G per unit of the duration of a layer whose schedule is at most `largest_factor`."""
    if model.decoherence is None or largest_factor == 0:
        return np.zeros(model.n_sites)
    return 2 * model.decoherence.dephasing / largest_factor


def paid_share(model: Model, tiles: list[Array], end: float = np.inf) -> float:
    """The dephasing over its threshold for these tiles, up to the time `end`; 0 if it can pay for nothing."""
    if model.decoherence is None or not model.n_sites:
        return 0.0
    layer = split_into_layers(model)[dissipative_layer(model)]
    crossing = crosses_tiles(tile_labels(tiles), layer.bonds)
    coupling = coupling_matrix(model.n_sites, layer.bonds[crossing], layer.strengths[crossing])
    relative = _relative(coupling, affordable_rates(model, layer.schedule.largest(0, end)))
    return 0.0 if relative is None else _share(_threshold(relative, block_labels(relative)))


def is_fully_paid(model: Model, tiles: list[Array], end: float = np.inf) -> bool:
    """Whether dephasing pays for every bond between the tiles, so that trajectories have no weights."""
    if model.decoherence is None or not model.n_sites:
        return False
    labels, paying = tile_labels(tiles), dissipative_layer(model)
    others = (layer for index, layer in enumerate(split_into_layers(model)) if index != paying)
    return (
        not any(crosses_tiles(labels, layer.bonds).any() for layer in others)
        and paid_share(model, tiles, end) >= 1
    )
