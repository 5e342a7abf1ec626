"""A figure of one or more runs and references: which panels it has, and where; or one panel alone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hpcspin.errors import InputError
from hpcspin.observables.datasets import WEISS, resolve_names
from hpcspin.observables.norm import NORM
from hpcspin.plotting import panels, snapshots, style
from hpcspin.plotting.curves import Curve, Curves

_REFERENCE_DASHES = ((0, (4, 3)), "-.", (0, (8, 2)), (0, (2, 1)))
_PANELS_PER_COLUMN, _MOST_PANELS, _MOST_STRIPS = 4, 24, 4
_WAVEVECTOR_HEIGHT = 2.3
# Asked for like an observable, it marks the panels where their weights are local.
_WEIGHTS = "weights"

TimePanel = Callable[[Axes], None]


def offered(sources: Sequence[Curves]) -> list[str]:
    names = [name for source in sources for name in source.by_name]
    names += [WEISS for source in sources if source.weiss]
    return list(dict.fromkeys(names))


def _is_blank(curve: Curve) -> bool:
    """Whether no trusted or approximate value stands out from zero."""
    return not (abs(curve.values) > 5 * curve.errors + 1e-6)[curve.meaningful].any()


def _default_names(sources: Sequence[Curves], runs: Sequence[Curves]) -> list[str]:
    """What the references can be compared with; without any, something of every observable.

    Where one dataset tells enough it is the observable's last: the Loschmidt rate, or the z component of
    a map unless that is blank.
    """
    available = offered(runs)
    if references := [source for source in sources if source.reference]:
        return [name for name in offered(references) if name in available]
    lines: dict[str, str] = {}
    maps: dict[str, str] = {}
    for run in runs:
        for name, curve in run.by_name.items():
            if curve.values.ndim > 1:
                if curve.layout.observable not in maps or not _is_blank(curve):
                    maps[curve.layout.observable] = name
            elif name != NORM:
                lines[curve.layout.observable if curve.layout.trust == "return" else name] = name
    map_names = list(maps.values()) if len(sources) == 1 else []
    line_names = list(lines.values())[: _MOST_PANELS - len(map_names)]
    return (line_names + map_names) or available


@dataclass(eq=False)
class _Pen:
    """How the curves of one run or reference look."""

    source: Curves
    colour: Any
    dashes: Any
    line: Line2D | None = None  # the last that it drew, for the legend


class Plot:
    """The panels of a figure, and what they add to its legend."""

    def __init__(self, sources: Sequence[Curves], marks_weights: bool = False) -> None:
        self._marks_weights = marks_weights
        runs = [source for source in sources if not source.reference]
        references = [source for source in sources if source.reference]
        self.pens = [
            _Pen(run, colour, "-")
            for run, colour in zip(runs, style.distinct_colours(len(runs)), strict=True)
        ]
        self.pens += [
            _Pen(table, "black", dashes) for table, dashes in zip(references, cycle(_REFERENCE_DASHES))
        ]
        self.runs = runs or references
        times = [curve.time for run in self.runs for curve in run.by_name.values()]
        times += [run.weiss.time for run in runs if run.weiss]
        if not times:
            raise InputError("There is nothing to draw: no samples have been taken yet. Resume the run.")
        self.end = max(time[-1] for time in times)
        if any(run.pauli != runs[0].pauli for run in runs):
            raise InputError("These runs differ in convention, spin or pauli, so they cannot share an axis.")
        self.time_panels: list[TimePanel] = []
        self.snapshot_rows: list[tuple[Curve, str]] = []  # each with its title
        self.untrusted_lines = self.untrusted_maps = self.weight_strips = self.fades = False
        self.lines: list[Curve] = []  # all that were drawn against time

    def add(self, name: str) -> None:
        """Only curves can be overlaid. For anything else each run gets its own panel."""
        if name == WEISS:
            self.time_panels += [
                partial(panels.draw_weiss, run.weiss, axis, self.title(run))
                for run in self.runs
                if run.weiss
                for axis in run.coupled_axes
            ]
            return
        curves = [(run.by_name[name], self.title(run)) for run in self.runs if name in run.by_name]
        if any(curve.values.ndim == 1 for curve, _ in curves):
            self.time_panels.append(partial(self.draw_lines, name))
        for curve, title in curves:
            if snapshots.has_snapshots(curve):
                self.snapshot_rows.append((curve, title))
            elif curve.values.ndim > 1:
                self.time_panels.append(partial(self.draw_map, curve, title))
            if curve.values.ndim > 1 and (snapshots.is_planar(curve) or not snapshots.has_snapshots(curve)):
                self.fades |= bool(panels.is_noise(curve)[1:].any())

    def title(self, run: Curves) -> str:
        return run.label if len(self.pens) > 1 else ""

    def draw_lines(self, name: str, axes: Axes) -> None:
        drawn = {
            pen: curve
            for pen in self.pens
            if (curve := pen.source.by_name.get(name)) and curve.values.ndim == 1
        }
        panels.fit_range(axes, list(drawn.values()), self.end, (0.985, 1.015) if name == NORM else ())
        for pen, curve in drawn.items():
            pen.line = panels.draw_curve(axes, curve, pen.colour, pen.dashes)
            self.untrusted_lines |= not curve.meaningful.all()
            self.lines.append(curve)
        # The runs have the first pens. Where there is no run, the references stand in.
        of_runs = [curve for pen, curve in drawn.items() if pen in self.pens[: len(self.runs)]]
        panels.shade_untrusted(axes, of_runs)
        panels.shade_failed(axes, list(drawn.values()))
        with_local_weights = [
            pen for pen, curve in drawn.items() if curve.local is not None and self._marks_weights
        ]
        for row, pen in enumerate(with_local_weights[:_MOST_STRIPS]):
            panels.mark_weights(axes, drawn[pen], pen.colour, row)
            self.weight_strips = True
        if name == NORM:
            panels.mark_breakdown_band(axes)
        if of_runs[0].layout.decibels:
            axes.axhline(0, **panels.GUIDE_LINE)
        style.label_dataset(axes.yaxis.label, of_runs[0].layout)

    def draw_map(self, curve: Curve, title: str, axes: Axes) -> None:
        panels.draw_map(axes, curve)
        self.untrusted_maps |= not curve.meaningful.all()
        if self._marks_weights and curve.local is not None:
            panels.mark_weights(axes, curve, "black")
            self.weight_strips = True
        style.set_title(axes, title)

    def legend_entries(self) -> list[tuple[Any, str]]:
        used = [pen for pen in self.pens if pen.line]
        entries: list[tuple[Any, str]] = [(pen.line, pen.source.label) for pen in used if pen.source.label]
        colour = self.pens[0].colour if len(used) == 1 else "black"
        if any(curve.approximate.any() for curve in self.lines):
            if any(curve.trusted.any() for curve in self.lines):
                entries.append((Line2D([], [], color=colour, linewidth=1.4), "exact"))
            entries.append(panels.approximate_entry(colour))
        if any(curve.failed.any() for curve in self.lines):
            entries.append((Patch(**panels.FAILED_SHADE), "approximation failed"))
        if self.weight_strips:
            entries.append((Patch(facecolor=colour, **panels.WHOLE_STRIP), "whole weights"))
            entries.append((Patch(facecolor=colour, **panels.LOCAL_STRIP), "local weights"))
        if self.fades:
            entries.append((Patch(facecolor="0.4", alpha=panels.FADED), "faded: within two errors of zero"))
        if self.untrusted_lines:
            dots = Line2D([], [], color="0.3", **panels.UNTRUSTED_LINE)
            entries.append(((Patch(**panels.UNTRUSTED_SHADE), dots), "not trusted"))
        elif self.untrusted_maps:
            entries.append((Patch(**panels.UNTRUSTED_HATCH), "not trusted"))
        return entries


def _time_grid(n_panels: int, with_norm: bool) -> tuple[int, list[float]]:
    """The number of columns, and the height of each row in inches."""
    n_columns = 1 if n_panels <= _PANELS_PER_COLUMN else 2
    n_rows = math.ceil(n_panels / n_columns)
    heights = [2.6 if n_rows == 1 else 1.6] * n_rows
    if with_norm and n_panels % n_columns == 0:
        heights.append(1.0 if n_panels else 2.6)
    return n_columns, heights


def _draw_time_panels(plot: Plot, with_norm: bool, place: SubplotSpec) -> None:
    n_columns, heights = _time_grid(len(plot.time_panels), with_norm)
    per_column = math.ceil(len(plot.time_panels) / n_columns)
    grid: Any = place.subgridspec(len(heights), n_columns, height_ratios=heights).subplots(
        sharex=True, squeeze=False
    )
    for number, column in enumerate(grid.T):
        in_column = plot.time_panels[number * per_column : (number + 1) * per_column]
        # Where the second column has a place to spare, the one norm goes there.
        if with_norm and len(in_column) < len(column):
            in_column.append(partial(plot.draw_lines, NORM))
        for axes, panel in zip(column, in_column, strict=False):
            style.tidy(axes)
            panel(axes)
        for axes in column[len(in_column) :]:
            axes.remove()
        lowest = column[len(in_column) - 1]
        lowest.set_xlabel("time $t$")
        lowest.tick_params(labelbottom=True)
    grid[0, 0].set_xlim(0, plot.end or None)


def plot_curves(sources: Sequence[Curves], names: Sequence[str] = ()) -> Figure:
    """Panels against time, with the norm last; below them, a row for each set of snapshots."""
    plot, names = Plot(sources, _WEIGHTS in names), [name for name in names if name != _WEIGHTS]
    names = resolve_names(names, offered(plot.runs)) or _default_names(sources, plot.runs)
    for source in sources:
        if source.reference and not set(names) & set(source.by_name):
            wanted = ", ".join(names or offered(plot.runs))
            raise InputError(
                f"{source.label} has no column to draw. Name its columns time and any of {wanted}."
            )
    for name in names:
        if name != NORM:
            plot.add(name)
    if (count := len(plot.time_panels) + len(plot.snapshot_rows)) > _MOST_PANELS:
        raise InputError(f"That makes {count} panels; the limit is {_MOST_PANELS}. Name fewer results.")
    shows_norm = any(NORM in run.by_name and run.shows_norm for run in plot.runs)
    with_norm = NORM in names or (shows_norm and bool(plot.time_panels) and names != [WEISS])

    n_columns, row_heights = _time_grid(len(plot.time_panels), with_norm)
    width = 10 if n_columns > 1 else 7 if plot.snapshot_rows else 5.8
    heights = [sum(row_heights) + 0.5] if row_heights else []
    for curve, title in plot.snapshot_rows:
        needed = snapshots.planes_height(curve, width) if snapshots.is_planar(curve) else _WAVEVECTOR_HEIGHT
        heights.append(needed + 0.25 if title else needed)
    figure = style.new_figure(width, sum(heights))
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    places = [grid[row] for row in range(len(heights))]
    if row_heights:
        _draw_time_panels(plot, with_norm, places.pop(0))
        figure.align_ylabels()
    for (curve, title), place in zip(plot.snapshot_rows, places, strict=True):
        if snapshots.is_planar(curve):
            snapshots.draw_planes(curve, title, place)
        else:
            style.tidy(axes := figure.add_subplot(place))
            snapshots.draw_against_coordinate(curve, title, axes)
    style.legend_above(figure, plot.legend_entries())
    style.warn_below(
        figure, [f"{run.label}{': ' * bool(run.label)}{run.failure}." for run in sources if run.failure]
    )
    return figure


def _next_colour(axes: Axes) -> object:
    (probe,) = axes.plot([], [])
    probe.remove()
    return probe.get_color()


def _add_legend(axes: Axes, plot: Plot) -> None:
    """It keeps what earlier calls put there, and the user's own labelled lines."""
    entries = vars(axes).setdefault("_hpcspin_legend", {})
    entries |= {label: handle for handle, label in plot.legend_entries() if label not in entries}
    handles, labels = axes.get_legend_handles_labels()
    if shown := dict(zip(labels, handles, strict=True)) | entries:
        legend = axes.legend(list(shown.values()), [""] * len(shown), fontsize=8)
        for text, label in zip(legend.get_texts(), shown, strict=True):
            style.write_literally(text, label)


