"""The choices of a job whose defaults are all filled in, with none left optional."""

from dataclasses import dataclass

import numpy as np

from hpcspin.job import Job
from hpcspin.kernels.lanes import Array
from hpcspin.sampling.timeline import output_times, pieces

# Any Weiss field gives the exact average, so it is enough to know it at this many times.
_WEISS_INTERVALS = 200


@dataclass(frozen=True)
class Settings:
    end: float
    output_every: float
    step: float
    weiss: str
    scheme: str
    noise: str
    tile: tuple[int, ...]
    partners: int
    partners_from: float

    @staticmethod
    def of(job: Job) -> "Settings":
        time, method = job.time, job.method
        assert time.output_every and time.step and method.weiss and method.scheme and method.noise
        assert method.tile and method.partners and method.partners_from is not None
        return Settings(
            end=time.end,
            output_every=time.output_every,
            step=time.step,
            weiss=method.weiss,
            scheme=method.scheme,
            noise=method.noise,
            tile=method.tile,
            partners=method.partners,
            partners_from=method.partners_from,
        )

    @property
    def times(self) -> Array:
        return output_times(self.end, self.output_every)

    @property
    def weiss_times(self) -> Array:
        return np.linspace(0, self.end, min(pieces(self.end, self.step), _WEISS_INTERVALS) + 1)

    @property
    def partners_by_output(self) -> Array:
        times = self.times
        return np.where((times >= self.partners_from) & (times > 0), self.partners, 1)
