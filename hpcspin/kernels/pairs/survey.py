"""Looks at a tile between two kicks, to find its norms and the gauges of the next."""

from hpcspin.arrays import Array
from hpcspin.kernels.gates import fold_by_spin
from hpcspin.kernels.kick import set_weiss
from hpcspin.kernels.pairs.bath import Bath
from hpcspin.kernels.pairs.gauge import Gauge, choose_weiss, tile_costs
from hpcspin.kernels.pairs.pair_ensemble import TINY, PairSpace, Tile
from hpcspin.kernels.vector.compile import routine
from hpcspin.kernels.vector.elementary import LN2, rough_log2
from hpcspin.kernels.vector.values import Real, clipped


@routine
def _sum_by_spin(ket: Array, bra: Array, space: PairSpace, tile: Tile) -> None:
    """<ket|ket>, <bra|bra> and <bra|ket>, as `fold_by_spin` leaves them."""
    inner = tile.spins - tile.kicked
    for state in range(1 << tile.kicked):
        first = state << inner
        in_ket, in_bra, between = ket[first].abs2(), bra[first].abs2(), bra[first].conj() * ket[first]
        for index in range(first + 1, first + (1 << inner)):
            in_ket, in_bra = in_ket + ket[index].abs2(), in_bra + bra[index].abs2()
            between = between.plus_product(bra[index].conj(), ket[index])
        space.ket_populations[state], space.bra_populations[state] = in_ket, in_bra
        space.overlaps[state] = between
    fold_by_spin(space.ket_populations, tile.kicked)
    fold_by_spin(space.bra_populations, tile.kicked)
    fold_by_spin(space.overlaps, tile.kicked)


@routine
def survey(
    ket: Array, bra: Array, log_modulus: Real, space: PairSpace, gauge: Gauge, bath: Bath | None, tile: Tile
) -> None:
    """`log_modulus` is that of the factor that multiplies the tile."""
    _sum_by_spin(ket, bra, space, tile)
    of_ket, of_bra, overlaps = space.ket_populations, space.bra_populations, space.overlaps
    space.ket_norms[tile.number], space.bra_norms[tile.number] = of_ket[0], of_bra[0]
    per_ket, per_bra, squared = 1 / (of_ket[0] + TINY), 1 / (of_bra[0] + TINY), overlaps[0].abs2()
    per_overlap = overlaps[0].conj() * (1 / (squared + TINY))
    costs = tile_costs(gauge, squared * per_ket * per_bra, log_modulus * (2 / LN2) + rough_log2(squared))
    for k in range(tile.kicked):
        spin = tile.first_spin + tile.spins - tile.kicked + k
        ket_up, bra_up = of_ket[1 << k] * per_ket, of_bra[1 << k] * per_bra
        up = (ket_up + bra_up) * 0.5
        weiss = choose_weiss(gauge, spin, up - 0.5, overlaps[1 << k] * per_overlap - 0.5, costs)
        set_weiss(space.real_work, spin, weiss.re)
        set_weiss(space.imaginary_work, spin, weiss.im)
        set_weiss(space.difference_work, spin, (ket_up - bra_up) * costs.parting)
        if bath is not None:
            # Jumps that follow the weak value change the weight least.
            bath.chances_up[spin] = clipped((weiss + 0.5).abs2().sqrt(), up * 0.5, 1.0)
            bath.chances_down[spin] = clipped((weiss - 0.5).abs2().sqrt(), 0.5 - up * 0.5, 1.0)
