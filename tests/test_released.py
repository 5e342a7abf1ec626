"""A released method with the same step, tile, partners and seed gives the same numbers, to rounding."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import hpcspin
from hpcspin.results.reading import load_checkpoint
from hpcspin.sampling import evaluation

RECORDS = tomllib.loads((Path(__file__).parent / "reference" / "released.toml").read_text(encoding="utf-8"))

# Samples are in single precision. Their statistical errors here are a hundred times this, or more.
SAMPLED_ROUNDING = 1e-5
EXACT_ROUNDING = 1e-8


def differences(result, record):
    """The datasets whose values or errors differ from the record's by more than rounding."""
    rounding = EXACT_ROUNDING if result.exact else SAMPLED_ROUNDING
    different = []
    for name, values in record["values"].items():
        errors = record.get("errors", {}).get(name, 0.0)
        if not np.allclose(result[name], values, rtol=rounding, atol=rounding):
            different.append(name)
        # An error may have been raised to a floor for rounding, which in the norm adds up over the spins.
        floor = np.minimum(result.error(name), rounding * (10 if name == "norm" else 1))
        if not np.allclose(result.error(name), np.maximum(errors, floor), rtol=1e-3, atol=rounding):
            different.append(f"{name}_error")
    return different


@pytest.mark.parametrize("name", RECORDS)
def test_a_recorded_job_gives_its_recorded_numbers(name, tmp_path, monkeypatch):
    """The recorded errors leave out the step and the curvature, so those shares are taken out."""
    monkeypatch.setattr(evaluation, "_CURVATURE_WEIGHT", 0)
    record, path = RECORDS[name], tmp_path / "run.h5"
    result = hpcspin.run(hpcspin.Job.from_toml(record["job"]), path)
    assert result.exact == ("errors" not in record)
    assert result.trusted_time == record["trusted_time"]
    checkpoint = load_checkpoint(path)
    bias, checkpoint.main.step_bias = checkpoint.main.step_bias, 0 * checkpoint.main.step_bias
    without_step = checkpoint.result()
    assert differences(without_step, record) == []
    for dataset in record["values"]:
        np.testing.assert_array_equal(result[dataset], without_step[dataset])
        assert (result.error(dataset) >= without_step.error(dataset)).all()
    assert bias.any() != result.exact
    np.testing.assert_allclose(result.error("mz"), np.hypot(without_step.error("mz"), bias / 2), atol=1e-6)


def test_another_seed_does_not_pass_for_rounding():
    record = RECORDS["static-field"]
    result = hpcspin.run(hpcspin.Job.from_toml(record["job"]).updated({"sampling.seed": 8}))
    assert {"mx", "mx_error", "energy", "norm"} <= set(differences(result, record))
