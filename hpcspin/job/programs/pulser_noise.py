"""The parts of Pulser's `NoiseModel` that the keys of a job can express."""

import dataclasses
import json
import math
from collections import Counter
from typing import Any

import numpy as np

from hpcspin.arrays import Array
from hpcspin.errors import InputError
from hpcspin.job.programs.documents import only_object_with, read_json
from hpcspin.job.programs.pulser_reading import Caller, pulser_refusals
from hpcspin.job.programs.tables import Tables

_RATES = {"relaxation_rate": "decay", "dephasing_rate": "dephasing", "depolarizing_rate": "depolarising"}
_WIDTHS = {"amp_sigma": "shared_drive", "detuning_sigma": "shared_field_z"}
_READOUT = ("p_false_pos", "p_false_neg")
_PATTERNS = ("laser_waist", "detuning_map_spot_waist")
_THERMAL = ("temperature", "trap_waist", "trap_depth")
_EFFECTIVE = ("eff_noise_rates", "eff_noise_opers")
# These count Pulser's own samples, act through other keys, or act on levels that a job does not have.
_WITHOUT_EFFECT = ("noise_types", "runs", "samples_per_run", "disable_doppler", "hyperfine_dephasing_rate")
_WITHOUT_KEY = {
    "with_leakage": "a job has two levels only",
    "detuning_hf_psd": "a job's random fields are constant in time",
    "detuning_hf_omegas": "a job's random fields are constant in time",
    "dmm_sigma": "a job cannot scale a detuning map at random",
}
# What each rate of a job multiplies, in the basis (up, down).
_JUMPS = {"decay": [[0, 0], [1, 0]], "pumping": [[0, 1], [0, 0]], "dephasing": [[math.sqrt(2), 0], [0, 0]]}
# Pulser's figures for rubidium.
_DOPPLER_WIDTH = 8.7 * math.sqrt(1.38e-23 * 1e-6 / 1.45e-25)  # in radians per microsecond, at 1 microkelvin
_TRAP_WAVELENGTH = 0.85  # in micrometres


def _thermal_widths(noise: Any) -> Tables:
    widths: Tables = {}
    if "doppler" in noise.noise_types:
        widths["field_z"] = _DOPPLER_WIDTH * math.sqrt(noise.temperature)
    if "register" in noise.noise_types:
        across = noise.trap_waist * math.sqrt(noise.temperature / (4 * noise.trap_depth))
        along = math.sqrt(2) * math.pi * noise.trap_waist / _TRAP_WAVELENGTH * across
        widths["positions"] = [across, across, along]
    return widths


def read_noise(given: Any, device: Any, pulser: Any, caller: Caller) -> tuple[Any, bool]:
    """The model by itself or in a configuration, device or sequence, and whether that asks for modulation."""
    given = getattr(given, "device", given)
    if isinstance(given, pulser.devices.Device | pulser.devices.VirtualDevice):
        given = given.noise_model
    if isinstance(given, pulser.NoiseModel):
        return given, False
    name = "The noise model"
    document = read_json(given.to_abstract_repr() if hasattr(given, "to_abstract_repr") else given, name)
    config = only_object_with(document, name, "configuration", "noise_model") or {}
    for key, table in {"initial_state": "[initial]", "interaction_matrix": "[[couplings]]"}.items():
        if config.get(key) is not None:
            raise InputError(
                f"The configuration's {key} is not converted. Give its noise_model alone, and then write "
                f"the {key} into the job as {table}."
            )
    modulation = bool(config.get("with_modulation"))
    if config.get("prefer_device_noise_model") and device.noise_model:
        return device.noise_model, modulation
    if not (stored := only_object_with(config or document, name, "model", "noise_types")):
        raise InputError(
            f'{name} has no "noise_types". Give a NoiseModel as from its to_abstract_repr(), or a '
            "configuration, device or sequence that holds one."
        )
    with pulser_refusals(
        "read the noise model", 'Correct it; "noise_types" must list the kinds that are set.'
    ):
        noise = pulser.NoiseModel.from_abstract_repr(json.dumps(stored))
    if unread := [key for key in stored if stored[key] and not getattr(noise, key, True) and key != "runs"]:
        caller.warnings.append(f'As in Pulser, "noise_types" switches off {", ".join(unread)}.')
    return noise, modulation


