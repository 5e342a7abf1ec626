"""Real-time dynamics of quantum spins by the stochastic approach.

job = hpcspin.Job.from_file("job.toml")
result = hpcspin.run(job, output="out.h5")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcspin.errors import HpcspinError, InputError, TrustWarning
from hpcspin.version import VERSION as __version__

if TYPE_CHECKING:
    from hpcspin.api.checking import check
    from hpcspin.api.running import run
    from hpcspin.job import Job
    from hpcspin.results.result import Result
    from hpcspin.results.sweep_results import load

__all__ = [
    "HpcspinError",
    "InputError",
    "Job",
    "Result",
    "TrustWarning",
    "__version__",
    "check",
    "load",
    "run",
]

# Loaded on first use, so that reading a result starts no MPI and the ranks load only what they need.
_HOMES = {
    "Job": "job",
    "check": "api.checking",
    "run": "api.running",
    "load": "results.sweep_results",
    "Result": "results.result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcspin' has no attribute {name!r}")
    return getattr(import_module(f"hpcspin.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
