"""Windows grow by coupling strength, and a support takes the union of its tiles' windows."""

import numpy as np
import pytest

import hpcspin
from hpcspin.job import build_model
from hpcspin.model import tiles
from hpcspin.scheme.layout import tile_labels
from hpcspin.scheme.windows import find_windows, support_tables


def windows_of(kind, size, tile, **coupling):
    tables = {
        "lattice": {"kind": kind, "size": size},
        "couplings": [{"zz": 1.0, **coupling}],
        "time": {"end": 1},
    }
    model = build_model(hpcspin.Job.from_dict(tables))
    return find_windows(model, tile_labels(tiles(model, tile)), 1)


def members_by_order(windows, *ends):
    supports, members = support_tables(windows, np.array([ends]), [])
    return [set(members[supports["first"][0] : stop].tolist()) for stop in supports["stops"][0]]


@pytest.mark.parametrize(
    ("kind", "size", "tile", "counts"),
    [("square", [24, 24], (2, 2), [1, 9, 21, 37]), ("chain", [100], (4,), [1, 5, 7, 9])],
)
def test_each_rung_widens_the_window(kind, size, tile, counts):
    assert list(map(len, members_by_order(windows_of(kind, size, tile), 3, 3))) == counts


def test_a_window_follows_the_bonds_and_not_the_distance():
    first = members_by_order(windows_of("chain", [120], (1,), neighbour=7), 60, 60)[1]
    assert first == {46, 53, 60, 67, 74}


def test_slow_power_laws_take_the_whole_lattice():
    assert windows_of("chain", [300], (4,), power=0.7).whole_from <= 2
    assert windows_of("chain", [300], (4,), power=6).whole_from > 3


def test_two_tiles_take_the_union_of_their_windows():
    windows = windows_of("square", [24, 24], (2, 2))
    one, other, both = (members_by_order(windows, *ends) for ends in ((3, 3), (16, 16), (3, 16)))
    assert both == [first | second for first, second in zip(one, other, strict=True)]
