"""A figure of one or more runs and references: which panels it has, and where."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hpcspin.errors import InputError
from hpcspin.plotting import panels
from hpcspin.plotting.curves import Curves
from hpcspin.plotting.style import (
    distinct_colours,
    label_observable,
    legend_above,
    new_figure,
    tidy,
    write_literally,
)
from hpcspin.results.tables import WEISS, check_names

_USUAL = ("mx", "my", "mz", "energy", "loschmidt_rate")
_USUAL_MAPS = ("mz_site", "czz")
_REFERENCE_DASHES = ((0, (4, 3)), "-.", (0, (8, 2)), (0, (2, 1)))
_PANELS_PER_COLUMN, _MOST_PANELS = 4, 24

Panel = Callable[[Axes], None]


def _offered(sources: Sequence[Curves]) -> list[str]:
    names = [name for source in sources for name in source.by_name]
    return list(dict.fromkeys(names + [WEISS] * any(source.weiss for source in sources)))


def _default_names(sources: Sequence[Curves], runs: Sequence[Curves]) -> list[str]:
    """What the references can be compared with; without any, the usual observables."""
    available = _offered(runs)
    if references := [source for source in sources if source.reference]:
        return [name for name in _offered(references) if name in available]
    usual = _USUAL + (_USUAL_MAPS if len(sources) == 1 else ())
    return [name for name in usual if name in available] or available


class _Plot:
    def __init__(self, sources: Sequence[Curves]) -> None:
        runs = [source for source in sources if not source.reference]
        references = [source for source in sources if source.reference]
        self.styles: list[tuple[Curves, Any, Any]] = [
            (run, colour, "-") for run, colour in zip(runs, distinct_colours(len(runs)), strict=True)
        ]
        self.styles += [
            (reference, "black", _REFERENCE_DASHES[index % len(_REFERENCE_DASHES)])
            for index, reference in enumerate(references)
        ]
        self.runs = runs or references
        times = [curve.time for run in self.runs for curve in run.by_name.values()]
        times += [run.weiss.time for run in runs if run.weiss]
        if not times:
            raise InputError("There is nothing to draw: no samples have been taken yet. Resume the run.")
        self.end = max(time[-1] for time in times)
        self.pauli = self.runs[0].pauli
        if any(run.pauli != self.pauli for run in runs):
            raise InputError("These runs differ in convention, spin or pauli, so they cannot share an axis.")
        self.handles: dict[int, Line2D] = {}
        self.untrusted_lines = self.untrusted_maps = False

    def draw_lines(self, name: str, axes: Axes) -> None:
        drawn = [source.by_name[name] for source, _, _ in self.styles if name in source.by_name]
        panels.fit_range(axes, drawn, self.end, (0.985, 1.015) if name == "norm" else ())
        for index, (source, colour, dashes) in enumerate(self.styles):
            if curve := source.by_name.get(name):
                self.handles[index] = panels.draw_curve(axes, curve, colour, dashes)
                self.untrusted_lines |= not curve.trusted.all()
        panels.shade_untrusted(axes, [run.by_name[name] for run in self.runs if name in run.by_name])
        if name == "norm":
            panels.mark_breakdown_band(axes)
        label_observable(axes, name, self.pauli)

    def draw_one_run(self, run: Curves, name: str, axis: int, axes: Axes) -> None:
        if name == WEISS and run.weiss:
            panels.draw_weiss(axes, run.weiss, axis)
        else:
            own_site = run.reference_site if name.startswith("c") else None
            panels.draw_map(axes, run.by_name[name], name, run.pauli, own_site)
            self.untrusted_maps |= not run.by_name[name].trusted.all()
        if len(self.styles) > 1:
            write_literally(axes.set_title("", loc="left", fontsize=9), run.label)

    def panels_of(self, name: str) -> list[Panel]:
        """Maps and Weiss fields cannot be overlaid, so each run gets its own."""
        if name == WEISS:
            return [
                partial(self.draw_one_run, run, name, axis)
                for run in self.runs
                if run.weiss
                for axis in run.coupled_axes
            ]
        mapped = [run for run in self.runs if name in run.by_name and run.by_name[name].values.ndim == 2]
        maps: list[Panel] = [partial(self.draw_one_run, run, name, 0) for run in mapped]
        return maps or [partial(self.draw_lines, name)]

    def legend_entries(self) -> list[tuple[Any, str]]:
        entries: list[tuple[Any, str]] = [
            (handle, label)
            for index, handle in sorted(self.handles.items())
            if (label := self.styles[index][0].label)
        ]
        if self.untrusted_lines:
            dots = Line2D([], [], color="0.3", **panels.UNTRUSTED_LINE)
            entries.append(((Patch(**panels.UNTRUSTED_SHADE), dots), "not trusted"))
        elif self.untrusted_maps:
            entries.append((Patch(**panels.UNTRUSTED_HATCH), "not trusted"))
        return entries


def plot_curves(sources: Sequence[Curves], names: Sequence[str] = ()) -> Figure:
    plot = _Plot(sources)
    check_names(names, _offered(plot.runs))
    names = list(dict.fromkeys(names)) or _default_names(sources, plot.runs)
    for source in sources:
        if source.reference and not set(names) & set(source.by_name):
            wanted = ", ".join(names or _offered(plot.runs))
            raise InputError(
                f"{source.label} has no column to draw. Name its columns time and any of {wanted}."
            )
    chosen = [panel for name in names if name != "norm" for panel in plot.panels_of(name)]
    if len(chosen) > _MOST_PANELS:
        raise InputError(f"That makes {len(chosen)} panels; the limit is {_MOST_PANELS}. Name fewer results.")
    sampled = any("norm" in run.by_name and not run.exact for run in plot.runs)
    with_norm = "norm" in names or (sampled and names != [WEISS])

    n_columns = 1 if len(chosen) <= _PANELS_PER_COLUMN else 2
    n_rows = -(-len(chosen) // n_columns)
    heights = [2.6 if n_rows == 1 else 1.6] * n_rows
    if with_norm and len(chosen) % n_columns == 0:
        heights.append(1.0 if chosen else 2.6)
    figure = new_figure(5.8 if n_columns == 1 else 10, sum(heights) + 0.5)
    grid = figure.subplots(len(heights), n_columns, sharex=True, squeeze=False, height_ratios=heights)
    for number, column in enumerate(grid.T):
        own = chosen[number * n_rows :][:n_rows] + [partial(plot.draw_lines, "norm")] * with_norm
        # Where the second column has a place to spare, the one norm goes there.
        own = own[: len(column)]
        for axes, panel in zip(column, own, strict=False):
            tidy(axes)
            panel(axes)
        for axes in column[len(own) :]:
            axes.remove()
        column[len(own) - 1].set_xlabel("time $t$")
        column[len(own) - 1].tick_params(labelbottom=True)
    grid[0, 0].set_xlim(0, plot.end or None)
    figure.align_ylabels()
    legend_above(figure, plot.legend_entries())
    return figure