def plot_into(axes: Axes, sources: Sequence[Curves], names: Sequence[str]) -> None:
    """One observable, in axes that the user has made. A plane is at its last trusted or approximate time."""
    if not isinstance(axes, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(axes).__name__}.")
    plot = Plot(sources)
    for name in resolve_names(names, offered(plot.runs)):
        plot.add(name)
    if len(plot.time_panels) + len(plot.snapshot_rows) != 1:
        raise InputError('ax takes one panel. Name one observable, as in plot("mz", ax=ax).')
    if plot.time_panels:
        earlier = axes.get_ylim() if axes.has_data() else None
        for pen in plot.pens[: len(plot.runs)]:
            pen.colour = _next_colour(axes)
        plot.time_panels[0](axes)
        if earlier:
            axes.set_ylim(min(earlier[0], axes.get_ylim()[0]), max(earlier[1], axes.get_ylim()[1]))
        axes.set_xlabel("time $t$")
    elif snapshots.is_planar(curve := plot.snapshot_rows[0][0]):
        snapshots.draw_plane(axes, curve, int(curve.meaningful[1:].sum()), ", ")
        panels.add_colour_bar(axes, curve)
        return
    else:
        snapshots.draw_against_coordinate(curve, "", axes)
        return
    _add_legend(axes, plot)
