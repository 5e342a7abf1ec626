"""`hpcspin convert` on files as laboratories save them. Densities are from pulser-simulation 1.9.1."""

import dataclasses
import json

import numpy as np
import pulser
import pytest
from pulser.backend import EmulationConfig, Occupation

import hpcspin
from hpcspin import InputError, Job
from hpcspin.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

NOISE = pulser.NoiseModel(relaxation_rate=0.5, dephasing_rate=1.0)


def driven(length=1000, device=pulser.MockDevice, register=None, omega=6):
    sequence = pulser.Sequence(register or pulser.Register({"a": (0, 0), "b": (8, 0)}), device)
    sequence.declare_channel("all", "rydberg_global")
    omega = sequence.declare_variable(omega) if isinstance(omega, str) else omega
    length = sequence.declare_variable(length, dtype=int) if isinstance(length, str) else length
    sequence.add(pulser.Pulse.ConstantPulse(length, omega, 0, 0), "all")
    return sequence


def saved(thing, **defaults):
    return json.loads(thing.to_abstract_repr(**defaults))


@pytest.fixture
def convert(tmp_path, monkeypatch, capsys):
    """Gives the job, or None if the input is refused, and the messages."""
    monkeypatch.chdir(tmp_path)

    def run(program, *options, noise=None):
        for name, content in {"program.json": program, "noise.json": noise}.items():
            (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        status = main(["convert", "program.json", *options, *(["--noise", "noise.json"] if noise else [])])
        printed, said = capsys.readouterr()
        assert status == (0 if printed else 2)
        return Job.from_toml(printed) if printed else None, said

    return run


def assert_densities(job, true):
    np.testing.assert_allclose(hpcspin.run(job)["density_site"][-1], true, atol=5e-4)


def test_a_plain_sequence_gets_no_warning(convert):
    job, said = convert(saved(driven()))
    assert_densities(job, 0.3819)
    assert not said


def test_the_devices_noise_is_offered(convert):
    sequence = driven(device=dataclasses.replace(pulser.MockDevice, noise_model=NOISE))
    job, said = convert(saved(sequence))
    assert job.decoherence is None and "give --noise program.json." in said
    job, said = convert(saved(sequence), "--noise", "program.json")
    assert_densities(job, 0.3417)
    assert not said
    with pytest.warns(UserWarning, match="give the sequence again as noise_model"):
        Job.from_pulser(sequence)
    config = EmulationConfig(observables=[Occupation()], prefer_device_noise_model=True)
    assert job == Job.from_pulser(sequence, sequence) == Job.from_pulser(sequence, config)


def test_a_configuration_gives_its_noise_and_modulation(convert):
    sequence = driven(100, pulser.AnalogDevice)
    config = saved(EmulationConfig(observables=[Occupation()], noise_model=NOISE, with_modulation=True))
    job, said = convert(saved(sequence), noise=config)
    assert job == Job.from_pulser(sequence, NOISE, modulation=True) and not said
    assert job == convert(saved(sequence), "--modulation", noise=saved(NOISE))[0]
    said = convert({"sequence": saved(sequence), "configuration": json.dumps(config)})[1]
    assert "give --noise program.json." in said and "give --modulation." in said
    job, said = convert(saved(sequence), noise=config | {"interaction_matrix": [[0, 1], [1, 0]]})
    assert not job and "interaction_matrix is not converted" in said


def test_noise_without_effect_on_a_density(convert):
    noise = pulser.NoiseModel(p_false_pos=0.02, p_false_neg=0.08, dmm_sigma=0.1)
    job, said = convert(saved(driven()), noise=saved(noise) | {"relaxation_rate": 3.0})
    assert_densities(job, 0.3819)
    assert "(p_false_pos, p_false_neg) leave the densities alone" in said
    assert "switches off relaxation_rate." in said


def test_an_old_xy_file_is_warned_of_with_its_cure(convert):
    register = pulser.Register({"a": (0, 0), "b": (8, 0), "c": (16, 0)})
    sequence = pulser.Sequence(register, pulser.MockDevice)
    sequence.declare_channel("all", "mw_global")
    sequence.add(turn := pulser.Pulse.ConstantDetuning(pulser.BlackmanWaveform(200, np.pi / 2), 0, 0), "all")
    sequence.delay(300, "all")
    sequence.add(turn, "all")
    program = saved(sequence)
    assert not convert(program)[1]
    said = convert(program | {"pulser_version": "1.8.0"})[1]
    assert "had no C6" in said and "other sign" not in said
    del program["pulser_version"]
    program["device"]["interaction_coeff_xy"] = 3700.0
    job, said = convert(program)
    assert "set its rydberg.c6 and field.z to 0" in said and "other sign" in said
    assert_densities(job.updated({"rydberg.c6": 0, "field.z": 0}), [0.831, 0.799, 0.831])  # by Pulser 1.4.0


def test_variables(convert):
    sequence = driven("length", omega="omega")
    job, said = convert(saved(sequence), "--variable", "omega=6", "--variable", "length=300")
    assert_densities(job, 0.4632)
    assert not said and job == Job.from_pulser(sequence, variables={"omega": 6, "length": 300})
    with_defaults, said = convert(saved(sequence, omega=1, length=300), "--variable", "omega=6")
    assert with_defaults == job and "length has its stored value" in said and "omega" not in said
    with pytest.raises(InputError, match=r'Give variables=\{"length": \.\.\.\}'):
        Job.from_pulser(sequence, variables={"omega": 6})


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["length=300"], "Give --variable omega=VALUE. A stored 0 may be a placeholder."),
        (["Omega=6"], 'no variable "Omega". It has omega, length.'),
        (["omega=2*3"], "--variable needs a name and numbers"),
        (["omega=6", "omega=5"], "omega is given twice"),
        (["omega=6,5", "length=300"], '"omega" takes 1 number'),
        (["omega=nan", "length=300"], '"omega" takes 1 number'),
        (["omega=6", "length=300.5"], '"length" takes 1 whole number'),
        (["omega=-6", "length=300"], "greater than or equal to zero"),
    ],
)
def test_bad_variables(convert, assignments, message):
    job, said = convert(
        saved(driven("length", omega="omega")), *(f"--variable={each}" for each in assignments)
    )
    assert not job and message in said


