"""What an exact solution takes in time and memory, and which jobs are too large for one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.model import Model
from hpcspin.solvers.exact.islands import Islands, island_labels, islands_by_size, space_of
from hpcspin.solvers.exact.pieces import Piece, cut_into_pieces
from hpcspin.solvers.exact.propagator import CALL_SECONDS, ENTRY_SECONDS
from hpcspin.solvers.exact.realisations import Realisations, Streams, draw_realisations
from hpcspin.solvers.exact.route import PROPAGATORS, Kinds, Route
from hpcspin.solvers.exact.split import SplitStep
from hpcspin.solvers.one_state.collectors import COLLECTORS
from hpcspin.states.operators import Hamiltonian, Operators, SpinSums

# Up to so many sites, the exact solution takes less time than sampling.
_DEFAULT_SITES, _DEFAULT_SITES_WITH_DECOHERENCE = 16, 8
# With disorder, it is the default if this many realisations take at most this long.
_DEFAULT_REALISATIONS, _DEFAULT_SECONDS = 20_480, 120.0
# Sampling fails long before J t has this value. Longer runs with disorder are always exact up to these sizes.
_BEYOND_SAMPLES, _LONG_RUN_SITES, _LONG_RUN_SITES_WITH_DECOHERENCE = 20.0, 12, 6

# Rounding shifts a phase by about 1e-16 of itself.
_LARGEST_PHASE = 1e10
_MOST_SEQUENTIAL_STEPS = 1e9
_SHORTEN = "Shorten it, or check the units of the Hamiltonian."

# Realisations are solved together until their results take this many numbers, or they have this many sites.
_RESULTS_AT_ONCE, _SITES_AT_ONCE = 2**22, 2**15
# An estimate looks at up to this many realisations.
_TRIAL_REALISATIONS = 256
_DRAWING_SECONDS = 3e-4
# For each mean: finding a wave for it, and adding it to the totals, take as long as so many multiplications.
_WAVE_ENTRIES, _FOLDING_ENTRIES = 7, 10
_USUAL_OUTPUTS_IN_SNAPSHOT = 32


@dataclass(frozen=True)
class ExactCost:
    """Of one batch, on one recent core. Good to a factor of about three."""

    seconds: float
    peak_bytes: float  # without the interpreter and the run's bins
    cure: str  # for the largest use of memory


def _results_each(model: Model, n_outputs: int, operators: Operators) -> int:
    """How many numbers the collectors keep for one realisation."""
    shapes = (COLLECTORS[type(operator)].shape(operator, model.n_sites) for operator in operators.values())
    return n_outputs * sum(map(math.prod, shapes))


def realisations_at_once(model: Model, n_outputs: int, operators: Operators) -> int:
    by_results = _RESULTS_AT_ONCE // max(1, _results_each(model, n_outputs, operators))
    return max(1, min(by_results, _SITES_AT_ONCE // model.n_sites))


def _trial(model: Model, most: int, end: float) -> Realisations:
    """Some realisations that stand for all. They depend on the model alone, not on the job's seed."""
    count = max(1, min(most, _TRIAL_REALISATIONS, _SITES_AT_ONCE // model.n_sites)) if model.disorder else 1
    return draw_realisations(model, count, Streams.of(np.random.SeedSequence(0, spawn_key=(0, 0))), end)


def refuse_large_islands(model: Model, drawn: Realisations) -> None:
    largest = np.bincount(island_labels(drawn.present.size, drawn.products.sites)).max()
    if largest > (limit := space_of(model).most_spins):
        raise InputError(
            f"The job is to be solved exactly, by method.solver or as method.tile cuts no bond, but "
            f"{largest} spins are coupled to each other. "
            f"The limit is {limit}{' with [decoherence]' if model.decoherence else ''}. "
            "Leave those keys out, or make the tile smaller, to have the job sampled."
        )


def refuse_endless_route(model: Model, route: Route) -> None:
    if (steps := route.work.sequential_steps) > _MOST_SEQUENTIAL_STEPS:
        moves = model.disorder and model.disorder.positions
        raise InputError(
            f"Up to time.end the exact solver needs {steps:.1e} steps with a Hamiltonian this strong; "
            f"the limit is {_MOST_SEQUENTIAL_STEPS:.0e}. {_SHORTEN}"
            + (" Or lower disorder.positions, which can bring two sites very close." if moves else "")
        )


def _never() -> None:
    """A poll that does not give up."""


def check_solvable(model: Model, times: Array) -> None:
    """Refuses a job that is too large or too long to be solved exactly."""
    # Missing spins only make the islands smaller, and any realisation may have none missing.
    drawn = _trial(replace(model, disorder=model.disorder and model.disorder.without_bonds()), 1, times[-1])
    refuse_large_islands(model, drawn)
    pieces = cut_into_pieces(model, times, {})
    for islands in islands_by_size(model, drawn):
        phase = sum(piece.fastest_frequency(islands) * piece.duration for piece in pieces)
        if phase > _LARGEST_PHASE:
            raise InputError(
                f"By time.end = {times[-1]:g} a Hamiltonian this strong turns phases by {phase:.1e} radians. "
                f"Beyond {_LARGEST_PHASE:.0e}, rounding would spoil the exact solution. {_SHORTEN}"
            )
        refuse_endless_route(model, Route.of(islands, pieces, _never))


def _measuring_seconds(islands: Islands, pieces: list[Piece], n_stacks: int, operators: Operators) -> float:
    n_outputs = sum(len(piece.offsets) for piece in pieces)
    n_snapshots = min(n_outputs, len(pieces)) + n_outputs / _USUAL_OUTPUTS_IN_SNAPSHOT
    n_products, wave_terms = 3 * islands.n_spins, 0
    for operator in operators.values():
        n_products += COLLECTORS[type(operator)].n_products(operator, islands.n_spins)
        n_products += len(islands.codes) * isinstance(operator, Hamiltonian)
        wave_terms += COLLECTORS[type(operator)].n_wave_terms(operator, islands.n_spins)
    # A density matrix lists its means. A state vector is summed over, at half the speed if it is alone.
    per_product = _FOLDING_ENTRIES
    if islands.rates is None:
        per_product += islands.size if len(islands) > n_stacks else 2 * islands.size
    # The waves are found anew for each snapshot, but once for all realisations.
    finding_waves = _WAVE_ENTRIES * wave_terms * n_snapshots / len(np.unique(islands.realisations))
    entries = n_outputs * (n_products * per_product + wave_terms) + finding_waves
    calls = n_stacks * n_snapshots * (4 + 2 * len(operators))
    return ENTRY_SECONDS * len(islands) * entries + CALL_SECONDS * calls


def exact_cost(
    model: Model, times: Array, operators: Operators, batch: int, kinds: Kinds = PROPAGATORS
) -> ExactCost:
    """For a job that `check_solvable` accepts. Nothing of the size of a state is built."""
    at_once = min(batch, realisations_at_once(model, len(times), operators))
    drawn, pieces = _trial(model, at_once, times[-1]), cut_into_pieces(model, times, operators)
    count, results = len(drawn.present), _results_each(model, len(times), operators)
    seconds, evolving_bytes = 2e-7 * len(drawn.products.sites) + 1e-8 * count * results, 0.0
    if model.disorder and model.disorder.changes_bonds:
        seconds += count * _DRAWING_SECONDS
    for islands in islands_by_size(model, drawn):
        route = Route.of(islands, pieces, _never, kinds)
        n_stacks = math.ceil(len(islands) / route.stack)
        seconds += route.work.seconds + _measuring_seconds(islands, pieces, n_stacks, operators)
        evolving_bytes = max(evolving_bytes, route.work.peak_bytes)
    uses = {
        "use a smaller method.tile": evolving_bytes + 200 * len(drawn.products.sites) * at_once / count,
        "raise time.output_every or measure fewer observables": 8 * results * (2 * at_once + 2 + batch / 32),
    }
    return ExactCost(
        float(seconds * batch / count), float(sum(uses.values())), max(uses, key=uses.__getitem__)
    )


def is_exact_by_default(model: Model, times: Array) -> bool:
    """Whether the whole lattice is better solved as one tile than sampled."""
    if model.n_sites > (_DEFAULT_SITES_WITH_DECOHERENCE if model.decoherence else _DEFAULT_SITES):
        return False
    if not model.disorder:
        return True
    if model.n_sites <= (_LONG_RUN_SITES_WITH_DECOHERENCE if model.decoherence else _LONG_RUN_SITES):
        for term in model.coupling_terms:
            strongest = np.abs(term.factors).max(initial=0) * np.abs(term.matrix).max()
            if strongest * term.schedule.largest(0, times[-1]) * times[-1] > _BEYOND_SAMPLES:
                return True
    magnetisation = {"magnetisation": SpinSums(np.ones((1, model.n_sites)))}
    # The split step is not counted on: a job must keep the solver that its unfinished runs were started with.
    kinds = tuple(kind for kind in PROPAGATORS if kind is not SplitStep)
    return exact_cost(model, times, magnetisation, _DEFAULT_REALISATIONS, kinds).seconds <= _DEFAULT_SECONDS
