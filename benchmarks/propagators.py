"""Whether each propagator of the exact solver earns its place: python -m benchmarks.propagators

Each is timed on a job that it serves, beside the best of the others and beside SciPy's routine for that job.
SciPy's is given the same product G v, or the same matrix. All must reach the same last state.
"""

from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.sparse.linalg import expm_multiply
from threadpoolctl import threadpool_limits

from benchmarks.jobs import Tables
from benchmarks.rows import two_digits
from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.solvers.exact.generator import MotionGenerator
from hpcspin.solvers.exact.islands import Islands, islands_by_size
from hpcspin.solvers.exact.pieces import Piece, cut_into_pieces
from hpcspin.solvers.exact.realisations import Streams, draw_realisations
from hpcspin.solvers.exact.route import PROPAGATORS, Kinds, Route


def _never() -> None:
    """A poll that does not give up."""


def _ours(kinds: Kinds, islands: Islands, pieces: list[Piece], state: np.ndarray) -> np.ndarray:
    *_, last = Route.of(islands, pieces, _never, kinds).states(islands, state, _never)
    return last.ravel()


def dop853(islands: Islands, pieces: list[Piece], state: np.ndarray) -> np.ndarray:
    piece = pieces[0]
    first = MotionGenerator.of(islands, piece.first, _never)
    change = MotionGenerator.of(islands, piece.last - piece.first, _never, decays=False)

    def slope(time: float, vector: np.ndarray) -> np.ndarray:
        out = np.zeros_like(vector)
        change.add_product(out, vector, _never)
        out *= time / piece.duration
        first.add_product(out, vector, _never)
        return out

    outputs = np.append(piece.offsets, piece.duration)
    return solve_ivp(slope, outputs[[0, -1]], state.ravel(), "DOP853", outputs, rtol=1e-9, atol=1e-11).y[
        :, -1
    ]


def sparse_expm(islands: Islands, pieces: list[Piece], state: np.ndarray) -> np.ndarray:
    generator, elements = MotionGenerator.of(islands, pieces[0].first, _never), np.arange(islands.size)
    terms = [(generator.diagonal[:, 0], elements, elements)]
    for mask, row, column, value in zip(*generator.off_diagonal, strict=True):
        rest = elements[elements & mask == 0]
        terms.append((np.full(len(rest), value[0]), rest + row, rest + column))
    values, rows, columns = map(np.concatenate, zip(*terms, strict=True))
    return expm_multiply(csr_array((values, (rows, columns))), state.ravel(), 0, pieces[0].duration, 5)[-1]


def dense_expm(islands: Islands, pieces: list[Piece], state: np.ndarray) -> np.ndarray:
    generator = MotionGenerator.of(islands, pieces[0].first, _never)
    quarter = expm(generator.matrices(np.arange(islands.size))[0] * pieces[0].duration / 4)
    for _ in range(4):
        state = quarter @ state
    return state.ravel()


def _chain(
    n_spins: int, end: float, flip_flop: float = 1, ramp: bool = False, dephasing: float = 0
) -> Tables:
    return {
        "lattice": {"kind": "chain", "size": [n_spins]},
        "couplings": [{"xx": flip_flop, "yy": flip_flop, "zz": 0.6}],
        "field": {"x": {"times": [0, end], "values": [0, 1]} if ramp else 0.5},
        "initial": {"state": "neel"},
        "time": {"end": end, "output_every": end / 4},
        "decoherence": {"dephasing": dephasing},
    }


CASES: dict[str, tuple[str, Tables, Callable[..., np.ndarray]]] = {
    "Diagonalisation": ("XXZ, 8 spins to t = 2,000", _chain(8, 2000), dense_expm),
    "Chebyshev": ("XXZ, 14 spins to t = 20", _chain(14, 20), sparse_expm),
    "Taylor": ("XXZ, 12 spins, a ramp to t = 10", _chain(12, 10, ramp=True), dop853),
    "SplitStep": ("Ising, 14 spins, a ramp to t = 10", _chain(14, 10, 0, ramp=True), dop853),
    "Squaring": ("XXZ, 4 spins to t = 100, dephasing 100", _chain(4, 100, dephasing=100), dense_expm),
    "Collocation": ("XXZ, 4 spins, a ramp to t = 2, dephasing 1,000", _chain(4, 2, 1, True, 1000), dop853),
}


def _row(name: str, title: str, tables: Tables, scipys: Callable[..., np.ndarray]) -> str:
    model, end = build_model(Job.from_dict(tables)), tables["time"]["end"]
    (islands,) = islands_by_size(
        model, draw_realisations(model, 1, Streams.of(np.random.SeedSequence(0)), end)
    )
    given = (
        islands,
        cut_into_pieces(model, np.linspace(0, end, 5), {}),
        islands.space.product_state(islands.spinors),
    )
    ours = partial(_ours, tuple(kind for kind in PROPAGATORS if kind.__name__ == name))
    others = partial(_ours, tuple(kind for kind in PROPAGATORS if kind.__name__ != name))
    expected, cells = ours(*given), []
    # A closed job with a ramp suits nothing else, unless its couplings are zz.
    for solve in (ours, None if name == "Taylor" else others, scipys):
        start = process_time()
        if solve and (off := np.abs(np.abs(solve(*given)) - np.abs(expected)).max()) > 1e-6:
            raise SystemExit(f"{title}: the last states differ by {off:.1e}")
        cells.append(f"{two_digits(1e3 * (process_time() - start))} ms" if solve else "none suits")
    return f"| {name} | {title} | {' | '.join(cells)} ({scipys.__name__}) |"


def main() -> None:
    print("| Propagator | Job | Takes | The best other | SciPy |\n|---|---|---|---|---|")
    with threadpool_limits(1):
        for name, case in CASES.items():
            print(_row(name, *case), flush=True)


if __name__ == "__main__":
    main()
