"""The kernels give the same result when they are built for other processors."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from tests.physics import EVERYTHING, ising, run

SCRIPT = """
import json, sys, hpcspin
results = [hpcspin.run(hpcspin.Job.from_dict(job)) for job in json.loads(sys.argv[1])]
print(json.dumps([{name: result[name].tolist() for name in result} for result in results]))
"""
METHODS = [{"weiss": "trajectory"}, {"tile": [5], "partners": 32}, {"scheme": "heun", "weiss": "static"}]


@pytest.mark.parametrize(
    "variables", [{"NUMBA_CPU_NAME": "generic"}, {"HPCSPIN_REGISTER_LANES": "16"}], ids=str
)
@pytest.mark.slow
def test_another_build_differs_only_by_rounding(variables):
    jobs = [
        {**ising([9], 1, 0.8, 512, **method), "observables": {"measure": EVERYTHING}} for method in METHODS
    ]
    command = [sys.executable, "-c", SCRIPT, json.dumps(jobs)]
    printed = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=True)
    for job, theirs in zip(jobs, json.loads(printed.stdout), strict=True):
        ours = run(job)
        for name in ours:
            np.testing.assert_allclose(theirs[name], ours[name], atol=2e-5, err_msg=name)
