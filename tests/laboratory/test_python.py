"""What a script or a notebook uses: checks, progress, ranks of its own, axes, xarray and pandas."""

import csv
import re
import signal
import subprocess
import sys
import time

import nbformat
import numpy as np
import psutil
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

import hpcspin
from hpcspin import InputError, Job, TrustWarning
from hpcspin.cli.main import main
from hpcspin.plotting.panels import FADED
from tests.launch import CHECKOUT
from tests.physics import ising

JOB = Job.from_dict(ising([6, 6], 5, 1.5, 1024)).updated(
    {"time.output_every": 0.5, "observables.measure": ["correlations", "pair_correlations"]}
)
SWEEP = Job.from_dict(ising([20], 8, 0, 512)).updated(
    {"time.output_every": 0.5, "sweep": {"couplings.zz": [2.0, 1.0], "field.x": [0.5, 1.0, 0.7]}}
)


@pytest.fixture(scope="module")
def result():
    return hpcspin.run(JOB.updated({"beyond.trajectories": 512}))


def test_check_displays_what_the_command_prints(tmp_path, capsys):
    (tmp_path / "job.toml").write_text(JOB.to_toml())
    assert main(["check", str(tmp_path / "job.toml")]) == 0
    found = hpcspin.check(JOB)
    assert capsys.readouterr().out.startswith(repr(found))
    assert found.seconds > 0 and found.memory > 1e8 and found.warnings == [] and 2 < found.expected_reach < 4
    assert "no effect" in hpcspin.check(JOB.updated({"disorder.distribution": "binary"})).warnings[0]


def test_the_bar_is_shown_when_asked_for(capsys):
    for progress in (None, False, True):
        hpcspin.run(JOB.updated({"time.end": 0.5}), progress=progress)
        assert ("Sampling: 100%" in capsys.readouterr().err) == bool(progress)


@pytest.mark.slow
def test_own_ranks_give_the_same_result_warnings_and_errors(tmp_path, capsys):
    with pytest.warns(TrustWarning, match="to 5 +untrusted"):
        shared = hpcspin.run(JOB, ranks=2, progress=True)
    assert shared.provenance["ranks"] == 2 and "Sampling: 100%" in capsys.readouterr().err
    np.testing.assert_allclose(shared["mz"][:4], hpcspin.run(JOB)["mz"][:4], atol=1e-9)
    (tmp_path / "notes.h5").write_text("mine")
    with pytest.raises(InputError, match="overwrite=True"):
        hpcspin.run(JOB, tmp_path / "notes.h5", ranks=2)
    for ranks in (0, 1.5, 10**6, "two"):
        with pytest.raises(InputError, match="ranks must be a whole number"):
            hpcspin.run(JOB, ranks=ranks)


@pytest.mark.slow
def test_an_interrupt_stops_the_ranks_and_keeps_their_work(tmp_path, monkeypatch):
    (tmp_path / "job.toml").write_text(JOB.updated({"sampling.trajectories": 10**9}).to_toml())
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    # A test run in the background would otherwise hand down an ignored interrupt.
    script = "import hpcspin, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    script += "hpcspin.run(hpcspin.Job.from_file('job.toml'), ranks=2, progress=True, walltime=60)"
    with open(tmp_path / "log", "w") as log:
        caller = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=log)
    while not re.search(r"\| [1-9]", (tmp_path / "log").read_text()):
        assert caller.poll() is None
        time.sleep(0.1)
    ranks = psutil.Process(caller.pid).children(recursive=True)
    caller.send_signal(signal.SIGINT)
    assert caller.wait(60) != 0 and len(ranks) >= 2 and not psutil.wait_procs(ranks, 5)[1]
    kept = hpcspin.load(re.search(r"output='(.*)'", (tmp_path / "log").read_text())[1])
    assert kept.trajectories > 0 and not kept.complete


def test_xarray_hides_what_is_not_trusted(result):
    data, trusted = result.to_xarray(), result.trusted("czz")
    assert data.czz.dims == ("time", "site") and 1 < trusted.sum() < len(trusted)
    np.testing.assert_array_equal(data.czz, np.where(trusted[:, None], result["czz"], np.nan))
    np.testing.assert_array_equal(data.czz_error.isnull(), data.czz.isnull())
    np.testing.assert_array_equal(data.approximate_mz_deviation, result.approximate.deviation("mz"))
    assert (data.x[8], data.y[8], data.displacement_y[0]) == (1, 2, 1)
    np.testing.assert_array_equal(result.to_xarray(untrusted=True).czz, result["czz"])
    assert result.approximate.to_xarray().mz.isnull().all()


