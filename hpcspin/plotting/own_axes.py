"""One observable, drawn into axes that the user has made and may draw more into."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from hpcspin.errors import InputError
from hpcspin.observables.datasets import resolve_names
from hpcspin.plotting import panels, snapshots, style
from hpcspin.plotting.curves import Curves
from hpcspin.plotting.figures import Plot, offered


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
    """A plane is drawn at its last trusted or approximate time."""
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
