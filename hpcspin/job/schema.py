"""The tables and keys of a job file, with their types, ranges and defaults.

Reading, writing, dotted keys and sweeps all derive from these classes, so a new key is one line here.
"""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, Struct

from hpcspin.catalogue import OBSERVABLES, SOLVERS
from hpcspin.job import limits
from hpcspin.model.initial_states import DIRECTIONS, PATTERNS
from hpcspin.model.lattice import UNIT_CELLS, Lattice

AXES = ("x", "y", "z")
COMPONENTS = tuple(first + second for first in AXES for second in AXES)
ALWAYS_MEASURED = "magnetisation"
DEFAULT_TRAJECTORIES = 20_480

# How a list may be abbreviated: a single value for every axis, or a single item without its brackets.
PER_AXIS = Meta(extra={"single": "per axis"})
ONE_OR_MORE = Meta(extra={"single": "item"})
# A key that is written only where it differs from its default.
SPARSE = Meta(extra={"sparse": True})

Real = Annotated[float, Meta(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]
SparseReal = Annotated[Real, SPARSE]
Positive = Annotated[float, Meta(gt=0, le=limits.MAX_MAGNITUDE)]
NonNegative = Annotated[float, Meta(ge=0, le=limits.MAX_MAGNITUDE)]
Site = Annotated[int, Meta(ge=0, le=limits.MAX_SITES - 1)]
Trajectories = Annotated[int, Meta(ge=1, le=limits.MAX_TRAJECTORIES)]
BatchCount = Annotated[int, Meta(ge=1, le=limits.MAX_BATCH)]
Axis = Literal["x", "y", "z"]
FileName = Annotated[str, Meta(description="a file name in quotes")]
# These choices are looked up as each job is read, since a user may have added to them.
ObservableName = Annotated[str, Meta(extra={"choices": lambda: sorted(OBSERVABLES)})]
AUTO = "auto"
SolverName = Annotated[str, Meta(extra={"choices": lambda: [*SOLVERS, AUTO]})]
ApproximationName = Annotated[
    str, Meta(extra={"choices": lambda: [*(name for name in SOLVERS if SOLVERS[name].is_approximate), AUTO]})
]

Shape = Annotated[tuple[Annotated[int, Meta(ge=1, le=limits.MAX_SITES)], ...], PER_AXIS]
Position = Annotated[tuple[Real, ...], ONE_OR_MORE]
Angles = Annotated[tuple[Real, Real], Meta(description="[theta, phi]")]
Vector = Annotated[tuple[Real, Real, Real], Meta(description="a direction [x, y, z]")]
BondEnd = Annotated[int, Meta(ge=0, le=limits.MAX_SITES)]  # may count from 1
Bond = Annotated[
    tuple[BondEnd, BondEnd, Real], Meta(description="[i, j] or [i, j, factor]", extra={"last_default": 1.0})
]

if TYPE_CHECKING:
    LatticeKind = str
    Direction = str
    StateName = str
    Positions = tuple[Position, ...]  # a file has been read by the time anything else sees the job
else:
    # Taken from where they are defined, so that a new lattice or state is added in one place.
    LatticeKind = Literal[tuple(UNIT_CELLS)]
    Direction = Literal[tuple(DIRECTIONS)]
    StateName = Annotated[Literal[(*DIRECTIONS, *PATTERNS)], Meta(extra={"or_bitstring": True})]
    Positions = Annotated[tuple[Position, ...], Meta(max_length=limits.MAX_SITES)] | FileName


class UnsetCount(int):
    """A count that the job leaves open: `trajectories` then cap no target, and `batch` may be chosen."""

    def __repr__(self) -> str:
        return "unlimited" if self == limits.MAX_TRAJECTORIES else super().__repr__()


class Table(Struct, frozen=True, kw_only=True):
    """A table of the job file."""


class LatticeTable(Table, frozen=True, kw_only=True):
    kind: LatticeKind
    size: Shape = ()  # may be left to `positions`
    periodic: Annotated[tuple[bool, ...], PER_AXIS] = ()  # the default depends on the kind
    wrapped_bonds: Literal["once", "twice"] | None = None
    positions: Positions | None = None

    def build(self, size: tuple[int, ...] | None = None) -> Lattice:
        return Lattice(self.kind, tuple(size or self.size), tuple(self.periodic), self.positions)


class Ramp(Table, frozen=True, kw_only=True):
    """Linear between its times and constant outside them. A time given twice is a jump."""

    times: Annotated[tuple[Real, ...], SPARSE] = ()
    values: Annotated[tuple[Real, ...], SPARSE] = ()
    time_scale: Positive | None = None
    scale: Real | None = None
    # When the job is read, these two become `times` and `values`.
    file: FileName | None = None
    column: str | Annotated[int, Meta(ge=0)] | None = None

    @property
    def scaled(self) -> "Ramp":
        """In the job's units. The job keeps the scales apart, so that setting one anew replaces it."""
        if self.time_scale is None and self.scale is None:
            return self
        scale = 1.0 if self.scale is None else self.scale
        return Ramp(
            times=tuple(time * (self.time_scale or 1.0) for time in self.times),
            values=tuple(value * scale for value in self.values),
        )


class LocalDetuning(Ramp, frozen=True, kw_only=True):
    pattern: tuple[Real, ...]  # by site


class Coupling(Table, frozen=True, kw_only=True):
    xx: SparseReal = 0.0
    xy: SparseReal = 0.0
    xz: SparseReal = 0.0
    yx: SparseReal = 0.0
    yy: SparseReal = 0.0
    yz: SparseReal = 0.0
    zx: SparseReal = 0.0
    zy: SparseReal = 0.0
    zz: SparseReal = 0.0
    neighbour: Annotated[int, Meta(ge=1, le=limits.MAX_SHELL)] | None = None
    power: NonNegative | None = None
    unit: Positive | None = None
    dipole: Vector | None = None
    schedule: Ramp | None = None
    diagonal: Axis | None = None  # with it, a row (i, i, h) of `bonds` is a field
    bonds: Annotated[tuple[Bond, ...], Meta(max_length=limits.MAX_BONDS)] | None = None
    # When the job is read, these three become `bonds` with sites that count from 0.
    file: FileName | None = None
    matrix: FileName | tuple[tuple[Real, ...], ...] | None = None
    first_site: Annotated[int, Meta(ge=0, le=1)] | None = None

    @property
    def components(self) -> dict[str, float]:
        """The non-zero J^ab by name."""
        return {name: getattr(self, name) for name in COMPONENTS if getattr(self, name)}

    @property
    def shell(self) -> int | None:
        """The distance shell, or None for a power law or listed bonds."""
        return (self.neighbour or 1) if self.power is None and self.bonds is None else None

    @property
    def pair_bonds(self) -> tuple[Bond, ...] | None:
        """The listed bonds without the diagonal rows, which are fields."""
        if self.bonds is None or self.diagonal is None:
            return self.bonds
        return tuple(bond for bond in self.bonds if bond[0] != bond[1])


class FieldTable(Table, frozen=True, kw_only=True):
    x: Real | tuple[Real, ...] | Ramp = 0.0
    y: Real | tuple[Real, ...] | Ramp = 0.0
    z: Real | tuple[Real, ...] | Ramp = 0.0

    @property
    def components(self) -> dict[str, float | tuple[float, ...] | Ramp]:
        return {"x": self.x, "y": self.y, "z": self.z}


class Fields(Table, frozen=True, kw_only=True):
    """One [[fields]] table: a pattern in space times a schedule."""

    x: Annotated[Real | tuple[Real, ...], SPARSE] = 0.0
    y: Annotated[Real | tuple[Real, ...], SPARSE] = 0.0
    z: Annotated[Real | tuple[Real, ...], SPARSE] = 0.0
    schedule: Ramp | None = None

    @property
    def components(self) -> dict[str, float | tuple[float, ...]]:
        return {"x": self.x, "y": self.y, "z": self.z}


class PulseTable(Table, frozen=True, kw_only=True):
    """exp(-i angle S^axis) on each of `sites`, or on all, whatever the convention."""

    time: NonNegative
    axis: Literal["x", "y", "z", "-x", "-y", "-z"] | Vector
    angle: Real
    sites: Annotated[tuple[Site, ...], ONE_OR_MORE] | None = None
    every: Positive | None = None
    count: Annotated[int, Meta(ge=1, le=limits.MAX_PULSES)] | None = None


class Rydberg(Table, frozen=True, kw_only=True):
    """Adds sum omega (cos(phase) S^x - sin(phase) S^y) - sum detuning n + sum over pairs c6 / r^6 n n."""

    c6: Real
    omega: Real | tuple[Real, ...] | Ramp = 0.0
    detuning: Real | tuple[Real, ...] | Ramp = 0.0
    spacing: Positive | None = None  # of a built-in lattice, where it is 1 if unset
    phase: Annotated[Real | Ramp, SPARSE] = 0.0
    local_detuning: LocalDetuning | None = None


class DisorderTable(Table, frozen=True, kw_only=True):
    field_x: Annotated[NonNegative, SPARSE] = 0.0
    field_y: Annotated[NonNegative, SPARSE] = 0.0
    field_z: Annotated[NonNegative, SPARSE] = 0.0
    couplings: Annotated[NonNegative, SPARSE] = 0.0
    couplings_mean: SparseReal = 1.0
    positions: Annotated[NonNegative | tuple[NonNegative, ...], SPARSE] = 0.0
    distribution: Literal["normal", "uniform", "binary"] = "normal"
    filling: Annotated[float, Meta(gt=0, le=1), SPARSE] = 1.0
    flips: Annotated[float, Meta(ge=0, le=1), SPARSE] = 0.0
    shared_field_z: Annotated[NonNegative, SPARSE] = 0.0
    shared_drive: Annotated[NonNegative, SPARSE] = 0.0

    @property
    def draws_bonds(self) -> bool:
        """Or anything else that the samples of a batch share."""
        return bool(self.couplings or self.positions or self.filling < 1 or self.shared_drive)

    @property
    def is_clean(self) -> bool:
        """Whether nothing is random."""
        return self == DisorderTable(distribution=self.distribution, couplings_mean=self.couplings_mean)


Rate = Annotated[NonNegative | tuple[NonNegative, ...], SPARSE]


class DecoherenceTable(Table, frozen=True, kw_only=True):
    dephasing: Rate = 0.0
    decay: Rate = 0.0
    pumping: Rate = 0.0
    depolarising: Rate = 0.0
    t1: Positive | tuple[Positive, ...] | None = None
    t2: Positive | tuple[Positive, ...] | None = None


class Spin(Table, frozen=True, kw_only=True):
    """The state of one spin, by its angles or by its real amplitudes."""

    theta: Real | None = None
    phi: Real | None = None
    up: Real | None = None
    down: Real | None = None

    @property
    def angles(self) -> tuple[float, float]:
        """(theta, phi) of cos(theta/2) |up> + exp(i phi) sin(theta/2) |down>."""
        if self.theta is not None:
            return self.theta, self.phi or 0.0
        return 2 * math.atan2(self.down or 0.0, self.up or 0.0), 0.0


class Initial(Table, frozen=True, kw_only=True):
    state: StateName | Spin | tuple[Direction | Angles | Spin, ...] = "down"


class Time(Table, frozen=True, kw_only=True):
    end: Positive
    output_every: Positive | None = None
    step: Positive | None = None


class Sampling(Table, frozen=True, kw_only=True):
    trajectories: Trajectories = UnsetCount(DEFAULT_TRAJECTORIES)
    seed: Annotated[int, Meta(ge=0, le=limits.MAX_SEED)] = 1
    batch: BatchCount = UnsetCount(256)
    target_error: Positive | None = None

    @property
    def batches(self) -> int:
        """The trajectories, rounded up to whole batches."""
        return (self.trajectories + self.batch - 1) // self.batch

    @property
    def sets_batch(self) -> bool:
        return not isinstance(self.batch, UnsetCount)

    @property
    def is_capped(self) -> bool:
        """False if only `target_error` ends the run. `trajectories` is then the limit on any job."""
        return self.target_error is None or not isinstance(self.trajectories, UnsetCount)


class StaticField(Table, frozen=True, kw_only=True):
    x: Real = 0.0
    y: Real = 0.0
    z: Real = 0.0


class Method(Table, frozen=True, kw_only=True):
    """None stands for a choice that is left to the program."""

    solver: SolverName | None = None
    weiss: Literal["none", "static", "iterated", "trajectory", "paired"] | None = None
    weights: Literal["whole", "local"] | None = None
    static_field: StaticField | None = None
    iterations: Annotated[int, Meta(ge=1, le=limits.MAX_ITERATIONS)] | None = None
    iteration_trajectories: Trajectories | None = None
    iteration_size: Shape | None = None
    uniform: bool | None = None
    scheme: Literal["split", "heun"] | None = None
    noise: Literal["site", "bond"] | None = None
    tile: Shape | Literal["cell"] | None = None  # "cell" stays only where a cell has several sites
    partners: BatchCount | None = None
    partners_from: NonNegative | None = None
    lookahead: NonNegative | None = None
    lookahead_cutoff: Annotated[float, Meta(ge=1e-9, le=0.1)] | None = None
    bond_dimension: Annotated[int, Meta(ge=2, le=4096)] | None = None

    @property
    def tile_name(self) -> str:
        return self.tile if isinstance(self.tile, str) else "x".join(map(str, self.tile or ()))


class Beyond(Table, frozen=True, kw_only=True):
    """Goes on to `time.end`, approximately, where the stochastic solver cannot."""

    solver: ApproximationName = "wigner"
    tile: Shape | Literal["cell"] | None = None
    trajectories: Trajectories | None = None
    step: Positive | None = None


class Observables(Table, frozen=True, kw_only=True):
    measure: Annotated[tuple[ObservableName, ...], ONE_OR_MORE] = (ALWAYS_MEASURED,)
    reference_site: Site = 0
    wavevectors: Annotated[
        tuple[Position, ...], Meta(max_length=limits.MAX_WAVEVECTORS), ONE_OR_MORE, SPARSE
    ] = ()
    operators: Annotated[dict[str, str], SPARSE] = {}
    range: Positive | None = None

    def __hash__(self) -> int:
        named = frozenset(self.operators.items())
        return hash((self.measure, self.reference_site, self.wavevectors, named, self.range))

    @property
    def products(self) -> dict[str, tuple[tuple[int, ...], tuple[int, ...]]]:
        """The (sites, axes) of each named operator, with axes 0, 1, 2 for x, y, z."""
        factors = {name: text.split() for name, text in self.operators.items()}
        return {
            name: (tuple(int(word[1:]) for word in words), tuple(AXES.index(word[0]) for word in words))
            for name, words in factors.items()
        }


class JobTables(Table, frozen=True, kw_only=True):
    """The data of a job; `Job` adds reading, writing and changing it."""

    convention: Literal["spin", "pauli"] = "spin"
    lattice: LatticeTable
    couplings: Annotated[tuple[Coupling, ...], ONE_OR_MORE] = ()
    field: FieldTable = FieldTable()
    fields: Annotated[tuple[Fields, ...], ONE_OR_MORE, SPARSE] = ()
    pulses: Annotated[tuple[PulseTable, ...], ONE_OR_MORE, SPARSE] = ()
    rydberg: Rydberg | None = None
    disorder: DisorderTable | None = None
    decoherence: DecoherenceTable | None = None
    initial: Initial = Initial()
    time: Time
    sampling: Sampling = Sampling()
    method: Method = Method()
    beyond: Beyond | None = None
    observables: Observables = Observables()
    sweep: dict[str, tuple[Any, ...]] | None = None

    @property
    def spin_unit(self) -> int:
        """The job's spin operator over S: 2 for sigma."""
        return 2 if self.convention == "pauli" else 1

    @property
    def has_disorder(self) -> bool:
        return self.disorder is not None and not self.disorder.is_clean

    @property
    def all_fields(self) -> tuple[Fields, ...]:
        """The [[fields]], then those on the diagonals of couplings, which follow their table's schedule."""
        diagonals = []
        for coupling in self.couplings:
            if coupling.diagonal:
                by_site = {i: value for i, j, value in coupling.bonds or () if i == j}
                values = tuple(by_site.get(site, 0.0) for site in range(self.lattice.build().n_sites))
                components: dict[str, Any] = {coupling.diagonal: values}
                diagonals.append(Fields(**components, schedule=coupling.schedule))
        return (*self.fields, *diagonals)
