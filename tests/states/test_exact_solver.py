"""The exact state on its own: each propagator, disorder, giving up, and the estimate of its cost."""

import tracemalloc

import numpy as np
import pytest

from hpcspin import InputError, Job
from hpcspin.job import build_model
from hpcspin.model.timeline import output_times
from hpcspin.observables.registry import observables_of, operators_of
from hpcspin.solvers.exact import route
from hpcspin.solvers.exact import state as solver
from hpcspin.solvers.exact.demands import check_solvable, exact_cost, is_exact_by_default
from hpcspin.solvers.exact.dense import Diagonalisation, Squaring
from hpcspin.solvers.exact.generator import MotionGenerator
from hpcspin.solvers.exact.series import Chebyshev, Taylor
from hpcspin.solvers.exact.split import SplitStep
from hpcspin.solvers.exact.stiff import Collocation
from hpcspin.states import interface as polling
from hpcspin.states.interface import PRODUCTION
from hpcspin.states.operators import Sums
from tests.exact import solve_job

MEASURED = ["site_magnetisation", "correlations", "energy", "squeezing", "structure_factor"]


def parts(job):
    read = Job.from_dict(job)
    return build_model(read), output_times(read.time.end, read.time.output_every), observables_of(read)


def started(job, batch=1, seed=1, batch_index=0):
    model, times, observables = parts(job)
    state = solver.PreparedExactState(model, times, operators_of(observables), batch).start()
    state.reset(seed, PRODUCTION, batch_index)
    return state


def by_block(job, **sampling):
    state = started(job, **sampling)
    assert state.run(lambda: False)
    return {name: Sums(own.values[:, :, 0], own.weights[:, :, 0]) for name, own in state.sums().items()}


def datasets(job, sums):
    return {name: values for own in parts(job)[2] for name, values in own.estimate(sums).items()}


def solved(job):
    return {name: values[0] for name, values in datasets(job, by_block(job)).items()}


def assert_same(found, exact, tolerance):
    # The polarisation only tells whether the squeezing is resolved, and is no dataset.
    for name in found.keys() - {"polarisation"}:
        np.testing.assert_allclose(found[name], exact[name], tolerance, tolerance, err_msg=name)


def experiment(**tables):
    """Islands of three spins and of one, with every kind of dependence on time."""
    return {
        "convention": "pauli",
        "lattice": {"kind": "chain", "size": [4], "periodic": False},
        "couplings": [
            {"bonds": [[0, 3], [3, 2, -0.5]], "xy": 0.4, "zx": -0.3, "yy": 0.8, "yz": 0.2},
            {"bonds": [[2, 0]], "zz": 0.7, "schedule": {"times": [0.4, 0.7], "values": [-1, 1]}},
        ],
        "field": {"y": [0.1, 0.2, 0.3, 0.4], "z": {"times": [0.25, 0.25], "values": [0.5, -1]}},
        "fields": [{"x": [1, 0, -1, 2], "schedule": {"times": [0.3, 0.31, 0.33], "values": [0, 20, 0]}}],
        "pulses": [
            {"time": 0, "axis": "x", "angle": 0.3},
            {"time": 0.5, "axis": "y", "angle": 2.0, "sites": [0, 1]},
            {"time": 0.5, "axis": "x", "angle": 1.0},
            {"time": 1.1, "axis": "z", "angle": 0.7},
        ],
        "initial": {"state": ["up", "+x", [1, 2], "-y"]},
        "time": {"end": 1.1, "output_every": 0.125},
        "observables": {
            "measure": MEASURED,
            "reference_site": 2,
            "wavevectors": [[0.9]],
            "operators": {"across": "z0 y1 x2", "within": "y0 y2 y3"},
        },
        **tables,
    }


def heisenberg(n_spins, end, **tables):
    return {
        "lattice": {"kind": "chain", "size": [n_spins], "periodic": False},
        "couplings": [{"xx": 1.0, "yy": 1.0, "zz": 0.6}],
        "field": {"z": np.cos(np.arange(n_spins)).tolist()},
        "initial": {"state": "neel"},
        "time": {"end": end, "output_every": end / 4},
        **tables,
    }


