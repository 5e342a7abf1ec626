"""The seconds of one fit in NetKet's TDVP with a Jastrow state, on a square Ising lattice.

It runs in an environment of its own, and takes the side and the samples as arguments. Pin it to one core.
"""

import sys
import time
from functools import partial


def fit_seconds(side: int, samples: int) -> dict[str, float]:
    """By its way to solve the fit, each with two sweeps between samples as hpcspin has."""
    import jax
    import netket as nk
    from netket.experimental import TDVP, dynamics

    graph = nk.graph.Square(side, pbc=False)
    spins = nk.hilbert.Spin(0.5, graph.n_nodes)
    hamiltonian = nk.operator.IsingJax(spins, graph, h=3.0, J=-1.0)
    qgt, conjugate_gradients = nk.optimizer.qgt, partial(jax.scipy.sparse.linalg.cg, tol=1e-2)
    ways = {
        "dense, Cholesky": (
            qgt.QGTJacobianDense(holomorphic=True, diag_shift=1e-5),
            nk.optimizer.solver.cholesky,
        ),
        "matrix-free": (qgt.QGTOnTheFly(holomorphic=True, diag_shift=1e-5), conjugate_gradients),
    }
    found = {}
    for name, (matrix, solver) in ways.items():
        sampler = nk.sampler.MetropolisLocal(spins, n_chains=samples, sweep_size=2 * graph.n_nodes)
        state = nk.vqs.MCState(sampler, nk.models.Jastrow(), n_samples=samples, n_discard_per_chain=0, seed=1)
        driver = TDVP(hamiltonian, state, dynamics.Euler(dt=1e-3), qgt=matrix, linear_solver=solver)
        driver.run(2e-3, show_progress=False)  # compiles
        start = time.process_time()
        driver.run(3e-3, show_progress=False)
        jax.block_until_ready(state.parameters)
        found[name] = (time.process_time() - start) / 3
    return found


if __name__ == "__main__":
    print(min(fit_seconds(*map(int, sys.argv[1:])).values()))
