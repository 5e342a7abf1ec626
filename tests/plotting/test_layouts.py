"""Each kind of dataset gets the picture that its layout asks for."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import QuadMesh

import hpcspin
from hpcspin.results.tables import result_table, to_csv
from tests.fixtures.samples import small_job

PI = np.pi
PATCH = {"kind": "square", "size": [3, 2], "periodic": False}


def solve(lattice, state="+x", **observables):
    job = small_job(
        lattice=lattice, couplings={"xx": 1, "yy": 1, "power": 3}, method={}, initial__state=state
    )
    return hpcspin.run(job.updated({"observables": observables, "time.end": 0.6}))


@pytest.fixture(scope="module")
def result():
    path = [[0, 0], [PI / 2, 0], [PI, 0], [PI, PI / 2], [PI, PI]]
    operators = {"Corner": "x0 x5", "loschmidt_like": "z1"}
    return solve(PATCH, measure=["squeezing", "site_magnetisation"], wavevectors=path, operators=operators)


def test_squeezing_and_its_reference_are_in_decibels(result, tmp_path):
    (tmp_path / "earlier.csv").write_text(to_csv(result_table(result)))
    (axes,) = result.plot("squeezing", compare={"earlier": tmp_path / "earlier.csv"}).axes
    assert "(dB)" in axes.get_ylabel() and result["squeezing"][-1] < 0.9
    for line in axes.lines[:2]:
        np.testing.assert_allclose(10 ** (line.get_ydata() / 10), result["squeezing"])


def test_a_named_product_is_a_curve_under_its_own_name(result, tmp_path):
    (tmp_path / "earlier.csv").write_text("Time,Corner\n0,1\n1,2\n")
    (axes,) = result.plot(compare={"earlier": tmp_path / "earlier.csv"}).axes
    assert axes.get_ylabel() == "Corner = <x0 x5>" and not axes.yaxis.label.get_parse_math()
    assert [line.get_ydata().tolist() for line in axes.lines] == [result["Corner"].tolist(), [1, 2]]


def test_a_structure_factor_is_drawn_along_its_path(result):
    (axes,) = result.plot("szz").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["(0, 0)", "(π, 0)", "(π, π)"]
    last = axes.containers[-1].lines[0]
    np.testing.assert_allclose(last.get_xydata(), np.column_stack([np.arange(5) * PI / 2, result["szz"][-1]]))


def test_a_single_wavevector_is_drawn_against_time():
    result = solve({"kind": "chain", "size": 4}, wavevectors=[[PI]])
    (axes,) = result.plot("sxx").axes
    assert axes.lines[0].get_xydata().tolist() == np.column_stack([result.time, result["sxx"]]).tolist()


def test_a_planar_lattice_is_shown_at_trusted_times_in_its_true_places():
    result = solve(
        {"kind": "kagome", "size": [2, 1], "periodic": False}, "neel", measure="site_magnetisation"
    )
    result = replace(result, trusted_times={"mz_site": result.time[3]})
    grid = result.plot("mz_site").axes
    assert [axes.get_title() for axes in grid] == ["$t = 0$", "$t = 0.1$", "$t = 0.2$", "$t = 0.3$"]
    (cells,) = grid[-1].collections
    centres = [path.vertices[:-1].mean(axis=0) for path in cells.get_paths()]
    np.testing.assert_allclose(centres, result.job.lattice.build().coordinates(), atol=1e-12)
    assert cells.get_array().tolist() == result["mz_site"][3].tolist()
    assert grid[0].figure._repr_png_().startswith(b"\x89PNG")


def test_a_solid_keeps_the_map_of_site_against_time():
    result = solve({"kind": "cubic", "size": 2, "periodic": False}, measure="site_magnetisation")
    assert isinstance(result.plot("mx_site").axes[0].collections[0], QuadMesh)


def test_the_default_figure_has_something_of_every_observable(result):
    labels = [axes.get_ylabel() for axes in result.plot().axes]
    assert len(labels) == 6 + 4 + 1 and "loschmidt_like = <z1>" in labels


def test_a_strip_shows_where_weights_are_local(result):
    rungs = {"mx": np.array([1, 1, 1, 0, 0, 0, 0])}
    result = replace(result, weights="local", rung_labels=("own", "whole"), rungs=rungs)
    assert not result.plot("mx").axes[0].patches
    figure = result.plot("mx", "weights")
    local, whole = figure.axes[0].patches
    assert (whole.get_x(), local.get_x(), local.get_width()) == pytest.approx((0, 0.25, 0.35))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["whole weights", "local weights"]


def test_tables_follow_the_layouts_too(result):
    table = result_table(result, ["SZZ", "corner"])
    assert list(table) == [
        "time",
        "wavevector",
        "kx",
        "ky",
        "szz",
        "szz_error",
        "Corner",
        "Corner_error",
        "trusted",
    ]
    assert [column[8] for column in table.values()][:5] == [0.1, 3, PI, PI / 2, result["szz"][1, 3]]
    assert "loschmidt_trusted" not in result_table(result, ["loschmidt_like"])
    with pytest.raises(hpcspin.InputError, match="by wavevector and mz_site is by site"):
        result_table(result, ["szz", "mz_site"])
