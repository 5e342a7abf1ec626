"""The pictures of tiles and windows, from the functions that a run uses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from benchmarks.jobs import Tables, quench
from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.kernels.pairs.weights import ORDERS
from hpcspin.model import Model, tiles
from hpcspin.plotting.style import COLOURS, new_figure
from hpcspin.scheme.layout import tile_labels
from hpcspin.scheme.windows import find_windows

TILE, SIDE = (2, 2), 32
# By depth: outside all windows, in the last only, ..., in the first, and the operator's own tile.
SHADES = ("#FFFFFF", "#D3E5F2", "#85B7DA", COLOURS[0], "#000000")


def _model(side: int, couplings: Tables, periodic: bool) -> Model:
    return build_model(Job.from_dict(quench([side, side], 1.0, couplings, periodic=periodic)))


def draw_tiles() -> Figure:
    figure = new_figure(3.2, 3.4)
    axes = figure.subplots()
    model = _model(6, {"zz": 1.0}, periodic=False)
    points, cut = model.lattice.coordinates(), tiles(model, TILE)
    for tile in cut:
        corner = points[tile].min(axis=0) - 0.28
        axes.add_patch(Rectangle(corner, *(np.ptp(points[tile], axis=0) + 0.56), color="0.88", zorder=0))
    first, second = tile_labels(cut)[model.pairs].T
    exact, noisy = points[model.pairs[first == second]], points[model.pairs[first != second]]
    axes.add_collection(LineCollection(exact, colors="black", linewidths=2, label="exact"))
    axes.add_collection(LineCollection(noisy, colors=COLOURS[1], linestyles=":", linewidths=2, label="noise"))
    axes.scatter(*points.T, s=45, facecolors="white", edgecolors="black", zorder=3)
    axes.set(aspect="equal", xlim=(-0.5, 5.5), ylim=(-0.5, 5.5), xticks=[], yticks=[])
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    return figure


def _draw_windows(axes: Axes, couplings: Tables, title: str) -> None:
    model = _model(SIDE, couplings, periodic=True)
    labels = tile_labels(tiles(model, TILE))
    windows, centre = find_windows(model, labels, 1.0), labels[(SIDE + 1) * SIDE // 2]
    depths = np.maximum(windows.depths[[centre]].toarray()[0], ORDERS + 1 - windows.whole_from)
    depths[centre] = ORDERS + 1
    by_tile = depths[labels].reshape(SIDE, SIDE)[:: TILE[0], :: TILE[1]]
    colours = ListedColormap(SHADES)
    axes.pcolormesh(by_tile, cmap=colours, vmin=0, vmax=ORDERS + 1, edgecolors="0.7", linewidth=0.3)
    axes.set(title=title, aspect="equal", xticks=[], yticks=[])
    entries = [
        Patch(color=SHADES[depth], label=f"window {ORDERS + 1 - depth}: {(depths >= depth).sum() - 1} tiles")
        for depth in range(ORDERS, 0, -1)
    ]
    axes.legend(handles=entries, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)


def draw_windows() -> Figure:
    figure = new_figure(6.4, 4.3)
    short_range, long_range = figure.subplots(1, 2)
    _draw_windows(short_range, {"zz": 1.0}, "Nearest neighbours")
    _draw_windows(long_range, {"zz": 1.0, "power": 3}, "$1/r^3$")
    return figure