def test_pandas_has_a_row_for_each_time_and_site_or_displacement(result):
    frame = result.to_dataframe(untrusted=True)
    (row,) = frame.query("time == 1 and x == 1 and y == 2").itertuples()
    assert (row.site, row.czz, row.mz, row.mz_trusted) == (8, result["czz"][2, 8], result["mz"][2], True)
    assert frame.query("time == 1 and displacement == 3").gzz.item() == result["gzz"][2, 3]
    assert result.to_dataframe().query("time == 5").mz.isna().all()


@pytest.mark.parametrize(("package", "method"), [("xarray", "to_xarray"), ("pandas", "to_dataframe")])
def test_a_missing_package_is_named(result, package, method, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        getattr(result, method)()


@pytest.mark.slow
def test_a_sweep_is_a_list_with_labels_and_values_at_a_common_time(tmp_path):
    results = hpcspin.run(SWEEP, tmp_path / "scan")
    rows = list(csv.DictReader((tmp_path / "scan/summary.csv").open()))
    common = min(point.trusted_time for point in results)
    assert isinstance(results, list) and common < max(point.trusted_time for point in results)
    for point, row in zip(results, rows, strict=True):
        assert (float(row["common_time"]), float(row["common_mz"])) == (
            common,
            point["mz"][round(2 * common)],
        )
    (tmp_path / "scan/point-0001.h5").unlink()
    loaded = hpcspin.load(tmp_path / "scan")
    data, frame = loaded.to_xarray(), loaded.to_dataframe()
    assert data.mz.dims == ("couplings.zz", "field.x", "time") and list(data["field.x"]) == [0.5, 0.7, 1.0]
    assert data.mz.sel({"couplings.zz": 1, "field.x": 0.7, "time": 0.5}) == results[5]["mz"][1]
    assert data.mz.sel({"couplings.zz": 2, "field.x": 1}).isnull().all()
    assert (
        frame.query("`couplings.zz` == 1 and `field.x` == 0.7 and time == 0.5").mz.item()
        == results[5]["mz"][1]
    )


def test_a_sweep_of_sizes_and_states_is_labelled_too():
    sweep = {"lattice.size": [3, 4], "initial.state": ["up", {"theta": 1.0}]}
    job = Job.from_dict(ising([3], 0.1) | {"sweep": sweep, "observables": {"measure": "density"}})
    data = hpcspin.run(job).to_xarray()
    start = data.density_site.sel({"initial.state": "up", "lattice.size": 3, "time": 0})
    np.testing.assert_allclose(start, [1, 1, 1, np.nan])
    assert hpcspin.run(job.updated({"initial.state": "up"})).to_xarray().density.dims == (
        "lattice.size",
        "time",
    )


def test_plots_go_into_the_users_axes(result):
    figure = Figure()
    left, middle, right = figure.subplots(1, 3)
    assert result.plot("mz", ax=left, label="first") is figure
    result.plot("mx", ax=left, label="second")
    legend = [text.get_text() for text in left.get_legend().get_texts()]
    assert {"first", "second"} < set(legend) and any("approximate" in text for text in legend)
    assert left.get_ylim()[0] < -0.5 and len({line.get_color() for line in left.lines}) == 2
    result.plot("czz", ax=middle)
    assert "t = 5" in middle.get_title() and "approximat" in middle.get_title()
    with pytest.raises(InputError, match="ax takes one panel"):
        result.plot("mx", "mz", ax=right)


def test_snapshots_fade_the_sites_within_two_errors_of_zero(result):
    axes = Figure().subplots()
    result.plot("czz", ax=axes)
    noise = np.abs(result.approximate["czz"][-1]) < 2 * result.approximate.error("czz")[-1]
    assert noise.any() and not noise.all()
    np.testing.assert_array_equal(axes.collections[0].get_alpha(), np.where(noise, FADED, 1))


@pytest.mark.parametrize("path", sorted(CHECKOUT.glob("docs/notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_the_notebooks_run_in_a_kernel_and_draw(path, tmp_path):
    notebook = NotebookClient(nbformat.read(path, 4), resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any(
        "Sampling" in output.get("text", "") or "exactly" in output.get("text", "") for output in outputs
    )
