"""The panels of a figure, each with time along the bottom: curves, space-time maps and Weiss fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hpcspin.arrays import Array
from hpcspin.observables.datasets import WeissHistory
from hpcspin.plotting import style
from hpcspin.plotting.curves import Curve

UNTRUSTED_SHADE: dict[str, Any] = {"facecolor": "0.92", "edgecolor": "none", "zorder": 0}
UNTRUSTED_LINE: dict[str, Any] = {"linestyle": ":", "linewidth": 1.1}
UNTRUSTED_HATCH: dict[str, Any] = {"facecolor": (1, 1, 1, 0.6), "edgecolor": "0.5", "hatch": "///", "lw": 0}
APPROXIMATE_LINE: dict[str, Any] = {"linestyle": (0, (3.5, 1.8)), "linewidth": 1.4}
APPROXIMATE_BAND: dict[str, Any] = {"alpha": 0.16, "linewidth": 0}
FAILED_SHADE: dict[str, Any] = {"facecolor": "#FBE9E7", "edgecolor": "none", "zorder": 0}
FAILED_HATCH: dict[str, Any] = UNTRUSTED_HATCH | {
    "facecolor": (1, 1, 1, 0.4),
    "edgecolor": style.FAILURE_COLOUR,
}
FADED = 0.2
# Among many sites some are two errors from zero by chance. Only values this far out set the colours.
_ERRORS_FROM_ZERO = 4
GUIDE_LINE: dict[str, Any] = {"color": "0.6", "linewidth": 0.6, "zorder": 1}
LOCAL_STRIP: dict[str, Any] = {"alpha": 0.85, "linewidth": 0}
WHOLE_STRIP: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_STRIP_HEIGHT = 0.03
_MOST_ITERATION_LABELS = 6

# Values far beyond breakdown can overflow the renderer.
_FAR_OFF_SCALE = 1e30
_POINTS_TO_SET_RANGE, _LARGEST_PLAUSIBLE_VALUE = 3, 2.0


def drawable(values: Array) -> Array:
    return np.where(np.abs(values) < _FAR_OFF_SCALE, values, np.nan)


def _last_trusted(curve: Curve) -> int:
    return int(np.flatnonzero(curve.trusted).max(initial=0))


def draw_curve(axes: Axes, curve: Curve, colour: Any, linestyle: Any = "-") -> Line2D:
    """A line in a band of one standard error, which goes on dashed if approximate, or else dotted.

    Set the range of the axis first: dots that stray far outside it end there, and do not streak the panel.
    """
    values, errors, last = drawable(curve.values), drawable(curve.errors), _last_trusted(curve)
    trusted = np.where(curve.trusted, values, np.nan)
    (line,) = axes.plot(curve.time, trusted, color=colour, linestyle=linestyle, linewidth=1.4)
    if errors.any():
        axes.fill_between(curve.time, trusted - errors, trusted + errors, color=colour, alpha=0.25, lw=0)
    if curve.band and curve.approximate.any():
        # From the last trusted point, so that the curve has no gap.
        later = slice(last, None)
        axes.plot(curve.time[later], values[later], color=colour, **APPROXIMATE_LINE)
        below, above = (drawable(np.where(curve.approximate, edge, values)[later]) for edge in curve.band)
        axes.fill_between(curve.time[later], below, above, color=colour, **APPROXIMATE_BAND)
        if last:
            axes.plot(curve.time[last], values[last], "o", color=colour, markersize=3.5)
    elif not curve.trusted.all():
        low, high = axes.get_ylim()
        strays = np.flatnonzero(np.abs(values[last:] - (low + high) / 2) > high - low)
        dotted = slice(last, last + strays[0] + 1 if len(strays) else None)
        axes.plot(curve.time[dotted], values[dotted], color=colour, alpha=0.8, **UNTRUSTED_LINE)
    return line


def approximate_entry(colour: Any) -> tuple[Any, str]:
    """For a legend."""
    handle = Patch(facecolor=colour, **APPROXIMATE_BAND), Line2D([], [], color=colour, **APPROXIMATE_LINE)
    return handle, "approximate ± (deviation + 2 errors)"


def shade_untrusted(axes: Axes, curves: Sequence[Curve], look: dict[str, Any] = UNTRUSTED_SHADE) -> None:
    """Marks the times at which none of the curves is trusted or approximate."""
    start = max(curve.time[np.flatnonzero(curve.meaningful).max(initial=0)] for curve in curves)
    if start < (end := max(curve.time[-1] for curve in curves)):
        axes.axvspan(start, end, **look)


def shade_failed(axes: Axes, curves: Sequence[Curve], look: dict[str, Any] = FAILED_SHADE) -> None:
    """Marks the times at which the approximation of some curve has failed."""
    for curve in curves:
        if curve.failed.any():
            axes.axvspan(_time_edges(curve)[curve.failed.argmax()], curve.time[-1], **look)


def deviation_text(curve: Curve, outputs: Array | int) -> str:
    """For a picture in colours, which has no room for a band."""
    return f"deviation ≤ {np.nan_to_num(curve.series.deviation[outputs]).max():.2g}"


def _values_to_fit(curves: Sequence[Curve], end: float, including: Sequence[float]) -> Array:
    """The trusted and approximate values with their bands; if there are hardly any, the typical ones too."""
    chosen, enough = [np.array(including)], bool(including)
    for curve in curves:
        kept = curve.meaningful & (curve.time <= end)
        values, errors = drawable(curve.values[kept]), np.nan_to_num(drawable(curve.errors[kept]))
        chosen += [values - errors, values + errors]
        enough |= len(values) >= _POINTS_TO_SET_RANGE
        if curve.band and len(finite := values[np.isfinite(values)]):
            # A band may be far wider than the curve, which must still be seen.
            room = np.ptp(finite) / 2 or np.inf
            edges = np.array(curve.band)[:, kept & curve.approximate]
            chosen.append(np.clip(edges, finite.min() - room, finite.max() + room).ravel())
    for curve in () if enough else curves:
        if len(plausible := curve.values[np.abs(curve.values) < _LARGEST_PLAUSIBLE_VALUE]):
            chosen.append(np.percentile(plausible, [10, 90]))
    joined = np.concatenate(chosen)
    return joined[np.isfinite(joined)]


def fit_range(axes: Axes, curves: Sequence[Curve], end: float, including: Sequence[float] = ()) -> None:
    values = _values_to_fit(curves, end, including)
    if len(values):
        low, high = values.min(), values.max()
        # A conserved quantity must look flat, and not show its rounding.
        margin = 0.1 * (high - low) if high - low > 1e-6 * max(abs(high), 1e-3) else 0.05
        axes.set_ylim(low - margin, high + margin)


def mark_breakdown_band(axes: Axes) -> None:
    for level in (0.99, 1.01):
        axes.axhline(level, **GUIDE_LINE)


def mark_weights(axes: Axes, curve: Curve, colour: Any, row: int = 0) -> None:
    """A strip along the top, over the trusted times: solid for local weights and pale for whole ones."""
    if curve.local is None:
        return
    edges, top = _time_edges(curve), 1 - row * _STRIP_HEIGHT
    for chosen, look in ((curve.local, LOCAL_STRIP), (~curve.local, WHOLE_STRIP)):
        changes = np.flatnonzero(np.diff(chosen & curve.trusted, prepend=False, append=False))
        for start, stop in edges[changes].reshape(-1, 2):
            axes.axvspan(start, stop, top - _STRIP_HEIGHT, top, facecolor=colour, **look)


def _time_edges(curve: Curve) -> Array:
    return np.concatenate([curve.time[:1], (curve.time[1:] + curve.time[:-1]) / 2, curve.time[-1:]])


def is_noise(curve: Curve) -> Array:
    """For each value, whether it is within two errors of zero."""
    return np.asarray(np.abs(curve.values) < 2 * curve.errors)


def opacity(curve: Curve) -> Array:
    return np.where(is_noise(curve), FADED, 1.0)


def colour_scale(curve: Curve) -> dict[str, Any]:
    """It leaves out mere noise, and a site's correlation with itself."""
    enough = curve.meaningful.sum() >= _POINTS_TO_SET_RANGE
    values = np.where(np.abs(curve.values) < _ERRORS_FROM_ZERO * curve.errors, 0, curve.values)
    values = values[curve.meaningful] if enough and values.any() else np.clip(curve.values, -1, 1)
    if curve.layout.own_site is not None and values.shape[1] > 1:
        values = np.delete(values, curve.layout.own_site, axis=1)
    limit = np.abs(values[np.isfinite(values)]).max(initial=0)
    limit = limit if limit > 1e-9 else 0.5
    colours, lowest = (style.SIGNED_COLOURS, -limit) if curve.layout.signed else (style.UNSIGNED_COLOURS, 0)
    return {"cmap": colormaps[colours].with_extremes(bad="0.6"), "norm": Normalize(lowest, limit)}


