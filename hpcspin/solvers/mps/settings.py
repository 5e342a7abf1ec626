"""The choices of a run of matrix product states."""

from typing import NamedTuple

# A run's diagnostics: how far a full bond may have moved a spin so far, and a correlation besides; the
# largest bond; and whether either twin has lacked room.
OVERFLOW, PAIR_OVERFLOW, BOND, IS_FULL = range(4)
# The twin is three or four times as far off as the run. So this share of their distance is about 1.5 times
# the run's own error, and two errors hold even where the twin is only twice as far off.
DISTANCE_SHARE = 0.5


class ChainSettings(NamedTuple):
    end: float
    target: float  # for the error of each spin
    most_bond: int
    longest_step: float
    needs_overlap: bool
    paddings: int  # a ring may be unrolled with so many times the reach of a signal: 0 if it must stay whole
