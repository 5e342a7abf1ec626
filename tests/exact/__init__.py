"""True answers for the tests and benchmarks. They share no code with hpcspin, so that they can judge it.

Every solver takes a job as a plain dictionary and the output times, and returns the datasets of a result.
It raises ValueError for a job that it cannot solve.

| Solver           | Solves                                                                  | Spins     |
|------------------|-------------------------------------------------------------------------|-----------|
| `solve_job`      | anything, as a state vector or a density matrix                         | 12, or 6  |
| `solve_fermions` | chains with zz couplings and x fields                                   | hundreds  |
| `solve_ising`    | zz couplings and z fields on any graph, with echoes, disorder and decay | thousands |
| `solve_dicke`    | equal couplings between all pairs                                       | thousands |
"""

from pathlib import Path

import numpy as np

from tests.exact.dense import solve_job
from tests.exact.dicke import solve_dicke
from tests.exact.fermions import solve_fermions
from tests.exact.ising import solve_ising

__all__ = ["reference", "solve_dicke", "solve_fermions", "solve_ising", "solve_job"]


def reference(name):
    """The columns of tests/reference/NAME.csv, by their headings."""
    table = np.genfromtxt(Path(__file__).parents[1] / "reference" / f"{name}.csv", delimiter=",", names=True)
    return {column: table[column] for column in table.dtype.names}
