"""A job as plain arrays: all that a rank needs to integrate its batches.

Rank 0 makes the plan and sends it, so the other ranks load neither SciPy nor HDF5.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcspin.arrays import Array
from hpcspin.kernels.energy import Bonds
from hpcspin.kernels.mixing import Mixing
from hpcspin.kernels.split import Stages
from hpcspin.model import Field
from hpcspin.sampling.columns import Columns
from hpcspin.scheme.layout import Layout


@dataclass(frozen=True)
class SplitLeg:
    """The split steps from one output to the next."""

    stages: Stages
    log_factor: float  # of the cosines that the kernels leave out of their rotations
    kick_times: Array  # (stage,): the middle of the step that the next stage kicks in, from the leg's start


@dataclass(frozen=True)
class HeunLeg:
    """The Heun steps from one output to the next."""

    step: float
    fields: Array  # (step, 3 * spin + axis)


@dataclass(frozen=True)
class Dynamics:
    """How trajectories move. Vectors are along the kernels' axes, and spins in the layout's order."""

    layout: Layout
    initial: Array  # amplitudes
    times: Array
    legs: Sequence[SplitLeg | HeunLeg]  # equal legs are one object
    mixing: Mixing
    work_rows: int
    layer_axes: Array  # (layer, spin, 3)
    bond_phases: Array


@dataclass(frozen=True)
class Plan:
    dynamics: Dynamics
    seed: int
    batch: int
    columns: Columns
    partners: Array  # at each output
    bonds: Bonds
    field: Field
    pilot: Dynamics | None  # for the iterations of the Weiss field
    coupled_axes: Array  # of the job's x, y and z; a Weiss field along the others would do nothing
