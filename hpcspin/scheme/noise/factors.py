"""Square roots of a coupling matrix: real P and Q with P P^T - Q Q^T = J, and as little noise as may be.

The noise of a root is |P|^2 + |Q|^2. It is least, the trace of |J|, for the eigenmodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hpcspin.arrays import Array
from hpcspin.model.spin_groups import grown_groups
from hpcspin.scheme.modes import canonical_rotation, triangular_rotation
from hpcspin.scheme.noise.blocks import Matrix, block_labels, dense_blocks, is_coupled, largest_block
from hpcspin.scheme.noise.maps import (
    Map,
    MatrixProduct,
    chained,
    cost,
    on_lines,
    scaled,
    sparse_cost,
    sparse_map,
    transposed,
)
from hpcspin.scheme.noise.spectrum import (
    LARGEST_DENSE,
    SMALL_BLOCK,
    Geometry,
    Spectrum,
    cheapest_spectrum,
    is_irregular,
    site_spectrum,
    wave_spectrum,
)

# A block of more spins than _LONG_CHAIN is cut into pieces of _PIECE spins, if that cuts less than the share
# _FEW_CUTS of its couplings. A chain's noise then grows by 2%, and its cost per site stops growing.
_LONG_CHAIN, _PIECE, _FEW_CUTS = 160, 48, 0.05
# A block with no symmetry that is too large for its eigenmodes is cut into pieces of this size.
_LARGE_PIECE = 1024
# For pairs, a block beyond _LARGE_PIECE is cut into compact pieces if a spin has at most _FEW_BONDS bonds.
_COMPACT_PIECE, _FEW_BONDS = 256, 30
# Eigenvalues below this share of their block's largest are rounding.
_ZERO_EIGENVALUE_SHARE = 1e-11


@dataclass(frozen=True)
class Factor:
    """All that the mixing kernel does for a J of `size` rows."""

    size: int
    normals: int
    noise: list[Map]  # from unit normals g to P g, followed by Q g
    mean_field: list[Map]  # from m to J m

    def times(self, factor: float) -> "Factor":
        """That of factor * J, for a positive factor."""
        noise = [scaled(self.noise[0], np.sqrt(factor)), *self.noise[1:]]
        mean_field = [scaled(self.mean_field[0], factor), *self.mean_field[1:]]
        return replace(self, noise=noise, mean_field=mean_field)


def bond_factor(coupling: Matrix) -> Factor:
    """Two normals for every bond, shared by its two ends.

    A bond's columns are P = r (e_i + s e_j) and Q = r (e_i - s e_j), with r = sqrt(|J_ij| / 2) and s the
    sign of J_ij. Then P P^T - Q Q^T = J_ij (e_i e_j^T + e_j e_i^T).
    """
    upper = sparse.triu(coupling, 1).tocoo()
    size, count = coupling.shape[0], upper.nnz
    root, sign = np.sqrt(np.abs(upper.data) / 2), np.sign(upper.data)
    rows = np.concatenate([upper.row, upper.col, upper.row + size, upper.col + size])
    columns = np.tile(np.arange(count), 4) + np.repeat([0, 0, count, count], count)
    values = np.concatenate([root, sign * root, root, -sign * root])
    noise = sparse_map(Matrix((values, (rows, columns)), shape=(2 * size, 2 * count)))
    return Factor(size, 2 * count, [noise], [sparse_map(coupling)])


def _median(values: Array, sign: int) -> Array:
    """Along the last axis of sorted values, the c of that sign, or zero, with the least sum |value - c|."""
    n = values.shape[-1]
    median = np.clip(0, values[..., (n - 1) // 2], values[..., n // 2])
    return np.where(sign * median > 1e-9 * np.abs(values).max(axis=-1), median, 0)


def lowering_shifts(spectrum: Spectrum, sign: int, has_sides: bool) -> list[Array]:
    """For each of the spectrum's `blocks`, the c (block,) of that sign for which J - c has the least noise.

    S^2 = 1/4 along any axis, so c only turns the phase of a ket, and of its bra alike. A bipartite block has
    c = 0, and must keep it for its gauge. A basis mixes the blocks of J, so they then share one c.
    """
    if not spectrum.basis:
        return [_median(blocks.values, sign) for blocks in spectrum.blocks]
    shift = 0.0 if has_sides else _median(np.sort(spectrum.values), sign)
    return [np.full(len(blocks.values), shift) for blocks in spectrum.blocks]


def _roots(spectrum: Spectrum, shifts: list[Array], paired: bool) -> Iterator[tuple[Array, Array, Array]]:
    """Members (block, n), P (block, n, p) and Q (block, n, q), for blocks that agree in n, p and q."""
    rotation = triangular_rotation if paired else canonical_rotation
    for blocks, shift in zip(spectrum.blocks, shifts, strict=True):
        n, values = blocks.members.shape[1], blocks.values - shift[:, None]
        zero = _ZERO_EIGENVALUE_SHARE * np.abs(blocks.values).max(axis=1, keepdims=True)
        # One number for each block's counts p of positive and q of negative eigenvalues.
        ranks = (values > zero).sum(axis=1) * (n + 1) + (values < -zero).sum(axis=1)
        for rank in np.unique(ranks):
            (p, q), alike = divmod(rank, n + 1), ranks == rank
            roots = []
            for kept in (slice(n - p, n), slice(q)):
                modes, sizes = blocks.vectors[alike, :, kept], np.sqrt(np.abs(values[alike, None, kept]))
                roots.append(modes * sizes @ rotation(modes) if modes.size else modes)
            yield blocks.members[alike] if len(alike) > 1 else blocks.members, roots[0], roots[1]


def _mean_field(coupling: Matrix, spectrum: Spectrum, shifts: list[Array]) -> list[Map]:
    """(J - c) m through the spectrum's blocks, or row by row if that is cheaper."""
    size, basis, diagonal, products = spectrum.size, spectrum.basis, np.zeros(spectrum.size), []
    for blocks, shift in zip(spectrum.blocks, shifts, strict=True):
        identity = np.eye(blocks.members.shape[1])
        products.append(
            MatrixProduct(blocks.members, blocks.members, blocks.matrices - shift[:, None, None] * identity)
        )
        diagonal[blocks.members] = shift[:, None]
    maps = [*transposed(basis), *chained(products, basis, size)]
    if cost(maps) < sparse_cost(coupling):
        return maps
    if diagonal.any():
        diagonal = shifts[0][0] * is_coupled(coupling) if basis else diagonal
        coupling = Matrix(coupling - sparse.diags_array(diagonal))
    return [sparse_map(coupling)]


