"""Converted programs, against pulser-simulation and Braket's local simulator."""

import json
import sys

import numpy as np
import pulser
import pytest
import qutip
from braket.analog_hamiltonian_simulator.rydberg.rydberg_simulator_unit_converter import convert_unit
from braket.analog_hamiltonian_simulator.rydberg.scipy_solver import scipy_integrate_ode_run
from braket.ir.ahs.program_v1 import Program
from pulser.waveforms import BlackmanWaveform, ConstantWaveform, RampWaveform
from pulser_simulation import QutipEmulator

import hpcspin
from hpcspin import InputError, Job
from hpcspin.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def random_pulse(rng):
    length = int(rng.integers(80, 200))
    amplitudes = [BlackmanWaveform(length, rng.uniform(0.5, 2)), ConstantWaveform(length, rng.uniform(3, 9))]
    detuning = RampWaveform(length, *rng.uniform(-10, 10, 2))
    return pulser.Pulse(
        amplitudes[rng.integers(2)], detuning, rng.uniform(0, 6), post_phase_shift=rng.uniform(0, 2)
    )


def random_sequence(kind, seed):
    rng, in_xy_mode = np.random.default_rng(seed), kind.startswith("xy")
    places = (14 if in_xy_mode else 8) * (
        np.array([[0, 0], [1, 0], [0.4, 1]]) + rng.uniform(-0.1, 0.1, (3, 2))
    )
    register = pulser.Register(dict(zip("cab", places, strict=True)))
    sequence = pulser.Sequence(register, pulser.MockDevice)
    sequence.declare_channel("all", "mw_global" if in_xy_mode else "rydberg_global")
    if in_xy_mode:
        sequence.set_magnetic_field(*rng.normal(size=3))
    if kind.endswith("mask"):
        sequence.config_slm_mask(["a"])
    for _ in range(3):
        sequence.add(random_pulse(rng), "all")
        sequence.delay(int(rng.integers(1, 30)), "all") if rng.random() < 0.4 else None
    if kind == "local":
        sequence.declare_channel("one", "rydberg_local", initial_target="a")
        for target in "abc":
            sequence.target(target, "one")
            sequence.add(random_pulse(rng), "one", protocol="no-delay")
    for number in range(2 * (kind == "maps")):
        weights = dict(zip("abc", rng.random(3), strict=True))
        sequence.config_detuning_map(register.define_detuning_map(weights), "dmm_0")
        sequence.add_dmm_detuning(RampWaveform(300, -1, -rng.uniform(5, 20)), "dmm_0" + "_1" * number)
    if kind == "maps":
        # The maps start after the pulses so far, and alone they would change no density.
        sequence.add(random_pulse(rng), "all", protocol="no-delay")
    return sequence


def pulser_densities(sequence, noise=None, **options):
    emulator = QutipEmulator.from_sequence(sequence, noise_model=noise, evaluation_times="Minimal", **options)
    state = emulator.run(atol=1e-9, rtol=1e-8).states[-1]
    excited = "sigma_dd" if "XY" in sequence.get_addressed_bases() else "sigma_rr"
    return [qutip.expect(emulator.build_operator([(excited, [name])]), state) for name in "cab"]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", ["global", "local", "maps", "mask", "xy", "xy mask"])
def test_pulser_sequences(kind, seed):
    sequence = random_sequence(kind, seed)
    job = Job.from_pulser(sequence)
    assert (
        job == Job.from_pulser(sequence.to_abstract_repr()) and job.time.end == sequence.get_duration() / 1000
    )
    np.testing.assert_allclose(hpcspin.run(job)["density_site"][-1], pulser_densities(sequence), atol=5e-4)


def test_a_reversed_phase_would_be_noticed():
    job = Job.from_pulser(sequence := random_sequence("global", 1))
    reversed_phase = hpcspin.run(job.updated({"rydberg.phase.scale": -1}))
    assert np.abs(reversed_phase["density_site"][-1] - pulser_densities(sequence)).max() > 0.01


