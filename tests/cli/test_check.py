from hpcspin.cli.main import main
from tests.fixtures.samples import JOB


def test_check_describes_the_job_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["check", str(JOB), "--set", "lattice.size=30", "--set", "field.x=0.75"]) == 0
    text = capsys.readouterr().out
    for part in ("0.75 S_i^x", "30 sites, 29 bonds", "weiss iterated", "Estimated time", "MiB per rank"):
        assert part in text
    assert not list(tmp_path.iterdir())


def test_check_covers_every_point_of_a_sweep(capsys):
    assert main(["check", str(JOB), "--set", "sweep.method.tile=[1, 3]"]) == 0
    text = capsys.readouterr().out
    assert "2 points" in text and "1 with exact state vector" in text
    assert main(["check", str(JOB), "--set", "sweep.field.x=[0.1, 1000]"]) == 2
    assert "field.x = 1000" in capsys.readouterr().err
