"""Linear equations of motion with schedules and pulses, solved from one event to the next."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply


def on_events(system, times):
    """The output times, with any that misses a jump or pulse only by rounding moved onto it."""
    times = np.array(times, dtype=float)
    if times.min() < 0:
        raise ValueError("times must not be negative")
    for event in system.event_times:
        times[np.isclose(times, event, rtol=1e-13, atol=0)] = event
    return times


def stops(system, times):
    """Zero, the output times and the events on the way. Between two of them, every schedule is linear."""
    return sorted({0.0, *times, *(event for event in system.event_times if 0 < event < max(times))})


def exponential(generator, state):
    """exp(generator) state."""
    return expm_multiply(generator, state) if sparse.issparse(generator) else expm(generator) @ state


def evolve(system, times, state, generators, pulse_generator=None):
    """Yield (t, y) at each of `times`, for dy/dt = sum f(t) G y over the (G, f) in `generators`.

    A pulse multiplies y by exp(pulse_generator(pulse)), before any output at its time.
    """
    times = on_events(system, times)
    if (np.diff(times) <= 0).any():
        raise ValueError("times must increase")
    for start, stop in pairwise([0.0, *stops(system, times)]):
        if stop > start:
            state = _advance(state, generators, start, stop)
        for pulse in system.pulses:
            if pulse.time == stop:
                state = exponential(pulse_generator(pulse), state)
        if stop in times:
            yield stop, state


def _advance(state, generators, start, stop):
    first = sum((stop - start) * schedule.after(start) * matrix for matrix, schedule in generators)
    if all(schedule.after(start) == schedule.before(stop) for _, schedule in generators):
        return exponential(first, state)
    change = sum((stop - start) * schedule.before(stop) * matrix for matrix, schedule in generators) - first

    def derivative(fraction, flat):
        now = flat.reshape(state.shape)
        return (first @ now + fraction * (change @ now)).ravel()

    solution = solve_ivp(derivative, (0, 1), state.ravel(), "DOP853", t_eval=[1], rtol=1e-12, atol=1e-14)
    if not solution.success:
        raise RuntimeError(solution.message)
    return solution.y.reshape(state.shape)