@pytest.mark.parametrize("rate", ["relaxation_rate", "dephasing_rate", "depolarizing_rate"])
def test_pulser_decoherence(rate):
    sequence, noise = random_sequence("global", 3), pulser.NoiseModel(**{rate: 2.0})
    result = hpcspin.run(Job.from_pulser(sequence, noise))
    np.testing.assert_allclose(result["density_site"][-1], pulser_densities(sequence, noise), atol=5e-4)


@pytest.mark.parametrize(
    ("kind", "noise"),
    [
        ("global", {"eff_noise_rates": [1.0, 2.0], "eff_noise_opers": [[[0, 0], [1, 0]], [[0, 0], [0, 1]]]}),
        ("global", {"eff_noise_rates": [1.0, 1.0], "eff_noise_opers": [qutip.sigmax(), qutip.sigmay()]}),
        ("global", {"eff_noise_rates": [1.0], "eff_noise_opers": [qutip.sigmam()], "relaxation_rate": 1.0}),
        ("xy", {"eff_noise_rates": [2.0], "eff_noise_opers": [[[0, 0], [1, 0]]]}),
        ("maps", {"detuning_map_spot_waist": 6.0}),
        ("global", {"laser_waist": 12.0}),
    ],
)
def test_noise_that_other_keys_express(kind, noise):
    sequence, noise = random_sequence(kind, 3), pulser.NoiseModel(**noise)
    true = pulser_densities(sequence, noise)
    np.testing.assert_allclose(
        hpcspin.run(Job.from_pulser(sequence, noise))["density_site"][-1], true, atol=5e-4
    )
    assert np.abs(np.subtract(true, pulser_densities(sequence))).max() > 0.01


@pytest.mark.parametrize("in_eom_mode", [False, True])
def test_modulation(in_eom_mode):
    register = pulser.Register({"c": (0, 0), "a": (7, 0), "b": (0, 8)})
    sequence = pulser.Sequence(register, pulser.AnalogDevice)
    sequence.declare_channel("all", "rydberg_global")
    sequence.add(pulser.Pulse.ConstantPulse(100, 12, 5, 0), "all")
    if in_eom_mode:
        sequence.enable_eom_mode("all", 10, 2)
        sequence.add_eom_pulse("all", 100, 1)
    else:
        sequence.add(pulser.Pulse.ConstantPulse(100, 12, -20, 1), "all")
    job = Job.from_pulser(sequence, modulation=True)
    true = pulser_densities(sequence, with_modulation=True)
    np.testing.assert_allclose(hpcspin.run(job)["density_site"][-1], true, atol=5e-4)
    assert len(job.rydberg.phase.times) == 2
    with pytest.warns(UserWarning, match='"all" has 8 MHz. To include that, give modulation=True'):
        assert np.abs(hpcspin.run(Job.from_pulser(sequence))["density_site"][-1] - true).max() > 0.002
    with pytest.raises(InputError, match="modulation under an SLM mask"):
        Job.from_pulser(random_sequence("mask", 1), modulation=True)


def test_pulser_noise_from_shot_to_shot():
    thermal = {"temperature": 50, "trap_waist": 1.0, "trap_depth": 150}
    noise = pulser.NoiseModel(amp_sigma=0.05, detuning_sigma=0.4, state_prep_error=0.01, **thermal)
    disorder = Job.from_pulser(random_sequence("global", 1), noise).disorder
    across, along = pulser.noise_model._register_sigma_xy_z(**thermal)
    assert (disorder.shared_drive, disorder.shared_field_z, disorder.filling) == (0.05, 0.4, 0.99)
    assert disorder.positions == pytest.approx((across, across, along))
    assert disorder.field_z == pytest.approx(pulser.noise_model._doppler_sigma(50e-6))


