"""Format 1 stays readable, and today's format keeps all that a run knows, for hpcspin and for xarray."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
import xarray

import hpcspin
from hpcspin.results.reading import load_checkpoint
from hpcspin.results.writing import save
from hpcspin.sampling.target import MissedTarget

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-1.h5"
STORED = [
    ("mx", 2, 0.0158875691),
    ("mz_error", 2, 4.86409956e-05),
    ("norm", 2, 1.00001074),
    ("mz_site", (2, 1), -0.49027002),
    ("czz", (2, 1), 1.46436807e-06),
    ("energy", 2, -0.166525544),
    ("loschmidt", 2, 0.970665754),
    ("loschmidt_rate", 2, 0.00992436622),
]
STORED_WEISS = -0.487382889


@pytest.mark.parametrize(("name", "index", "value"), STORED)
def test_format_1_gives_its_stored_values(name, index, value):
    assert hpcspin.load(FIXTURE)[name][index] == pytest.approx(value, rel=1e-8)


def test_format_1_opens_whole():
    result = hpcspin.load(FIXTURE)
    assert result.time.tolist() == [0, 0.25, 0.5]
    assert (result.trajectories, result.complete, result.exact) == (4096, True, False)
    assert (result.trusted_time, result.loschmidt_trusted_time, result.breakdown_time) == (0.5, 0.5, math.inf)
    assert (result.job.sampling.seed, result.job.field.x, result.provenance["ranks"]) == (7, 0.4, 1)
    assert len(list(result)) == 13
    assert result.weiss.field.shape == (2, 5, 3, 3)
    assert result.weiss.field[1, -1, 1, 2] == pytest.approx(STORED_WEISS, rel=1e-8)


def test_the_state_of_format_1_still_gives_its_observables():
    stored, recomputed = hpcspin.load(FIXTURE), load_checkpoint(FIXTURE).result()
    for name in stored:
        assert recomputed[name] == pytest.approx(stored[name], abs=1e-12)


def test_xarray_finds_labelled_dimensions(tmp_path):
    path = tmp_path / "new.h5"
    result = hpcspin.run(hpcspin.Job.from_file(FIXTURE.with_suffix(".toml")), path)
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.mx.dims == data.loschmidt_error.dims == ("time",)
        assert data.mz_site.dims == data.czz_error.dims == ("time", "site")
        assert data.mz_site.sel(time=0.25, site=2) == result["mz_site"][1, 2]
        assert data.attrs["format_version"] == 4
    with xarray.open_dataset(path, engine="h5netcdf", group="weiss") as weiss:
        assert weiss.field.dims == ("iteration", "time", "site", "axis")
        assert weiss.field.sel(iteration=2, time=0.5, site=1, axis=2) == result.weiss.field[1, -1, 1, 2]


def test_format_1_knows_no_step_bias():
    checkpoint = load_checkpoint(FIXTURE)
    assert checkpoint.main.step_bias.tolist() == checkpoint.main.stage_counts.tolist() == [0, 0, 0]


def test_a_checkpoint_comes_back_as_it_was_saved(tmp_path):
    known = {
        "step_bias": np.array([0, 1e-5, 3e-5]),
        "stage_counts": np.array([0, 3, 6]),
        "target_checks": np.array([[1, np.inf], [2, 0.1]]),
        "next_check": 99,
        "missed_target": MissedTarget("cap", np.inf, 0, 512, 0.25, 0.5, 1e4),
        "arrays": {"own": np.eye(2)},
        "progress": {"time": np.array([0.25]), "state": np.array([1j, 2])},
    }
    checkpoint = load_checkpoint(FIXTURE)
    vars(checkpoint.main).update(known)
    checkpoint.main.job = checkpoint.job.updated({"sampling.target_error": 0.1})
    save(tmp_path / "new.h5", checkpoint)
    found = load_checkpoint(tmp_path / "new.h5")
    np.testing.assert_equal({name: getattr(found.main, name) for name in known}, known)
    np.testing.assert_array_equal(found.main.bins.sums, checkpoint.main.bins.sums)


def test_rungs_and_each_datasets_trusted_time_are_stored(tmp_path, monkeypatch):
    checkpoint = load_checkpoint(FIXTURE)
    whole = checkpoint.result()
    known = {
        "weights": "local",
        "rung_labels": ("own tile", "whole"),
        "rungs": {name: np.array([1, len(name) % 2, 0]) for name in whole},
        "trusted_times": {**whole.trusted_times, "czz": 0.25},
    }
    monkeypatch.setattr(checkpoint, "result", lambda: dataclasses.replace(whole, **known))
    save(tmp_path / "new.h5", checkpoint)
    found = hpcspin.load(tmp_path / "new.h5")
    np.testing.assert_equal({name: getattr(found, name) for name in known}, known)
    assert found.trusted("czz").tolist() == [True, True, False]
