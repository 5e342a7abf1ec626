import csv

import pytest

import hpcspin
from hpcspin.cli.main import main
from tests.fixtures.samples import RESULT, copy_with, save_without_samples


def exported(capsys, *words):
    assert main(["export", *map(str, words)]) == 0
    return list(csv.DictReader(capsys.readouterr().out.splitlines()))


def test_standard_output_is_plain_csv_in_full_precision(tmp_path, capsys):
    rows = exported(capsys, copy_with(tmp_path / "run.h5", trusted_time=0.25))
    for name in ("time", "mx", "norm_error", "loschmidt_rate"):
        assert [float(row[name]) for row in rows] == hpcspin.load(RESULT)[name].tolist()
    assert [row["trusted"] + row["loschmidt_trusted"] for row in rows] == ["11", "11", "01"]


def test_nothing_is_trusted_without_samples(tmp_path, capsys):
    rows = exported(capsys, save_without_samples(tmp_path / "run.h5"))
    assert {(row["mx"], row["trusted"]) for row in rows} == {("nan", "0")}


def test_an_existing_file_needs_overwrite(tmp_path):
    output = tmp_path / "out.csv"
    output.write_text("mine")
    assert main(["export", str(RESULT), "-o", str(output)]) == 2
    assert output.read_text() == "mine"
    assert main(["export", str(RESULT), "-o", str(output), "--overwrite", "--observable", "mz_site"]) == 0
    assert output.read_text().startswith("time,site,mz_site,mz_site_error,trusted\n0.0,0,")


@pytest.mark.parametrize("name", ["run.h5", "other.dat", "job.toml"])
def test_not_even_overwrite_replaces_a_result_or_a_job(tmp_path, name):
    result, _ = copy_with(tmp_path / "run.h5"), copy_with(tmp_path / "other.dat")
    (tmp_path / "job.toml").write_text("[lattice]")
    before = (tmp_path / name).read_bytes()
    assert main(["export", str(result), "-o", str(tmp_path / name), "--overwrite"]) == 2
    assert (tmp_path / name).read_bytes() == before
