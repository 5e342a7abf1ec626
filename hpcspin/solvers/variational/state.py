"""Jastrow's state psi(z) = exp(z . W z / 2), moved by Runge-Kutta steps along its fitted slope."""

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.random import STATE_WORDS
from hpcspin.kernels.vector.lanes import COMPLEXES, LANES, REALS, WORDS, vectors
from hpcspin.kernels.walkers import Walkers, look_around, sweep
from hpcspin.model import Model, Pulse
from hpcspin.model.symmetry import vanishing_components
from hpcspin.model.timeline import pieces
from hpcspin.solvers.one_state.state import OneState
from hpcspin.solvers.variational.fit import Fitted, Fitter
from hpcspin.solvers.variational.frame import FrameHamiltonian, half_turns_across, starting_spins
from hpcspin.solvers.variational.means import WalkerMeans
from hpcspin.solvers.variational.settings import WalkerSettings
from hpcspin.solvers.variational.symmetry import parameter_numbers
from hpcspin.states.interface import Crew, Poll, Saved
from hpcspin.states.operators import Moments, Norm, Operators, Sums

# A spin at a pole would have an infinite field, so it starts with this amplitude at the other pole.
_LEAST_AMPLITUDE = 1e-6
# Between two fits, so that the walkers keep up with the state.
_SWEEPS = 2
# A step changes no spin's mean Weiss field by more than this. Near a pole, the field runs as a logarithm.
_LARGEST_CHANGE = 0.4
# The steps' estimated errors add up to this distance in Hilbert space, over the root of the spins.
_STEP_ERROR = 0.05
# An estimate that is within so many times the noise of the fits says nothing about the step.
_NOISE = 2.0
# Nor does one for a step in which no spin turns further than this: it is an outlier of the noise.
_SAFE_ANGLE = 0.15
# The fit has gone wild once it has needed so many times the steps that the fastest frequency asks for.
_MOST_STEPS_PER_RADIAN, _SPARE_STEPS = 20, 400
_SHORTEST_STEP = 1e-13  # of the run


