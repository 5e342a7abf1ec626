"""Panels that show a few chosen times: a plane of sites or vectors, and curves against k or the distance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Rectangle

from hpcspin.arrays import Array
from hpcspin.plotting import panels, style
from hpcspin.plotting.curves import Curve, wavevector_text
from hpcspin.plotting.panels import colour_scale, drawable

_SNAPSHOTS, _MOST_CORNER_LABELS = 4, 8
# A lattice that is this much wider than high has its snapshots one below the other.
_STACKING_ASPECT = 2.5
_SYMBOLS = {"wavevector": "k_{}", "displacement": "d_{}"}
_MARKERS: dict[str, Any] = {"marker": "o", "markersize": 3, "linewidth": 1.2}


def _varying_axes(places: Array) -> Array:
    extents = np.ptp(places, axis=0)
    return np.flatnonzero(extents > 1e-9 * extents.max())


def _is_grid(plane: Array) -> bool:
    """Whether the points (n, 2) are all the combinations of some x and some y."""
    n_x, n_y = (len(np.unique(along.round(9))) for along in plane.T)
    return min(n_x, n_y) > 1 and n_x * n_y == len(plane)


def is_planar(curve: Curve) -> bool:
    """Whether the curve's sites or displacements lie in a plane, or its wavevectors fill one."""
    if curve.places is None or curve.values.ndim < 2 or len(axes := _varying_axes(curve.places)) != 2:
        return False
    plane = curve.places[:, axes]
    return "wavevector" not in curve.layout.dimensions or (len(plane) > 4 and _is_grid(plane))


def has_snapshots(curve: Curve) -> bool:
    """Whether it is drawn at a few times, and not against time."""
    return is_planar(curve) or curve.layout.dimensions[-1] in ("wavevector", "displacement")


def chosen_outputs(curve: Curve) -> Array:
    """Evenly spaced over the trusted and approximate times, or over all if that is only the start."""
    count, last_trusted = curve.meaningful.sum(), curve.trusted.sum() - 1
    outputs = style.evenly_spaced(count if count > 1 else len(curve.time), _SNAPSHOTS)
    if last_trusted > 0:
        # However short the exact window, it is seen.
        outputs[1] = min(outputs[1], last_trusted)
    return outputs


def _caption(curve: Curve, output: int, separator: str) -> str:
    caption = f"$t = {curve.time[output]:.4g}$"
    if curve.approximate[output]:
        standing = "approximation failed" if curve.failed[output] else "approximate"
        return separator.join([caption, standing, panels.deviation_text(curve, output)])
    if not curve.trusted[output]:
        return f"{caption}{separator}not trusted"
    if curve.local is None:
        return f"{caption}{separator}exact" if curve.approximate.any() else caption
    return f"{caption}{separator}{'local' if curve.local[output] else 'whole'} weights"


def _cells(curve: Curve) -> Array:
    """The outline of each entry, (entry, corner, 2): rectangles on a grid, and discs elsewhere."""
    assert curve.places is not None
    plane = curve.places[:, _varying_axes(curve.places)]
    if _is_grid(plane):
        steps = [np.diff(np.unique(along.round(9))).min() for along in plane.T]
        outline = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * steps / 2
    else:
        outline = style.circle(style.typical_spacing(plane) / 2, 20)
    return np.asarray(plane[:, None] + outline)


def planes_height(curve: Curve, width: float) -> float:
    """The inches that `draw_planes` needs, in a figure of this width."""
    wide, high = np.ptp(_cells(curve), axis=(0, 1))
    count, usable = len(chosen_outputs(curve)), width - 1.4
    if wide > _STACKING_ASPECT * high:
        return float(count * (max(usable * high / wide, 0.2) + 0.35) + 0.4)
    return float(min(usable / count * high / wide, 3.5) + 0.85 + 0.15 * curve.approximate.any())


