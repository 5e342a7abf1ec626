"""Pulser's sequences, through its public sampler.

As in pulser-simulation, sample k is the value at k nanoseconds, and everything is zero at the end.
"""

import re
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError, optional_module
from hpcspin.job.programs.documents import PULSER_KEY, Document, objects_with, program_in, read_json
from hpcspin.job.programs.pulser_noise import noise_tables, read_noise
from hpcspin.job.programs.pulser_reading import Caller, built, loaded
from hpcspin.job.programs.tables import Tables, experiment, local_detuning, ramp
from hpcspin.model.knots import thinned

# Of a waveform's largest value: how far its knots may leave the samples.
TOLERANCE = 1e-4
_NANOSECOND = 1e-3


def _sampled(sequence: Any, modulation: bool) -> Any:
    if not sequence.declared_channels or not sequence.get_duration():
        raise InputError("The sequence is empty. Add a pulse.")
    if sequence.is_measured() and sequence.get_measurement_basis() == "digital":
        raise InputError('The sequence is measured in the "digital" basis, but a job has two levels only.')
    # Pulser has no public way to ask for the mask.
    if modulation and sequence._slm_mask_targets:
        raise InputError(
            "Pulser does not define modulation under an SLM mask. Only the programmed pulses convert."
        )
    duration = sequence.get_duration(include_fall_time=modulation)
    return import_module("pulser.sampler").sample(sequence, modulation, duration)


def _plain(array: Any) -> Array:
    return np.asarray(array.as_array(detach=True) if hasattr(array, "as_array") else array, float)


def _knots(samples: Array) -> tuple[Array, Array]:
    times = np.arange(len(samples)) * _NANOSECOND
    kept = thinned(times, samples, TOLERANCE * np.abs(samples).max())
    return times[kept], samples[kept]


def _phase(drive: Array) -> Tables | float:
    """It is constant within a pulse. Between two samples it jumps nearer to the weaker one."""
    lit = np.flatnonzero(drive)
    angles = np.angle(drive[lit]).round(12) + 0.0
    if not len(jumps := np.flatnonzero(np.diff(angles))):
        return float(angles[0]) if len(lit) else 0.0
    before, after = np.abs(drive[lit[jumps]]), np.abs(drive[lit[jumps] + 1])
    times = (lit[jumps] + before / (before + after)) * _NANOSECOND
    return ramp(times.repeat(2), np.column_stack([angles[jumps], angles[jumps + 1]]).ravel())


def _by_target(channel: Any, is_global: bool, mask: Any, atoms: Any) -> Iterator[tuple[Array, Array]]:
    """For each set of atoms that a channel addresses: its pattern, and when it does."""
    slots = [(slot.targets, slot.ti, slot.tf) for slot in channel.slots]
    if is_global:
        slots = [(atoms, 0, channel.duration)]
    if mask:
        slots = [(set(atoms) - mask.targets, 0, mask.end), (atoms, mask.end, channel.duration)]
    windows: dict[frozenset[Any], Array] = {}
    for targets, start, end in slots:
        windows.setdefault(frozenset(targets), np.zeros(channel.duration))[start:end] = 1
    for targets, window in windows.items():
        yield np.array([float(name in targets) for name in atoms]), window


def _beam(kind: Any, atoms: Any, waist: float | None) -> Array:
    """The share of a channel's amplitude that each atom gets. Pulser's beams run along y unless set."""
    if not waist or kind.addressing != "Global":
        return np.ones(len(atoms))
    share = import_module("pulser._hamiltonian_data").HamiltonianData._finite_waist_amp_fraction
    direction = tuple(kind.propagation_dir or (0.0, 1.0, 0.0))
    return np.array([share(tuple(_plain(place)), direction, waist) for place in atoms.values()])


def _field(axis: str, pattern: Array, samples: Array) -> list[Tables]:
    times, values = _knots(samples)
    if not pattern.any() or np.abs(values).max() < 1e-12:
        return []
    return [
        {axis: pattern.tolist(), "schedule": {"times": times.round(12).tolist(), "values": values.tolist()}}
    ]


def _lasers(
    sequence: Any, samples: Any, mask: Any, noise: Any
) -> tuple[Tables, list[Tables], dict[str, Any]]:
    """The keys of [rydberg], the [[fields]] for all that it has no room for, and the channels that act."""
    atoms, fields, acting = sequence.register.qubits, [], {}
    rydberg: Tables = {}
    for name, channel in samples.extend_duration(samples.max_duration + 1).channel_samples.items():
        # Modulation leaves amplitudes just below zero, which would count as jumps of the phase.
        drive = _plain(channel.amp).clip(0) * np.exp(1j * _plain(channel.phase))
        detuning = _plain(channel.det)
        if not (drive.any() or detuning.any()):
            continue
        kind = acting[name] = sequence.declared_channels[name]
        if kind.basis == "digital":
            raise InputError(
                f'The channel "{name}" acts in the "digital" basis, but a job has two levels only.'
            )
        if detuning_map := getattr(channel, "detuning_map", None):
            weights = detuning_map.get_qubit_weight_map(atoms, noise.detuning_map_spot_waist)
            pattern = np.array([float(weights[atom]) for atom in atoms])
            if "local_detuning" in rydberg:
                fields += _field("z", pattern, detuning)
            else:
                rydberg["local_detuning"] = local_detuning(pattern, *_knots(detuning))
            continue
        is_global, beam = kind.addressing == "Global", _beam(kind, atoms, noise.laser_waist)
        if is_global and "omega" not in rydberg and not mask and (beam == 1).all():
            omega = ramp(*_knots(np.abs(drive).round(12)))
            rydberg |= {"omega": omega, "phase": _phase(drive), "detuning": ramp(*_knots(detuning))}
            continue
        for pattern, window in _by_target(channel, is_global, mask, atoms):
            for axis, part in {"x": -drive.real, "y": drive.imag, "z": detuning}.items():
                fields += _field(axis, pattern if axis == "z" else pattern * beam, part * window)
    return rydberg, fields, acting


