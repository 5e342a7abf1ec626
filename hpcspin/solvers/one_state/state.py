"""What a solver with one state writes, and how that state is taken through a run and measured."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model import Model, Pulse
from hpcspin.solvers.one_state.collectors import COLLECTORS, Preparation
from hpcspin.solvers.one_state.means import Means
from hpcspin.states.interface import Crew, Poll, PreparedState, Saved, SolvedState
from hpcspin.states.operators import Operator, Operators, Sums, restrict, scatter

# The name of the sums of `OneState.diagnostics`.
DIAGNOSTICS = "diagnostics"


class OneState(ABC):
    """It starts as the model's product state. Nothing in that model is left to be drawn.

    Each mean ends in an axis of estimates: one, or one for each rung, or for each block of samples.
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def advance(self, start: float, end: float, poll: Poll) -> float:
        """Moves towards `end`, before which no schedule has a knot. Returns the time that it reached."""

    @abstractmethod
    def turn(self, pulse: Pulse) -> None: ...

    @abstractmethod
    def spins(self) -> Array:
        """<S_j^a> as (a, j, estimate)."""

    @abstractmethod
    def pairs(self, i: Array, j: Array, a: int, c: int) -> Array:
        """<S_i^a S_j^c> as (pair, estimate), for lists of spins with i != j."""

    @abstractmethod
    def string(self, sites: Array, axes: Array) -> Array:
        """(estimate,): the product of S^axis over these ascending sites."""

    def log_overlap(self) -> Array:
        """(estimate,): ln |<psi(0)|psi(t)>|, if its solver offers the overlap."""
        raise NotImplementedError

    @abstractmethod
    def saved(self) -> Saved:
        """Arrays that later steps leave alone, and from which `restore` goes on just the same."""

    @abstractmethod
    def restore(self, saved: Saved) -> None: ...

    def starts_again(self, time: float) -> bool:
        """Asked at each output. True if it was too coarse, and is now a finer state at t = 0."""
        return False

    def diagnostics(self) -> Array:
        """Kept for each output. The first is how far truncation may have moved a spin so far."""
        return np.zeros(1)

    def energy(self, time: float) -> Array:
        """(estimate,), without any multiple of the identity."""
        total = -np.einsum("ja,ajk->k", self.model.field_at(time)[0], self.spins())
        for term in self.model.coupling_terms:
            for a, c in np.argwhere(term.matrix) if len(term.bonds) else ():
                pairs = self.pairs(term.bonds[:, 0], term.bonds[:, 1], a, c)
                total -= term.schedule.at(time) * term.matrix[a, c] * term.factors @ pairs
        return np.asarray(total)

    def measure(self, operators: Operators, time: float, poll: Poll) -> dict[str, Sums]:
        """As (estimate, *shape)."""
        means = _Estimates(self, time, poll)
        present = np.ones(means.sites.shape, bool)
        offsets = self.model.offset_at(time)[:, None]
        preparation, found = Preparation(present, self.model.bloch[:, None], offsets), {}
        for name, operator in operators.items():
            collector = COLLECTORS[type(operator)](operator, preparation)
            collector.add(means)
            values, weights = collector.sums()
            found[name] = Sums(np.moveaxis(values[0], -1, 0), np.moveaxis(weights, -1, 0))
        return found


class _Estimates(Means):
    """Each estimate of a state counts as a realisation, with all the spins in one island."""

    def __init__(self, state: OneState, time: float, poll: Poll) -> None:
        self._state, self._time = state, time
        self._spins = state.spins()
        sites, estimates = np.meshgrid(*map(np.arange, self._spins.shape[1:]), indexing="ij")
        super().__init__(sites, estimates[0], slice(0, 1), poll)

    def single_spins(self) -> Array:
        return self._spins[None]

    def pairs(self, i: Array, j: Array, a: int, c: int) -> Array:
        return self._state.pairs(i, j, a, c)[None]

    def string(self, axes: Array) -> Array:
        sites = np.flatnonzero(axes[:, 0] >= 0)
        return self._state.string(sites, axes[sites, 0])[None]

    def energy(self) -> Array:
        return self._state.energy(self._time)[None]

    def log_overlap(self) -> Array:
        return self._state.log_overlap()[None]


