"""Named columns keep their meaning, in files, pandas tables and structured arrays."""

import re

import numpy as np
import pandas as pd
import pytest

import hpcspin
from hpcspin.errors import InputError
from hpcspin.job import Job, build_model, input_warnings

SITES = ((0, 0, 0), (1.5, 0, 0), (0, 1.5, 0))
SCHEDULE = "s,A(s) (GHz),B(s) (GHz),C (normalized)\n0,8,0.25,0\n0.5,1,2,0.5\n1,0,8,1\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data"):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return save


@pytest.fixture(params=["file", "pandas", "structured"])
def table(request, saved):
    def make(**columns):
        frame = pd.DataFrame(columns)
        if request.param == "file":
            return saved(frame.to_csv(index=False))
        return frame if request.param == "pandas" else frame.to_records(index=False)

    return make


def custom(positions=None, size=None, **tables):
    return Job(
        lattice={"kind": "custom", "positions": positions, "size": size}, **{"time": {"end": 1}} | tables
    )


def test_a_pair_along_z_lies_along_the_dipole(table):
    job = custom(
        table(x=[0, 0], z=[0, 10]),
        couplings={"xx": -2000, "yy": -2000, "power": 3, "unit": 1, "dipole": [0, 0, 1]},
        initial={"state": "10"},
        time={"end": 0.8},
        observables={"measure": "site_magnetisation"},
    )
    assert hpcspin.run(job)["mz_site"][-1, 0] == pytest.approx(np.cos(3.2) / 2, abs=1e-6)


@pytest.mark.parametrize(
    ("columns", "positions"),
    [
        ({"z": [1, 2]}, ((0, 0, 1), (0, 0, 2))),
        ({"y": [1, 2], "x": [3, 4]}, ((3, 1), (4, 2))),
        ({"site": [0, 1], "x": [0, 5], "label": ["a", "b"]}, ((0,), (5,))),
    ],
)
def test_positions(table, columns, positions):
    assert custom(table(**columns)).lattice.positions == positions


def test_wavevectors_follow_the_named_axes(table):
    job = custom(table(x=[0, 1], z=[0, 1]), observables={"wavevectors": [1, 2]})
    assert job.observables.wavevectors == ((1, 0, 2),)
    assert Job.from_toml(job.to_toml()) == job


def test_an_unknown_column_is_not_a_coordinate(table):
    with pytest.raises(InputError, match='has a column "filling"'):
        custom(table(x=[0, 1], y=[0, 0], filling=[1, 0.5]))


def test_bonds(table):
    bonds = table(J=[2, 3], i=[1, 2], j=[2, 3])
    key = "file" if isinstance(bonds, str) else "bonds"
    job = custom(size=3, couplings={"zz": 1, key: bonds, "first_site": 1})
    swept = custom(size=3, couplings={"zz": 1, "first_site": 1}, sweep={f"couplings.{key}": [bonds]})
    assert job.couplings[0].bonds == swept.points()[0][1].couplings[0].bonds == ((0, 1, 2), (1, 2, 3))


def test_the_columns_of_a_matrix_follow_their_labels(saved):
    frame = pd.DataFrame([[0, 1, 2], [1, 0, 3], [2, 3, 0]])
    named = frame.set_axis(list("abc")).set_axis(list("abc"), axis=1)[list("cab")]
    tens = frame.set_axis([10, 20, 30]).set_axis([10, 20, 30], axis=1)
    for matrix in (frame, frame[[2, 0, 1]], named, saved(named.to_csv()), tens):
        job = custom(size=3, couplings={"zz": 1, "matrix": matrix})
        assert (job.couplings[0].bonds, input_warnings(job)) == (((0, 1, 1), (0, 2, 2), (1, 2, 3)), [])
    shuffled = custom(size=3, couplings={"zz": 1, "matrix": frame.iloc[[2, 0, 1]]})
    assert "do not increase" in input_warnings(shuffled)[0]


def test_what_pandas_keeps_in_its_index():
    frame = pd.DataFrame({"h": [5.0, 7.0], "time": [0.0, 1.0]})
    for ramp in (frame, frame.set_index("time"), frame.set_index("time")["h"], {"file": frame}):
        field = custom(size=2, field={"x": ramp}).field.x
        assert (field.times, field.values) == ((0, 1), (5, 7))
    assert custom(size=2, field={"x": frame["h"]}).field.x == (5, 7)
    assert custom(pd.DataFrame([[1, 2], [3, 4]], index=[7, 3])).lattice.positions == ((1, 2), (3, 4))
    assert custom(pd.Series([1, 2], name="z")).lattice.positions == ((0, 0, 1), (0, 0, 2))
    with pytest.raises(InputError, match='no column named "time"'):
        custom(size=2, field={"x": pd.DataFrame({"site": [0, 1], "h": [5, 7]})})


