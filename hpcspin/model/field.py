"""The applied field h_i^a(t)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Field:
    """A `static` part, shape (N, 3), plus `ramps` that are the same on every site.

    A ramp is (axis, times, values), with axis 0, 1 or 2: linear between its times, and constant outside them.
    """

    static: np.ndarray
    ramps: tuple[tuple[int, np.ndarray, np.ndarray], ...] = ()

    @property
    def is_constant(self) -> bool:
        return not self.ramps

    @property
    def knots(self) -> np.ndarray:
        """The sorted times at which the field may have a kink."""
        return np.unique(np.concatenate([np.empty(0), *(times for _, times, _ in self.ramps)]))

    def at(self, times: ArrayLike) -> np.ndarray:
        """The field at each time, shape (len(times), N, 3)."""
        instants = np.atleast_1d(np.asarray(times, dtype=float))
        field = np.repeat(self.static[None], len(instants), axis=0)
        for axis, ramp_times, values in self.ramps:
            field[:, :, axis] += np.interp(instants, ramp_times, values)[:, None]
        return field

    def largest(self) -> np.ndarray:
        """The largest magnitude of each component over all times, shape (N, 3)."""
        lowest, highest = self.static.copy(), self.static.copy()
        for axis, _, values in self.ramps:
            lowest[:, axis] += values.min()
            highest[:, axis] += values.max()
        return np.maximum(np.abs(lowest), np.abs(highest))
