"""The order of kicks and rotations in a symmetric step.

With the field F and layers A, B, C, a step of length dt is

    F/2  A/2  B/2  C  B/2  A/2  F/2

where X/2 is exp(-i integral of X dt) over the first or the second half of the step, and C is that over the
whole step. The product is symmetric about the middle of the step, so it is of second order for any schedule.
The paired field uses the equally symmetric

    A/2  F/2  B/2  C  B/2  F/2  A/2

in which the kicks of A at the end of one step and the start of the next are one kick.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcspin.arrays import Array
from hpcspin.kernels.split import PHASES_ONLY
from hpcspin.scheme.layers import Layer, commuting_groups

NO_PULSE = -1

# The moments of a step. The last is the middle of the next step, unless an output or a pulse comes first.
_START, _MIDDLE, _STOP, _ONWARD = range(4)
# In which steps a stage occurs.
_ALWAYS, _AFTER_A_BREAK, _AT_A_PULSE, _AT_AN_OUTPUT = range(4)


class _Slot(NamedTuple):
    """A stage of every step, with its times given as moments."""

    layer: int
    kick: tuple[int, int] = (_START, _START)
    field: tuple[int, int, int] = (_START, _START, _START)
    when: int = _ALWAYS


class StagePlan(NamedTuple):
    """What each stage does: a kick over a stretch of time, then the field over two stretches, or a pulse."""

    layers: Array  # (stage,): PHASES_ONLY for a stage that has no kick
    kick_edges: Array  # (stage, 2)
    field_edges: Array  # (stage, 3): from the kick, to the boundary of two steps, and on to the next kick
    pulses: Array  # (stage,): an index, or NO_PULSE
    middles: Array  # (stage,): of the stage's step
    closes: Array  # (stage,): whether it is the last before an output


def _symmetric_kicks(groups: Sequence[Sequence[int]]) -> list[_Slot]:
    outward = [layer for group in groups[:-1] for layer in group]
    return [
        *(_Slot(layer, (_START, _MIDDLE)) for layer in outward),
        *(_Slot(layer, (_START, _STOP)) for layer in groups[-1]),
        *(_Slot(layer, (_MIDDLE, _STOP)) for layer in outward[::-1]),
    ]


def _slots(layers: Sequence[Layer], merged: bool) -> list[_Slot]:
    groups = commuting_groups(layers)
    if merged and len(groups) > 1:
        opening = [_Slot(PHASES_ONLY), *(_Slot(layer, (_START, _MIDDLE)) for layer in groups[0])]
        opening[-1] = opening[-1]._replace(field=(_START, _MIDDLE, _MIDDLE))
        inner = _symmetric_kicks(groups[1:])
        inner[-1] = inner[-1]._replace(field=(_MIDDLE, _MIDDLE, _STOP))
        kicks = [*inner, *(_Slot(layer, (_MIDDLE, _ONWARD)) for layer in groups[0])]
        kicks[-1] = kicks[-1]._replace(field=(_STOP, _ONWARD, _ONWARD))
    else:
        opening = [_Slot(PHASES_ONLY, field=(_START, _START, _MIDDLE))]
        kicks = _symmetric_kicks(groups)
        kicks[-1] = kicks[-1]._replace(field=(_MIDDLE, _STOP, _ONWARD))
    closing = [_Slot(PHASES_ONLY, when=_AT_A_PULSE), _Slot(PHASES_ONLY, when=_AT_AN_OUTPUT)]
    return [*(slot._replace(when=_AFTER_A_BREAK) for slot in opening), *kicks, *closing]


def kicked_layers(layers: Sequence[Layer], merged: bool) -> tuple[list[int], list[int]]:
    """The layers of the kicks that every step has, and of those that each output or pulse adds."""
    kicks = [slot for slot in _slots(layers, merged) if slot.layer >= 0]
    every_step, added = (
        [slot.layer for slot in kicks if slot.when == when] for when in (_ALWAYS, _AFTER_A_BREAK)
    )
    return every_step, added


def plan_stages(
    layers: Sequence[Layer], merged: bool, edges: Array, pulses: Array, outputs: Array
) -> StagePlan:
    """The stages of steps with these `edges` (step, 2). Each step ends at one of the `pulses` (step,) or at
    NO_PULSE, and `outputs` (step,) says whether an output follows.
    """
    slots = _slots(layers, merged)
    starts, stops = edges.T
    middles, breaks = (starts + stops) / 2, outputs | (pulses != NO_PULSE)
    moments = np.stack([starts, middles, stops, np.where(breaks, stops, np.roll(middles, -1))], axis=1)
    occurs = np.stack([np.ones_like(outputs), np.roll(breaks, 1), pulses != NO_PULSE, outputs], axis=1)
    layer, kick, field, when = (np.array(column) for column in zip(*slots, strict=True))
    step, slot = np.nonzero(occurs[:, when])
    return StagePlan(
        layers=layer[slot],
        kick_edges=moments[step[:, None], kick[slot]],
        field_edges=moments[step[:, None], field[slot]],
        pulses=np.where(when[slot] == _AT_A_PULSE, pulses[step], NO_PULSE),
        middles=middles[step],
        closes=when[slot] == _AT_AN_OUTPUT,
    )
