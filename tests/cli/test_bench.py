import argparse
import csv
import os

import pytest

import hpcspin
from hpcspin.cli import bench
from tests.launch import run


@pytest.mark.slow
def test_bench_writes_a_table_and_a_plot(job_folder):
    ended = run(job_folder, "bench", "job.toml", "--ranks", "2", "1", "--time", "1s")
    assert ended.returncode == 0, ended.stderr
    assert sorted(os.listdir(job_folder)) == ["bench.csv", "bench.png", "job.toml"]
    assert (job_folder / "bench.png").read_bytes().startswith(b"\x89PNG")
    table = list(csv.DictReader((job_folder / "bench.csv").read_text().splitlines()))
    assert [row.pop("scaling") for row in table] == ["strong", "strong", "weak", "weak"]
    rows = [{name: float(cell) for name, cell in row.items()} for row in table]
    assert [row["ranks"] for row in rows] == [1, 2, 1, 2]
    assert [row["trajectories"] / rows[0]["trajectories"] for row in rows] == [1, 1, 1, 2]
    for row in rows:
        parts = [row[f"{part}_seconds"] for part in ("startup", "computing", "waiting", "writing")]
        assert min(parts) > 0
        assert row["trajectories_per_second"] == pytest.approx(row["trajectories"] / sum(parts[1:]), rel=1e-4)
        ideal = row["ranks"] * rows[0]["trajectories_per_second"]
        assert row["efficiency"] == pytest.approx(row["trajectories_per_second"] / ideal, rel=1e-4)
        assert f"{int(row['trajectories']):,}" in ended.stdout


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["--ranks", "0"], "--ranks 0"),
        (["--launcher", "absent-launcher"], "--launcher"),
        (["--time", "unlimited"], "--time"),
        (["-o", "kept"], "--overwrite"),
        (["--set", "method.tile=[6]"], "solved exactly"),
    ],
)
def test_refusals(job_folder, monkeypatch, words, text):
    monkeypatch.chdir(job_folder)
    (job_folder / "kept.png").touch()
    parser = argparse.ArgumentParser()
    bench.add_arguments(parser)
    with pytest.raises(hpcspin.InputError, match=text):
        bench.execute(parser.parse_args(["job.toml", *words]))


def test_a_launcher_that_fails_is_reported(job_folder):
    ended = run(job_folder, "bench", "job.toml", "--launcher", "sh -c 'echo no nodes; exit 3'")
    assert ended.returncode == 1
    assert "status 3:\nno nodes" in ended.stderr
    assert os.listdir(job_folder) == ["job.toml"]