@pytest.fixture
def prefer(monkeypatch):
    """Makes the solver take one propagator wherever that suits, and checks that it did."""
    taken = []

    def choose(kind):
        def cheapest(stretch, kinds):
            chosen = kind if kind.work(stretch) else Taylor
            taken.append(chosen is kind)
            return chosen, chosen.work(stretch)

        monkeypatch.setattr(route, "_cheapest", cheapest)

    yield choose
    assert any(taken)


@pytest.fixture(scope="module")
def closed():
    job = experiment()
    job["observables"]["measure"] = [*MEASURED, "loschmidt"]
    return job, solve_job(job, parts(job)[1])


@pytest.fixture(scope="module")
def decohering():
    rates = {
        "dephasing": [0.1, 0, 0.3, 0.2],
        "decay": [0.5, 0.2, 0, 0.1],
        "pumping": 0.1,
        "depolarising": 0.05,
    }
    job = experiment(decoherence=rates)
    return job, solve_job(job, parts(job)[1])


@pytest.mark.parametrize("kind", [Chebyshev, Taylor, Diagonalisation])
def test_each_propagator_of_state_vectors(kind, prefer, closed):
    prefer(kind)
    assert_same(solved(closed[0]), closed[1], 1e-8)


@pytest.mark.parametrize("kind", [Taylor, Squaring, Collocation])
def test_each_propagator_of_density_matrices(kind, prefer, decohering):
    prefer(kind)
    assert_same(solved(decohering[0]), decohering[1], 1e-8)


def ising(n_spins, end, **tables):
    return heisenberg(n_spins, end, **{"couplings": [{"zz": 1.0, "power": 1}], "field": {"x": 0.7}, **tables})


@pytest.mark.parametrize("more", [[], ["loschmidt"]])
def test_the_split_step_in_every_kind_of_field(more, prefer):
    job = experiment()
    job["couplings"][0] = {"bonds": [[0, 3], [3, 2, -0.5]], "zz": 1.3}
    job["observables"]["measure"] = MEASURED + more
    prefer(SplitStep)
    assert_same(solved(job), solve_job(job, parts(job)[1]), 1e-7)


@pytest.mark.parametrize(
    ("job", "batch"),
    [
        (ising(12, 0.5, field={"x": {"times": [0, 0.5], "values": [-1, 3]}, "y": 0.4}), 1),
        (ising(4, 2, disorder={"field_y": 2.0, "field_z": 1.0, "couplings": 0.5, "filling": 0.8}), 32),
        (ising(3, 100), 1),
        # With steps of one output, every row would see this field turn the spins by whole circles.
        (
            ising(2, 1, field={"x": 1.0, "z": 4 * 420 * 2 * np.pi}, time={"end": 0.25, "output_every": 0.25}),
            1,
        ),
    ],
    ids=["beyond the cache", "disorder", "long", "resonant"],
)
def test_the_split_step_agrees_with_the_series(job, batch, prefer):
    job = job | {"observables": {"measure": "site_magnetisation"}, "initial": {"state": "+x"}}
    prefer(Taylor)
    exact = by_block(job, batch=batch)
    prefer(SplitStep)
    for name, sums in by_block(job, batch=batch).items():
        np.testing.assert_allclose(sums.values, exact[name].values, rtol=0, atol=1e-7 * batch)


def test_the_split_step_takes_a_step_again_that_was_far_too_long(prefer, monkeypatch):
    monkeypatch.setattr("hpcspin.solvers.exact.split._USUAL_SHARE", 1e-3)
    job = ising(3, 20)
    prefer(SplitStep)
    assert_same(solved(job), solve_job(job, parts(job)[1]), 1e-7)


def test_a_tiny_return_amplitude_keeps_its_digits_in_the_split_step(prefer):
    job = ising(8, 3, couplings=[{"zz": 0.05}], field={"x": 1.0}, observables={"measure": "loschmidt"})
    prefer(Diagonalisation)
    exact = solved(job)
    prefer(SplitStep)
    assert exact["loschmidt"].min() < 1e-10
    assert_same(solved(job), exact, 1e-8)


@pytest.mark.parametrize("yy", [1.0, 0.4], ids=["up spins kept", "parity kept"])
def test_diagonalising_by_sector_when_pulses_fill_new_sectors(yy, prefer):
    prefer(Diagonalisation)
    pulses = [{"time": time, "axis": "x", "angle": 0.8, "sites": [1]} for time in (0.7, 1.3)]
    job = heisenberg(
        4, 2, couplings=[{"xx": 1.0, "yy": yy}], pulses=pulses, observables={"measure": MEASURED[:3]}
    )
    assert_same(solved(job), solve_job(job, parts(job)[1]), 1e-8)


