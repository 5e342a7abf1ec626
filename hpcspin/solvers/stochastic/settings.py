"""The choices of a job whose defaults are all filled in, with none left optional."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.model.timeline import pieces
from hpcspin.scheme.settings import Settings

# In a part's `arrays`: the field after each finished iteration.
WEISS_FIELDS = "weiss_fields"
# Any Weiss field gives the exact average, so it is enough to know it at this many times.
_WEISS_INTERVALS = 200
# Going back in time, the number of partners halves every _HALVING x `partners_from`. Fewer than sixteen
# cost as much as sixteen, so that number is kept for two such stretches, and before them there is one.
_HALVING, _FEWEST_PARTNERS = 0.08, 16


@dataclass(frozen=True, kw_only=True)
class StochasticSettings(Settings):
    weiss: str
    partners: int
    partners_from: float
    weights: str

    @staticmethod
    def of(job: Job) -> "StochasticSettings":
        time, method = job.time, job.method
        assert time.output_every and time.step and method.weiss and method.scheme and method.noise
        assert method.tile and method.partners and method.partners_from is not None
        return StochasticSettings(
            end=time.end,
            output_every=time.output_every,
            step=time.step,
            weiss=method.weiss,
            paired=method.weiss == "paired",
            scheme=method.scheme,
            noise=method.noise,
            tile=method.tile,
            partners=method.partners,
            partners_from=method.partners_from,
            weights=method.weights or "whole",
        )

    @property
    def rungs(self) -> tuple[str, ...]:
        """The ways in which a sample is weighted, each with sums of its own. The last is exact."""
        local = ("own tile", "order 1", "order 2", "order 3") if self.weights == "local" else ()
        return (*local, "whole")

    @property
    def weiss_times(self) -> Array:
        """Where an iterated Weiss field is tabulated."""
        return np.linspace(0, self.end, min(pieces(self.end, self.step), _WEISS_INTERVALS) + 1)

    @property
    def partners_by_output(self) -> Array:
        """(output,): how many bras each ket is measured with. Early on the weights are calm, and few do."""
        counts = [self.partners]
        while counts[-1] % 2 == 0 and counts[-1] > _FEWEST_PARTNERS:
            counts.append(counts[-1] // 2)
        counts += [counts[-1], 1]
        times = self.times
        early = np.maximum(1 - times / self.partners_from, 0) if self.partners_from else np.zeros_like(times)
        halvings = np.minimum(np.ceil(early / _HALVING - 1e-9).astype(int), len(counts) - 1)
        return np.where(times > 0, np.array(counts)[halvings], 1)
