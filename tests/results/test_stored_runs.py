"""Files that each format's own release wrote open whole, and resume, extend and merge to its numbers."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcspin
from hpcspin.results import migration
from hpcspin.results.fields import FORMAT_VERSION
from hpcspin.results.merging import merge
from hpcspin.results.reading import load_checkpoint
from hpcspin.results.tables import result_table

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Samples are in single precision. Leaving out one batch, or taking one twice, moves them by 1e-3.
ROUNDING = 1e-5

FORMATS = range(1, FORMAT_VERSION + 1)
SAMPLED = [(version, name) for version in FORMATS for name in ("default", "iterated")]
SAMPLED += [(version, "disordered") for version in FORMATS[1:]]
LATER = [
    (version, name) for version in FORMATS[2:] for name in ("wigner", "beyond", "lookahead", "moved-odd")
]
SAMPLED += LATER
EVERY_JOB = [*SAMPLED, *((version, "exact") for version in FORMATS)]


@pytest.fixture
def runs(version, tmp_path, monkeypatch):
    """The working folder holds what tests/fixtures/write_runs.py wrote."""
    for archive in FIXTURES.glob(f"format-{version}-*runs.zip"):
        shutil.unpack_archive(archive, tmp_path)
    monkeypatch.chdir(tmp_path)


pytestmark = pytest.mark.usefixtures("runs")


def job_of(name, **sampling):
    return hpcspin.Job.from_file(f"{name}.toml").updated({f"sampling.{k}": v for k, v in sampling.items()})


def assert_holds(result, path, rounding=ROUNDING, same_patch=True):
    """Against the file as h5py sees it, so that our reader is not its own witness."""
    with h5py.File(path) as file:
        assert (result.approximate is not None) == ("approximate" in file)
        _assert_group_holds(result, file, rounding, same_patch)
        if result.approximate:
            _assert_group_holds(result.approximate, file["approximate"], rounding, same_patch)


def _assert_group_holds(result, file, rounding, same_patch):
    assert set(result) == {name for name in file if f"{name}_error" in file}
    # Errors that are worked out afresh also hold the step and rare events, which the norm has not.
    errors = [f"{name}_error" for name in result if not rounding or name == "norm" or result.exact]
    for name in ["time", *result, *errors]:
        np.testing.assert_allclose(result[name], file[name][:], rounding, rounding, err_msg=name)
    for name in result:
        assert not (result.error(name) < file[f"{name}_error"][:] * (1 - rounding) - rounding).any(), name
        if "deviation" in file and same_patch:
            stored = file["deviation"][name][:]
            # A deviation of format 3 is widened where more happens in the run than in its patch.
            if rounding and file.file.attrs["format_version"] == 3:
                stored = np.maximum(stored, result.deviation(name))
            np.testing.assert_allclose(result.deviation(name), stored, *[10 * rounding] * 2)
    for name in ("trajectories", "complete", "exact", "trusted_time", "loschmidt_trusted_time"):
        assert getattr(result, name) == file.attrs.get(name), name
    if "field" in file["weiss"]:
        np.testing.assert_allclose(result.weiss.field, file["weiss/field"][:], rounding, rounding)


@pytest.mark.parametrize(("version", "name"), EVERY_JOB)
@pytest.mark.parametrize("stage", ["unfinished", "finished"])
def test_a_file_opens_whole_and_its_sums_give_its_values(version, name, stage):
    path = Path(f"{name}-{stage}.h5")
    result, checkpoint = hpcspin.load(path), load_checkpoint(path)
    assert (checkpoint.format_version, result.complete) == (version, stage == "finished")
    assert_holds(result, path, rounding=0)
    assert_holds(recomputed := checkpoint.result(), path)
    assert (result.layouts, result.weights) == (recomputed.layouts, recomputed.weights)
    np.testing.assert_equal(result.coordinates, recomputed.coordinates)


@pytest.mark.parametrize(("version", "name"), EVERY_JOB)
def test_an_unfinished_run_resumes_under_its_own_job_file(name):
    hpcspin.run(job_of(name), f"{name}-unfinished.h5")
    assert_holds(hpcspin.load(f"{name}-unfinished.h5"), f"{name}-finished.h5")


@pytest.mark.parametrize(("version", "name"), LATER)
def test_a_stored_job_gives_its_stored_numbers_when_run_afresh(version, name):
    path = f"{name}-finished.h5"
    assert_holds(hpcspin.run(hpcspin.load(path).job), path, same_patch=version > 3)


@pytest.mark.parametrize("version", FORMATS[2:])
def test_a_stored_failure_keeps_its_times(version):
    result, probe = hpcspin.load("wigner-finished.h5"), {3: 0.375, 4: 0.25}[version]
    for name, first in {"mz": 0.25, "density_site": 0.25, "probe": probe}.items():
        table = result_table(result, [name])
        assert table["time"][table["approximation_failed"].index(True)] == first


@pytest.mark.parametrize("version", FORMATS)
def test_the_unfinished_runs_were_stopped_half_way():
    iterating = load_checkpoint(Path("iterated-unfinished.h5"))
    assert (len(list(iterating.main.arrays.get("weiss_fields", ()))), iterating.main.preparation.batches) == (
        1,
        1,
    )
    assert load_checkpoint(Path("default-unfinished.h5")).main.bins.batches == 5


@pytest.mark.parametrize(("version", "name"), SAMPLED)
def test_a_finished_run_is_left_alone_until_it_is_extended(name):
    path = Path(f"{name}-finished.h5")
    content = path.read_bytes()
    assert hpcspin.run(job_of(name), path).complete and path.read_bytes() == content
    longer = job_of(name, trajectories=hpcspin.load(f"{name}-longer.h5").trajectories)
    assert_holds(hpcspin.run(longer, path), f"{name}-longer.h5")
    assert load_checkpoint(path).format_version == FORMAT_VERSION


@pytest.mark.parametrize(("version", "name"), SAMPLED)
def test_runs_merge_with_each_other_and_with_todays(version, name):
    old, other = Path(f"{name}-finished.h5"), Path(f"{name}-reseeded.h5")
    assert_holds(merge([old, other], Path("both-old.h5")), f"{name}-merged.h5")
    hpcspin.run(hpcspin.load(other).job, "new.h5")
    assert_holds(merge([old, Path("new.h5")], Path("mixed.h5")), f"{name}-merged.h5", same_patch=version > 3)
    assert hpcspin.load("mixed.h5").complete
    with pytest.raises(hpcspin.InputError, match="count twice"):
        merge([Path(f"{name}-merged.h5"), Path("new.h5")], Path("twice.h5"))


@pytest.mark.parametrize("version", FORMATS)
def test_a_sweep_folder_resumes_and_extends():
    """It has one finished point, one that was stopped and one that was never begun."""
    results = hpcspin.run(job_of("sweep", trajectories=640), "sweep-unfinished")
    assert len(Path("sweep-unfinished/summary.csv").read_text().splitlines()) == 4
    for index in (0, 1):
        assert_holds(results[index], f"sweep-longer/point-{index:04d}.h5")
    # The last point has no file to take its method from, so it agrees only within the errors.
    stored = hpcspin.load("sweep-longer/point-0002.h5")
    errors = np.hypot(results[2].error("mz"), stored.error("mz"))
    assert (np.abs(results[2]["mz"] - stored["mz"]) < 5 * errors + 2e-4).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [1])
def test_samples_of_a_misread_lattice_open_but_are_never_added_to():
    paths = [Path("rounded-1.h5"), Path("rounded-2.h5")]
    assert_holds(hpcspin.load(paths[0]), paths[0], rounding=0)
    with pytest.raises(hpcspin.InputError, match="an earlier hpcspin found"):
        merge(paths, Path("all.h5"))
    with pytest.raises(hpcspin.InputError, match="an earlier hpcspin found"):
        hpcspin.run(job_of("rounded", trajectories=640), paths[0])


@pytest.mark.parametrize("version", [3])
def test_samples_with_images_from_before_the_move_open_but_are_never_added_to():
    paths = [Path("moved-even-finished.h5"), Path("moved-even-reseeded.h5")]
    assert_holds(hpcspin.load(paths[0]), paths[0], rounding=0)
    with pytest.raises(hpcspin.InputError, match="nearest periodic images before"):
        merge(paths, Path("all.h5"))
    with pytest.raises(hpcspin.InputError, match="nearest periodic images before"):
        hpcspin.run(job_of("moved-even"), "moved-even-unfinished.h5")


@pytest.mark.parametrize("version", [1])
def test_single_precision_sums_over_many_sites_are_noted_wherever_they_go(monkeypatch):
    old = Path("default-finished.h5")
    assert not hpcspin.load(old).notes
    monkeypatch.setattr(migration, "_MOST_SITES_WITHOUT_NOTE", 1)
    (note,) = hpcspin.load(old).notes
    assert "single precision" in note
    assert not hpcspin.run(hpcspin.load("default-reseeded.h5").job, "new.h5").notes
    hpcspin.run(job_of("default", trajectories=hpcspin.load("default-longer.h5").trajectories), old)
    assert hpcspin.load(old).notes == merge([Path("new.h5"), old], Path("all.h5")).notes == [note]


@pytest.mark.parametrize("name", ["chain", "variational"])
@pytest.mark.parametrize("version", FORMATS[3:])
def test_a_stored_run_of_one_state_opens_and_resumes(name):
    finished, unfinished = f"single/{name}-finished.h5", f"single/{name}-unfinished.h5"
    assert_holds(whole := hpcspin.load(finished), finished, rounding=0)
    assert hpcspin.load(unfinished).stopped_at == 0.5
    resumed = hpcspin.run(job_of(f"single/{name}"), unfinished)
    assert resumed.complete and resumed.choices == whole.choices
    np.testing.assert_array_less(np.abs(resumed["mx"] - whole["mx"]), 5 * whole.error("mx") + ROUNDING)
