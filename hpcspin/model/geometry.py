"""How the strength of a bond depends on its length and direction."""

from dataclasses import dataclass

import numpy as np

from hpcspin.arrays import Array
from hpcspin.model.distances import periods_of, to_nearest_image
from hpcspin.model.lattice import Lattice

# An angular factor below this is rounding at the magic angle, and no bond.
_MAGIC_ANGLE_ROUNDING = 1e-12


@dataclass(frozen=True)
class DistanceLaw:
    """(r / unit)^-power, times 1 - 3 cos^2 of the angle between the bond and `dipole` if that is given."""

    power: float = 0.0
    unit: float = 1.0
    dipole: tuple[float, ...] | None = None  # (x, y, z), of any length

    def __call__(self, displacements: Array) -> Array:
        """The factor of each displacement: (..., dimensions) to (...). Missing dimensions are zero."""
        squared = np.einsum("...d,...d->...", displacements, displacements)
        factors: Array = (squared / self.unit**2) ** (-self.power / 2)
        if self.dipole is None:
            return factors
        direction = np.array(self.dipole) / np.abs(self.dipole).max()
        along = displacements[..., :3] @ direction[: displacements.shape[-1]] / np.linalg.norm(direction)
        angular = 1 - 3 * along**2 / squared
        return np.where(np.abs(angular) < _MAGIC_ANGLE_ROUNDING, 0, factors * angular)


@dataclass(frozen=True, eq=False)
class BondGeometry:
    """What it takes to work out a term's factors again when sites move: weights[b] law(displacements[b])."""

    law: DistanceLaw
    weights: Array  # (B,)
    displacements: Array  # (B, dimensions), from the first site to (an image of) the second
    # Where a bond is to the nearest image, a move can make that another one. A shell keeps its image.
    box: Lattice | None = None
    both_ways: bool = False  # whether there is a bond each way round a periodic axis of length 2

    def _centres(self, displacements: Array) -> Array | float:
        """Where each bond looks for the nearest image. One of two round a short axis keeps to its side."""
        assert self.box is not None
        is_short = self.box.short_axes & self.both_ways
        if not is_short.any():
            return 0.0
        steps = (displacements @ np.linalg.inv(self.box.vectors)).round(7)
        return np.asarray((steps * (is_short & (np.abs(steps) == 1))) @ self.box.vectors)

    def factors(self, chosen: Array | slice, stretches: Array) -> Array:
        """The factors of the `chosen` bonds, once `stretches` (bond, axis) are added to them.

        A stretch may lead out of the lattice's line or plane.
        """
        moved, displacements = stretches.copy(), self.displacements[chosen]
        within = moved[:, : displacements.shape[1]]
        within += displacements
        if self.box:
            within += to_nearest_image(self.box, within - self._centres(displacements))
        factors: Array = self.weights[chosen] * self.law(moved)
        return factors

    def can_change_image(self, longest_stretches: Array) -> bool:
        """Whether stretches of up to these lengths (axis,) can bring another image nearer."""
        if self.box is None:
            return False
        periods = periods_of(self.box)
        # The nearest image changes half-way to a neighbouring box.
        turns = np.array(list(np.ndindex(*[3] * len(periods)))) - 1
        shifts = turns[turns.any(axis=1)] @ periods
        furthest = ((self.displacements - self._centres(self.displacements)) @ shifts.T).max(
            axis=0, initial=0
        )
        return bool((furthest + np.abs(shifts) @ longest_stretches > np.square(shifts).sum(axis=1) / 2).any())