def _exchange(sequence: Any, positions: Array, mask: Any) -> Tables:
    """C3 (1 - 3 cos^2) / r^3 (S^+ S^- + h.c.), with Pulser's |1> as up.

    Pulser has C6 / r^6 between atoms in |0>. That is our C6 between those that are up, and a detuning.
    """
    strength, c6 = -2 * sequence.device.interaction_coeff_xy, sequence.device.interaction_coeff
    exchange: Tables = {"xx": strength, "yy": strength, "dipole": sequence.magnetic_field}
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    np.fill_diagonal(distances, np.inf)
    if not mask:
        couplings = [exchange | {"power": 3, "unit": 1.0}]
        return {"couplings": couplings, "field": {"z": (c6 / distances**6).sum(axis=1)}}
    # A masked atom has no bonds. In pulser-simulation they come back half a sample after the mask's end.
    is_free = np.array([name not in mask.targets for name in sequence.register.qubit_ids])
    release = {"times": [round((mask.end + 0.5) * _NANOSECOND, 12)] * 2, "values": [0, 1]}
    switched: list[Tables] = []
    always = np.outer(is_free, is_free)
    for pairs, schedule in [(always, None), (~always, release)]:
        if (inverse := pairs / distances).any():
            shifts = np.diag(c6 / 2 * (inverse**6).sum(axis=1))
            switched += [
                exchange | {"matrix": inverse**3, "schedule": schedule},
                {"zz": -1, "matrix": c6 * inverse**6 + shifts, "diagonal": "z", "schedule": schedule},
            ]
    return {"couplings": switched, "rydberg": None}


def _xy_warnings(program: Document, mask: Any) -> Iterator[str]:
    stated = program.get("pulser_version", "")
    version = [int(part) for part in re.findall(r"\d+", stated)[:2]]
    if program and version < [1, 9]:
        cure = "remove its couplings with zz" if mask else "set its rydberg.c6 and field.z to 0"
        signs = " Before 1.8 this mode's detunings and phases also had the other sign."
        yield (
            f"The file's pulser_version is {stated or 'missing'}, and before 1.9 the XY mode had no C6 "
            f"between atoms in 0. The job follows today's Pulser; for the old interaction, {cure}."
            + (signs if version < [1, 8] else "")
        )


def pulser_tables(
    given: Any, noise_model: Any, modulation: bool, variables: Mapping[str, Any] | None, caller: Caller
) -> Tables:
    """The atoms are numbered in the order of the register."""
    pulser = optional_module("pulser", "A Pulser sequence", 'pip install "hpcspin[pulser]", or pulser-core')
    document = read_json(given, "sequence")
    program = {} if isinstance(given, pulser.Sequence) else program_in(document, "sequence", PULSER_KEY)
    sequence = built(loaded(program, pulser) if program else given, program, variables or {}, caller)
    noise = pulser.NoiseModel()
    if noise_model is not None:
        noise, is_configured = read_noise(noise_model, sequence.device, pulser, caller)
        modulation = modulation or is_configured
    elif getattr(sequence.device.noise_model, "noise_types", None) or any(
        model["noise_types"] for _, model in objects_with(document, "noise_types")
    ):
        caller.warnings.append(
            f"The noise model that comes with the sequence is left out. To use it, give {caller.own_noise}."
        )
    samples = _sampled(sequence, modulation)
    has_mask, in_xy_mode = bool(samples._slm_mask.targets), "XY" in sequence.get_addressed_bases()
    # In the Ising mode the mask is sampled as a detuning map.
    mask = samples._slm_mask if has_mask and in_xy_mode else None
    lasers, fields, channels = _lasers(sequence, samples, mask, noise)
    bandwidths = [
        f'"{name}" has {kind.mod_bandwidth:g} MHz' for name, kind in channels.items() if kind.mod_bandwidth
    ]
    if bandwidths and not modulation:
        caller.warnings.append(
            "The pulses are as programmed, but the machine smooths them to a channel's bandwidth: "
            f"{', '.join(bandwidths)}." + ("" if has_mask else f" To include that, give {caller.modulation}.")
        )
    positions = np.array([_plain(place) for place in sequence.register.qubits.values()])
    rydberg = {"c6": sequence.device.interaction_coeff, **lasers}
    tables = experiment(positions, samples.max_duration * _NANOSECOND, rydberg) | {"fields": fields}
    if in_xy_mode:
        tables |= _exchange(sequence, positions, mask)
        caller.warnings += _xy_warnings(program, mask)
    if noise_model is not None:
        tables |= noise_tables(noise, list(channels.values()), in_xy_mode, caller)
    return tables