def test_a_mappable_register_takes_its_default_traps(convert):
    layout = pulser.register.RegisterLayout([(0, 0), (8, 0), (16, 0), (24, 0)])
    sequence = driven(register=layout.make_mappable_register(2))
    assert_densities(convert(saved(sequence, qubits={"q0": 1, "q1": 2}))[0], 0.3819)
    assert 'Give each a "default_trap"' in convert(saved(sequence))[1]


def test_a_program_is_found_in_what_holds_it(convert):
    short, long = saved(driven(300)), saved(driven())
    for task in (
        {"sequence_builder": short},
        [{"data": {"sequence": None, "sequence_builder": json.dumps(short)}}],
    ):
        assert_densities(job := convert(task)[0], 0.4632)
        assert job == Job.from_pulser(task)
    assert "more than one program, as at jobs[0] and jobs[1]" in convert({"jobs": [short, long]})[1]


def test_a_braket_result_holds_its_program(convert):
    def field(value):
        return {"pattern": "uniform", "time_series": {"times": ["0", "1E-6"], "values": [value, value]}}

    program = {
        "setup": {"ahs_register": {"sites": [["0", "0"]], "filling": [1]}},
        "hamiltonian": {
            "drivingFields": [{"amplitude": field("2E6"), "phase": field(0), "detuning": field(0)}]
        },
    }
    result = {"measurements": [], "additionalMetadata": {"action": program}}
    assert_densities(job := convert(result)[0], np.sin(1) ** 2)
    assert job == Job.from_braket(result)
    assert "are for Pulser" in convert(result, "--modulation")[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"measurement"',
            '"remarks": 2, "measurement"',
            "top level: Additional properties are not allowed ('remarks'",
        ),
        ('"x": 8.0', '"x": "8.0"', 'register[1].x cannot be "8.0" ("type": "number")'),
        ('"protocol": "min-delay", ', "", "at operations[0]: 'protocol' is a required property"),
        ('"op": "pulse"', '"op": "puls"', 'operations[0].op cannot be "puls"'),
        ('"value": 6.0', '"value": 6.0, "unit": 1', "at operations[0].amplitude: Additional properties"),
        ('"rydberg_level": 70', '"rydberg_level": null', "device.rydberg_level cannot be"),
        ('"rydberg_level": 70', '"rydberg_level": 7', "it has no entry for 7"),
    ],
)
def test_pulsers_refusals_name_the_key(convert, old, new, message):
    job, said = convert(json.dumps(saved(driven())).replace(old, new))
    assert not job and message in said and len(said) < 250


def test_an_old_device_gets_pulsers_reason_and_a_cure(convert):
    program = saved(driven())
    program["device"] |= {"dmm_objects": []}
    said = convert(program)[1]
    assert "One DMM object should be defined" in said and 'set "supports_slm_mask" to false' in said
    program["device"]["supports_slm_mask"] = False
    assert_densities(convert(program)[0], 0.3819)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"__module__": "pulser.sequence", "__kwargs__": {"register": {}}}, "Pulser's old format"),
        ({"tasks": [[0, {"task_ir": {"lattice": {}, "effective_hamiltonian": {}}}]]}, "bloqade's format"),
        ({"noise_types": []}, 'it has no "register" or "setup"'),
    ],
)
def test_other_formats_are_named(convert, content, message):
    job, said = convert(content)
    assert not job and message in said
