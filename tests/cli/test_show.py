import subprocess
import sys

import pytest

from hpcspin.cli.main import main
from tests.fixtures.samples import JOB, RESULT, copy_with, save_without_samples


def test_untrusted_rows_are_marked(tmp_path, capsys):
    path = copy_with(tmp_path / "run.h5", trusted_time=0.25, loschmidt_trusted_time=0.0)
    assert main(["show", str(path), "--observable", "MZ,loschmidt"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[4:7]]
    assert [[row[0], *row[5:]] for row in rows] == [["0"], ["0.25", "L"], ["0.5", "*", "L"]]


def test_a_result_without_samples_says_so(tmp_path, capsys):
    assert main(["show", str(save_without_samples(tmp_path / "run.h5"))]) == 0
    text = capsys.readouterr().out
    assert "not finished" in text and "No samples yet" in text


@pytest.mark.parametrize("command", ["show", "export", "plot"])
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.h5"], "No such file"),
        (["cut.h5"], "damaged"),
        (["."], "no sweep.toml"),
        ([str(JOB)], "is a job"),
        ([str(RESULT), "--observable", "spin"], "Choose from mx"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, monkeypatch, capsys, command, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cut.h5").write_bytes(RESULT.read_bytes()[:2000])
    assert main([command, *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_reading_loads_no_mpi_or_compiler_and_tables_no_plotting(tmp_path):
    script = (
        "import sys; from hpcspin.cli.main import main\n"
        "assert main(['show', sys.argv[1]]) == main(['export', sys.argv[1]]) == main(['example']) == 0\n"
        "assert 'matplotlib' not in sys.modules\n"
        "assert main(['plot', sys.argv[1], '--observable', 'mz_site', '-o', sys.argv[2]]) == 0\n"
        "assert not {'mpi4py', 'numba', 'llvmlite'} & set(sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", script, RESULT, tmp_path / "a.svg"], check=True, capture_output=True
    )
