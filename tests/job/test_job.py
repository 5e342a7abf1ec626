"""Canonical form, round trips, changes by dotted key, and sweeps."""

import contextlib
import copy
import pickle
import re
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcspin.catalogue import OBSERVABLES
from hpcspin.errors import InputError
from hpcspin.job import Job, build_model
from hpcspin.job.reading.introspection import JOB_TYPE, dotted_keys
from hpcspin.job.schema import COMPONENTS, Time

RING = '[lattice]\nkind = "chain"\nsize = 6\n[[couplings]]\nzz = 1\n[time]\nend = 1\n'
REPEATABLE = settings(derandomize=True, database=None, deadline=None)

# Not every job can measure these.
PARTICULAR = ("loschmidt", "autocorrelation", "pair_correlations")


@pytest.fixture
def with_overrides(tmp_path):
    def read(*overrides, more=""):
        (tmp_path / "job.toml").write_text(RING + more)
        return Job.from_file(tmp_path / "job.toml", overrides)

    return read


def test_defaults(ring):
    job = ring()
    assert msgspec.structs.astuple(job.sampling) == (20_480, 1, 256, None)
    assert set(msgspec.structs.astuple(job.method)) == {None}
    assert (job.convention, job.initial.state, job.lattice.periodic) == ("spin", "down", (True,))
    assert (job.time.output_every, job.time.step, job.sweep) == (None, None, None)
    assert job.points() == [({}, job)]
    assert len({job, ring()}) == 1


def test_spellings_and_abbreviations_mean_the_same_job(ring):
    loose = ring(
        lattice={"Kind": " Square", "SIZE": 4.0},
        couplings={"ZZ": 1, "neighbor": 1},
        initial={"state": "Néel"},
        time={"end": 1, "output-every": 0.5},
        sampling={"trajectories": 5e5},
        method={"tile": 2, "partners": 8},
        observables={"measure": ["Energy", "site magnetization", "energy"]},
    )
    exact = ring(
        lattice={"kind": "square", "size": [4, 4], "periodic": [True, True]},
        initial={"state": "neel"},
        time={"end": 1.0, "output_every": 0.5},
        sampling={"trajectories": 500_000},
        method={"tile": [2, 2], "partners": 8, "partners_from": 0},
        observables={"measure": ["magnetisation", "site_magnetisation", "energy"]},
    )
    assert loose.to_toml() == exact.to_toml()
    assert loose.observables.measure == ("magnetisation", "site_magnetisation", "energy")
    assert loose.method.tile == (2, 2)


def test_numpy_input_is_converted_and_left_alone():
    tables = {
        "lattice": {"kind": np.str_("chain"), "size": np.array([3]), "periodic": np.False_},
        "couplings": [{"zz": np.float32(0.5), "bonds": np.array([[0, 1, 0.25], [1, 2, 2]])}],
        "field": {"x": [np.float64(1), np.int64(2), 3]},
        "initial": {"state": np.ones((3, 2))},
        "time": {"end": np.int64(1)},
        "sweep": {"sampling": {"seed": np.arange(2)}},
    }
    before = copy.deepcopy(tables)
    job = Job.from_dict(tables)
    np.testing.assert_equal(tables, before)
    assert job.couplings[0].bonds == ((0, 1, 0.25), (1, 2, 2.0))
    assert Job.from_toml(job.to_toml()) == job


