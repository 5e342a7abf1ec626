"""`hpcspin plot`."""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from hpcspin.cli.outputs import add_observable_argument, guard_picture, observable_names, save_picture
from hpcspin.results.references import is_result_file
from hpcspin.results.result import approximation_of, curves_of, load
from hpcspin.results.sweeps import Sweep
from hpcspin.results.tables import describe_point
from hpcspin.results.wording import falls_short, standing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Kept in the header of a picture whose name the user did not choose. Only such a one is replaced unasked.
_REPLACEABLE = "Drawn by hpcspin plot under its default name"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="results, reference CSV files or sweep folders")
    add("-o", "--output", type=Path, metavar="PNG", help="or .pdf or .svg; default: the first name with .png")
    add_observable_argument(parser)
    add("--overwrite", action="store_true", help="replace the output if it exists")


def _is_replaceable(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return _REPLACEABLE.encode() in file.read(512)


def _name(path: Path) -> str:
    return os.path.basename(os.path.abspath(path)) if os.path.isdir(path) else path.stem


def _figure(paths: list[Path], names: list[str]) -> "Figure":
    from hpcspin.plotting.figures import plot_curves
    from hpcspin.results.sweep_figure import plot_sweep

    if len(paths) == 1 and os.path.isdir(paths[0]) and not names:
        return plot_sweep(Sweep.read(paths[0]))
    labels = [_name(path) for path in paths]
    if len(set(labels)) < len(labels):
        labels = [str(path) for path in paths]
    sources, n_sweeps = [], sum(map(os.path.isdir, paths))
    for path, label in zip(paths, labels, strict=True):
        if os.path.isdir(path):
            sweep, prefix = Sweep.read(path), f"{label}: " if n_sweeps > 1 else ""
            found = [
                curves_of(run, prefix + describe_point(sweep.points[k][0])) for k, run in sweep.sampled()
            ]
        else:
            result = load(path) if is_result_file(path) else None
            # Alone, its name would have the same line in the legend as "exact".
            is_unnamed = len(paths) == 1 and result is not None and approximation_of(result) is not None
            found = [curves_of(result or path, "" if is_unnamed else label)]
            for line in standing(result) if result and falls_short(result) else ():
                print(f"{path}: {line}" if len(paths) > 1 else line, file=sys.stderr)
        if len(paths) > 1 and not any(source.by_name for source in found):
            print(f"Note: {path} has no samples yet.", file=sys.stderr)
        sources += found
    return plot_curves(sources, names)


def execute(arguments: argparse.Namespace) -> None:
    output = arguments.output or Path(f"{_name(arguments.files[0])}.png")
    redrawn = arguments.output is None and _is_replaceable(output)
    guard_picture(output, arguments.files, arguments.overwrite or redrawn)
    figure = _figure(arguments.files, observable_names(arguments))
    save_picture(figure, output, None if arguments.output else {"Comment": _REPLACEABLE})
    print(f"{'Redrew' if redrawn else 'Saved'} {output}")
