"""The paper's method as a first numba program would have it: compiled and on BLAS, but not tuned.

A spin that starts down is exp(-xi_z / 2) (xi_plus |up> + |down>), and obeys the Stratonovich equations

    -i d(xi_plus)/dt = field / 2 + Phi xi_plus - field / 2 xi_plus^2
    -i d(xi_z)/dt    = Phi - field xi_plus

where Phi is the noise plus the Weiss field J m. The second patch exchanges up and down, and so reverses Phi.
"""

import cmath
import math
from time import perf_counter

import numpy as np
from numba import njit
from threadpoolctl import threadpool_limits

from benchmarks.peers.curve import Curve, output_times, whole_multiple

BATCH = 128
WEISS_ITERATIONS = 4
WEISS_TRAJECTORIES = 1000


@njit(cache=True, error_model="numpy")
def _heun_step(
    xi_plus: np.ndarray,
    xi_z: np.ndarray,
    patch: np.ndarray,
    log_weight: np.ndarray,
    noise: np.ndarray,
    weiss: float,
    coordination: int,
    field: float,
    step: float,
) -> None:
    """Advance (trajectory, site) arrays. `noise` is integrated over the step; `patch` is +1 or -1."""
    turn = 0.5 * field * step
    for trajectory in range(noise.shape[0]):
        total_noise = 0j
        for site in range(noise.shape[1]):
            total_noise += noise[trajectory, site]
            phi = patch[trajectory, site] * (noise[trajectory, site] + coordination * weiss * step)
            old = xi_plus[trajectory, site]
            predicted = old + 1j * (turn + old * (phi - turn * old))
            new = 0.5 * (old + predicted + 1j * (turn + predicted * (phi - turn * predicted)))
            xi_z[trajectory, site] += 1j * (phi - turn * (old + predicted))
            if new.real**2 + new.imag**2 > 1:
                xi_z[trajectory, site] -= 2 * cmath.log(new)
                patch[trajectory, site] *= -1
                new = 1 / new
            xi_plus[trajectory, site] = new
        # The m.J.m phase is the same for every trajectory, and cancels between bra and ket.
        log_weight[trajectory] -= 1j * weiss * total_noise


@njit(cache=True, error_model="numpy")
def _pair_elements(
    bra_xi: np.ndarray, bra_patch: np.ndarray, ket_xi: np.ndarray, ket_patch: np.ndarray
) -> np.ndarray:
    """<bra|ket> and <bra|mx|ket> of each pair, without the scalar factors, as two rows."""
    pairs, sites = ket_xi.shape
    elements = np.empty((2, pairs), dtype=np.complex128)
    for pair in range(pairs):
        norm, flipped = 1 + 0j, 0j
        for site in range(sites):
            bra, ket = bra_xi[pair, site].conjugate(), ket_xi[pair, site]
            overlap, flip = 1 + bra * ket, bra + ket
            if bra_patch[pair, site] != ket_patch[pair, site]:
                overlap, flip = flip, overlap
            flipped = flipped * overlap + norm * flip
            norm *= overlap
        elements[0, pair] = norm
        elements[1, pair] = flipped / (2 * sites)
    return elements


class _Model:
    """The periodic Ising lattice, with the matrix that turns unit normals into one step's noise."""

    def __init__(self, size: tuple[int, ...], field: float, step: float) -> None:
        if min(size) < 3:
            raise ValueError(f"a periodic axis needs at least 3 sites, got {size}")
        self.field, self.step = float(field), float(step)
        self.sites, self.coordination = math.prod(size), 2 * len(size)
        index = np.arange(self.sites).reshape(size)
        couplings = np.zeros((self.sites, self.sites))
        for axis in range(len(size)):
            couplings[index, np.roll(index, 1, axis)] = 1
        eigenvalues, modes = np.linalg.eigh(couplings + couplings.T)
        self.mixing = np.ascontiguousarray((modes * np.sqrt(-1j * eigenvalues * step)).T)