@pytest.mark.parametrize(
    ("comment", "row"),
    [
        ("bath", "13C {} {} {}"),
        ("", "6 {} {} {}"),
        ("atom x y z", "C {} {} {}"),
        ("x y z coordinates", "C {} {} {}"),
        ("step 1, E = -3.5; done", "C\t{}\t{}\t{}\t-0.2"),
        ('Properties=species:S:1:pos:R:3:forces:R:3 pbc="F F F"', "C {} {} {} 0.1 0.2 0.3"),
        ('Lattice="4 0 0 0 4 0 0 0 4" Properties=Z:I:1:v:R:3:pos:R:3 pbc="F F F"', "6 7 8 9 {} {} {}"),
        ("Properties=pos:R:3:species:S:1", "{} {} {} C"),
    ],
)
def test_xyz(saved, comment, row):
    job = custom(saved("\n".join(["3", comment, *(row.format(*site) for site in SITES)])))
    assert (job.lattice.positions, input_warnings(job)) == (SITES, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n\nC 0 0 0\n1\n\nC 0 0 1", "several frames"),
        ("3\nbath\nC 0 0 0\nC 0 0 1", "counts 3 atoms, but has 2"),
        ("2\nbath\nC 0 0 0\nC 0 1", "line 4"),
    ],
)
def test_xyz_that_is_not_one_whole_frame(saved, text, message):
    with pytest.raises(InputError, match=message):
        custom(saved(text))


@pytest.mark.parametrize("column", ["A(s) (GHz)", "a", 1])
def test_a_column_of_a_schedule_turns_a_spin_by_its_scaled_area(saved, column):
    ramp = {"file": saved(SCHEDULE), "column": column, "time_scale": 7, "scale": 0.1}
    job = custom(size=1, field={"x": ramp}, time={"end": 7})
    assert Job.from_toml(job.to_toml()) == job
    assert hpcspin.run(job)["mz"][-1] == pytest.approx(-np.cos(2.5 * 7 * 0.1) / 2, abs=1e-6)


@pytest.mark.parametrize("column", [None, "A(s) (MHz)", "s", 0, 4])
def test_a_column_is_asked_for(saved, column):
    with pytest.raises(InputError, match=re.escape('one of: 1 or "A(s) (GHz)", 2 or "B(s) (GHz)", 3 or')):
        custom(size=1, field={"x": {"file": saved(SCHEDULE), "column": column}})


@pytest.mark.parametrize("key", ["field.x", "fields.schedule"])
def test_columns_and_scales_are_set_and_swept(saved, key):
    saved(SCHEDULE, "one.csv"), saved("t,B,A\n0,1,3\n2,5,4", "two.csv")
    text = "[fields]\nx = 1\nschedule" if key == "fields.schedule" else "[field]\nx"
    text += ' = { file = "one.csv", column = "A", time_scale = 7, scale = 2 }'
    path = saved(f'lattice = {{ kind = "custom", size = 1 }}\ntime.end = 1\n{text}', "job.toml")

    def ends(*overrides):
        job = Job.from_file(path, [override.replace("@", key) for override in overrides])
        assert Job.from_stored(job.to_toml()) == job
        schedules = [build_model(point).field_terms[0].schedule for _, point in job.points()]
        return [(schedule.times[-1], schedule.values[0]) for schedule in schedules]

    assert ends("@.column=B(s) (GHz)", "@.scale=4") == [(7, 1)]
    assert ends("sweep.@.scale=[1, 3]") == [(7, 8), (7, 24)]
    assert ends("sweep.@.time_scale=[1, 3]", "sweep.@.column=[1, 2]") == [
        (1, 16),
        (1, 0.5),
        (3, 16),
        (3, 0.5),
    ]
    assert ends("sweep.@.file=[one.csv, two.csv]", "@.column=B") == [(7, 0.5), (14, 2)]
    assert ends("sweep.@.time_scale=[1, 3]", "@.file=two.csv") == [(2, 6), (6, 6)]
    with pytest.raises(InputError, match="file together with it"):
        Job.from_file(path).updated({f"{key}.column": 2})


@pytest.mark.parametrize("sweep", [None, {"field.x": [0.1, 0.2]}])
@pytest.mark.parametrize("dipole", [None, [0, 0, 1]])
@pytest.mark.slow
def test_a_run_from_the_earlier_reading_goes_on_only_if_it_has_the_same_hamiltonian(
    saved, tmp_path, sweep, dipole
):
    """Releases up to format 2 stored the columns x, z as the two coordinates x, y."""

    def run(positions, trajectories):
        job = custom(
            positions,
            couplings={"zz": 1, "power": 3, "unit": 1, "dipole": dipole},
            initial={"state": "+x"},
            method={"tile": 1, "weiss": "trajectory"},
            sampling={"trajectories": trajectories},
            observables={"wavevectors": [1, 2]},
            sweep=sweep,
        )
        results = hpcspin.run(job, tmp_path / "out")
        return results[-1] if sweep else results

    earlier = run([[0, 0], [1, 1]], 256)
    if dipole:
        with pytest.raises(InputError, match=r"differs in lattice\.positions"):
            run(saved("x,z\n0,0\n1,1"), 512)
        return
    later = run(saved("x,z\n0,0\n1,1"), 512)
    assert (later.trajectories, later.job.lattice) == (512, earlier.job.lattice)
    with pytest.raises(InputError, match=r"differs in lattice\.positions"):
        run(saved("x,z\n0,0\n1,2"), 768)


def test_a_table_whose_names_mean_nothing_goes_by_position():
    job = custom(pd.DataFrame({"a": [0.0, 1.0], "b": [2.0, 5.0]}))
    assert job.lattice.positions == ((0, 2), (1, 5)) and "in order as x, y" in input_warnings(job)[0]
    bonds = pd.DataFrame({"left": [0], "right": [1], "K": [0.5]})
    assert custom(size=2, couplings=[{"zz": 1, "bonds": bonds}]).couplings[0].bonds == ((0, 1, 0.5),)
