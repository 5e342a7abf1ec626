"""QuSpin's state-vector evolution, in the sector that translations and the point group leave unchanged."""

import math
import warnings
from importlib.util import find_spec
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers.curve import Curve, output_times


def available() -> bool:
    return find_spec("quspin") is not None


def quench(
    size: tuple[int, ...] = (5, 5),
    field: float = 0.3,
    end: float = 3.0,
    output_every: float = 0.05,
    krylov_vectors: int = 12,
    max_flips: int | None = None,
) -> Curve:
    """The quench in single precision; `setup_seconds` is the basis and the operators, and dominates.

    One real Lanczos basis serves every output time; later times and tighter tolerances need more vectors.
    `max_flips` drops the states with more spins up than that. This is no symmetry but an approximation,
    which is good, and far cheaper, while a weak field has turned few spins.
    """
    times = output_times(end, output_every)
    # A tiny problem first, because QuSpin compiles and imports some of its parts on first use.
    _evolve((3, 3), field, times, krylov_vectors=3, max_flips=max_flips and 3)
    return _evolve(size, field, times, krylov_vectors, max_flips)


def _evolve(
    size: tuple[int, ...], field: float, times: np.ndarray, krylov_vectors: int, max_flips: int | None
) -> Curve:
    from quspin.basis import spin_basis_general
    from quspin.operators import hamiltonian
    from quspin.tools.lanczos import lanczos_full

    sites = np.arange(math.prod(size)).reshape(size)
    neighbours = [np.roll(sites, 1, axis) for axis in range(sites.ndim)]
    bonds = [[-1.0, i, j] for shifted in neighbours for i, j in zip(sites.flat, shifted.flat, strict=True)]

    with threadpool_limits(1), warnings.catch_warnings():
        # The maps do not commute, which is harmless where all of their eigenvalues are 1.
        warnings.filterwarnings("ignore", message=".*non-commuting symmetries")
        start = perf_counter()
        sectors = None if max_flips is None else list(range(max_flips + 1))
        basis = spin_basis_general(sites.size, Nup=sectors, pauli=0, **_symmetries(sites))
        options = {"dtype": np.float32, "check_symm": False, "check_herm": False, "check_pcon": False}
        exchange = hamiltonian([["zz", bonds]], [], basis=basis, **options).tocsr()
        # Each element costs a search through the group, so build S^- alone and transpose it for S^+.
        lowering = hamiltonian(
            [["-", [[0.5, site] for site in sites.flat]]], [], basis=basis, **options
        ).tocsr()
        total_x = (lowering + lowering.T).tocsr()
        matrix = exchange - field * total_x
        built = perf_counter()

        all_down = (basis.states == 0).astype(np.float32)
        energies, eigenvectors, krylov = lanczos_full(matrix, all_down, krylov_vectors)
        states = (np.exp(-1j * np.outer(times, energies)) * eigenvectors[0]) @ eigenvectors.T
        projected_x = krylov @ (total_x @ krylov.T)
        mx = np.einsum("ta,ab,tb->t", states.conj(), projected_x, states).real / sites.size
        return Curve(times, mx, perf_counter() - built, setup_seconds=built - start)


def _symmetries(sites: np.ndarray) -> dict[str, tuple[np.ndarray, int]]:
    """Site maps whose products are the whole space group of a chain, rectangle or square.

    The global spin flip is left out: the initial state lies in both of its sectors, and halving the
    basis doubles the group that each matrix element has to search.
    """
    maps = {f"translate_{axis}": np.roll(sites, 1, axis) for axis in range(sites.ndim)}
    maps |= {f"reflect_{axis}": np.flip(sites, axis) for axis in range(sites.ndim)}
    if sites.ndim == 2 and sites.shape[0] == sites.shape[1]:
        maps["transpose"] = sites.T
    return {name: (image.ravel(), 0) for name, image in maps.items()}
