"""A sweep in one figure: its points' magnetisation at one common time, and how far they reach."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcspin.errors import InputError
from hpcspin.job.matching import SEED
from hpcspin.plotting import panels, style
from hpcspin.plotting.curves import Curve
from hpcspin.results.result import FAILURE, curve_of, has_breakdown
from hpcspin.results.sweep_summary import mean_and_error, seed_groups
from hpcspin.results.sweeps import Sweep
from hpcspin.results.tables import describe_point, swept_cell

_SPINS = ("mx", "mz")
_LONGEST_TICK, _MOST_TICKS = 16, 12
_MARKERS: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linewidth": 1.1, "capsize": 2}
_FAILED_MARK: dict[str, Any] = {"color": style.FAILURE_COLOUR, "marker": "x", "linestyle": "", "zorder": 5}


@dataclass(frozen=True)
class _Point:
    trusted_time: float
    breakdown_time: float
    end: float
    times_to_draw: dict[str, bool]
    has_failed: bool
    spins: dict[str, Curve]

    @property
    def reach(self) -> float:
        return self.end if self.spins["mz"].approximate.any() else self.trusted_time

    @property
    def has_local_weights(self) -> bool:
        """Whether some trusted value has them; a job that allows them may never need them."""
        return any(spin.local is not None and spin.local[spin.trusted].any() for spin in self.spins.values())


# The points of one line by their place on the axis; those in one place differ in their seed.
_Line = dict[float, list[_Point]]


def _is_numeric(values: tuple[Any, ...]) -> bool:
    return all(type(swept_cell(value)) in (int, float) for value in values)


def _axis_key(lists: dict[str, tuple[Any, ...]]) -> str:
    """The longest list of numbers; the seed only if nothing else is swept."""
    return max(lists, key=lambda key: (key != SEED, _is_numeric(lists[key]), len(lists[key])))


def _lines(sweep: Sweep, key: str) -> dict[str, _Line]:
    points = {}
    for index, result in sweep.sampled():
        spins = {name: curve_of(result, name) for name in _SPINS}
        times = result.trusted_time, result.breakdown_time, result.time[-1]
        to_draw = {
            "trusted_time": not result.is_approximate and result.trusted_time < result.time[-1],
            "breakdown_time": has_breakdown(result),
        }
        points[index] = _Point(*times, to_draw, result.has_failed, spins)
    listed = (sweep.job.sweep or {})[key]
    numeric = _is_numeric(listed)
    lines: dict[str, _Line] = defaultdict(dict)
    for group in [[index] for index in points] if key == SEED else seed_groups(sweep.job):
        values = sweep.points[group[0]][0]
        label = describe_point({name: value for name, value in values.items() if name not in (key, SEED)})
        place = swept_cell(values[key]) if numeric else listed.index(values[key])
        if found := [points[index] for index in group if index in points]:
            lines[label][place] = found
    return {label: dict(sorted(line.items())) for label, line in lines.items()}


def _draw_spin(axes: Axes, line: _Line, colour: Any, name: str, time: float) -> None:
    rows = []
    for seeds in line.values():
        curves = [point.spins[name] for point in seeds]
        values, errors, deviations, approximate, failed = np.transpose([_at(time, curve) for curve in curves])
        # More seeds shrink the error, but not the deviation.
        error = math.hypot(*errors) / len(curves)
        rows.append((values.mean(), error, deviations.mean(), approximate.any(), failed.any()))
    places, (means, errors, deviations, approximate, failed) = (
        np.array(list(line)),
        map(np.array, zip(*rows, strict=True)),
    )
    if approximate.any():
        widths = deviations + 2 * errors
        axes.plot(places, means, color=colour, **panels.APPROXIMATE_LINE)
        axes.fill_between(places, means - widths, means + widths, color=colour, **panels.APPROXIMATE_BAND)
        hollow: dict[str, Any] = _MARKERS | {"linestyle": "", "markerfacecolor": "white"}
        axes.errorbar(places[approximate], means[approximate], widths[approximate], color=colour, **hollow)
        axes.plot(places[failed], means[failed], **_FAILED_MARK)
    axes.errorbar(places, np.where(approximate, np.nan, means), errors, color=colour, **_MARKERS)


def _at(time: float, curve: Curve) -> list[float]:
    """The value, error and deviation, and above zero if it is approximate and if it has failed."""
    series = curve.values, curve.errors, curve.series.deviation, curve.approximate, curve.failed
    return [float(np.interp(time, curve.time, each)) for each in series]


def _draw_times(axes: Axes, line: _Line, colour: Any, name: str) -> bool:
    """Returns whether a point never broke down. It is drawn at the least that its mean can be."""
    unbounded = False
    means, errors = np.array([mean_and_error([getattr(p, name) for p in seeds]) for seeds in line.values()]).T
    for (place, seeds), mean in zip(line.items(), means, strict=True):
        if math.isinf(mean):
            least = np.mean([min(point.breakdown_time, point.end) for point in seeds])
            axes.plot(place, least, "^", color=colour, markerfacecolor="none")
            unbounded = True
    axes.errorbar(list(line), np.where(np.isinf(means), np.nan, means), errors, color=colour, **_MARKERS)
    return unbounded


def plot_sweep(sweep: Sweep) -> Figure:
    lists = sweep.job.sweep or {}
    key = _axis_key(lists)
    lines = _lines(sweep, key)
    points = [point for line in lines.values() for seeds in line.values() for point in seeds]
    if not points:
        raise InputError(f"No point of {sweep.folder} has samples yet. Resume the sweep.")
    common = min(point.reach for point in points)
    spins = _SPINS if common > 0 else ()
    times = tuple(name for name in points[0].times_to_draw if any(p.times_to_draw[name] for p in points))
    figure = style.new_figure(5.8, 1.6 * len(spins + times) + 0.6)
    column = figure.subplots(len(spins + times), sharex=True, squeeze=False)[:, 0]

    entries, unbounded = [], False
    for (label, line), colour in zip(lines.items(), style.distinct_colours(len(lines)), strict=True):
        for axes, name in zip(column, spins + times, strict=True):
            if name in spins:
                _draw_spin(axes, line, colour, name, common)
            else:
                unbounded |= _draw_times(axes, line, colour, name)
        if label:
            entries.append((Line2D([], [], color=colour, marker="o", markersize=3.5), label))
    colour = "0.3" if entries else style.COLOURS[0]
    if any(_at(common, point.spins["mz"])[3] for point in points if spins):
        entries.append(panels.approximate_entry(colour))
    if any(_at(common, point.spins["mz"])[4] for point in points if spins):
        entries.append((Line2D([], [], **_FAILED_MARK), "approximation failed"))
    if local := sum(point.has_local_weights for point in points):
        entries.append((Line2D([], [], ls=""), f"{local} of {len(points)} points use local weights"))
    if unbounded:
        entries.append((Line2D([], [], color="0.3", marker="^", mfc="none", ls=""), "later than this"))

    for axes, name in zip(column, spins + times, strict=True):
        style.tidy(axes)
        if name in spins:
            style.label_dataset(axes.yaxis.label, points[0].spins[name].layout, f" at $t = {common:g}$")
        else:
            axes.set_ylabel(name.replace("_", " "))
            axes.set_ylim(0, 1.1 * axes.dataLim.y1 or 1)
    style.write_literally(column[-1].xaxis.label, key)
    if not _is_numeric(lists[key]):
        ticks = [str(swept_cell(value))[:_LONGEST_TICK] for value in lists[key]]
        if len(set(ticks)) < len(ticks):
            ticks = [f"value {number}" for number in range(len(ticks))]
        places = range(0, len(ticks), math.ceil(len(ticks) / _MOST_TICKS))
        column[-1].set_xticks(places, ticks[:: places.step], parse_math=False, rotation=30 * (len(ticks) > 4))
    figure.align_ylabels()
    style.legend_above(figure, entries)
    if failures := sum(point.has_failed for point in points):
        style.warn_below(figure, [f"{FAILURE} at {failures} of {len(points)} points."])
    return figure
