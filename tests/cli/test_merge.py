import pytest

import hpcspin
from tests.launch import assert_one_message, run, small_job


@pytest.mark.slow
def test_merge_speaks_once_and_overwrites_nothing_unasked(tmp_path):
    for seed in (1, 2):
        hpcspin.run(small_job({"sampling.seed": seed}), tmp_path / f"{seed}.h5")
    words = "merge", "1.h5", "2.h5", "-o", "all.h5"
    ended = run(tmp_path, *words, ranks=2)
    assert (ended.returncode, ended.stdout.count("Merged 2 files")) == (0, 1)
    assert hpcspin.load(tmp_path / "all.h5").trajectories == 2560
    assert_one_message(run(tmp_path, *words), 2, "--overwrite")
