"""A factor that depends on time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hpcspin.arrays import Array


@dataclass(frozen=True)
class Schedule:
    """f(t): linear between its `times`, and constant outside them. A time given twice is a jump.

    The methods take a time or an array of times, and return an array of the same shape.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        # Tuples, so that schedules compare and hash by value whatever they were made from.
        object.__setattr__(self, "times", tuple(map(float, self.times)))
        object.__setattr__(self, "values", tuple(map(float, self.values)))

    @cached_property
    def is_constant(self) -> bool:
        return min(self.values) == max(self.values)

    @cached_property
    def knots(self) -> Array:
        """The sorted, distinct times at which f may have a kink or a jump."""
        return np.empty(0) if self.is_constant else np.unique(self.times)

    def at(self, time: ArrayLike) -> Array:
        """f(t); at a jump, the value just after it."""
        return self._limit(np.asarray(time, dtype=float), "right")

    def before(self, time: ArrayLike) -> Array:
        """f(t); at a jump, the value just before it."""
        return self._limit(np.asarray(time, dtype=float), "left")

    def integral(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The exact integral of f(t) dt from `start` to `end`."""
        start, end = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
        if self.is_constant:
            return np.asarray(self.values[0] * (end - start))
        (first, head), (last, tail) = self._area_from_knot(start), self._area_from_knot(end)
        return np.asarray(self._areas[last] - self._areas[first] + tail - head)

    def largest(self, start: float = -np.inf, end: float = np.inf) -> float:
        """The largest |f| from just after `start` to just before `end`."""
        times, values = self._points
        inside = values[np.searchsorted(times, start, "right") : np.searchsorted(times, end, "left")]
        ends = [self.at(start), self.before(end)] if end > start else [self.at(start)]
        return float(np.abs(np.append(inside, ends)).max())

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        return np.array(self.times), np.array(self.values)

    @cached_property
    def _areas(self) -> Array:
        """The integral from the first point to each point, as a sum of trapezia."""
        times, values = self._points
        return np.append(0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))

    def _limit(self, time: Array, side: Literal["left", "right"]) -> Array:
        times, values = self._points
        following = np.searchsorted(times, time, side)
        left, right = np.maximum(following - 1, 0), np.minimum(following, len(times) - 1)
        width = times[right] - times[left]
        share = np.divide(time - times[left], width, out=np.zeros(time.shape), where=width > 0)
        return np.where(share == 1, values[right], values[left] + share * (values[right] - values[left]))

    def _area_from_knot(self, time: Array) -> tuple[Array, Array]:
        """The last point at or before each time (else the first), and the integral from it to that time."""
        times, values = self._points
        point = np.maximum(np.searchsorted(times, time, "right") - 1, 0)
        return point, (time - times[point]) * (values[point] + self.at(time)) / 2


CONSTANT = Schedule((0.0,), (1.0,))
