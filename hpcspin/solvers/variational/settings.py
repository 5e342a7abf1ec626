"""The choices of a variational run."""

from typing import NamedTuple

# A run's diagnostics, each so far: the variance that noisy fits have added, over that of a measurement;
# the fits' residual, integrated over time and per root of a spin; and whether the fit has gone wild.
WANDER, RESIDUAL, WILD = range(3)
# The fit's matrix costs walkers times parameters squared, and its solution their cube on every rank.
MOST_PARAMETERS = 1000
# A fit needs several walkers for each parameter.
WALKERS_PER_PARAMETER = 5


class WalkerSettings(NamedTuple):
    axis: int  # of the job, along which the walkers' spins are up or down
    walkers: int
    blocks: int  # of walkers, whose means are kept apart
    end: float
    longest_step: float
    frequency: float  # the most by which a spin turns in a unit of time

    @property
    def most_parameters(self) -> int:
        return min(MOST_PARAMETERS, self.walkers // WALKERS_PER_PARAMETER)
