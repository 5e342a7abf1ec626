"""What a job will take in time and memory, estimated before anything large is allocated."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.job import Job
from hpcspin.kernels.vector.lanes import LANES, WIDE_COMPLEXES
from hpcspin.model import Model, tiles
from hpcspin.model.model import typical_model
from hpcspin.observables.registry import observables_of, operators_of
from hpcspin.sampling.bins import BinLayout
from hpcspin.scheme.grid import step_grid
from hpcspin.scheme.intervals import has_random_fields, merges_kicks, tabulated_steps
from hpcspin.scheme.layers import split_into_layers
from hpcspin.scheme.layout import crosses_tiles, tile_labels
from hpcspin.scheme.noise.blocks import block_labels, coupling_matrix
from hpcspin.scheme.noise.factors import noise_products
from hpcspin.scheme.noise.spectrum import LARGEST_DENSE
from hpcspin.scheme.rotations import Turns
from hpcspin.scheme.sequence import kicked_layers
from hpcspin.solvers.interface import FEWER_OUTPUTS, RANK_BYTES, ROOT_BYTES, Cost, model_bytes
from hpcspin.solvers.stochastic.settings import StochasticSettings
from hpcspin.solvers.stochastic.tuning.effort import kick_nanoseconds, output_nanoseconds, partner_nanoseconds
from hpcspin.states.operators import Hamiltonian, Moments, PairProducts
from hpcspin.states.streams import block_size

# A pair's step and its outputs, over those of an independent ket and bra.
_PAIRED_TIME_FACTOR = 1.4
# With more bonds for each spin than this, a layer is taken to join all spins.
_MANY_BONDS = 40
# At the peak of listing a pair's terms.
_BYTES_PER_PAIR = 700.0


@dataclass(frozen=True)
class _StageCounts:
    """How much there is to do on the way to the last output."""

    kicks: Array  # (layer,), of one trajectory
    stages: float
    tabulated: float  # stages of the intervals that differ
    bond_tables: float


def _count_stages(model: Model, settings: StochasticSettings, has_inner_bonds: bool) -> _StageCounts:
    layers, times = split_into_layers(model), settings.times
    grid = step_grid(model, settings, times)
    every_step, added = (
        ([0], []) if settings.scheme == "heun" else kicked_layers(layers, merges_kicks(model, settings))
    )
    n_breaks = len(times) - 1 + len({pulse.time for pulse in model.pulses})
    kicks = np.bincount(
        [*every_step, *added], [grid.counts.sum()] * len(every_step) + [n_breaks] * len(added)
    )
    tabulated = float((len(every_step) * tabulated_steps(model, grid, times) + len(added) + 2).sum())
    share = tabulated / (kicks.sum() + 2 * n_breaks)
    # A constant layer needs a table for each length of step, and one with a schedule for each kick.
    lengths = 2 * len(np.unique((np.diff(grid.breaks) / grid.counts).astype(np.float32)))
    tables = sum(
        min(lengths, count) if layer.schedule.is_constant else share * count
        for layer, count in zip(layers, kicks, strict=False)
    )
    return _StageCounts(kicks, kicks.sum() + n_breaks, tabulated, 1 + has_inner_bonds * tables)


def _has_translations(job: Job, settings: StochasticSettings) -> bool:
    """Whether the noise can be found and applied wave by wave."""
    periodic, single_spins = all(job.lattice.periodic), set(settings.tile) == {1}
    regular = job.lattice.kind != "custom" and all(table.bonds is None for table in job.couplings)
    regular &= max(job.lattice.size) <= LARGEST_DENSE
    nearest = all(table.shell == 1 for table in job.couplings)
    return regular and (periodic or (nearest and single_spins)) and (single_spins or settings.paired)


def _mixing_terms(job: Job, model: Model, labels: Array, translations: bool) -> tuple[Array, Array]:
    """(layer,) twice: the entries of J between tiles, and the products that make one kick's noise."""
    n_sites, entries, products = model.n_sites, [], []
    short_chain_bonds = job.lattice.kind == "chain" and all(table.shell == 1 for table in job.couplings)
    for layer in split_into_layers(model):
        crossing = crosses_tiles(labels, layer.bonds)
        entries.append(2 * int(crossing.sum()))
        sizes = np.array([n_sites])
        if entries[-1] <= _MANY_BONDS * n_sites:
            matrix = coupling_matrix(n_sites, layer.bonds[crossing], np.ones(entries[-1] // 2))
            sizes = np.bincount(block_labels(matrix))
        products.append(noise_products(sizes, translations or short_chain_bonds))
    return np.array(entries, float), np.array(products, float)


def _moments_cost(operator: Moments, spins: Array, n_rungs: int) -> tuple[float, float]:
    """The nanoseconds for one ket and bra at one output, and the bytes of tables and scratch."""
    waves, n_pairs = operator.waves, len(operator.axis_pairs)
    stages = waves.stages_both_ways()
    classes, terms, rest = np.array([(len(one.parents), len(one.offsets), one.rest) for one in stages]).T
    within = float((spins * (spins + 1) / 2).sum())
    products = 3 * (classes * terms) @ rest + 8 * waves.count * (3 + n_pairs) + 3 * n_pairs * within
    nanoseconds = 0.5 * (1 + n_rungs) * products + 0.06 * n_pairs * (spins**2 * 2.0**spins).sum()
    wide_vectors = 2 * max(waves.n_places, (classes * rest).max()) + n_rungs * (3 * classes[-1] + len(spins))
    # Each phase is found in double precision. The pairs within tiles have phases of their table.
    phases = (classes @ terms) * (1 + within / spins.sum())
    return nanoseconds, WIDE_COMPLEXES.itemsize * wide_vectors + 16 * phases + 400 * n_pairs * within


def estimate_cost(job: Job, undrawn: Model) -> Cost:
    """For a job with its defaults filled in."""
    settings = StochasticSettings.of(job)
    model, batch, observables = typical_model(undrawn), job.sampling.batch, observables_of(job)
    operators = operators_of(observables).values()
    labels, n_sites, n_outputs = tile_labels(tiles(model, settings.tile)), model.n_sites, len(settings.times)
    spins, bins = np.bincount(labels), BinLayout.of(job, len(settings.rungs))
    amplitudes, work = float((2.0**spins).sum()), _count_stages(model, settings, spins.max() > 1)
    drawn = model is not undrawn
    entries, products = _mixing_terms(job, model, labels, not drawn and _has_translations(job, settings))
    mixing = products + np.minimum(entries, products)
    if settings.scheme == "heun":
        mixing = mixing.sum(keepdims=True)

    stepping = work.kicks.sum() * kick_nanoseconds(spins) * (2 if settings.scheme == "heun" else 1)
    stepping += 0.02 * work.kicks @ mixing
    partners = settings.partners_by_output
    pairing = np.maximum(partners[partners > 1], LANES).sum() * partner_nanoseconds(spins)
    passes = 1.0 + sum(observable.cost for observable in observables)
    nanoseconds = 2 * stepping + passes * (n_outputs * output_nanoseconds(spins) + pairing)
    moments = [one for one in operators if isinstance(one, Moments)]
    moment_nanoseconds, moment_bytes = sum(
        (np.array(_moments_cost(one, spins, bins.n_rungs)) for one in moments), np.zeros(2)
    )
    batch_seconds = (
        1e-9 * batch * nanoseconds * (_PAIRED_TIME_FACTOR if settings.paired else 1) + 2e-5 * n_outputs
    )

    batch_seconds += 1e-9 * batch * partners.sum() * moment_nanoseconds

    n_bins, bin_bytes = bins.shape(n_outputs)[0], 8.0 * n_outputs * bins.width
    batch_seconds += 3e-9 * bin_bytes * batch / block_size(batch, 1)
    # Spins that are turned alike share their angles, but under a ramp each random field has its table.
    is_shared = settings.scheme == "split" and not (has_random_fields(model) and len(model.knots))
    columns = Turns.of(model, split_into_layers(model), settings.end).n_kinds if is_shared else n_sites
    row_bytes = columns * (8 + 32 * has_random_fields(model)) + 4 * n_sites * (settings.weiss == "static")
    tables = {
        "shorten time.end or raise time.step": row_bytes * work.tabulated
        + 8 * amplitudes * work.bond_tables
        + 4 * n_sites * work.stages * (settings.weiss == "iterated"),
        "use a smaller lattice": 5 * mixing.sum(),
    }
    uses = {
        **tables,
        "use a smaller method.tile or sampling.batch": 8 * amplitudes * (2 * batch + LANES + 4)
        + (120 if settings.paired else 60) * LANES * n_sites
        + 16 * batch * len(spins) * settings.paired,
        "list fewer observables.wavevectors, or use a smaller lattice": moment_bytes,
        "shorten observables.range": _BYTES_PER_PAIR
        * sum(len(one.pairs) for one in operators if isinstance(one, PairProducts)),
        "lower method.partners": 8.0
        * LANES
        * settings.partners
        * (4 * len(spins) + 3 * n_sites * (Hamiltonian() in operators)),
        FEWER_OUTPUTS: bin_bytes * (2 * n_bins + 3 * batch // block_size(batch, 1))
        + 60.0 * batch * n_outputs,
    }
    # Finding the noise takes a copy of its tables, and several dense matrices for one block at a time.
    planning = model_bytes(undrawn) + sum(tables.values()) + 20 * entries.sum() + 10 * products.max()
    planning += 40 * (products.max() / n_sites) ** 2
    if drawn:
        batch_seconds += 5e-3 + 1e-7 * (entries + products).sum() + 2e-7 * n_sites * work.tabulated
    largest_use = max(uses, key=uses.__getitem__)
    return Cost(
        core_seconds=job.sampling.batches * batch_seconds,
        rank_bytes=RANK_BYTES + sum(uses.values()) + planning * drawn,
        root_bytes=ROOT_BYTES + planning * (not drawn) + 2 * n_bins * bin_bytes,
        file_bytes=(n_bins + 2) * bin_bytes,
        cure="use a smaller lattice" if planning - sum(tables.values()) > uses[largest_use] else largest_use,
    )
