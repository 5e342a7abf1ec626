import csv
import subprocess
import sys

import pytest

import hpcspin
from hpcspin.cli.main import main
from tests.fixtures.samples import small_job


@pytest.mark.slow
def test_points_of_an_array_share_a_folder(tmp_path):
    (tmp_path / "scan.toml").write_text(small_job({"field.x": [0.1, 0.4]}, method__tile=4).to_toml())
    command = [sys.executable, "-m", "hpcspin", "scan.toml", "--quiet", "--point"]
    tasks = [subprocess.Popen([*command, point], cwd=tmp_path) for point in "01"]
    assert [task.wait() for task in tasks] == [0, 0]
    with (tmp_path / "scan" / "summary.csv").open() as file:
        assert [row["complete"] for row in csv.DictReader(file)] == ["1", "1"]
    assert not list((tmp_path / "scan").glob("*.partial"))


def test_the_reading_commands_take_a_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    results = hpcspin.run(small_job({"field.x": [0.1, 0.4], "sampling.seed": [1, 2]}), "scan")
    assert main(["export", "scan"]) == 0
    assert capsys.readouterr().out == (tmp_path / "scan" / "summary.csv").read_text()
    assert main(["export", "scan", "-o", "scan/summary.csv", "--overwrite"]) == 2

    (tmp_path / "scan" / "point-0000.h5").unlink()
    assert main(["export", "scan", "--observable", "mx"]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [float(row["mx"]) for row in rows] == [value for result in results[1:] for value in result["mx"]]
    assert main(["show", "scan"]) == 0
    assert "3 of 4 points are finished" in capsys.readouterr().out
    assert main(["plot", "scan/"]) == main(["plot", "scan", "--observable", "mz"]) == 0
    assert (tmp_path / "scan.png").exists()