@st.composite
def job_tables(draw):
    kind, axes, per_cell = draw(
        st.sampled_from([("chain", 1, 1), ("triangular", 2, 1), ("kagome", 2, 3), ("cubic", 3, 1)])
    )
    size = draw(st.lists(st.integers(2, 3), min_size=axes, max_size=axes))
    n_sites = int(np.prod(size)) * per_cell
    number = st.floats(-1e6, 1e6)
    per_site = number.map(lambda scale: scale * np.arange(n_sites) / 7)
    ramp = number.map(lambda value: {"times": [0, 0.1], "values": [value, 1e-30]})
    jump = {"times": [0, 1, 1], "values": [0, 1, -1]}
    reach = st.sampled_from(
        [
            {},
            {"power": 0},
            {"power": 2.5, "unit": 2, "dipole": [0, 1, 1], "schedule": jump},
            {"bonds": [[1, 0, 0.1]]},
            {"bonds": [[1, 1, 0.3], [1, 2]], "first_site": 1, "diagonal": "x"},
            {"matrix": np.tri(n_sites, k=-1)},
        ]
    )
    experiment = {
        "fields": st.lists(st.fixed_dictionaries({"y": number | per_site, "schedule": ramp}), max_size=2),
        "pulses": st.just([{"time": 0, "axis": "y", "angle": 1, "sites": 1}]),
        "rydberg": st.fixed_dictionaries({"c6": number, "detuning": per_site | ramp}),
        "disorder": st.sampled_from([{"distribution": "uniform"}, {"filling": 0.5, "field_z": 1}]),
        "decoherence": st.sampled_from([{"decay": 0}, {"dephasing": [0.5] * n_sites}]),
        "sampling": st.sampled_from([{"target_error": 0.1}, {"target_error": 0.1, "trajectories": 9}]),
    }
    states = [
        "-y",
        "neel",
        ["up"] + [[1, 2]] * (n_sites - 1),
        "0" * n_sites,
        {"theta": 1},
        [{"up": 1}] * n_sites,
    ]
    methods = [{}, {"weights": "local", "tile": "cell"}, {"uniform": False, "weiss": "paired", "partners": 1}]
    components = st.dictionaries(st.sampled_from(COMPONENTS), number, min_size=1, max_size=3)
    sweeps = [
        None,
        {"field.y": [1, {"times": [0], "values": [1]}], "sampling.seed": [3, 4]},
        {"sampling.target_error": [0.1, 0.2], "observables.operators.a-b": ["x0", "y1 z0"]},
        {"couplings": [[{"xx": 1}], [{"zz": 1, "power": 1}, {"xy": 1}]]},
    ]
    return draw(st.fixed_dictionaries({}, optional=experiment)) | {
        "convention": draw(st.sampled_from(["spin", "pauli"])),
        "lattice": {
            "kind": kind,
            "size": size,
            "periodic": [draw(st.booleans()) for _ in size],
            "wrapped_bonds": draw(st.sampled_from(["once", "twice"])),
        },
        "couplings": [draw(components) | draw(reach) for _ in range(draw(st.integers(0, 2)))],
        "field": draw(st.dictionaries(st.sampled_from("xyz"), number | per_site | ramp)),
        "initial": {"state": draw(st.sampled_from(states))},
        "time": {"end": draw(st.floats(1e-9, 1e9))},
        "method": draw(st.sampled_from(methods)),
        "observables": {
            "measure": draw(
                st.lists(st.sampled_from([n for n in OBSERVABLES if n not in PARTICULAR]), max_size=3)
            ),
            "wavevectors": [[0.5] * axes],
            "operators": draw(st.sampled_from([{}, {"b": "X0 z1", "a": "y1"}])),
        },
        "sweep": draw(st.sampled_from(sweeps)),
    }


@settings(REPEATABLE, max_examples=40)
@given(job_tables())
def test_round_trips(tables):
    job = Job.from_dict(tables)
    assert Job.from_toml(job.to_toml()) == job
    assert Job.from_dict(job.to_dict()) == job
    assert pickle.loads(pickle.dumps(job)) == job
    assert job.updated({}) == job
    assert Job(**tables) == job
    assert Job.from_stored(job.to_toml()).points() == job.points()


def every_key():
    names = list(dotted_keys(JOB_TYPE))
    return [*names, "observables.operators.probe", *(f"sweep.{name}" for name in names)]


JUNK = st.recursive(
    st.sampled_from([None, True, -1, 0, 1, 2, 0.5, 1e300, float("nan"), "", "up", "custom", "kagome", "z"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "zz", ""]), inner),
    max_leaves=5,
)


@settings(REPEATABLE, max_examples=300)
@given(st.dictionaries(st.sampled_from(every_key()), JUNK, min_size=1, max_size=2))
def test_any_change_is_refused_or_gives_a_job_that_builds(changes):
    job = Job.from_toml(RING)
    with contextlib.suppress(InputError):
        job = job.updated(changes)
    assert Job.from_toml(job.to_toml()) == job
    for _, point in job.points():
        terms = build_model(point).coupling_terms
        assert all(np.isfinite(term.factors).all() and np.isfinite(term.matrix).all() for term in terms)