class JastrowState(OneState):
    def __init__(self, model: Model, settings: WalkerSettings, rng: np.random.Generator, crew: Crew) -> None:
        super().__init__(model)
        self._settings, self._crew, n = settings, crew, model.n_sites
        self._hamiltonian = FrameHamiltonian(model, settings.axis)
        self._frame_axes = np.argsort(self._hamiltonian.axes)
        numbers, self._orbits = parameter_numbers(model, self._hamiltonian, settings.most_parameters)
        self._fitter = Fitter(numbers, crew)

        x, y, z = starting_spins(model)[:, self._hamiltonian.axes].T
        up, down = np.sqrt(np.maximum([(1 + z) / 2, (1 - z) / 2], _LEAST_AMPLITUDE**2))
        self._jastrow = np.zeros((n + 1, n + 1), complex)
        # Rounding must not give equal spins at a pole unequal phases.
        azimuths = np.arctan2(y.round(12) + 0, x.round(12) + 0)
        self._jastrow[n, :n] = self._jastrow[:n, n] = (np.log(up / down) - 1j * azimuths) / 2
        self._fitter.centres[:n] = (up**2 - down**2) / (up**2 + down**2)

        # Each group of walkers has its streams and its block, whichever rank it is on.
        self._n_groups = groups = settings.walkers // LANES
        first, last = (groups * rank // crew.size for rank in (crew.rank, crew.rank + 1))
        self._own = slice(first, last)
        self._block_edges = (groups * np.arange(settings.blocks + 1) // settings.blocks).clip(
            first, last
        ) - first
        self._walkers = walkers = Walkers(
            spins=vectors((last - first, n + 1), REALS),
            streams=vectors((last - first, STATE_WORDS), WORDS),
            blurred=vectors((last - first, n + 1), REALS),
            ratios=vectors((last - first, n), COMPLEXES),
            weights=vectors(last - first, REALS),
            energies=vectors(last - first, COMPLEXES),
        )
        walkers.spins["re"] = walkers.blurred["re"] = 1
        walkers.streams["bits"] = rng.integers(1, 2**32, (groups, STATE_WORDS, LANES), np.uint32)[self._own]

        self._latest: Fitted | None = None  # at the present state, if the walkers are too
        self._factors = self._hamiltonian.factors(0.0)
        self._step, self._steps_left, self._is_wild = settings.longest_step, float(_SPARE_STEPS), False
        self._residual = self._wander = 0.0
        self._noise_per_residual = self._least_noise = np.sqrt(
            2 * self._fitter.n_parameters / settings.walkers
        )
        self._means: WalkerMeans

    @np.errstate(all="ignore")
    def _look(self, jastrow: Array, factors: Array) -> None:
        real, imaginary = jastrow.real.astype(np.float32), (jastrow.imag % np.pi).astype(np.float32)
        sweep(self._walkers, real, _SWEEPS)
        look_around(self._walkers, real, imaginary, self._hamiltonian.terms(factors, jastrow))

    @np.errstate(all="ignore")
    def _fit(self, jastrow: Array, factors: Array) -> Fitted | None:
        self._look(jastrow, factors)
        return self._fitter.fit(self._walkers)

    def _slope(self, fitted: Fitted, factors: Array) -> Array:
        return self._fitter.slope(fitted.coefficients) - 1j * self._hamiltonian.diagonal(factors)

    def _agreed(self, number: float) -> float:
        """Rank 0's, since ranks on unlike processors must still take the same steps."""
        shared = np.nan_to_num(np.array([number if self._crew.rank == 0 else 0], float), nan=np.inf)
        self._crew.sum(shared)
        return float(shared[0])

    def _step_for(self, slope: Array) -> float:
        change = np.abs(slope[:-1] @ np.append(self._fitter.centres[:-1], 1)).max()
        return float(_LARGEST_CHANGE / (change or 1e-300))

    def _try_step(self, fitted: Fitted, slope: Array, step: float, last: Array, poll: Poll) -> float:
        """Takes the step unless its error is too large. Returns that error over what is allowed."""
        slopes, fits, middle = [slope], [fitted], (self._factors + last) / 2
        for weights, factors in (([3], middle), ([0, 3], middle), ([0, 0, 6], last), ([1, 2, 2, 1], last)):
            poll()
            jastrow = self._jastrow + step / 6 * sum(
                w * each for w, each in zip(weights, slopes, strict=True) if w
            )
            found = self._fit(jastrow, factors)
            if self._agreed(found is None) or found is None:
                return np.inf
            fits.append(found)
            slopes.append(self._slope(found, factors))
            # Near a pole, the field can run away while the state hardly moves.
            if (overshoot := self._agreed(step / self._step_for(slopes[-1]) / 2)) > 1:
                return min(overshoot, 10) ** 3
        # With the last slope in the place of the fourth, the step would be of third order.
        error = fits[4].length(fits[4].coefficients - fits[3].coefficients) / 6
        residual, root = float(np.median([fit.residual for fit in fits])), np.sqrt(self.model.n_sites)
        noise = _NOISE * self._noise_per_residual * residual / 6
        excess = error / np.hypot(noise, _STEP_ERROR * root / self._settings.end)
        excess = self._agreed(min(excess, (step * self._settings.frequency / _SAFE_ANGLE) ** 3))
        if excess <= 1:
            self._residual += step * residual / root
            self._wander += (step * residual * self._noise_per_residual / self._least_noise) ** 2
            self._jastrow, self._factors = jastrow, last
            self._noise_per_residual = max(0.95 * self._noise_per_residual, self._least_noise)
            self._recentre(fits[4], slopes[4])
        elif again := self._fit(self._jastrow, self._factors):
            # A shorter step does not help against noise, which a second fit of the same state shows.
            apart = self._fitter.coefficients(self._slope(again, self._factors) - slope)
            self._noise_per_residual = max(again.length(apart) / (again.residual or 1), self._least_noise)
        return excess

    def _recentre(self, fitted: Fitted, slope: Array) -> None:
        """Keeps the fit of the present state, with which the next step begins."""
        self._fitter.centres = self._fitter.mean_spins(fitted)
        self._latest, self._latest_slope = fitted, slope

    def advance(self, start: float, end: float, poll: Poll) -> float:
        factors = self._hamiltonian.factors(start)
        if not self._is_wild and (self._latest is None or not np.allclose(factors, self._factors, 1e-12, 0)):
            self._factors, fitted = factors, self._fit(self._jastrow, factors)
            self._is_wild = bool(self._agreed(fitted is None))
            if fitted:
                self._recentre(fitted, self._slope(fitted, factors))
        while self._latest and not self._is_wild:
            longest = self._agreed(
                min(self._step, self._step_for(self._latest_slope), self._settings.longest_step)
            )
            step = (end - start) / (count := pieces(end - start, longest))
            reached = start + step if count > 1 else end
            excess = self._try_step(
                self._latest, self._latest_slope, step, self._hamiltonian.factors(reached, True), poll
            )
            growth = 0.8 * max(excess, 1e-3) ** (-1 / 3)
            self._step = (
                step * max(growth, 0.2) if excess > 1 else max(step * np.clip(growth, 1.02, 2), longest)
            )
            self._steps_left -= 1
            self._is_wild = self._steps_left < 0 or step < _SHORTEST_STEP * self._settings.end
            if excess <= 1:
                self._steps_left += _MOST_STEPS_PER_RADIAN * self._settings.frequency * step + (count == 1)
                return reached
        self._latest = None
        return end

    def turn(self, pulse: Pulse) -> None:
        """Those at t = 0 are in the initial state."""
        if pulse.time == 0:
            return
        turned = np.append(pulse.vectors_at(np.arange(self.model.n_sites)).any(axis=1), False)
        x, y, z = pulse.vector[self._hamiltonian.axes]
        if half_turns_across(pulse.vector, self._settings.axis):
            # sigma^x reverses z, and a half turn about any other line across adds a turn about z.
            signs, z = np.where(turned, -1.0, 1.0), 2 * np.arctan2(y, x)
            self._jastrow = self._jastrow * np.outer(signs, signs)
            self._fitter.centres = self._fitter.centres * signs
            self._walkers.spins["re"] *= signs[:, None]
        elif x or y:
            return  # a whole turn
        phases = np.outer(turned, np.arange(len(turned)) == len(turned) - 1) * -0.5j * z
        self._jastrow, self._latest = self._jastrow + phases + phases.T, None

    def measure(self, operators: Operators, time: float, poll: Poll) -> dict[str, Sums]:
        factors = self._hamiltonian.factors(time)
        if self._latest is None or not np.allclose(factors, self._factors, 1e-12, 0):
            self._look(self._jastrow, factors)
        self._means = means = WalkerMeans(self._walkers, self._block_edges, self._crew)
        plain = {name: operator for name, operator in operators.items() if not isinstance(operator, Moments)}
        found, shares = super().measure(plain, time, poll), means.block_weights / means.block_weights.mean()
        for name, operator in operators.items():
            if isinstance(operator, Moments):
                found[name] = Sums(means.moments(operator, self._frame_axes).T, np.ones((len(shares), 1)))
            if not isinstance(operator, Norm):
                found[name] = Sums(*((half.T * shares).T for half in found[name]))
        return found

    def spins(self) -> Array:
        """Averaged over the symmetries, which walkers that are stuck in one pattern would break."""
        alike = self._orbits[:, None] == self._orbits
        spins = alike / alike.sum(axis=1, keepdims=True) @ self._means.spins[self._frame_axes]
        return np.asarray(spins * ~vanishing_components(self.model)[:, None, None])

    def pairs(self, i: Array, j: Array, a: int, c: int) -> Array:
        return self._means.pairs(self._frame_axes[a], self._frame_axes[c])[i, j]

    def string(self, sites: Array, axes: Array) -> Array:
        return self._means.string(sites, self._frame_axes[axes], self._jastrow)

    def energy(self, time: float) -> Array:
        return self._means.energy(self._hamiltonian.diagonal(self._hamiltonian.factors(time)))

    def diagnostics(self) -> Array:
        return np.array([self._wander, self._residual, self._is_wild])

    def saved(self) -> Saved:
        course = np.array([self._step, self._steps_left, *self.diagnostics()])
        saved = {"jastrow": self._jastrow, "centres": self._fitter.centres, "course": course}
        for name, own in {
            "spins": self._walkers.spins["re"],
            "streams": self._walkers.streams["bits"],
        }.items():
            saved[name] = np.zeros(
                (self._n_groups, *own.shape[1:]), np.int8 if name == "spins" else own.dtype
            )
            saved[name][self._own] = own
            self._crew.sum(saved[name])
        return saved

    def restore(self, saved: Saved) -> None:
        """If more walkers are asked for now, they start as copies, with the streams that they have."""
        self._jastrow, self._fitter.centres = saved["jastrow"], saved["centres"]
        self._step, self._steps_left, self._wander, self._residual, self._is_wild = saved["course"]
        spins = np.resize(saved["spins"], (self._n_groups, *saved["spins"].shape[1:]))
        self._walkers.spins["re"], streams = spins[self._own], saved["streams"][self._own]
        self._walkers.streams["bits"][: len(streams)] = streams
