"""How trajectories move, as plain arrays: all that a rank needs to integrate them.

Nothing here imports SciPy, so a rank that only receives the arrays never loads it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcspin.arrays import Array
from hpcspin.kernels.mixing import Mixing
from hpcspin.kernels.split import Stages
from hpcspin.scheme.layout import Layout


@dataclass(frozen=True)
class SplitInterval:
    """The split steps from one output to the next."""

    stages: Stages
    log_factor: float  # of the cosines that the kernels leave out of their rotations
    kick_times: Array  # (stage,): the middle of the step that the next stage kicks in, from the output


@dataclass(frozen=True)
class HeunInterval:
    """The Heun steps from one output to the next."""

    step: float
    fields: Array  # (step, 3 * spin + axis)


@dataclass(frozen=True)
class Dynamics:
    """Vectors are along the kernels' axes, and spins in the layout's order."""

    layout: Layout
    initial: Array  # amplitudes
    times: Array
    intervals: Sequence[SplitInterval | HeunInterval]  # equal intervals are one object
    mixing: Mixing
    work_rows: int
    layer_axes: Array  # (layer, spin, 3)
    bond_phases: Array
