import numpy as np
import pytest

from hpcspin import Job, run
from hpcspin.kernels.fourier import sum_cosines
from hpcspin.kernels.vector.lanes import WIDE_COMPLEXES, WIDE_REALS, vectors
from hpcspin.model.lattice import Lattice
from hpcspin.results.reading import load_checkpoint
from hpcspin.solvers.pairs import collective_operators
from hpcspin.states.waves import Waves
from tests.exact import solve_job

RNG = np.random.default_rng(1)
LATTICES = [
    Lattice(kind, size, (True,) * len(size))
    for kind, size in [
        ("chain", (1,)),
        ("chain", (97,)),
        ("chain", (360,)),
        ("square", (12, 1)),
        ("triangular", (10, 9)),
        ("kagome", (8, 6)),
        ("cubic", (4, 7, 6)),
    ]
] + [Lattice("custom", (30,), (False,), tuple(map(tuple, RNG.normal(size=(30, 3)))))]


def whole_zone(lattice):
    return 2 * np.pi * lattice.cells() / lattice.size @ np.linalg.inv(lattice.unit_cell.vectors).T


@pytest.mark.parametrize("lattice", LATTICES, ids=lambda lattice: f"{lattice.kind}{lattice.size}")
def test_the_stages_give_the_sum_over_sites(lattice):
    rng = np.random.default_rng(2)
    lists = [rng.normal(size=(count, lattice.dimensions)) for count in (1, 200)]
    if lattice.positions is None:
        lists += [whole_zone(lattice), whole_zone(lattice).round(4), -3 * whole_zone(lattice)[::2]]
    grid = vectors((lattice.n_sites, 1), WIDE_REALS)
    grid["re"] = rng.normal(size=grid["re"].shape)
    for wavevectors in lists:
        transform = collective_operators._transform(Waves.on(lattice, wavevectors).stages(wavevectors))
        work = vectors((2, collective_operators._work_rows(transform)), WIDE_COMPLEXES)
        out = vectors((len(wavevectors), 1), WIDE_REALS)
        sum_cosines(transform, work, grid, out)
        expected = np.cos(wavevectors @ lattice.coordinates().T) @ grid["re"][:, 0]
        np.testing.assert_allclose(out["re"][:, 0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "size"), [("square", (64, 64)), ("chain", (4096,)), ("triangular", (60, 60))]
)
def test_the_whole_zone_takes_few_products_for_each_site(kind, size):
    lattice = Lattice(kind, size, (True,) * len(size))
    stages = Waves.on(lattice, whole_zone(lattice)).stages_both_ways()
    products = sum(len(stage.parents) * len(stage.offsets) * stage.rest for stage in stages)
    assert products < 50 * lattice.n_sites


def test_pairs_of_spins_within_tiles_meet_the_right_waves(monkeypatch, tmp_path):
    """Only the uneven tiles are coupled, but for one feeble bond that has the job sampled with no noise."""
    monkeypatch.setattr(collective_operators, "_SUMS_AT_ONCE", 1)
    inside = {"zz": 1.0, "bonds": [[0, 1], [0, 5], [1, 4], [2, 7], [3, 7], [8, 9], [10, 11]]}
    tables = {
        "lattice": {"kind": "triangular", "size": [3, 4], "periodic": False},
        "couplings": [inside],
        "initial": {"state": [[0.5 + 0.2 * site, site] for site in range(12)]},
        "time": {"end": 2, "output_every": 1},
        "observables": {"measure": ["squeezing"], "wavevectors": [[0, 0], [0.9, -2], [np.pi, 0.3]]},
        "sampling": {"trajectories": 64, "batch": 64},
    }
    exact, moments = solve_job(tables, np.arange(3.0)), []
    for weiss in (None, "paired", "trajectory"):
        changes = {"method": {"tile": 2}}
        if weiss:
            feeble = {"zz": 1e-12, "bonds": [[1, 2]]}
            changes = {"method": {"tile": 2, "weiss": weiss}, "couplings": [inside, feeble]}
        result = run(Job.from_dict(tables | changes), tmp_path / f"{weiss}.h5")
        for name in ("sxx", "syy", "szz", "squeezing"):
            np.testing.assert_allclose(result[name], exact[name], rtol=1e-4)
        values, weights = load_checkpoint(tmp_path / f"{weiss}.h5").main.named_bins()["wave_moments"]
        moments.append(values.sum(axis=0) / weights.sum(axis=0))
    # The structure factor adds the cosine's moment to the sine's, which hides how the bins share it out.
    for sampled in moments[1:]:
        assert np.abs(sampled - moments[0]).max() < 1e-4