@pytest.mark.parametrize("kind", [Chebyshev, Taylor])
def test_a_series_over_many_steps_and_outputs_agrees_with_diagonalisation(kind, prefer):
    job = heisenberg(
        3, 400, time={"end": 400, "output_every": 11}, observables={"measure": "site_magnetisation"}
    )
    prefer(Diagonalisation)
    exact = solved(job)
    prefer(kind)
    assert_same(solved(job), exact, 1e-10)


def test_an_output_that_rounding_puts_just_before_a_pulse_comes_after_it():
    job = heisenberg(2, 1, initial={"state": "up"}, time={"end": 1, "output_every": 1 / 3})
    job["pulses"] = [{"time": 1 / 3, "axis": "x", "angle": np.pi}]
    assert parts(job)[1][1] < 1 / 3
    np.testing.assert_allclose(solved(job)["mz"], [0.5, -0.5, -0.5, -0.5], atol=1e-12)


@pytest.mark.parametrize("rate", [30, 1e9])
def test_implicit_steps_agree_with_the_matrix_exponential_however_stiff(rate, prefer):
    job = heisenberg(3, 3, field={"x": 2.0}, observables={"measure": MEASURED[:3]})
    job["decoherence"] = {"dephasing": [rate, 0, 3], "decay": [0, 0.1, rate / 7], "pumping": [0, 0, rate / 9]}
    job["pulses"] = [{"time": 1.5 - 2 / rate, "axis": "y", "angle": 1.0}]
    prefer(Squaring)
    exact = solved(job)
    prefer(Collocation)
    assert_same(solved(job), exact, 1e-9)


def test_implicit_steps_follow_a_ramp_as_the_series_does(prefer):
    ramp = {"x": {"times": [0, 1], "values": [6, -3]}}
    job = heisenberg(2, 1, field=ramp, observables={"measure": MEASURED[:3]})
    job["decoherence"] = {"dephasing": [300, 20], "decay": [1, 40]}
    prefer(Taylor)
    exact = solved(job)
    prefer(Collocation)
    assert_same(solved(job), exact, 1e-9)


@pytest.mark.parametrize(
    ("drive", "end", "area"),
    [(1.0, 1e8, lambda t: t), ({"times": [0, 8], "values": [0, 8]}, 8, lambda t: t**3 / 3)],
    ids=["constant", "ramp"],
)
def test_strong_dephasing_freezes_a_driven_spin(drive, end, area):
    """To first order in 1 / rate, <S^z> relaxes at h^2 / rate."""
    rate = 1e8 if end > 8 else 1e6
    job = heisenberg(2, end, couplings=[], field={"x": drive}, initial={"state": "up"})
    relaxed = -np.log(2 * solved({**job, "decoherence": {"dephasing": rate}})["mz"])
    np.testing.assert_allclose(relaxed, area(parts(job)[1]) / rate, rtol=1e-5, atol=1e-14)


def test_realisations_depend_on_the_seed_and_the_batch_alone(monkeypatch):
    job = heisenberg(3, 1, disorder={"field_x": 1.0, "field_z": 0.5, "couplings": 0.2, "flips": 0.2})

    def spins(**sampling):
        return by_block(job, batch=64, **sampling)["total_spin"].values

    first = spins()
    assert not np.allclose(spins(seed=2), first) and not np.allclose(spins(batch_index=1), first)
    monkeypatch.setattr(solver, "realisations_at_once", lambda *_: 5)
    np.testing.assert_allclose(spins(), first, atol=1e-11)


def test_a_realisation_without_any_spin_adds_no_weight():
    job = heisenberg(2, 1, disorder={"filling": 1e-9}, observables={"measure": MEASURED[:3]})
    sums = by_block(job, batch=1)
    assert not sums["total_spin"].values.any() and not sums["total_spin"].weights.any()


