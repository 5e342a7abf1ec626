"""QuTiP's master equation, for Ising couplings in an x field with every kind of decoherence."""

import warnings
from importlib.util import find_spec
from time import perf_counter

import numpy as np

from benchmarks.jobs import Tables
from benchmarks.peers.curve import Curve, output_times
from tests.exact.system import System


def available() -> bool:
    return find_spec("qutip") is not None


def quench(job: Tables, tolerance: float) -> Curve:
    """From +x. `tolerance` is the relative one of QuTiP's integrator."""
    with warnings.catch_warnings(action="ignore"):
        import qutip

    system, times = System(job), output_times(job["time"]["end"], job["time"]["output_every"])
    ((factors, matrix, _),), ((fields, _),), rates = system.couplings, system.fields, system.rates
    start = perf_counter()
    dimensions = [2] * system.n_sites
    x, y, z, raising, lowering = (
        [qutip.expand_operator(qutip.jmat(0.5, name), dimensions, site) for site in range(system.n_sites)]
        for name in "xyz+-"
    )
    hamiltonian = -sum(h * spin for h, spin in zip(fields[:, 0], x, strict=True))
    hamiltonian -= sum(matrix[2, 2] * factors[i, j] * z[i] * z[j] for i, j in np.argwhere(factors))
    channels = [(2 * rates["dephasing"], z), (rates["decay"], lowering), (rates["pumping"], raising)]
    channels += [(rates["depolarising"], spins) for spins in (x, y, z)]
    jumps = [rate**0.5 * spin for channel in channels for rate, spin in zip(*channel, strict=True) if rate]
    state = qutip.tensor([(qutip.basis(2, 0) + qutip.basis(2, 1)).unit()] * system.n_sites)
    options = {"rtol": tolerance, "atol": tolerance / 100}
    solution = qutip.mesolve(
        hamiltonian, state, times, jumps, e_ops=[sum(x) / system.n_sites], options=options
    )
    return Curve(times, np.real(solution.expect[0]), perf_counter() - start)
