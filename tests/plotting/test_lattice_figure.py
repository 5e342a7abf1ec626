import io

import numpy as np
import pytest
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection

from hpcspin.job import build_model
from hpcspin.model import tiles
from hpcspin.plotting.lattice_figure import plot_lattice
from tests.fixtures.samples import small_job


def drawn(tile, **tables):
    model = build_model(small_job(method={}, **tables))
    figure = plot_lattice(model, tiles(model, tile))
    return model, figure, {type(item): item for item in figure.axes[0].collections}


def test_bonds_tiles_and_spins_are_where_they_belong():
    model, _, parts = drawn((2, 2), lattice={"kind": "square", "size": 4}, initial__state="neel")
    halves = np.array(parts[LineCollection].get_segments())
    # A bond through the boundary is two stubs, and not a line across the picture.
    assert len(halves) == 2 * 32 and (np.linalg.norm(halves[:, 1] - halves[:, 0], axis=1) == 0.5).all()
    inside = [path.contains_points(model.lattice.coordinates()) for path in parts[PolyCollection].get_paths()]
    assert [np.flatnonzero(row).tolist() for row in inside] == [
        tile.tolist() for tile in tiles(model, (2, 2))
    ]
    assert parts[EllipseCollection].get_array().tolist()[:5] == [0.5, -0.5, 0.5, -0.5, -0.5]


def test_of_many_bonds_the_strongest_are_drawn():
    _, figure, _ = drawn((1, 1), lattice={"kind": "square", "size": 7}, couplings={"zz": -1, "power": 3})
    assert figure.legends[0].get_texts()[0].get_text() == "J < 0 (294 strongest of 1,176 bonds)"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "tables",
    [
        {"lattice": {"kind": "chain", "size": 1}},
        {"lattice": {"kind": "custom", "positions": [0, 1, 3]}, "initial__state": "+y"},
        {"lattice": {"kind": "custom", "positions": [[0, 0, 0], [0, 0, 1]]}},
    ],
)
def test_odd_lattices_can_be_drawn(tables):
    drawn((2,), **tables)[1].savefig(io.BytesIO(), dpi=20)
