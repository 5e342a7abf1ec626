"""Every table, summary, warning and plot says which values are approximate."""

import csv

import numpy as np
import pytest

import hpcspin
from benchmarks.wigner import models
from hpcspin import Job, TrustWarning
from hpcspin.cli.main import main
from tests.physics import ising

PLAIN = Job.from_dict(ising([6, 6], 6, 1.5, 1024)).updated({"time.output_every": 0.5, "initial.state": "+x"})
BEYOND = PLAIN.updated({"beyond.trajectories": 1024})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shown")
    sweep = models.Case(models.rydberg_sweep("square", [4, 4])).job(observables={})
    for name, job in {"beyond": BEYOND, "failed": sweep}.items():
        hpcspin.run(job, folder / f"{name}.h5")
    return folder


def printed(capsys, *words):
    assert main([*map(str, words)]) == 0
    return capsys.readouterr().out


@pytest.mark.slow
def test_a_table_goes_over_from_trusted_to_approximate_values(folder, capsys):
    result = hpcspin.load(folder / "beyond.h5")
    rows = list(csv.DictReader(printed(capsys, "export", folder / "beyond.h5", "--observable", "mx").split()))
    columns = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    exact = result.trusted("mx")
    assert 1 < exact.sum() < len(exact)
    np.testing.assert_array_equal([columns["trusted"], columns["approximate"]], [exact, ~exact])
    np.testing.assert_array_equal(columns["mx"], np.where(exact, result["mx"], result.approximate["mx"]))
    np.testing.assert_array_equal(columns["mx_deviation"], ~exact * result.approximate.deviation("mx"))


def test_no_value_of_a_wigner_result_is_trusted_and_its_failure_is_told(folder, capsys):
    rows = list(csv.DictReader(printed(capsys, "export", folder / "failed.h5").split()))
    assert {(row["trusted"], row["approximate"]) for row in rows} == {("0", "1")}
    assert [row["approximation_failed"] for row in (rows[0], rows[-1])] == ["0", "1"]
    assert "The approximation has failed" in printed(capsys, "show", folder / "failed.h5")
    assert "has failed" in hpcspin.load(folder / "failed.h5").plot("mz").get_supxlabel()
    shown = printed(capsys, "show", folder / "beyond.h5")
    assert " approximate  deviation up to" in shown and "has failed" not in shown


def test_a_plot_is_solid_and_then_dashed(folder):
    result = hpcspin.load(folder / "beyond.h5")
    lines = result.plot("mx").axes[0].lines
    solid, dashed = (next(line for line in lines if line.get_linestyle() == style) for style in ("-", "--"))
    handover = solid.get_xdata()[np.isfinite(solid.get_ydata())].max()
    assert result.trusted_time / 2 < handover == dashed.get_xdata()[0] <= result.trusted_time
    np.testing.assert_array_equal(dashed.get_ydata()[1:], result.approximate["mx"][result.time > handover])


def test_beyond_is_named_before_and_after_a_run_that_falls_short(tmp_path, capsys):
    (tmp_path / "job.toml").write_text(PLAIN.updated({"method.lookahead": 0}).to_toml())
    assert "trusted only to about t = 2" in (checked := printed(capsys, "check", tmp_path / "job.toml"))
    assert "[beyond]" in checked
    with pytest.warns(TrustWarning, match=r'run job.updated\({"method.solver": "auto"}\)'):
        hpcspin.run(PLAIN)


@pytest.mark.slow
def test_a_sweep_keeps_approximate_values_in_columns_of_their_own(tmp_path, capsys):
    job = Job.from_dict(BEYOND.to_dict() | {"sweep": {"field.x": [1.0, 2.0]}})
    results = hpcspin.run(job, tmp_path / "scan")
    for result, row in zip(results, csv.DictReader((tmp_path / "scan/summary.csv").open()), strict=True):
        assert float(row["mx"]) == result["mx"][result.trusted("mx")][-1]
        assert float(row["approximate_mx"]) == result.approximate["mx"][-1]
        assert float(row["approximate_mx_deviation"]) == result.approximate.deviation("mx")[-1]
    assert "approximate_mz" in printed(capsys, "show", tmp_path / "scan")
    printed(capsys, "plot", tmp_path / "scan", "-o", tmp_path / "scan.png")
