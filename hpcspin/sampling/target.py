"""When a run with `sampling.target_error` ends.

The errors are checked only at batch counts that follow from the job and from the earlier checks. So the run
ends at the same count on any number of ranks, however often it is stopped and resumed.

The record of a run's checks is an array (check, 1 + output). A row holds the number of batches, and then the
largest error of mx, my and mz at each output: infinity where it is not trusted.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array

# Fewer trajectories fill too few bins for an error bar to decide anything.
_FIRST_CHECK = 512
# Checks fall on a fixed sequence of batch counts that are this factor apart, and skip most of it.
_SPACING = 1.1
# An error falls as 1 / sqrt(samples), so (error / target)^2 times the samples are needed. That estimate is
# noisy; skipping ahead by a lower power closes in from below, in a handful of checks.
_SKIP_POWER, _LONGEST_SKIP = 1.25, 8.0
# The trusted time grows only with the logarithm of the samples.
_UNTRUSTED_SKIP = 1.4
# Without a cap, a target that needs more trajectories than this is out of reach.
MOST_TRAJECTORIES = 10**9
# A trend is measured over this factor in samples, and the trusted time's is followed for the next factor.
_TREND_SPAN, _TREND_AHEAD = 16, 100
# A trusted time that has not grown over this factor in samples has stalled.
_STALL_SPAN = 64
# An error that falls by a lower power of the samples than this, not 1/2, is near a floor.
_SLOW_POWER = 0.25
# One rare sample can spoil a check, so a run gives up only if the outlook stays bad over this factor.
_PATIENCE = 4
# With local weights an error can stay level until a higher rung takes over, and then fall again.
# This comes on top of the span over which the level was noticed.
_PLATEAU_PATIENCE = 8
# With fewer batches or trajectories than these, trust may end early only because bins are still empty.
_FILLED_BATCHES, _FILLED_TRAJECTORIES = 16, 4096


class MissedTarget(NamedTuple):
    """Why the target was missed, or will be."""

    obstacle: (
        str  # "step", "trust", "plateau" or "samples"; or "cap" if only sampling.trajectories is in the way
    )
    amount: float  # the error that stays, or the trajectories that are needed
    time: float  # at which it stays, or at which trust ends
    trajectories: int  # so far
    met_time: float  # up to which they meet the target
    reachable_time: float
    reachable_with: float  # trajectories


class Outgrown(NamedTuple):
    """A state became too large for a limit that the job sets."""

    key: str
    limit: int
    time: float  # from which that made the errors too large
    doubled_reach: float  # about how far twice the limit would get
    cost_factor: float  # about how much longer that would take


@dataclass(frozen=True)
class Outlook:
    """What a check says about the rest of the run."""

    checks: Array  # the record so far
    next_check: int  # in batches; as many as there are if the run ends here
    trajectories: int  # so far
    error: float  # the largest up to the trusted time
    trusted_time: float
    expected_trajectories: int  # in all, by the end of the run
    missed: MissedTarget | None


def _scheduled_counts(first: int) -> Iterator[int]:
    while True:
        yield first
        first = math.ceil(first * _SPACING)


def _passed(sound: Array) -> int:
    """How many outputs come before the first that is not sound."""
    return len(sound) if sound.all() else int(sound.argmin())


def _earlier(checks: Array, factor: float) -> int | None:
    """The latest check that had at most 1 / factor of the last one's samples."""
    found = np.flatnonzero(checks[:, 0] * factor <= checks[-1, 0])
    return int(found[-1]) if len(found) else None


