import numpy as np
import pytest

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
