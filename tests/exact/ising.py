"""Ising couplings without a transverse field, in closed form on any graph.

Take a product of S^+ (charge q = 1) and S^- (q = -1) on some sites, and of S^z on others. Each uncharged
spin j is a classical variable s_j(t) = +-1/2, which decay and pumping flip at random, independently of the
rest. It turns the charged spins, and so

    <product> = prod_(i charged) <S_i^q(0)> exp(-G_i t - i q_i int h_i dt)
                prod_(j uncharged) E[ exp(-i int K_j s_j dt) (s_j(t) if S_j^z is in the product) ]

with K_j = sum_i q_i J_ij and G = dephasing + (decay + pumping) / 2. Each mean E solves two linear equations.
A pi pulse reverses s_j, or q_i. Foss-Feig, Hazzard, Bollinger and Rey (2013) found this form.
"""

from itertools import pairwise, product

import numpy as np
from scipy.spatial.transform import Rotation

from tests.exact.disorder import quadrature
from tests.exact.evolution import on_events, stops
from tests.exact.observables import Means, datasets, named_products, reference_site
from tests.exact.system import System, require

# S^x, S^y and S^z in terms of S^+, S^- and S^z, whose charges follow.
COMPONENTS = np.array([[1 / 2, 1 / 2, 0], [1 / 2j, -1 / 2j, 0], [0, 0, 1]])
CHARGES = (1, -1, 0)
BOND_NODES = 12


def solve_ising(job, times, equivalent_sites=False):
    """Magnetisations and named products; correlations, squeezing and structure factors if they are measured.

    Pulses after t = 0 are about z, or by pi. Of the disorder, `field_z`, `couplings`, `filling` and `flips`
    are averaged exactly. `equivalent_sites` promises that every site is like the reference site, which
    saves a factor of N.
    """
    system = System(job)
    solver = _Solver(system, job.get("disorder", {}), times)
    sites, reference = np.arange(system.n_sites), reference_site(job)

    spins = solver.spin_products(np.array([[reference]]) if equivalent_sites else sites[:, None])
    means = Means(np.broadcast_to(spins, (len(times), system.n_sites, 3)))
    for name, factors in named_products(job).items():
        where, axes = zip(*factors, strict=True)
        means.products[name] = solver.spin_products(np.array([where]))[:, 0, *axes]

    measured = job.get("observables", {}).get("measure", [])
    all_pairs = "squeezing" in measured or "structure_factor" in measured
    if all_pairs or "correlations" in measured:
        means.rows = list(sites) if all_pairs and not equivalent_sites else [reference]
        means.rows_stand_for_all = all_pairs
        means.pairs = np.empty((len(times), len(means.rows), system.n_sites, 3, 3))
        for row, site in enumerate(means.rows):
            others = np.delete(sites, site)
            means.pairs[:, row, others] = solver.spin_products(np.column_stack([0 * others + site, others]))
            means.pairs[:, row, site] = solver.filling * np.eye(3) / 4
    return datasets(job, system, times, means)