def draw_plane(axes: Axes, curve: Curve, output: int, separator: str) -> None:
    """The values at one time, in their true places."""
    assert curve.places is not None
    cells, symbol = _cells(curve), _SYMBOLS.get(curve.layout.dimensions[-1], "{}")
    low, high = cells.min(axis=(0, 1)), cells.max(axis=(0, 1))
    across, up = (f"${symbol.format('xyz'[axis])}$" for axis in _varying_axes(curve.places))
    values = drawable(curve.values[output])
    look = colour_scale(curve) | {"alpha": panels.opacity(curve)[output]}
    image = PolyCollection(list(cells), array=values, linewidth=0, antialiased=cells.shape[1] > 4, **look)
    image.set_rasterized(True)
    axes.add_collection(image)
    if curve.failed[output] or not curve.meaningful[output]:
        hatch = panels.FAILED_HATCH if curve.failed[output] else panels.UNTRUSTED_HATCH
        axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, **hatch))
    if curve.approximate[output]:
        axes.spines[:].set(**panels.APPROXIMATE_LINE)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel=across, ylabel=up)
    axes.set_title(_caption(curve, output, separator), fontsize=9)


def draw_planes(curve: Curve, title: str, place: SubplotSpec) -> None:
    """At a few times, on one colour scale."""
    outputs, (wide, high) = chosen_outputs(curve), np.ptp(_cells(curve), axis=(0, 1))
    stacked = bool(wide > _STACKING_ASPECT * high)
    shape = (len(outputs), 1) if stacked else (1, len(outputs))
    grid = np.array(place.subgridspec(*shape).subplots(sharex=True, sharey=True)).ravel()
    for axes, output in zip(grid, outputs, strict=True):
        draw_plane(axes, curve, output, ", " if stacked else "\n")
        axes.tick_params(labelsize=8)
        axes.label_outer()
    if stacked:
        panels.add_colour_bar(grid[-1], curve, ax=grid.tolist(), aspect=30)
    else:
        panels.add_colour_bar(grid[-1], curve, cax=grid[-1].inset_axes((1.08, 0, 0.08, 1)))
    if title:
        lift = 42 if curve.approximate.any() and not stacked else 30
        above = grid[0].annotate("", (0, 1), (0, lift), xycoords="axes fraction", textcoords="offset points")
        above.set_fontsize(9)
        style.write_literally(above, title)


def _wavevector_axis(axes: Axes, wavevectors: Array) -> Array:
    """Labels the axis, and returns each wavevector's place: its one component, or its way along the list."""
    if len(varying := _varying_axes(wavevectors)) == 1:
        axes.set_xlabel("$k$" if wavevectors.shape[1] == 1 else f"$k_{'xyz'[varying[0]]}$")
        return wavevectors[:, varying[0]]
    steps = np.diff(wavevectors, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    along = np.append(0, np.cumsum(lengths))
    turns = np.einsum("nd,nd->n", steps[1:], steps[:-1]) < 0.999 * lengths[1:] * lengths[:-1]
    corners = np.flatnonzero([True, *turns, True])
    corners = corners[style.evenly_spaced(len(corners), _MOST_CORNER_LABELS)]
    labels = [wavevector_text(wavevectors[corner]) for corner in corners]
    axes.set_xticks(along[corners], labels, rotation=30 if len(labels) > 4 else 0)
    axes.set_xlabel("wavevector $k$")
    return along


def draw_against_coordinate(curve: Curve, title: str, axes: Axes) -> None:
    """Against k or the distance: a line with error bars for each of a few times."""
    assert curve.places is not None
    outputs = chosen_outputs(curve)
    if "displacement" in curve.layout.dimensions:
        along = np.linalg.norm(curve.places, axis=1)
        axes.set_xlabel("distance $|d|$")
    else:
        along = _wavevector_axis(axes, curve.places)
    order = np.argsort(along, kind="stable")
    for output, colour in zip(outputs, style.graded_colours(len(outputs)), strict=True):
        values, errors = drawable(curve.values[output, order]), drawable(curve.errors[output, order])
        look: dict[str, Any] = {"color": colour, "linestyle": "-" if curve.trusted[output] else ":"}
        if curve.band and curve.approximate[output]:
            look["linestyle"] = panels.APPROXIMATE_LINE["linestyle"]
            low, high = (drawable(edge[output, order]) for edge in curve.band)
            axes.fill_between(along[order], low, high, color=colour, **panels.APPROXIMATE_BAND)
        axes.errorbar(along[order], values, errors, label=_caption(curve, output, "\n"), **look, **_MARKERS)
    style.legend_beside(axes)
    style.label_dataset(axes.yaxis.label, curve.layout)
    style.set_title(axes, title)