def eigenmode_factor(
    coupling: Matrix, spectrum: Spectrum, paired: bool = False, shifts: list[Array] | None = None
) -> Factor:
    """P = T V sqrt(lambda) over the positive eigenvalues of J - c, and Q likewise over the negative ones."""
    shifts = shifts or [np.zeros(len(blocks.values)) for blocks in spectrum.blocks]
    size, roots = spectrum.size, list(_roots(spectrum, shifts, paired))
    # Blocks take their normals in the order of their first rows, P before Q.
    counts = np.zeros(size, int)
    for members, positive, negative in roots:
        counts[members[:, 0]] = positive.shape[2] + negative.shape[2]
    first_normal, products = np.cumsum(counts) - counts, []
    for members, positive, negative in roots:
        first = first_normal[members[:, :1]]
        for rows, start, root in (
            (members, first, positive),
            (members + size, first + positive.shape[2], negative),
        ):
            if root.size:
                products.append(MatrixProduct(rows, start + np.arange(root.shape[2]), root))
    noise = chained(products, on_lines(spectrum.basis, np.array([0, size])), 2 * size)
    return Factor(size, int(counts.sum()), noise, _mean_field(coupling, spectrum, shifts))


def _cut(coupling: Matrix, piece_of: Array) -> tuple[Matrix, Matrix]:
    """The couplings within pieces, and those between pieces."""
    entries = coupling.tocoo()
    inside = piece_of[entries.row] == piece_of[entries.col]
    within, between = (
        Matrix((entries.data[kept], (entries.row[kept], entries.col[kept])), coupling.shape)
        for kept in (inside, ~inside)
    )
    return within, between


def _consecutive_pieces(coupling: Matrix, length: int) -> Array:
    return (np.cumsum(is_coupled(coupling)) - 1) // length


def _compact_pieces(coupling: Matrix) -> Array:
    upper = sparse.triu(coupling, 1).tocoo()
    ends, weights = np.stack([upper.row, upper.col], axis=1).astype(int), np.abs(upper.data)
    return grown_groups(coupling.shape[0], ends, weights, _COMPACT_PIECE)


