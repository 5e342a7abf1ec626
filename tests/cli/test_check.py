from pathlib import Path

import pytest

from hpcspin.api import checking
from hpcspin.cli.main import main
from hpcspin.parallel import accepting
from tests.fixtures.samples import JOB, small_job


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def checked(capsys):
    def output_of(job):
        Path("job.toml").write_text(job.to_toml())
        assert main(["check", "job.toml"]) == 0
        return capsys.readouterr().out

    return output_of


def test_check_describes_the_job_and_writes_nothing(tmp_path, capsys):
    assert main(["check", str(JOB), "--set", "lattice.size=30", "--set", "field.x=0.75"]) == 0
    text = capsys.readouterr().out
    for part in ("0.75 S_i^x", "30 sites, 29 bonds", "weiss iterated", "Estimated time", "MiB per rank"):
        assert part in text
    assert not list(tmp_path.iterdir())


def test_check_reveals_how_the_input_was_read(checked):
    job = small_job(
        convention="pauli",
        lattice={"kind": "custom", "size": 5},
        couplings=[{"xx": 2, "yy": 2, "zz": -1, "bonds": [[1, 2, 0.5], [2, 3, 3]]}],
        initial__state=["up", "-y", [1.0, 0.0], "+x", "down"],
    )
    lines = checked(job).splitlines()
    assert "Couplings: xx = yy = 1 to 6, zz = -3 to -0.5" in lines
    assert "Bonds per site: 0 to 2; no bond at 2 sites: 0, 4" in lines
    assert any(line.endswith("from site 0: up, -y, (x 0.841, y 0.000, z 0.540), +x, ...") for line in lines)


def test_check_gives_the_unit_of_r_and_warns_of_it(checked):
    text = checked(
        small_job(lattice={"kind": "custom", "positions": [0, 6, 12]}, couplings={"zz": 1, "power": 3})
    )
    assert "Unit of r in couplings.0: the distance of the closest pair, 6" in text
    assert any(line.startswith("Warning:") and "unit" in line for line in text.splitlines())


@pytest.mark.parametrize(
    ("rate", "expected"),
    [(0.25, "0.25 times the threshold for these tiles. At 4 times"), (2, "Samples need no weights")],
)
def test_check_says_how_far_dephasing_is_from_paying_for_the_noise(checked, rate, expected):
    # On a ring of single spins the largest eigenvalue of J is 2, and the threshold is 2 dephasing = 2.
    assert expected in checked(small_job(method={"tile": 1}, decoherence={"dephasing": rate}))


def test_a_picture_of_the_lattice_replaces_nothing_unasked(capsys):
    draw = ["check", str(JOB), "--plot", "lattice.svg"]
    Path("lattice.svg").write_text("mine")
    assert main(draw) == 2
    assert "Choose another --plot" in capsys.readouterr().err and Path("lattice.svg").read_text() == "mine"
    assert main([*draw, "--overwrite"]) == 0
    assert "<svg" in Path("lattice.svg").read_text()


def test_check_covers_every_point_of_a_short_sweep(capsys):
    assert main(["check", str(JOB), "--set", "sweep.method.tile=[1, 3]"]) == 0
    text = capsys.readouterr().out
    assert "2 points" in text and "1 with exact state vector" in text
    assert main(["check", str(JOB), "--set", "sweep.field.x=[0.1, 1000]"]) == 2
    assert "field.x = 1000" in capsys.readouterr().err


def test_a_long_sweep_is_estimated_from_a_stated_sample(checked, monkeypatch):
    def estimates(text):
        return [line for line in text.splitlines() if line.startswith("Estimated")]

    job = small_job({"sampling.seed": [1, 2, 3], "field.x": [number / 100 for number in range(1, 21)]})
    monkeypatch.setattr(checking, "_SECONDS_FOR_POINTS", 1e9)
    whole = checked(job.updated({"time.step": 0.01}))
    planned, accept = [], accepting.accept
    monkeypatch.setattr(accepting, "accept", lambda job: planned.append(job.field.x) or accept(job))
    monkeypatch.setattr(checking, "_SECONDS_FOR_POINTS", -1)
    sampled = checked(job.updated({"time.step": 0.01}))
    assert len(set(planned)) == len(planned) == 12 and {0.01, 0.2} < set(planned)
    assert "are from 36 of them" in sampled and "are from" not in whole
    assert estimates(sampled) == estimates(whole)


def test_an_open_ended_run_is_estimated_for_a_stated_count(checked):
    def estimated_time(**sampling):
        return checked(small_job(lattice__size=500, time__step=0.001, sampling=sampling)).partition(
            "Estimated time: "
        )[2]

    seconds = estimated_time(trajectories=4096).partition(" on one core")[0]
    assert estimated_time(target_error=0.01).startswith(f"{seconds} for each 4,096 trajectories")