def test_what_pulser_would_lose_is_refused_by_name(monkeypatch):
    sequence = random_sequence("global", 1)
    noise = pulser.NoiseModel(dmm_sigma=0.1, detuning_hf_psd=(1, 2), detuning_hf_omegas=(1, 2))
    with pytest.raises(InputError, match=r"detuning_hf_psd, since .* constant in time.*dmm_sigma, since"):
        Job.from_pulser(random_sequence("maps", 1), noise)
    with pytest.raises(InputError, match="state_prep_error, since the XY mode"):
        Job.from_pulser(random_sequence("xy", 1), pulser.NoiseModel(state_prep_error=0.1))
    for jump in ([[0, 1], [1, 0]], [[1, 0], [1, 1]], np.eye(3)):
        with pytest.raises(InputError, match="eff_noise_opers, since they do not add up"):
            Job.from_pulser(sequence, pulser.NoiseModel(eff_noise_rates=[1.0], eff_noise_opers=[jump]))
    sequence.declare_channel("raman", "raman_global")
    sequence.add(random_pulse(np.random.default_rng(0)), "raman")
    with pytest.raises(InputError, match='"raman" acts in the "digital" basis'):
        Job.from_pulser(sequence)
    sequence.delay(sequence.declare_variable("wait", dtype=int), "all")
    with pytest.raises(InputError, match="has variables"):
        Job.from_pulser(sequence)
    monkeypatch.setitem(sys.modules, "pulser", None)
    with pytest.raises(ImportError, match=r"hpcspin\[pulser\]"):
        Job.from_pulser("{}")


def random_program(seed):
    rng = np.random.default_rng(seed)

    def field(low, high, pattern="uniform"):
        times = [0, *np.sort(rng.choice(np.arange(1, 20), 3, replace=False)) * 5e-8, 1e-6]
        return {
            "pattern": pattern,
            "time_series": {"times": times, "values": rng.uniform(low, high, 5).tolist()},
        }

    sites = 8e-6 * (np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) + rng.uniform(-0.1, 0.1, (4, 2)))
    drive = {"amplitude": field(0, 1e7), "phase": field(-3, 3), "detuning": field(-1e7, 1e7)}
    return {
        "setup": {"ahs_register": {"sites": sites.tolist(), "filling": [1, 0, 1, 1]}},
        "hamiltonian": {
            "drivingFields": [drive],
            "localDetuning": [{"magnitude": field(0, 1e7, rng.random(4).tolist())}],
        },
    }


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_braket_programs(seed):
    """The simulator holds H constant over each of its steps, which is what limits the agreement."""
    program = random_program(seed)
    states = [f"{number:03b}".replace("0", "g").replace("1", "r") for number in range(8)]
    amplitudes = scipy_integrate_ode_run(
        convert_unit(Program(**program)), states, np.linspace(0, 1, 2001), 5.42e6
    )[-1]
    true = np.abs(amplitudes) ** 2 @ [[letter == "r" for letter in state] for state in states]
    job = Job.from_braket(program)
    assert job == Job.from_braket(Program(**program).json()) == Job.from_braket(Program(**program))
    np.testing.assert_allclose(hpcspin.run(job)["density_site"][-1], true, atol=3e-3)
    assert (
        np.abs(hpcspin.run(job.updated({"rydberg.phase.scale": -1}))["density_site"][-1] - true).max() > 0.03
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"uniform"', "[1, 0, 1, 1]", 'amplitude.pattern must be "uniform"'),
        ('"localDetuning"', '"otherFields"', "has otherFields, which hpcspin cannot convert"),
        ("[1, 0, 1, 1]", "[1, 2, 1, 1]", "filling must be 0 or 1"),
        ('"times": [0,', '"times": ["soon",', "times must be a list of finite numbers"),
        ("}}]}}", "}}]}", "is not JSON"),
    ],
)
def test_bad_braket_programs(old, new, message):
    with pytest.raises(InputError, match=message):
        Job.from_braket(json.dumps(random_program(1)).replace(old, new))


def test_convert_prints_either_kind_as_a_job(tmp_path, capsys):
    sequence, path = random_sequence("local", 1), tmp_path / "program.json"
    for content, job in [
        ({"sequence": sequence.to_abstract_repr(), "job_runs": 100}, Job.from_pulser(sequence)),
        (random_program(1), Job.from_braket(random_program(1))),
    ]:
        path.write_text(json.dumps(content), encoding="utf-16")
        assert main(["convert", str(path)]) == 0
        assert Job.from_toml(capsys.readouterr().out) == job
    path.write_text('{"qubits": 3}')
    assert main(["convert", str(path)]) == 2
