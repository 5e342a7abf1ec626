"""A Hamiltonian and an initial state, ready to be evolved."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcspin.arrays import Array
from hpcspin.model.bonds import distinct_keys, pair_keys
from hpcspin.model.disorder import Disorder
from hpcspin.model.lattice import Lattice
from hpcspin.model.schedule import Schedule
from hpcspin.model.terms import CouplingTerm, Decoherence, FieldTerm, Pulse, level_shift
from hpcspin.model.timeline import made_equal


@dataclass(frozen=True, eq=False)
class Model:
    """H(t) = - sum J_ij^ab(t) S_i^a S_j^b - sum h_i^a(t) S_i^a + offset(t), with S = sigma/2.

    This holds whatever convention the job was written in. J is the sum of `coupling_terms`, and h of
    `field_terms`. Every array counts only the N spins that are there; `sites` places them on the lattice.
    """

    lattice: Lattice
    coupling_terms: tuple[CouplingTerm, ...]
    field_terms: tuple[FieldTerm, ...]
    spinors: Array  # (N, 2) complex128, the normalised (up, down) amplitudes at t = 0, before any pulse
    translation_invariant: bool = False  # every site has the same <S>(t), by symmetry; never with disorder
    pulses: tuple[Pulse, ...] = ()  # in the order in which they act
    decoherence: Decoherence | None = None
    disorder: Disorder | None = None  # what is still to be drawn
    occupied: Array | None = None  # `sites`, where some of the lattice's are empty

    @property
    def n_sites(self) -> int:
        return len(self.spinors)

    @property
    def sites(self) -> Array:
        """The lattice's index of each spin, ascending, (N,)."""
        return np.arange(self.n_sites) if self.occupied is None else self.occupied

    @property
    def bloch(self) -> Array:
        """The initial <S>, (N, 3)."""
        return bloch_vectors(self.spinors)

    @cached_property
    def schedules(self) -> list[Schedule]:
        """The distinct schedules of the couplings and then of the fields."""
        terms: list[CouplingTerm | FieldTerm] = [*self.coupling_terms, *self.field_terms]
        return list(dict.fromkeys(term.schedule for term in terms))

    @cached_property
    def knots(self) -> Array:
        """The sorted times at which some schedule may have a kink or a jump. Pulses are not among them."""
        return np.unique(np.concatenate([np.empty(0), *(schedule.knots for schedule in self.schedules)]))

    @cached_property
    def pairs(self) -> Array:
        """The coupled pairs i < j, each once and sorted, (pair, 2)."""
        keys = distinct_keys(
            [pair_keys(term.bonds[:, 0], term.bonds[:, 1], self.n_sites) for term in self.coupling_terms]
        )
        return np.stack(np.divmod(keys, max(self.n_sites, 1)), axis=1)

    def field_at(self, times: ArrayLike) -> Array:
        """h at each time, just after any jump, (time, N, 3)."""
        instants = np.atleast_1d(np.asarray(times, dtype=float))
        field = np.zeros((len(instants), self.n_sites, 3))
        for term in self.field_terms:
            field += term.schedule.at(instants)[:, None, None] * term.field
        return field

    def offset_at(self, times: ArrayLike) -> Array:
        """The multiple of the identity in H at each time, just after any jump, (time,)."""
        instants = np.atleast_1d(np.asarray(times, dtype=float))
        offset = np.zeros(len(instants))
        for term in self.field_terms:
            if term.offsets is not None:
                offset += term.schedule.at(instants) * term.offsets.sum()
        return offset

    def aligned_with(self, outputs: Array) -> "Model":
        """Knots, pulses and outputs that are the same time become equal, so later code can use == on them.

        Pulses are put in order, and those at one time keep the order that they have.
        """
        written = np.union1d(self.knots, [pulse.time for pulse in self.pulses])
        equal = dict(zip(written.tolist(), made_equal(written, outputs).tolist(), strict=True))
        schedules = {
            schedule: Schedule(tuple(equal[time] for time in schedule.times), schedule.values)
            for schedule in self.schedules
            if not schedule.is_constant
        }
        pulses = [replace(pulse, time=equal[pulse.time]) for pulse in self.pulses]
        return replace(
            self,
            coupling_terms=tuple(
                replace(term, schedule=schedules.get(term.schedule, term.schedule))
                for term in self.coupling_terms
            ),
            field_terms=tuple(
                replace(term, schedule=schedules.get(term.schedule, term.schedule))
                for term in self.field_terms
            ),
            pulses=tuple(sorted(pulses, key=lambda pulse: pulse.time)),
        )

    def on_spins(self, kept: Array, couplings: tuple[CouplingTerm, ...]) -> "Model":
        """Those spins alone, with these couplings. A Rydberg atom loses the shift from missing neighbours."""
        fields = tuple(
            replace(
                term, field=term.field[kept], offsets=None if term.offsets is None else term.offsets[kept]
            )
            if term.level_shift_of is None
            else level_shift(couplings, term.level_shift_of, len(kept))
            for term in self.field_terms
        )
        return replace(
            self,
            coupling_terms=couplings,
            field_terms=fields,
            spinors=self.spinors[kept],
            pulses=tuple(pulse.on_sites(kept) for pulse in self.pulses),
            decoherence=self.decoherence and self.decoherence.on_sites(kept),
            occupied=self.sites[kept],
        )

    def with_drawn_bonds(self, rng: np.random.Generator) -> "Model":
        """One draw of the filling, positions, couplings and drive. Random fields and flips stay to be drawn.

        The spins that are there are numbered afresh. On a small lattice there may be none.
        """
        disorder = self.disorder
        if disorder is None or not disorder.changes_bonds:
            return self
        present = rng.random(self.n_sites) < disorder.filling
        drawn = self.on_spins(np.flatnonzero(present), self._drawn_couplings(disorder, present, rng))
        occupied = None if present.all() else drawn.occupied
        drawn = replace(drawn, disorder=disorder.without_bonds(), occupied=occupied)
        if disorder.shared_drive:
            return drawn.with_drive(1 + disorder.shared_drive * disorder.draw(rng, (1,))[0])
        return drawn

    def realisation(self, rng: np.random.Generator) -> "Model":
        """One draw of everything that is random."""
        model = self.with_drawn_bonds(rng)
        if (disorder := model.disorder) is None:
            return model
        field = FieldTerm(disorder.draw_fields(rng, 1, model.n_sites)[0])
        flipped = disorder.draw_flips(rng, (model.n_sites, 1))
        spinors = np.where(flipped, reversed_spinors(model.spinors), model.spinors)
        return replace(model, field_terms=(*model.field_terms, field), spinors=spinors, disorder=None)

    def with_drive(self, factor: float) -> "Model":
        """With the fields along x and y multiplied by this."""
        terms = (replace(term, field=term.field * [factor, factor, 1]) for term in self.field_terms)
        return replace(self, field_terms=tuple(terms))

    def _drawn_couplings(
        self, disorder: Disorder, present: Array, rng: np.random.Generator
    ) -> tuple[CouplingTerm, ...]:
        new_index = np.cumsum(present) - 1
        if disorder.positions:
            shares = np.array(disorder.axis_shares or [1.0] * self.lattice.dimensions)
            moves = disorder.positions * shares * disorder.draw(rng, (self.n_sites, len(shares)))
        if disorder.scales_bonds:
            # One number for each pair, so that it does not matter how a job spreads J over its tables.
            pair_factors = disorder.couplings_mean + disorder.couplings * disorder.draw(
                rng, (len(self.pairs),)
            )
        drawn = []
        for index, term in enumerate(self.coupling_terms):
            kept: Array | slice = slice(None)
            if not present.all():
                kept = np.flatnonzero(present[term.bonds[:, 0]] & present[term.bonds[:, 1]])
            bonds, factors = term.bonds[kept], term.factors[kept]
            if disorder.positions and term.geometry is not None:
                stretches = moves.take(bonds[:, 1], axis=0) - moves.take(bonds[:, 0], axis=0)
                factors = term.geometry.factors(kept, stretches)
            if disorder.scales_bonds:
                factors = factors * pair_factors[self.pair_of_bond[index][kept]]
            drawn.append(CouplingTerm(new_index[bonds], factors, term.matrix, term.schedule))
        return tuple(drawn)

    @cached_property
    def pair_of_bond(self) -> list[Array]:
        """For each coupling term, the row of `pairs` that each of its bonds joins."""
        keys = pair_keys(self.pairs[:, 0], self.pairs[:, 1], self.n_sites)
        return [
            np.searchsorted(keys, pair_keys(term.bonds[:, 0], term.bonds[:, 1], self.n_sites))
            for term in self.coupling_terms
        ]


def bloch_vectors(spinors: Array) -> Array:
    """<S> of each (up, down): <S^x> + i <S^y> = up* down, <S^z> = (|up|^2 - |down|^2) / 2."""
    up, down = spinors.T
    raising = up.conj() * down
    return np.column_stack([raising.real, raising.imag, (np.abs(up) ** 2 - np.abs(down) ** 2) / 2])


def reversed_spinors(spinors: Array) -> Array:
    """The spinors (..., 2) that point the opposite way: (up, down) becomes (-down*, up*)."""
    return np.stack([-spinors[..., 1].conj(), spinors[..., 0].conj()], axis=-1)


def typical_model(model: Model) -> Model:
    """One fixed draw of the bonds, which stands for all. If it has no spins, the model with all of them."""
    drawn = model.with_drawn_bonds(np.random.Generator(np.random.PCG64(0)))
    return drawn if drawn.n_sites else model
