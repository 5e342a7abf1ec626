import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import maximum_filter

import hpcspin
from benchmarks.paper import __main__ as paper
from benchmarks.paper.runs import paper_jobs
from benchmarks.pictures import save_picture


def test_every_figure_uses_the_papers_method():
    for _, job in paper_jobs():
        assert job.method.weiss in ("none", "static", "iterated")
        assert set(job.method.tile) == {1} and job.method.partners == 1


@pytest.fixture(scope="module")
def quick_run(tmp_path_factory):
    """The folder of a quick run, and the figure behind each of its pictures."""
    folder, figures = tmp_path_factory.mktemp("paper"), {}

    def save_and_keep(figure, path):
        save_picture(figure, path)
        figures[path] = figure

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "save_picture", save_and_keep)
        assert paper.main(["--quick", "--results", str(folder)]) == 0
    return folder, figures


def blank_panels(figure, path):
    """How many panels have no curve whose points are in colour in the picture. Exact curves are black."""
    with Image.open(path) as image:
        coloured = maximum_filter(np.ptp(np.asarray(image.convert("RGB"))[::-1], axis=2) > 40, size=5)

    def is_shown(line, axes):
        points = axes.transData.transform(line.get_xydata())
        in_view = (np.abs(axes.transAxes.inverted().transform(points) - 0.5) < 0.501).all(axis=1)
        pixels = figure.transFigure.inverted().transform(points[in_view]) * coloured.shape[::-1]
        columns, rows = pixels.astype(int).T
        is_data = line.get_transform() is axes.transData and len(set(columns)) > 1
        return is_data and coloured[rows, columns].mean() > 0.8

    panels = [panel for axes in figure.axes for panel in (axes, *axes.child_axes)]
    return sum(not any(is_shown(line, panel) for line in panel.lines) for panel in panels)


@pytest.mark.slow
def test_every_panel_of_the_six_figures_shows_its_curves(quick_run):
    folder, figures = quick_run
    assert list(figures) == [folder / f"paper-{number}.png" for number in range(1, 7)]
    assert [blank_panels(figure, path) for path, figure in figures.items()] == [0] * 6


@pytest.mark.slow
def test_a_picture_of_bare_axes_is_noticed(quick_run, tmp_path):
    folder, figures = quick_run
    figure = figures[folder / "paper-4.png"]
    for line in (line for axes in figure.axes for line in axes.lines):
        line.set_visible(False)
    save_picture(figure, tmp_path / "bare.png")
    assert blank_panels(figure, tmp_path / "bare.png") == 2


def test_the_table_gives_the_results_of_the_run(quick_run):
    folder, _ = quick_run
    table = (folder / "comparison.md").read_text(encoding="utf-8")
    assert f"| 2.11 | {hpcspin.load(folder / 'chain101.h5').breakdown_time:g} |" in table
    assert "| 1.128 | 1.128 |" in table and "| 1.155 | 1.155 |" in table
