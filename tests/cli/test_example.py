import subprocess

import pytest

from hpcspin import Job
from hpcspin.cli.example import shipped_jobs
from hpcspin.cli.main import main
from hpcspin.parallel.accepting import accept


@pytest.mark.parametrize("name", shipped_jobs())
@pytest.mark.slow
def test_every_shipped_job_prints_and_is_accepted(name, capsys):
    assert main(["example", name]) == 0
    text = capsys.readouterr().out
    assert text.startswith("# ")
    points = Job.from_toml(text).points()
    for _, job in points[:1] + points[1:][-1:]:
        accept(job)


def test_the_list_gives_each_first_comment(capsys):
    assert main(["example"]) == 0
    listed = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines() if line)
    assert listed["cubic"].startswith("Ising quench in three dimensions")
    assert listed["paper/sizes"].startswith("Figure 6")


def test_a_misspelt_name_gets_the_nearest(capsys):
    assert main(["example", "rydburg"]) == 2
    assert "Did you mean rydberg?" in capsys.readouterr().err


@pytest.mark.slow
def test_an_installed_wheel_has_every_job(installed, tmp_path):
    command = [installed / "bin" / "hpcspin", "example"]
    listing = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert set(shipped_jobs()) <= set(listing.split())