def draw_map(axes: Axes, curve: Curve) -> None:
    """Site against time."""
    sites = np.arange(curve.values.shape[1] + 1) - 0.5
    look: dict[str, Any] = colour_scale(curve) | {"alpha": opacity(curve).T}
    axes.pcolormesh(_time_edges(curve), sites, drawable(curve.values).T, rasterized=True, **look)
    shade_untrusted(axes, [curve], UNTRUSTED_HATCH)
    shade_failed(axes, [curve], FAILED_HATCH)
    if curve.approximate.any():
        start = _time_edges(curve)[curve.approximate.argmax()]
        axes.axvline(start, color="black", **APPROXIMATE_LINE)
        since = f" after $t = {curve.time[_last_trusted(curve)]:.4g}$" if curve.trusted.any() else ""
        axes.set_title(f"approximate{since}, {deviation_text(curve, curve.approximate)}", loc="right", size=9)
    axes.set_ylabel("site $j$")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    add_colour_bar(axes, curve)


def add_colour_bar(axes: Axes, curve: Curve, **place: Any) -> None:
    """Beside the axes, unless `place` has matplotlib's keywords for another."""
    place = place or {"cax": axes.inset_axes((1.02, 0, 0.03, 1))}
    bar = axes.figure.colorbar(ScalarMappable(**colour_scale(curve)), **place)
    bar.ax.tick_params(labelsize=8)
    style.label_dataset(bar.ax.yaxis.label, curve.layout)


def draw_weiss(history: WeissHistory, axis: int, title: str, axes: Axes) -> None:
    """Every iteration, on the first site where the field is not uniform."""
    count, uniform = len(history.field), history.field.shape[2] == 1
    labelled = style.evenly_spaced(count, _MOST_ITERATION_LABELS)
    for index, colour in enumerate(style.graded_colours(count)):
        label = f"{index + 1}: {history.changes[index]:.1e}" if index in labelled else None
        axes.plot(history.time, history.field[index, :, 0, axis], color=colour, lw=1.3, label=label)
    axes.set_ylabel(f"Weiss field $m^{'xyz'[axis]}{'' if uniform else '_0'}$")
    style.legend_beside(axes, "iteration: change")
    style.set_title(axes, title)