class _Solver:
    def __init__(self, system, disorder, times):
        require(not any(disorder.get(key) for key in ("field_x", "field_y", "positions")), "disorder along z")
        require(not any(term.vectors[:, :2].any() for term in system.fields), "fields along z")
        require(not any(term.matrix.ravel()[:-1].any() for term in system.couplings), "zz couplings")
        self.system, self.disorder, self.times = system, disorder, on_events(system, times)
        self.filling = disorder.get("filling", 1.0)
        self.couplings = [(J[2, 2] * (F + F.T), schedule) for F, J, schedule in system.couplings]
        self.bonded = sum((J != 0 for J, _ in self.couplings), np.zeros((system.n_sites,) * 2, dtype=bool))

        rates = system.rates
        self.decay, self.pumping = (rates[name] + rates["depolarising"] / 2 for name in ("decay", "pumping"))
        self.damping = rates["dephasing"] + rates["depolarising"] / 2 + (self.decay + self.pumping) / 2

        self.initial = (1 - 2 * disorder.get("flips", 0.0)) * system.directions / 2
        for pulse in system.pulses:
            if pulse.time == 0:
                self.initial = Rotation.from_rotvec(pulse.vectors).apply(self.initial)

    def spin_products(self, sites):
        """<S_i^a S_j^b ...> for each row (i, j, ...) of distinct `sites`, as (time, row, a, b, ...)."""
        count = sites.shape[1]
        means = np.empty((len(self.times), len(sites), *[3] * count), dtype=complex)
        for choice in product(range(3), repeat=count):
            opposite = tuple(CHARGES.index(-CHARGES[index]) for index in choice)
            if opposite < choice:
                means[..., *choice] = means[..., *opposite].conj()
            else:
                means[..., *choice] = self._charged_product(sites, np.take(CHARGES, choice))
        for _ in range(count):
            means = np.tensordot(means, COMPONENTS, (2, 1))
        return means.real * self.filling**count

    def _charged_product(self, sites, charges):
        """(time, row), given that the spins of the row are there.

        Pulses reverse charges, so each output is reached from the initial charges that end as `charges`.
        """
        result = np.empty((len(self.times), len(sites)), dtype=complex)
        reversals = np.array([self._reversed_by(time) for time in self.times])
        for reversal in np.unique(reversals, axis=0):
            outputs = (reversals == reversal).all(axis=1)
            initial = np.where(reversal[sites], -charges, charges)
            times = self.times[outputs]
            result[outputs] = self._coherences(sites, initial, times) * self._neighbours(
                sites, initial, times
            )
        return result

    def _pulses(self, time):
        """Yield for each pulse at this time the sites that it reverses, and the phase that it gives <S^+>."""
        for pulse in self.system.pulses:
            if pulse.time == time > 0:
                x, y, z = pulse.vectors.T
                turn = np.cos(x + y)
                require(np.allclose(np.abs(turn), 1, rtol=0, atol=1e-12), "pulses about z, or by pi")
                yield turn < 0, z + np.pi * (np.cos(y) < 0)

    def _reversed_by(self, time):
        reversal = np.zeros(self.system.n_sites, dtype=bool)
        for moment in {pulse.time for pulse in self.system.pulses if pulse.time <= time}:
            for reverses, _ in self._pulses(moment):
                reversal ^= reverses
        return reversal

    def _intervals(self, times):
        return pairwise([0.0, *stops(self.system, times)])

    def _coherences(self, sites, charges, times):
        """The product over the charged sites, (time, row)."""
        x, y, _ = np.moveaxis(self.initial[sites], -1, 0)
        value = np.where(charges == 0, 1, x + 1j * charges * y)
        # int q dt, by which a random field turns the spin.
        exposure = np.zeros(sites.shape)
        width = self.system.scale * self.disorder.get("field_z", 0.0)
        rows = []
        for start, stop in self._intervals(times):
            field = sum(h[sites, 2] * (f.after(start) + f.before(stop)) / 2 for h, f in self.system.fields)
            value = value * np.exp(
                -(stop - start) * (charges**2 * self.damping[sites] + 1j * charges * field)
            )
            exposure += (stop - start) * charges
            for reverses, phases in self._pulses(stop) if stop > start else ():
                charges = np.where(reverses[sites], -charges, charges)
                value = value * np.exp(1j * charges * phases[sites])
            if stop in times:
                uniform = self.disorder.get("distribution") == "uniform"
                spread = (
                    np.sinc(width * exposure / np.pi) if uniform else np.exp(-((width * exposure) ** 2) / 2)
                )
                rows.append((value * spread).prod(axis=1))
        return np.array(rows)

    def _neighbours(self, sites, charges, times):
        """The product over the uncharged sites, (time, row). Factors that must be 1 are skipped."""
        charged = charges[0] != 0
        measured = np.zeros((len(sites), self.system.n_sites), dtype=bool)
        np.put_along_axis(measured, sites[:, ~charged], True, axis=1)
        visited = self.bonded[sites[:, charged]].any(axis=1) | measured
        np.put_along_axis(visited, sites[:, charged], False, axis=1)
        row, site = np.nonzero(visited)

        width = self.disorder.get("couplings")
        bond_factors = quadrature(self.disorder, BOND_NODES) if width else [(0.0, 1.0)]
        up = down = 0
        for draw in product(bond_factors, repeat=charged.sum()):
            numbers, weights = np.reshape(draw, (-1, 2)).T
            strengths = charges[:, charged][row] * (1 + (width or 0) * numbers)
            ups, downs = self._populations(site, sites[:, charged][row], strengths, times)
            up, down = up + weights.prod() * ups, down + weights.prod() * downs
        factors = np.where(
            measured[row, site], (up - down) / 2, 1 - self.filling + self.filling * (up + down)
        )
        result = np.ones((len(times), len(sites)), dtype=complex)
        starts = np.flatnonzero(np.diff(row, prepend=-1))
        result[:, row[starts]] = np.multiply.reduceat(factors, starts, axis=1)
        return result

    def _populations(self, site, partners, strengths, times):
        """E[exp(-i int K s dt)] over the histories of s that end up, and that end down: each (time, entry).

        Entry e is spin site[e], with K = sum_c strengths[e, c] J[partners[e, c], site[e]].
        """
        up, down = 1 / 2 + self.initial[site, 2], 1 / 2 - self.initial[site, 2]
        decay, pumping = self.decay[site], self.pumping[site]
        bonds = [(J[partners, site[:, None]], schedule) for J, schedule in self.couplings]
        rows = []
        for start, stop in self._intervals(times):
            if stop > start:
                steady = all(f.after(start) == f.before(stop) for _, f in bonds)
                require(steady or not (decay + pumping).any(), "steady couplings while spins decay")
                K = sum((strengths * J).sum(axis=1) * (f.after(start) + f.before(stop)) / 2 for J, f in bonds)
                up, down = _telegraph(up, down, *((stop - start) * rate for rate in (K, decay, pumping)))
                for reverses, _ in self._pulses(stop):
                    up, down = np.where(reverses[site], [down, up], [up, down])
                    strengths = np.where(reverses[partners], -strengths, strengths)
            if stop in times:
                rows.append((up, down))
        return np.swapaxes(rows, 0, 1)


def _telegraph(up, down, K, decay, pumping):
    """exp(M) (up, down) for M = [[-decay - i K / 2, pumping], [decay, -pumping + i K / 2]]."""
    if not (decay + pumping).any():
        phase = np.exp(-0.5j * K)
        return up * phase, down * np.conj(phase)
    mean, half_difference = -(decay + pumping) / 2, (pumping - decay - 1j * K) / 2
    root = np.sqrt(half_difference**2 + decay * pumping)
    cosh, sinh_over_root = np.exp(mean) * np.cosh(root), np.exp(mean) * np.sinc(1j * root / np.pi)
    return (
        cosh * up + sinh_over_root * (half_difference * up + pumping * down),
        cosh * down + sinh_over_root * (decay * up - half_difference * down),
    )
