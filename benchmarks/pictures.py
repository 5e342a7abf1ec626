"""Saves the benchmarks' figures for the docs."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image


def save_picture(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=140)
    # A palette makes line drawings a third of the size.
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