def _cut_factor(coupling: Matrix, within: Matrix, between: Matrix, paired: bool) -> Factor:
    """The eigenmodes of the pieces, plus independent noise for the bonds between them."""
    first = eigenmode_factor(within, site_spectrum(within, block_labels(within)), paired)
    labels = block_labels(between)
    if largest_block(labels) <= (_COMPACT_PIECE if paired else _LARGE_PIECE):
        rest = eigenmode_factor(between, site_spectrum(between, labels), paired)
    else:
        rest = bond_factor(between)
    added = [replace(product, inputs=product.inputs + first.normals, adds=True) for product in rest.noise[0]]
    return Factor(first.size, first.normals + rest.normals, [first.noise[0] + added], [sparse_map(coupling)])


def _cut_chain(coupling: Matrix, labels: Array) -> tuple[Matrix, Matrix] | None:
    """The couplings within and between short pieces, if J is long and few bonds are cut."""
    if largest_block(labels) <= _LONG_CHAIN:
        return None
    within, between = _cut(coupling, _consecutive_pieces(coupling, _PIECE))
    return (within, between) if abs(between).sum() < _FEW_CUTS * abs(within).sum() else None


def independent_factor(coupling: Matrix, labels: Array, geometry: Geometry | None) -> Factor:
    """For independent kets. Stored runs are extended with these very P and Q, so the choices are fixed."""
    largest = largest_block(labels)
    if parts := _cut_chain(coupling, labels):
        return _cut_factor(coupling, *parts, paired=False)
    if largest > SMALL_BLOCK and geometry and (waves := wave_spectrum(coupling, labels, geometry)):
        return eigenmode_factor(coupling, waves)
    if largest <= LARGEST_DENSE:
        return eigenmode_factor(coupling, site_spectrum(coupling, labels))
    return _cut_factor(coupling, *_cut(coupling, _consecutive_pieces(coupling, _LARGE_PIECE)), paired=False)


def has_few_bonds(coupling: Matrix) -> bool:
    return bool(coupling.nnz <= _FEW_BONDS * np.count_nonzero(is_coupled(coupling)))


def paired_factor(
    coupling: Matrix, labels: Array, geometry: Geometry | None, shift_sign: int, has_sides: bool
) -> Factor:
    """For pairs. It is that of J - c, with the diagonal c of `lowering_shifts`."""
    short_range = has_few_bonds(coupling)
    if short_range and (parts := _cut_chain(coupling, labels)):
        return _cut_factor(coupling, *parts, paired=True)
    spectrum = cheapest_spectrum(coupling, labels, geometry, _LARGE_PIECE if short_range else LARGEST_DENSE)
    if spectrum is None:
        return _cut_factor(coupling, *_cut(coupling, _compact_pieces(coupling)), paired=True)
    return eigenmode_factor(coupling, spectrum, True, lowering_shifts(spectrum, shift_sign, has_sides))


def mean_field_factor(coupling: Matrix, labels: Array, geometry: Geometry | None) -> Factor:
    """J m alone, with no noise: bond by bond, through a symmetry of the lattice, or as dense blocks."""
    size, maps = coupling.shape[0], [sparse_map(coupling)]
    if not has_few_bonds(coupling):
        blocks = dense_blocks(coupling, labels, np.flatnonzero(is_coupled(coupling)))
        maps = min(maps, [[MatrixProduct(rows, rows, matrices) for rows, matrices in blocks]], key=cost)
        may_be_symmetric = geometry and not is_irregular(coupling)
        if may_be_symmetric and (spectrum := cheapest_spectrum(coupling, labels, geometry)):
            no_shifts = [np.zeros(len(blocks.values)) for blocks in spectrum.blocks]
            maps = min(maps, _mean_field(coupling, spectrum, no_shifts), key=cost)
    return Factor(size, 0, [[]], maps)


def noise_products(block_sizes: Array, is_banded: bool) -> float:
    """About how many products make one kick's noise. Waves cost as much as the pieces of a chain."""
    widths = np.where(block_sizes <= LARGEST_DENSE, block_sizes, _LARGE_PIECE)
    return float(block_sizes @ (np.minimum(widths, _PIECE) if is_banded else widths))
