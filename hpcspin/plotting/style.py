"""The look that all figures share. It is set on each figure, never on matplotlib as a whole."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from hpcspin.arrays import Array
from hpcspin.observables.datasets import DatasetLayout

DOTS_PER_INCH = 150

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
SIGNED_COLOURS, UNSIGNED_COLOURS = "RdBu_r", "viridis"
FAILURE_COLOUR = "#B71C1C"
_LONGEST_LABEL, _MOST_LEGEND_ENTRIES, _CHARACTERS_PER_INCH = 60, 15, 15


class NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which would choose a backend and keep the figure alive."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), dpi=DOTS_PER_INCH, layout="constrained")


def tidy(axes: Axes) -> None:
    axes.tick_params(direction="in", top=True, right=True, labelsize=9)
    axes.ticklabel_format(axis="y", useOffset=False)


def graded_colours(count: int) -> list[Any]:
    return list(colormaps["viridis"](np.linspace(0.85, 0, count)))


def distinct_colours(count: int) -> list[Any]:
    return list(COLOURS[:count]) if count <= len(COLOURS) else graded_colours(count)


def evenly_spaced(count: int, most: int) -> Array:
    """The indices of at most `most` of `count` things, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def circle(radius: float, corners: int) -> Array:
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def typical_spacing(points: Array) -> float:
    """The median distance from a point of (N, 2) to its nearest neighbour, which sets the size of markers."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])) if len(distinct) > 1 else 1.0


def _printable(words: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in words)


def write_literally(text: Text, words: str) -> None:
    """For file names and the like, which must not be read as mathematics or break the layout."""
    words = _printable(words)
    half = _LONGEST_LABEL // 2
    text.set_text(words if len(words) <= _LONGEST_LABEL else f"{words[:half]}…{words[-half:]}")
    text.set_parse_math(False)
    text.set_usetex(False)


def set_title(axes: Axes, words: str) -> None:
    write_literally(axes.set_title("", loc="left", fontsize=9), words)


def legend_beside(axes: Axes, title: str | None = None) -> None:
    axes.legend(
        title=title, fontsize=8, title_fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
    )


def legend_above(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Of very many entries, an evenly spaced selection."""
    if not entries:
        return
    kept = evenly_spaced(len(entries), _MOST_LEGEND_ENTRIES)
    handles, labels = zip(*(entries[index] for index in kept), strict=True)
    widest = min(max(map(len, labels)), _LONGEST_LABEL) + 7
    n_columns = max(1, min(len(labels), int(figure.get_figwidth() * _CHARACTERS_PER_INCH / widest)))
    # The labels go in afterwards, since matplotlib drops those that start with an underscore.
    legend = figure.legend(
        handles, ["-"] * len(labels), loc="outside upper center", ncols=n_columns, frameon=False, fontsize=9
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        write_literally(text, label)
    figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / n_columns))


def warn_below(figure: Figure, sentences: Sequence[str]) -> None:
    """In red, under the panels. They may hold a user's names, and so are not read as mathematics."""
    width = int(0.95 * figure.get_figwidth() * _CHARACTERS_PER_INCH)
    if lines := [line for sentence in sentences for line in textwrap.wrap(_printable(sentence), width)]:
        figure.supxlabel("\n".join(lines), color=FAILURE_COLOUR, fontsize=9, parse_math=False, usetex=False)
        figure.set_figheight(figure.get_figheight() + 0.16 * len(lines))


def label_dataset(text: Text, layout: DatasetLayout, suffix: str = "") -> None:
    """Only the formula, which is ours, is read as mathematics."""
    if layout.decibels:
        suffix = f" (dB){suffix}"
    if layout.formula:
        text.set_text(f"${layout.formula}${suffix}")
    else:
        write_literally(text, layout.label + suffix)