def test_updates_are_checked_and_their_keys_are_the_differences(ring):
    job = ring(method={"weiss": "static"})
    changed = job.updated({"couplings.zz": 2, "method.tile": 3, "method.weiss": None})
    assert changed.differences(job) == ["couplings.0.zz", "method.weiss", "method.tile"]
    assert (changed.method.weiss, changed.method.tile) == (None, (3,))
    assert job.differences(job) == []
    assert job.updated({"lattice.kind": "square", "lattice.size": 3}).lattice.periodic == (True, True)
    with pytest.raises(InputError, match="wrapped_bonds"):
        job.updated({"lattice.size": 2})


@pytest.mark.parametrize(
    ("override", "key", "value"),
    [
        ("field.x=.5", "field.x", 0.5),
        ("Couplings.ZZ = 2", "couplings.0.zz", 2),
        ("couplings.1.xx=2", "couplings", [{"zz": 1}, {"xx": 2}]),
        ("initial.state=-x", "initial.state", "-x"),
        ("initial.state=001011", "initial.state", ["down", "down", "up", "down", "up", "up"]),
        ("initial.state=101010", "initial.state", "ud ud ud"),
        ("fields.z=2", "fields", [{"z": 2}]),
        ("observables.operators.Probe=Z1*x2", "observables.operators", {"Probe": "z1 x2"}),
        ("decoherence.depolarizing=1", "decoherence", {"depolarising": 1}),
        ("lattice.periodic=False", "lattice.periodic", [False]),
        ("method.weiss=none", "method.weiss", "none"),
        ("method.static_field.z=-1", "method.static_field", {"z": -1}),
        ("observables.measure=[energy,loschmidt]", "observables.measure", ["energy", "loschmidt"]),
        ("field.z={times=[0,1],values=[2,3]}", "field.z", {"times": [0, 1], "values": [2, 3]}),
        ('sweep."field.x"=[1,2]', "sweep", {"field.x": [1, 2]}),
    ],
)
def test_overrides(with_overrides, override, key, value):
    assert with_overrides(override) == with_overrides().updated({key: value}) != with_overrides()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["field.x"], "--set needs table.key=value"),
        (["field.x=[1,"], "is not a TOML value"),
        (["field.x=1+1"], 'not "1+1"'),
        (["seed=2"], "Did you mean sampling.seed?"),
        (["time.end.x=2"], "time.end is a value"),
        (["couplings.2.zz=2"], "the job has 1 [[couplings]]"),
        (["couplings.1.xx=2", "couplings.zz=2"], "as in couplings.0.zz"),
    ],
)
def test_bad_overrides(with_overrides, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        with_overrides(*overrides)


def test_overrides_apply_before_validation(with_overrides):
    assert with_overrides("field.x=1", more="[Field]\nX = nan").field.x == 1


def test_an_override_pins_a_swept_key(with_overrides):
    job = with_overrides("field.x=7", more="[sweep]\nfield.x = [1, 2]\nsampling.seed = [1, 2]")
    assert [(point.field.x, point.sampling.seed) for _, point in job.points()] == [(7, 1), (7, 2)]


def test_switching_the_weiss_field_drops_the_static_one(with_overrides):
    static = "[method]\nweiss = 'static'\nstatic_field = { z = -0.3 }\n"
    assert with_overrides("method.weiss=none", more=static).method.static_field is None
    swept = with_overrides("sweep.method.weiss=[none,static]", more=static.replace("'static'", "'none'"))
    without, with_field = (point.method.static_field for _, point in swept.points())
    assert (without, with_field.z) == (None, -0.3)


def test_a_sweep_runs_last_key_fastest_and_may_complete_the_job(ring):
    job = ring(lattice={"kind": "square"}, sweep={"Lattice.Size": [3, [4, 5]], "field": {"x": [0.1, 0.2]}})
    values, points = zip(*job.points(), strict=True)
    assert values[1] == {"lattice.size": 3, "field.x": 0.2}
    assert [(point.lattice.size, point.field.x, point.sweep) for point in points] == [
        (size, x, None) for size in [(3, 3), (4, 5)] for x in (0.1, 0.2)
    ]


def test_every_repeated_table_is_changed_swept_and_compared_by_its_number(ring):
    job = ring(fields=[{"x": 1}, {"z": 1}], pulses={"time": 0.5, "axis": "x", "angle": 1})
    changed = job.updated({"fields.1.schedule": {"times": [0], "values": [2]}, "pulses.angle": 2})
    assert changed.differences(job) == ["fields.1.schedule", "pulses.0.angle"]
    assert job.updated({"fields.0": None}).fields == job.fields[1:]
    swept = job.updated({"sweep": {"pulses.time": [0.1, 0.2], "fields.1.z": [3]}})
    assert [(point.pulses[0].time, point.fields[1].z) for _, point in swept.points()] == [(0.1, 3), (0.2, 3)]
    with pytest.raises(InputError, match=re.escape("2 [[fields]] tables")):
        job.updated({"fields.z": 2})


def test_a_job_without_new_keys_is_written_as_it_was_released(ring):
    assert ring().to_dict() == {
        "convention": "spin",
        "lattice": {"kind": "chain", "size": [6], "periodic": [True]},
        "couplings": [{"zz": 1.0}],
        "field": {"x": 0.0, "y": 0.0, "z": 0.0},
        "initial": {"state": "down"},
        "time": {"end": 1.0},
        "sampling": {"trajectories": 20_480, "seed": 1, "batch": 256},
        "method": {},
        "observables": {"measure": ["magnetisation"], "reference_site": 0},
    }


def test_only_a_count_that_the_user_set_caps_a_target_error(ring, with_overrides):
    target = {"sampling.target_error": 1e-3}
    swept = Job.from_toml(ring(sweep={"sampling.target_error": [1e-3]}).to_toml())
    for job in (
        ring(sampling={"target_error": 1e-3}),
        with_overrides("sampling.target_error=1e-3"),
        pickle.loads(pickle.dumps(ring().updated({"sampling.seed": 2}))).updated(target),
        Job.from_toml(ring().updated(target).to_toml()),
        swept.points()[0][1],
    ):
        assert not job.sampling.is_capped and job.sampling.trajectories == 10**15
        assert job.updated({"sampling.target_error": None}).sampling.trajectories == 20_480
    capped = ring(sampling={"trajectories": 20_480}).updated(target)
    assert capped.sampling.is_capped and capped.sampling.trajectories == 20_480


def test_zero_rates_and_widths_are_the_closed_and_clean_job(ring):
    assert (
        ring(decoherence={"decay": 0, "dephasing": [0] * 6}, disorder={"field_z": 0, "filling": 1}) == ring()
    )
    swept = ring(disorder={"distribution": "uniform"}, sweep={"disorder.field_z": [0, 1]})
    assert [(job.has_disorder, job.disorder.distribution) for _, job in swept.points()] == [
        (False, "uniform"),
        (True, "uniform"),
    ]


def test_keys_that_imply_others(ring):
    assert ring(method={"weights": "local"}).method.weiss == "paired"
    assert ring(method={"tile": "cell"}).method.tile == (1,)
    kagome = ring(
        lattice={"kind": "kagome", "size": 2}, method={"tile": "cell"}, observables={"wavevectors": [0, 0]}
    )
    assert (kagome.method.tile, kagome.observables.wavevectors) == ("cell", ((0, 0),))
    assert "structure_factor" in kagome.observables.measure


def test_the_constructor_checks_like_a_file(ring):
    assert Job(lattice={"kind": "chain", "size": 6}, couplings={"zz": 1}, time=Time(end=1)) == ring()
    with pytest.raises(InputError, match=r"time\.end must be greater than 0"):
        Job(lattice=ring().lattice, time=Time(end=-1.0))


def test_a_sweep_checks_again_only_what_its_keys_touch(ring, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "hpcspin.job.checks.between_keys.check_couplings", lambda *arguments: calls.append(arguments)
    )
    assert len(ring(sweep={"field.x": range(5), "sampling.seed": range(5)}).points()) == 25
    assert len(calls) == 1


def test_every_job_in_the_reference_page_builds():
    page = (Path(__file__).parents[2] / "docs" / "job-file.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert blocks
    for block in blocks:
        assert all(build_model(point).coupling_terms for _, point in Job.from_toml(block).points())
