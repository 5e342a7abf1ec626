import numpy as np
import pytest

from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.model import Lattice, largest_tile, tiles


def lattice_of(kind, *size):
    return Lattice(kind, size, (True,) * len(size))


@pytest.mark.parametrize(
    ("lattice", "shape", "sizes"),
    [
        (lattice_of("chain", 10), (4,), [3, 3, 4]),
        (lattice_of("chain", 101), (8,), [7] * 3 + [8] * 10),
        (lattice_of("chain", 5), (99,), [5]),
        (lattice_of("custom", 5), (2,), [1, 2, 2]),
        (lattice_of("square", 5, 5), (4, 4), [4, 6, 6, 9]),
        (lattice_of("cubic", 2, 2, 3), (2, 1, 3), [6, 6]),
        (lattice_of("kagome", 2, 2), (1, 1), [1] * 12),
        (lattice_of("kagome", 2, 2), (2, 1), [6, 6]),
    ],
)
def test_tiles_partition_the_lattice_evenly(lattice, shape, sizes):
    pieces = tiles(lattice, shape)
    assert sorted(map(len, pieces)) == sizes
    assert sorted(np.concatenate(pieces)) == list(range(lattice.n_sites))
    assert largest_tile(lattice, shape) == max(sizes)


def test_tiles_are_blocks_of_whole_cells():
    square = tiles(lattice_of("square", 2, 4), (2, 2))
    assert [tile.tolist() for tile in square] == [[0, 1, 4, 5], [2, 3, 6, 7]]
    honeycomb = tiles(lattice_of("honeycomb", 2, 2), (2, 1))
    assert [tile.tolist() for tile in honeycomb] == [[0, 1, 4, 5], [2, 3, 6, 7]]


def test_the_largest_tile_needs_no_sites():
    assert largest_tile(lattice_of("cubic", 10**5, 10**5, 10**5), (2, 2, 4)) == 16


@pytest.mark.parametrize(("kind", "spins"), [("honeycomb", 2), ("kagome", 3)])
def test_a_tile_can_be_one_unit_cell(kind, spins):
    lattice = lattice_of(kind, 2, 3)
    np.testing.assert_array_equal(tiles(lattice, "cell"), np.arange(6 * spins).reshape(6, spins))
    assert largest_tile(lattice, "cell") == spins


def model_of(lattice, coupling=None, **tables):
    couplings = [{"zz": 1.0, **(coupling or {})}]
    return build_model(
        Job.from_dict({"lattice": lattice, "couplings": couplings, "time": {"end": 1}, **tables})
    )


def as_sets(pieces):
    return {frozenset(tile.tolist()) for tile in pieces}


@pytest.mark.parametrize("coupling", [{}, {"power": 3.0}], ids=str)
@pytest.mark.parametrize(("size", "shape"), [([8, 8], (2, 2)), ([9, 9], (3, 3)), ([4, 4, 4], (2, 2, 2))])
def test_shuffled_coordinates_get_the_tiles_of_the_built_in_lattice(size, shape, coupling):
    lattice = lattice_of("square" if len(size) == 2 else "cubic", *size)
    order = np.random.default_rng(0).permutation(lattice.n_sites)
    model = model_of({"kind": "custom", "positions": lattice.coordinates()[order].tolist()}, coupling)
    assert as_sets(order[tile] for tile in tiles(model, (np.prod(shape),))) == as_sets(tiles(lattice, shape))


@pytest.mark.parametrize("coupling", [{}, {"power": 1.0}], ids=str)
@pytest.mark.parametrize("most", [2, 4, 7])
def test_consecutive_sites_stay_together_where_they_are_as_good(most, coupling):
    model = model_of({"kind": "custom", "positions": [[x] for x in range(41)]}, coupling)
    assert as_sets(tiles(model, (most,))) == as_sets(tiles(model.lattice, (most,)))


@pytest.mark.parametrize("shape", [(1, 1, 2), (1, 2, 2), (2, 2, 2)])
def test_close_pairs_of_a_dilute_ensemble_share_a_tile(shape):
    whole = model_of(
        {"kind": "cubic", "size": [10] * 3, "periodic": False}, {"power": 3.0}, disorder={"filling": 0.03}
    )
    model = whole.with_drawn_bonds(np.random.default_rng(0))
    pieces = tiles(model, shape)
    assert sorted(np.concatenate(pieces)) == list(range(model.n_sites))
    assert max(map(len, pieces)) == np.prod(shape)
    places = model.lattice.coordinates()[model.sites]
    close = np.linalg.norm(places[:, None] - places, axis=2) < 1.5
    alone = [{i, j} for i, j in np.argwhere(np.triu(close, 1)) if close[i].sum() == close[j].sum() == 2]
    assert alone and all(any(pair <= tile for tile in as_sets(pieces)) for pair in alone)
