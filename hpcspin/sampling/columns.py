"""The sums that a batch leaves for every output time, and how batches are shared out over bins."""

import math
from dataclasses import dataclass

from hpcspin.job import Job

# Trajectories, then sums over them of the norm's terms and of the spins.
COUNT, NORM = 0, 1
MAGNETISATION = slice(2, 5)
# Sums of the second and fourth powers of (term of the norm - 1): they tell when a few samples dominate.
NORM_SQUARES, NORM_FOURTHS = 5, 6
_ALWAYS = 7

# Within the Loschmidt columns: the return amplitude, powers of its size, and the logarithm of a factor
# that an exact solution takes out, so that its rate survives where the amplitude would underflow.
RETURN_REAL, RETURN_IMAGINARY, RETURN_SQUARES, RETURN_FOURTHS, RETURN_LOG_FACTOR = range(5)

_BINS, _FEWER_BINS, _LARGE_BIN = 64, 32, 50_000
_SMALLEST_BLOCK = 32


@dataclass(frozen=True)
class Columns:
    """The columns of what is not measured are empty slices."""

    measure: tuple[str, ...]
    n_sites: int
    reference_site: int

    @staticmethod
    def of(job: Job) -> "Columns":
        return Columns(job.observables.measure, job.lattice.build().n_sites, job.observables.reference_site)

    def _widths(self) -> dict[str, int]:
        per_site = 3 * self.n_sites
        return {
            "energy": "energy" in self.measure,
            "loschmidt": 5 * ("loschmidt" in self.measure),
            "sites": per_site * bool({"site_magnetisation", "correlations"} & set(self.measure)),
            "correlations": per_site * ("correlations" in self.measure),
        }

    def __getitem__(self, name: str) -> slice:
        widths = self._widths()
        start = _ALWAYS + sum(list(widths.values())[: list(widths).index(name)])
        return slice(start, start + widths[name])

    def has(self, name: str) -> bool:
        return bool(self._widths()[name])

    @property
    def width(self) -> int:
        return _ALWAYS + sum(self._widths().values())

    def bins_shape(self, n_outputs: int) -> tuple[int, int, int]:
        """Observables on every site of a large lattice get half the bins, to spare memory and messages."""
        return _BINS if n_outputs * self.width <= _LARGE_BIN else _FEWER_BINS, n_outputs, self.width


def block_size(batch: int, partners: int) -> int:
    """The smallest parts of a batch that are independent, so that even a short run fills many bins."""
    block = math.lcm(partners, _SMALLEST_BLOCK)
    return batch if batch % block else block
