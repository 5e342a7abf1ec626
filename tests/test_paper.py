import subprocess
import sys

from PIL import Image

import hpcspin
from benchmarks.paper.runs import ROOT, paper_jobs


def test_every_figure_uses_the_papers_method():
    for _, job in paper_jobs():
        assert job.method.weiss in ("none", "static", "iterated")
        assert set(job.method.tile) == {1} and job.method.partners == 1


def test_a_quick_run_draws_six_figures_and_a_table_of_its_results(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper", "--quick", "--results", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    for number in range(1, 7):
        with Image.open(tmp_path / f"paper-{number}.png") as image:
            assert len(image.getcolors()) > 20
    table = (tmp_path / "comparison.md").read_text(encoding="utf-8")
    assert f"| 2.11 | {hpcspin.load(tmp_path / 'chain101.h5').breakdown_time:g} |" in table
    assert "| 1.128 | 1.128 |" in table and "| 1.155 | 1.155 |" in table
