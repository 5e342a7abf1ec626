import numpy as np
import pytest

import hpcspin
from hpcspin import InputError
from hpcspin.parallel.accepting import accept
from hpcspin.results.checkpoint import MAIN, Checkpoint
from hpcspin.results.merging import merge
from hpcspin.results.writing import save
from hpcspin.states.streams import stream_states
from tests.exact import solve_job
from tests.launch import assert_same, small_job

# The default step follows a target error, and runs merge only if their steps agree.
STEP = {"time.step": 0.05}


@pytest.fixture
def saved(tmp_path):
    def run(seed, changes=None, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        hpcspin.run(small_job({"sampling.seed": seed, **(changes or {})}), path, **options)
        return path

    return run


def test_runs_with_fields_of_their_own_pool_to_the_exact_answer(saved, tmp_path):
    # Fields from a few trajectories differ widely, so a phase that depended on them would show.
    rough = {"sampling.batch": 32, "method.iteration_trajectories": 32, "method.uniform": False}
    paths = [saved(seed, {**rough, "field.x": 1.0, "sampling.trajectories": 8000}) for seed in range(4)]
    runs, pooled = [hpcspin.load(path) for path in paths], merge(paths, tmp_path / "all.h5")
    assert np.abs(runs[0].weiss.field[-1] - runs[1].weiss.field[-1]).max() > 0.02
    assert (pooled.trajectories, pooled.complete) == (32_000, True)
    exact = solve_job(pooled.job.to_dict(), pooled.time)
    for name in ("mx", "my", "mz", "energy", "loschmidt"):
        assert (np.abs(pooled[name] - exact[name]) < 4 * pooled.error(name) + 2e-4).all(), name
        single = np.mean([run.error(name)[-1] for run in runs])
        assert 0.3 < pooled.error(name)[-1] / single < 0.7, name
    assert_same(hpcspin.load(tmp_path / "all.h5"), pooled)


def test_runs_count_by_their_size_also_through_a_merged_file(saved, tmp_path):
    paths = [saved(seed, {"sampling.trajectories": 640 * seed}) for seed in (1, 2, 3)]
    merge(paths[:2], tmp_path / "pair.h5")
    pooled = merge([tmp_path / "pair.h5", paths[2]], tmp_path / "all.h5")
    norms = [hpcspin.load(path)["norm"] for path in paths]
    np.testing.assert_allclose(pooled["norm"], np.average(norms, axis=0, weights=[1, 2, 3]), atol=1e-12)


def test_an_unfinished_run_makes_an_unfinished_pool(saved, tmp_path):
    pooled = merge([saved(1, walltime=1e-3), saved(2)], tmp_path / "all.h5")
    assert (pooled.trajectories, pooled.complete) == (1280, False)


def test_overlapping_samples_are_refused(saved, tmp_path):
    first, second, pair = saved(1), saved(2), tmp_path / "pair.h5"
    merge([first, second], pair)
    for paths in ([first, first], [first, saved(1, {"sampling.trajectories": 64})], [pair, second]):
        with pytest.raises(InputError, match="count twice"):
            merge(paths, tmp_path / "all.h5")
    assert not (tmp_path / "all.h5").exists()


@pytest.mark.parametrize(
    ("changes", "text"), [({"field.x": 0.4}, "field.x"), ({"method.tile": [6]}, "exact")]
)
def test_different_physics_is_refused(saved, tmp_path, changes, text):
    with pytest.raises(InputError, match=text):
        merge([saved(1), saved(2, changes)], tmp_path / "all.h5")


def test_neither_a_source_nor_a_pool_is_written_over(saved, tmp_path):
    paths = [saved(1), saved(2)]
    with pytest.raises(InputError, match="one of the runs"):
        merge(paths, paths[0], overwrite=True)
    merge(paths, tmp_path / "all.h5")
    with pytest.raises(InputError, match="merged"):
        hpcspin.run(small_job({"sampling.trajectories": 10_000}), tmp_path / "all.h5")


def test_neighbouring_seeds_share_no_stream():
    streams = [stream_states(seed, 0, batch, 8) for seed in (1, 2) for batch in range(20)]
    assert len(np.unique(np.concatenate(streams), axis=0)) == 8 * 40


def test_runs_with_target_errors_pool_to_a_count_of_samples(saved, tmp_path):
    paths = [saved(seed, {**STEP, "sampling.target_error": error}) for seed, error in ((1, 0.01), (2, 0.002))]
    pooled = merge([*paths, saved(3, STEP)], tmp_path / "all.h5")
    count = 1280 + sum(hpcspin.load(path).trajectories for path in paths)
    assert (pooled.trajectories, pooled.job.sampling.trajectories, pooled.complete) == (count, count, True)
    assert pooled.job.sampling.target_error is None


def test_a_run_that_has_not_met_its_target_makes_an_unfinished_pool(saved, tmp_path):
    unfinished = Checkpoint({MAIN: accept(small_job({**STEP, "sampling.target_error": 0.01})).part()})
    save(tmp_path / "unfinished.h5", unfinished)
    assert not merge([tmp_path / "unfinished.h5", saved(2, STEP)], tmp_path / "all.h5").complete


def test_runs_that_differ_only_in_chosen_defaults_are_told_the_cure(saved, tmp_path):
    with pytest.raises(InputError, match=r"differ in time\.step\..* set them in the job"):
        merge([saved(1, STEP), saved(2, {"time.step": 0.025})], tmp_path / "all.h5")


def test_paths_may_be_strings(saved, tmp_path):
    paths = [str(saved(seed, STEP)) for seed in (1, 2)]
    pooled = merge(paths, str(tmp_path / "all.h5"))
    assert pooled.trajectories == 2 * hpcspin.load(paths[0]).trajectories
    with pytest.raises(InputError, match="a list of the result files"):
        merge(paths[0], str(tmp_path / "one.h5"))