@dataclass(frozen=True)
class ErrorTarget:
    error: float
    times: Array  # of the outputs
    batch: int
    cap: int | None  # in batches
    step_error: Array  # (output,): the part of each error, in quadrature, that is owed to the time step

    def first_check(self) -> int:
        first = self._count_from(0)
        return min(first, self.cap or first)

    def _count_from(self, batches: float) -> int:
        """The first batch count of the fixed sequence that is at least this."""
        counts = _scheduled_counts(math.ceil(_FIRST_CHECK / self.batch))
        return next(count for count in counts if count >= batches)

    def _time_after(self, outputs: int) -> float:
        """The time of the last of the first so many outputs."""
        return float(self.times[max(outputs - 1, 0)])

    def _excess(self, errors: Array) -> Array:
        """error / target, with the step's part taken out of both; infinity if that alone is too large."""
        sampled, room = np.maximum(errors**2 - self.step_error**2, 0), self.error**2 - self.step_error**2
        with np.errstate(over="ignore"):
            return np.sqrt(np.divide(sampled, room, out=np.full(errors.shape, np.inf), where=room > 0))

    def _due_after(self, checks: Array) -> int:
        """The batch count at which the next check is due."""
        if not len(checks):
            return self._count_from(0)
        batches, errors = checks[-1, 0], checks[-1, 1:]
        trusted = np.isfinite(errors)
        skip = min(self._excess(errors)[trusted].max(initial=0), _LONGEST_SKIP) ** _SKIP_POWER
        skip = min(max(skip, 1 if trusted.all() else _UNTRUSTED_SKIP), _LONGEST_SKIP)
        if self.cap is None and self._obstacle(checks):
            skip = math.sqrt(_PATIENCE) * _SPACING
        return self._count_from(max(batches * skip / _SPACING, batches + 1))

    def _falling_powers(self, checks: Array) -> Array:
        """(output,): p in error ~ samples^-p. It is 1/2 unless the checks clearly show less."""
        long_ago, lately = _earlier(checks, _TREND_SPAN), _earlier(checks, 2)
        if long_ago is None or lately is None:
            return np.full(len(self.times), 0.5)
        # After one rare sample an error is larger than long ago, but has lately fallen fast.
        batches, excess = checks[[long_ago, lately, -1], :1], self._excess(checks[[long_ago, lately, -1], 1:])
        with np.errstate(divide="ignore", invalid="ignore"):
            powers = (np.log(excess[:-1] / excess[-1]) / np.log(batches[-1] / batches[:-1])).max(axis=0)
        return np.where(powers < _SLOW_POWER, np.maximum(powers, 0.01), 0.5)

    def _needed(self, checks: Array) -> Array:
        """(output,): the trajectories at which each error reaches the target, n (error / target)^(1 / p)."""
        with np.errstate(over="ignore"):
            factors = self._excess(checks[-1, 1:]) ** (1 / self._falling_powers(checks))
            return self.batch * checks[-1, 0] * factors

    def _trust_is_out_of_reach(self, checks: Array) -> bool:
        batches, end = checks[:, 0], self.times[-1]
        trusted = np.array([_passed(np.isfinite(row[1:])) for row in checks])
        if trusted[-1] == len(self.times):
            return False
        if batches[-1] < max(_FILLED_BATCHES, _FILLED_TRAJECTORIES / self.batch):
            return False
        first_untrusted = self.times[np.minimum(trusted, len(self.times) - 1)]
        # The variance grows at least exponentially in time, so twice the time squares the samples.
        if first_untrusted[-1] <= end / 2:
            return True
        if (then := _earlier(checks, _STALL_SPAN)) is not None and trusted[-1] <= trusted[: then + 1].max():
            return True
        if (then := _earlier(checks, _TREND_SPAN)) is None:
            return False
        # The true times lie somewhere between outputs, so the gain may be one output more than it looks.
        gain = max(first_untrusted[-1] - self._time_after(trusted[then]), 0)
        return first_untrusted[-1] + gain * math.log(_TREND_AHEAD, batches[-1] / batches[then]) < end

    def _budget(self) -> int:
        return MOST_TRAJECTORIES if self.cap is None else self.cap * self.batch

    def _obstacle(self, checks: Array) -> tuple[str, float, float] | None:
        """Why the target cannot be met up to the end, if the checks say so: as `MissedTarget` begins."""
        trusted, needed = _passed(np.isfinite(checks[-1, 1:])), self._needed(checks)
        # The default step is judged at the time that a run can reach, so later outputs do not count.
        if (step_error := self.step_error[:trusted].max(initial=0)) >= self.error:
            return "step", step_error, 0
        if self._trust_is_out_of_reach(checks):
            return "trust", 0, self._time_after(trusted)
        # The estimate of the samples is good to a factor of two at best.
        if needed[:trusted].max(initial=0) <= 2 * self._budget():
            return None
        worst = int(needed[:trusted].argmax())
        if self._falling_powers(checks)[worst] < _SLOW_POWER:
            return "plateau", checks[-1, 1 + worst], self.times[worst]
        return "samples", min(needed[worst], 1e300), 0

    def _gives_up(self, checks: Array) -> bool:
        if checks[-1, 0] * self.batch >= 2 * MOST_TRAJECTORIES:
            return True
        # The last check alone shows no trend, so an obstacle that it shows is not a plateau.
        lasting = self._obstacle(checks[-1:]) or self._trust_is_out_of_reach(checks)
        since = _earlier(checks, _PATIENCE if lasting else _PLATEAU_PATIENCE)
        return since is not None and all(self._obstacle(checks[: k + 1]) for k in range(since, len(checks)))

    def _missed(self, checks: Array, obstacle: tuple[str, float, float]) -> MissedTarget:
        needed, spent = self._needed(checks), int(checks[-1, 0]) * self.batch
        reachable, met = _passed(needed <= self._budget()), _passed(checks[-1, 1:] <= self.error)
        count = float(needed[:reachable].max(initial=spent))
        return MissedTarget(*obstacle, spent, self._time_after(met), self._time_after(reachable), count)

    def check(self, earlier: Array, batches: int, errors: Array, trusted_time: float) -> Outlook:
        """Judges the errors (output,) of the first so many batches, after the `earlier` checks."""
        errors = np.where((self.times <= trusted_time) & np.isfinite(errors), errors, np.inf)
        earlier = earlier.reshape(-1, 1 + len(self.times))
        checks = np.vstack([earlier[earlier[:, 0] < batches], [batches, *errors]])
        # A check at a cap stays out of the record, so that a larger cap ends where it would have anyway.
        on_schedule = batches >= self._due_after(earlier) and batches == self._count_from(batches)
        record = checks if on_schedule else earlier
        trusted = _passed(np.isfinite(errors))
        error, spent = float(errors[:trusted].max(initial=0)), batches * self.batch

        def outlook(next_check: int, expected: float, missed: MissedTarget | None) -> Outlook:
            return Outlook(record, next_check, spent, error, self._time_after(trusted), int(expected), missed)

        if (errors <= self.error).all():
            return outlook(batches, spent, None)
        if self._gives_up(checks) if self.cap is None else batches >= self.cap:
            limit = "cap" if self.cap else "samples", self._needed(checks).max(), 0
            return outlook(
                batches, spent, self._missed(checks, replace(self, cap=None)._obstacle(checks) or limit)
            )

        next_check = max(self._due_after(record), self._count_from(batches + 1))
        next_check = min(next_check, self.cap or next_check)
        expected, missed = spent * min(self._excess(errors)[:trusted].max(initial=0), 1e9) ** 2, None
        if obstacle := self._obstacle(checks):
            expected = self._budget() if self.cap else 0
            missed = self._missed(checks, obstacle)
        return outlook(next_check, max(min(expected, self._budget()), next_check * self.batch), missed)
