"""Runs the paper's jobs, draws its figures, and sets our numbers beside its own."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.paper.comparison import comparison_table
from benchmarks.paper.data import Data
from benchmarks.paper.figures import FIGURES
from benchmarks.paper.runs import ROOT
from benchmarks.pictures import save_picture


def _arguments(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--ranks", type=int, default=2, help="default: 2")
    add("--quick", action="store_true", help="few samples and points, with all output in build/paper-quick")
    add("--results", type=Path, metavar="FOLDER", help="default: build/paper")
    add("--images", type=Path, metavar="FOLDER", help="default: docs/images")
    arguments = parser.parse_args(words)
    if arguments.ranks < 1:
        parser.error("--ranks must be at least 1")
    if not shutil.which("mpirun"):
        parser.error("mpirun is not on PATH. Load an MPI module, or activate an environment that has mpich")
    return arguments


def main(words: list[str] | None = None) -> int:
    arguments = _arguments(words)
    results = (
        arguments.results or ROOT / "build" / ("paper-quick" if arguments.quick else "paper")
    ).resolve()
    images = arguments.images or (results if arguments.quick else ROOT / "docs" / "images")
    for folder in (results, images):
        folder.mkdir(parents=True, exist_ok=True)
    command = ["mpirun", "-n", str(arguments.ranks), sys.executable, "-m", "benchmarks.paper.runs"]
    if status := subprocess.call([*command, str(results), *["--quick"] * arguments.quick], cwd=ROOT):
        return status

    data = Data(results)
    for number, draw in enumerate(FIGURES, start=1):
        path = images / f"paper-{number}.png"
        save_picture(draw(data), path)
    table = comparison_table(data)
    (results / "comparison.md").write_text(table, encoding="utf-8")
    print(f"\n{table}\nThe table is in {results / 'comparison.md'}, and the figures are in {images}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