@dataclass(frozen=True, eq=False)
class PreparedRuns(PreparedState):
    """So many whole runs in a batch, each with its own draw of whatever is random."""

    new_state: Callable[[Model, np.random.Generator, Crew], OneState]
    model: Model
    times: Array
    operators: Operators
    batch: int
    n_rungs: int = 1
    n_diagnostics: int = 1
    n_blocks: int = 1  # of samples, within a single run

    def start(self) -> "Runs":
        return Runs(self)


class Runs(SolvedState):
    def __init__(self, prepared: PreparedRuns) -> None:
        self._prepared, self.n_outputs = prepared, len(prepared.times)
        self._operators: dict[str, Operator] = dict(prepared.operators)
        self._saved: Saved = {}

    def independent_units(self, output: int) -> Array:
        return np.arange(self._prepared.batch)

    def sums(self) -> dict[str, Sums]:
        return self._sums

    def saved(self) -> Saved:
        sums = {f"sums {k}": half.copy() for k, half in enumerate(self._halves())}
        return {**self._state.saved(), **sums, "time": np.array([self._time])}

    def restore(self, saved: Saved) -> None:
        self._saved = saved

    def _halves(self) -> list[Array]:
        return [half for sums in self._sums.values() for half in sums]

    def solving(self, poll: Poll) -> Iterator[float]:
        prepared = self._prepared
        shapes = {name: each.shapes(prepared.model.n_sites) for name, each in self._operators.items()}
        shapes[DIAGNOSTICS] = (prepared.n_diagnostics,), (1,)
        leading = prepared.batch * prepared.n_blocks, self.n_outputs, prepared.n_rungs
        self._sums = {
            name: Sums(*(np.zeros(leading + shape) for shape in both)) for name, both in shapes.items()
        }
        for run, sequence in enumerate(self.seeds.spawn(prepared.batch)):
            model = prepared.model.realisation(rng := np.random.default_rng(sequence))
            if model.n_sites:
                yield from self._run(run, model, rng, poll)
                continue
            for name, operator in self._operators.items():
                self._record(name, run, slice(None), operator.without_spins(prepared.model.n_sites))

    def _record(self, name: str, run: int, output: int | slice, sums: Sums) -> None:
        for kept, found in zip(self._sums[name], sums, strict=True):
            if self._prepared.n_blocks > 1:
                kept[:, output, 0] = found
            else:
                kept[run, output] = found

    def _run(self, run: int, model: Model, rng: np.random.Generator, poll: Poll) -> Iterator[float]:
        self._state, self._time = self._prepared.new_state(model, rng, self.crew), 0.0
        pulses = [pulse.time for pulse in model.pulses]
        stops = np.unique(np.concatenate([self._prepared.times, model.knots, pulses]))
        stops = left = stops[(stops >= 0) & (stops <= self._prepared.times[-1])]
        if self._saved:
            self._state.restore(self._saved)
            for index, half in enumerate(self._halves()):
                half[...] = self._saved[f"sums {index}"]
            self._time = float(self._saved["time"][0])
            left = stops[stops > self._time]
        while not (yield from self._through(left, run, model, poll)):
            left, self._time = stops, 0.0
            for half in self._halves():
                half[run] = 0

    def _through(self, stops: Array, run: int, model: Model, poll: Poll) -> Generator[float, None, bool]:
        """Returns False if the state starts again."""
        times, n_sites = self._prepared.times, self._prepared.model.n_sites
        pulses = [pulse for pulse in model.pulses if pulse.time >= stops.min(initial=np.inf)][::-1]
        operators = restrict(self._operators, model.sites)
        for stop in stops:
            while self._time < stop:
                self._time = float(self._state.advance(self._time, stop, poll))
                if self._time < stop:
                    yield self._time
            while pulses and pulses[-1].time == stop:
                self._state.turn(pulses.pop())
            if times[output := int(times.searchsorted(stop))] == stop:
                if output and self._state.starts_again(stop):
                    return False
                measured = self._state.measure(operators, stop, poll)
                for name, sums in scatter(self._operators, measured, model.sites, n_sites).items():
                    self._record(name, run, output, sums)
                self._record(DIAGNOSTICS, run, output, Sums(self._state.diagnostics(), np.ones(1)))
            yield self._time
        return True