@pytest.mark.parametrize("kind", [Chebyshev, Taylor, Diagonalisation, Squaring, Collocation, SplitStep])
def test_it_gives_up_between_two_outputs(kind, prefer, monkeypatch):
    prefer(kind)
    monkeypatch.setattr(polling, "_SECONDS_BETWEEN_QUESTIONS", 0)
    rates = {"dephasing": 1.0} if kind in (Squaring, Collocation) else {}
    job = ising(3, 1e7, time={"end": 1e7, "output_every": 1e7}, decoherence=rates)
    answers = iter([False] * 3 + [True])
    assert not started(job).run(lambda: next(answers))


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (heisenberg(11, 1, decoherence={"decay": 1}), r"11 spins .* 10 with \[decoherence\]"),
        (heisenberg(25, 1, disorder={"filling": 0.1}), "25 spins .* limit is 24"),
        (heisenberg(4, 1e12), "time.end .* rounding"),
        (heisenberg(4, 1e9, field={"x": {"times": [0, 1e9], "values": [0, 1]}}), "time.end .* steps"),
    ],
)
def test_what_is_too_large_or_too_long_is_refused(job, words):
    with pytest.raises(InputError, match=words):
        check_solvable(*parts(job)[:2])


@pytest.mark.parametrize(
    ("tables", "solved_exactly", "sampled"),
    [({}, 16, 17), ({"decoherence": {"decay": 1}}, 8, 9), ({"disorder": {"field_z": 1}}, 6, 16)],
)
def test_which_jobs_are_solved_exactly_by_default(tables, solved_exactly, sampled):
    assert is_exact_by_default(*parts(heisenberg(solved_exactly, 5, **tables))[:2])
    assert not is_exact_by_default(*parts(heisenberg(sampled, 5, **tables))[:2])


def test_a_disordered_run_too_long_for_samples_is_exact_by_default():
    assert is_exact_by_default(*parts(heisenberg(12, 1e4, disorder={"field_z": 3}))[:2])
    assert not is_exact_by_default(*parts(heisenberg(12, 5, disorder={"field_z": 3}))[:2])


def cost(job, batch=1):
    model, times, observables = parts(job)
    return exact_cost(model, times, operators_of(observables), batch)


@pytest.mark.parametrize(
    ("job", "batch"),
    [
        (heisenberg(14, 1), 1),
        (ising(15, 1, field={"x": {"times": [0, 1], "values": [0, 3]}}), 1),
        (heisenberg(6, 1, decoherence={"decay": 0.1}), 1),
        (heisenberg(8, 1e5, field={"x": 1.0}), 1),
        (heisenberg(5, 1, disorder={"field_x": 1}, observables={"measure": "correlations"}), 256),
    ],
)
def test_the_estimate_of_memory_is_near_the_peak(job, batch):
    state = started(job, batch)
    solver.PreparedExactState(*parts(job)[:2], {}, batch).compile_kernels()
    tracemalloc.start()
    state.run(lambda: False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < cost(job, batch).peak_bytes / peak < 3


@pytest.mark.parametrize("kind", [Chebyshev, Taylor, SplitStep])
@pytest.mark.slow
def test_the_largest_states_are_held_a_few_at_a_time(kind, prefer, monkeypatch):
    ramp = {"x": {"times": [0, 0.5], "values": [0, 3]}}
    job = ising(15, 0.5, field={"x": 1.0} if kind is Chebyshev else ramp)
    prefer(kind)
    expected = solved(job)
    monkeypatch.setattr("hpcspin.solvers.exact.propagator._LARGEST_HELD_IN_FOURS", 0)
    tracemalloc.start()
    found = solved(job)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(found, expected, 1e-10)
    assert peak < 16 * (16 * 2**15)
    assert 0.8 < cost(job).peak_bytes / peak < 1.5


def test_the_estimate_of_time_follows_the_work(monkeypatch):
    """A ramp takes products of G in proportion to its length, and a diagonalised Hamiltonian takes none."""
    products, add_product = [], MotionGenerator.add_product
    monkeypatch.setattr(MotionGenerator, "add_product", lambda *given: products.append(add_product(*given)))

    def seconds_per_product(end):
        job = heisenberg(6, end, field={"x": {"times": [0, end], "values": [1, 2]}})
        products.clear()
        solved(job)
        return cost(job).seconds / len(products)

    assert 0.5 < seconds_per_product(50) / seconds_per_product(5) < 2
    products.clear()
    solved(heisenberg(6, 1e7))
    assert not products and cost(heisenberg(6, 1e7)).seconds < 2 * cost(heisenberg(6, 1e3)).seconds
