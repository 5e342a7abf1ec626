"""The tables and keys of a job file, with their types, ranges and defaults."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec
from msgspec import Meta

from hpcspin.job import limits
from hpcspin.model import Lattice
from hpcspin.model.lattice import UNIT_CELLS
from hpcspin.model.states import DIRECTIONS, PATTERNS

AXES = ("x", "y", "z")
COMPONENTS = tuple(first + second for first in AXES for second in AXES)
OBSERVABLES = ("magnetisation", "site_magnetisation", "correlations", "energy", "loschmidt")

if TYPE_CHECKING:
    LatticeKind = str
    Direction = str
    StateName = str
    Observable = str
else:
    # Taken from where they are defined, so that a new lattice or state is added in one place.
    LatticeKind = Literal[tuple(UNIT_CELLS)]
    Direction = Literal[tuple(DIRECTIONS)]
    StateName = Literal[(*DIRECTIONS, *PATTERNS)]
    Observable = Literal[OBSERVABLES]

Real = Annotated[float, Meta(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]
Positive = Annotated[float, Meta(gt=0, le=limits.MAX_MAGNITUDE)]
NonNegative = Annotated[float, Meta(ge=0, le=limits.MAX_MAGNITUDE)]
Site = Annotated[int, Meta(ge=0, le=limits.MAX_SITES - 1)]
Trajectories = Annotated[int, Meta(ge=1, le=limits.MAX_TRAJECTORIES)]
BatchCount = Annotated[int, Meta(ge=1, le=limits.MAX_BATCH)]

# How a list may be abbreviated: a single value for every axis, or a single item without its brackets.
PER_AXIS = Meta(extra={"single": "per axis"})
ONE_OR_MORE = Meta(extra={"single": "item"})

Shape = Annotated[tuple[Annotated[int, Meta(ge=1, le=limits.MAX_SITES)], ...], PER_AXIS]
Position = Annotated[tuple[Real, ...], ONE_OR_MORE]
Angles = Annotated[tuple[Real, Real], Meta(description="[theta, phi]")]
Bond = Annotated[
    tuple[Site, Site, Real], Meta(description="[i, j] or [i, j, factor]", extra={"last_default": 1.0})
]


class Table(msgspec.Struct, frozen=True, kw_only=True):
    """A table of the job file."""


class LatticeTable(Table, frozen=True, kw_only=True):
    kind: LatticeKind
    size: Shape = ()  # may be left to `positions`
    periodic: Annotated[tuple[bool, ...], PER_AXIS] = ()  # the default depends on the kind
    wrapped_bonds: Literal["once", "twice"] | None = None
    positions: tuple[Position, ...] | None = None

    def build(self, size: tuple[int, ...] | None = None) -> Lattice:
        return Lattice(self.kind, tuple(size or self.size), self.periodic, self.positions)


class Coupling(Table, frozen=True, kw_only=True):
    xx: Real = 0.0
    xy: Real = 0.0
    xz: Real = 0.0
    yx: Real = 0.0
    yy: Real = 0.0
    yz: Real = 0.0
    zx: Real = 0.0
    zy: Real = 0.0
    zz: Real = 0.0
    neighbour: Annotated[int, Meta(ge=1, le=limits.MAX_SHELL)] | None = None
    power: NonNegative | None = None
    bonds: tuple[Bond, ...] | None = None
    file: str | None = None  # becomes `bonds` when the job is read

    @property
    def components(self) -> dict[str, float]:
        """The non-zero J^ab by name."""
        return {name: getattr(self, name) for name in COMPONENTS if getattr(self, name)}

    @property
    def shell(self) -> int | None:
        """The distance shell, or None for a power law or listed bonds."""
        return (self.neighbour or 1) if self.power is None and self.bonds is None else None


class Ramp(Table, frozen=True, kw_only=True):
    times: tuple[Real, ...]
    values: tuple[Real, ...]


class FieldTable(Table, frozen=True, kw_only=True):
    x: Real | tuple[Real, ...] | Ramp = 0.0
    y: Real | tuple[Real, ...] | Ramp = 0.0
    z: Real | tuple[Real, ...] | Ramp = 0.0

    @property
    def components(self) -> dict[str, float | tuple[float, ...] | Ramp]:
        return {"x": self.x, "y": self.y, "z": self.z}


class Initial(Table, frozen=True, kw_only=True):
    state: StateName | tuple[Direction | Angles, ...] = "down"


class Time(Table, frozen=True, kw_only=True):
    end: Positive
    output_every: Positive | None = None
    step: Positive | None = None


class Sampling(Table, frozen=True, kw_only=True):
    trajectories: Trajectories = 20_480
    seed: Annotated[int, Meta(ge=0, le=limits.MAX_SEED)] = 1
    batch: BatchCount = 256

    @property
    def batches(self) -> int:
        """The trajectories, rounded up to whole batches."""
        return -(-self.trajectories // self.batch)


class StaticField(Table, frozen=True, kw_only=True):
    x: Real = 0.0
    y: Real = 0.0
    z: Real = 0.0


class Method(Table, frozen=True, kw_only=True):
    """None stands for a choice that is left to the program."""

    weiss: Literal["none", "static", "iterated", "trajectory"] | None = None
    static_field: StaticField | None = None
    iterations: Annotated[int, Meta(ge=1, le=limits.MAX_ITERATIONS)] | None = None
    iteration_trajectories: Trajectories | None = None
    iteration_size: Shape | None = None
    uniform: bool | None = None
    scheme: Literal["split", "heun"] | None = None
    noise: Literal["site", "bond"] | None = None
    tile: Shape | None = None
    partners: BatchCount | None = None
    partners_from: NonNegative | None = None


class Observables(Table, frozen=True, kw_only=True):
    measure: Annotated[tuple[Observable, ...], ONE_OR_MORE] = ("magnetisation",)
    reference_site: Site = 0


class JobTables(Table, frozen=True, kw_only=True):
    """The data of a job; `Job` adds reading, writing and changing it."""

    convention: Literal["spin", "pauli"] = "spin"
    lattice: LatticeTable
    couplings: Annotated[tuple[Coupling, ...], ONE_OR_MORE] = ()
    field: FieldTable = FieldTable()
    initial: Initial = Initial()
    time: Time
    sampling: Sampling = Sampling()
    method: Method = Method()
    observables: Observables = Observables()
    sweep: dict[str, tuple[Any, ...]] | None = None

    @property
    def spin_unit(self) -> int:
        """The job's spin operator over S: 2 for sigma."""
        return 2 if self.convention == "pauli" else 1