class _Batch:
    """Trajectories that start with every spin down."""

    def __init__(self, model: _Model, random: np.random.Generator, trajectories: int = BATCH) -> None:
        self.model, self.random = model, random
        self.xi_plus = np.zeros((trajectories, model.sites), dtype=complex)
        self.xi_z = np.zeros_like(self.xi_plus)
        self.patch = np.ones(self.xi_plus.shape)
        self.log_weight = np.zeros(trajectories, dtype=complex)

    def advance(self, weiss_by_step: np.ndarray) -> None:
        model, state = self.model, (self.xi_plus, self.xi_z, self.patch, self.log_weight)
        for weiss in weiss_by_step:
            noise = self.random.standard_normal(self.xi_plus.shape) @ model.mixing
            _heun_step(*state, noise, weiss, model.coordination, model.field, model.step)

    def bloch_z(self) -> np.ndarray:
        """<S^z> of each normalised trajectory, averaged over its sites."""
        squared = self.xi_plus.real**2 + self.xi_plus.imag**2
        return (self.patch * (squared - 1) / (squared + 1)).mean(axis=1) / 2

    def log_factor(self) -> np.ndarray:
        return self.log_weight - self.xi_z.sum(axis=1) / 2


def _measure(bra: _Batch, ket: _Batch) -> np.ndarray:
    """The norm and the unnormalised mx, summed over pairs."""
    factors = np.exp(bra.log_factor().conj() + ket.log_factor())
    return (_pair_elements(bra.xi_plus, bra.patch, ket.xi_plus, ket.patch) @ factors).real


def _warm_up(model: _Model) -> None:
    """Compile the kernels before any clock starts."""
    batch = _Batch(model, np.random.default_rng(0))
    batch.advance(np.zeros(2))
    _measure(batch, batch)


def _iterate_weiss(model: _Model, steps: int, random: np.random.Generator) -> np.ndarray:
    """The uniform Weiss field of each step, iterated from zero."""
    weiss = np.zeros(steps)
    for _ in range(WEISS_ITERATIONS):
        total = np.zeros(steps)
        for done in range(0, WEISS_TRAJECTORIES, BATCH):
            batch = _Batch(model, random, min(BATCH, WEISS_TRAJECTORIES - done))
            for index in range(steps):
                total[index] += batch.bloch_z().sum()
                batch.advance(weiss[index : index + 1])
        weiss = total / WEISS_TRAJECTORIES
    return weiss


def _sample_batch(model: _Model, weiss_by_interval: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The sums of `_measure` at every output time, for one forward and one backward batch."""
    bra, ket = _Batch(model, random), _Batch(model, random)
    sums = [_measure(bra, ket)]
    for weiss in weiss_by_interval:
        bra.advance(weiss)
        ket.advance(weiss)
        sums.append(_measure(bra, ket))
    return np.array(sums)


def _jackknife_ratio(numerators: np.ndarray, denominators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of the sums over the first axis, and its standard error."""
    numerator, denominator = numerators.sum(axis=0), denominators.sum(axis=0)
    left_out = (numerator - numerators) / (denominator - denominators)
    return numerator / denominator, np.sqrt((len(left_out) - 1) * left_out.var(axis=0))


def seconds_per_spin_step(size: tuple[int, ...], steps: int = 200, repeats: int = 5) -> float:
    """The time to advance one spin of one trajectory by one step, noise included: the best of `repeats`."""
    with threadpool_limits(1):
        model = _Model(size, field=0.3, step=0.01)
        _warm_up(model)
        random = np.random.default_rng(1)
        weiss = np.full(steps, -0.5)
        timings = []
        for _ in range(repeats):
            batch = _Batch(model, random)
            start = perf_counter()
            batch.advance(weiss)
            timings.append(perf_counter() - start)
    return min(timings) / (BATCH * model.sites * steps)


def quench(
    size: tuple[int, ...],
    field: float,
    end: float,
    trajectories: int,
    step: float = 0.01,
    output_every: float = 0.05,
    seed: int = 1,
) -> Curve:
    """The paper's whole method. `trajectories` counts forward ones, and is rounded up to whole batches."""
    times = output_times(end, output_every)
    intervals = len(times) - 1
    steps = intervals * whole_multiple(output_every, step)
    batches = math.ceil(trajectories / BATCH)
    if batches < 2:
        raise ValueError(f"an error bar needs more than {BATCH} trajectories, got {trajectories}")
    random = np.random.default_rng(seed)
    with threadpool_limits(1):
        model = _Model(size, field, step)
        _warm_up(model)
        start = perf_counter()
        weiss = _iterate_weiss(model, steps, random).reshape(intervals, -1)
        iterated = perf_counter()
        sums = np.array([_sample_batch(model, weiss, random) for _ in range(batches)])
        seconds = perf_counter() - iterated
    mx, mx_error = _jackknife_ratio(sums[..., 1], sums[..., 0])
    return Curve(
        times,
        mx,
        seconds,
        setup_seconds=iterated - start,
        mx_error=mx_error,
        spin_steps=2 * batches * BATCH * model.sites * steps,
    )
