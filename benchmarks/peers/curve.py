"""What every contender hands back, so that no timing is quoted without its accuracy."""

from dataclasses import dataclass

import numpy as np

from benchmarks.jobs import exact_curve


@dataclass(frozen=True)
class Curve:
    """mx(t) after a quench of the periodic Ising model (J = 1) from all spins down, and what it cost."""

    time: np.ndarray
    mx: np.ndarray
    seconds: float  # sampling or time evolution, with its measurements
    setup_seconds: float = 0.0  # Weiss iterations, or basis and operators; never imports or compilation
    mx_error: np.ndarray | None = None  # one standard error; stochastic methods only
    spin_steps: int = 0  # spins times steps times trajectories, forward and backward; stochastic methods only

    @property
    def total_seconds(self) -> float:
        return self.setup_seconds + self.seconds

    @property
    def seconds_per_spin_step(self) -> float:
        return self.seconds / self.spin_steps

    def deviation(self, name: str) -> np.ndarray:
        """|mx - exact| at each time, against tests/reference/NAME.csv."""
        return np.abs(self.mx - exact_curve(name, self.time)["mx"])


def whole_multiple(length: float, unit: float) -> int:
    """How often `unit` goes into `length`; rounding silently would time a different problem."""
    count = round(length / unit)
    if count < 1 or not np.isclose(count * unit, length):
        raise ValueError(f"{length} is not a whole multiple of {unit}")
    return count


def output_times(end: float, output_every: float) -> np.ndarray:
    return np.linspace(0, end, whole_multiple(end, output_every) + 1)