def _dissipator(jump: Any) -> Array:
    jump, one = np.array(jump, complex), np.eye(2)
    loss = jump.conj().T @ jump
    return (np.kron(jump, jump.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2).ravel()


def _effective_rates(noise: Any, in_xy_mode: bool) -> dict[str, float] | None:
    """The rates that give the same master equation as Pulser's operators, if any do."""
    theirs = np.zeros(16, complex)
    for rate, jump in zip(noise.eff_noise_rates, noise.eff_noise_opers, strict=True):
        if np.shape(jump) != (2, 2):
            return None
        # Pulser's basis is (r, g), but (0, 1) in the XY mode.
        theirs += rate * _dissipator(np.flip(jump) if in_xy_mode else jump)
    ours = np.column_stack([_dissipator(jump) for jump in _JUMPS.values()])
    rates = np.linalg.lstsq(ours, theirs, rcond=None)[0].real.round(12).clip(0)
    return dict(zip(_JUMPS, rates.tolist(), strict=True)) if np.allclose(ours @ rates, theirs) else None


def noise_tables(noise: Any, channels: list[Any], in_xy_mode: bool, caller: Caller) -> Tables:
    """`channels` are those that act. The two waists change only their patterns, and so have no table here."""
    n_maps = sum(hasattr(channel, "bottom_detuning") for channel in channels)
    idle = {*_WITHOUT_EFFECT, *([] if n_maps else ["dmm_sigma", "detuning_map_spot_waist"])}
    used = [
        each.name for each in dataclasses.fields(noise) if getattr(noise, each.name) and each.name not in idle
    ]
    known = {*_RATES, *_WIDTHS, *_READOUT, *_PATTERNS, *_THERMAL, *_EFFECTIVE, "state_prep_error"}
    reasons = {name: _WITHOUT_KEY.get(name, "hpcspin does not know it") for name in used if name not in known}
    if (rates := _effective_rates(noise, in_xy_mode)) is None:
        reasons["eff_noise_opers"] = "they do not add up to decay, pumping and dephasing of two levels"
    if len(channels) - n_maps > 1:
        reasons |= dict.fromkeys(_WIDTHS, "each channel would need a noise of its own")
    if in_xy_mode:
        reasons |= dict.fromkeys(["relaxation_rate", "laser_waist", *_WIDTHS], "Pulser's XY mode has none")
        reasons |= dict.fromkeys(
            ["state_prep_error", *_THERMAL], "the XY mode's level shifts would not follow the atoms"
        )
    if refused := [f"{name}, since {reasons[name]}" for name in used if name in reasons]:
        raise InputError(
            f"No job can hold the noise model's {'; '.join(refused)}. "
            "The rest of the model would convert, but as another experiment."
        )
    if readout := [name for name in used if name in _READOUT]:
        caller.warnings.append(
            f"Readout errors ({', '.join(readout)}) leave the densities alone: those are of the atoms, "
            "before they are read."
        )
    if "register" in noise.noise_types and (waists := [name for name in used if name in _PATTERNS]):
        caller.warnings.append(f"For {' and '.join(waists)}, the atoms are at the centres of their traps.")
    decoherence = Counter({ours: getattr(noise, theirs) for theirs, ours in _RATES.items()}) + Counter(rates)
    disorder = {ours: getattr(noise, theirs) for theirs, ours in _WIDTHS.items() if theirs in used}
    return {
        "decoherence": dict(decoherence),
        "disorder": disorder | _thermal_widths(noise) | {"filling": 1 - noise.state_prep_error},
    }
