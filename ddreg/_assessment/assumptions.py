"""What a design takes for granted, and how much of it the loop would bear.

It assumes that the plant is linear, that it stays the same, and that it is tame where the inputs had no power.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base.checks import describe_frequency
from .._identification.dependence import AMPLITUDE_RATIO, Dependence, GainChange
from .._identification.faults import Fault
from .._numerics import cells
from .._numerics.systems import gains
from .loop import ClosedLoop

_MOST_CHANGE = {"amplitude": 0.4, "time": 0.8}
"""The share of the way to instability that each change may take. The one with amplitude is a straight line carried past
the record, which understates friction and stiffening, so it gets less room."""

_NOTABLE = 0.1
"""A change with amplitude from this share on is noted."""

_NOTABLE_OCTAVES = 0.3
"""A band without input is noted if it is at least so wide."""


def unexcited_modes(loop: ClosedLoop) -> Iterator[str]:
    coverage, angles = loop.plant.identification.estimate.coverage, loop.plant.scaling.angles
    for angle in angles[coverage.blind[cells.index(angles)].all(axis=1)] if coverage else ():
        at = describe_frequency(angle, loop.plant.identification.record.dt)
        yield (
            f"The input has no usable power near {at}, so the record says nothing about the plant there. Record again "
            f"with an input that covers {at}; 'ddreg excite' writes one."
        )


def unexcited_bands(loop: ClosedLoop) -> Iterator[str]:
    """A note for the band below the excited ones, and for the band above."""
    plant, estimate = loop.plant, loop.plant.identification.estimate
    if not (coverage := estimate.coverage) or (blind := coverage.blind.any(axis=1)).all():
        return
    seen, at = cells.CENTRES[~blind], cells.index(loop.angles)
    bound = gains(coverage.bound[at] * estimate.units[1][:, None] / estimate.units[0])
    effort = gains(loop.effort * plant.scaling.input_scale[:, None] / plant.scaling.output_scale)
    for side, edge, outside in (("below", seen[0], loop.angles < seen[0]), ("above", seen[-1], loop.angles > seen[-1])):
        if outside.any() and np.ptp(np.log2(np.append(loop.angles[outside], edge))) > _NOTABLE_OCTAVES:
            yield (
                f"The input has no usable power {side} {describe_frequency(edge, estimate.record.dt, digits=2)}. The "
                f"design assumes that the model's gain there is off by at most {bound[outside].max():.2g}, which is "
                "the plant's largest gain in the octaves next to that band. The loop would bear an error of "
                f"{1 / effort[outside].max():.2g}. Both are in units of the output per unit of the input."
            )


def _share(loop: ClosedLoop, dependence: Dependence | GainChange) -> np.ndarray:
    """At each of the loop's angles, the share of the way to instability that the change takes."""
    plant, units = loop.plant, loop.plant.identification.estimate.units
    ratio = np.concatenate(plant.scaling.units[::-1]) / np.concatenate(units[::-1])
    change = loop.polynomials._replace(spread=lambda signals: dependence.size(loop.z, signals * ratio[:, None]))
    return np.asarray(loop.spreads(plant.fit, change).min(axis=0))


def changes(loop: ClosedLoop) -> Iterator[Fault]:
    """The largest change with amplitude, and the change along the record if the loop cannot bear it."""
    estimate = loop.plant.identification.estimate
    for cause, most in _MOST_CHANGE.items():
        shares = [_share(loop, one) for one in estimate.dependences if one.cause == cause]
        worst = np.max([np.zeros(len(loop.angles)), *shares], axis=0)
        worst[estimate.outside[cells.index(loop.angles)]] = 0  # there the assumed bound stands for any error
        share, at = worst.max(), describe_frequency(loop.angles[worst.argmax()], estimate.record.dt, digits=2)
        if cause == "amplitude" and share > _NOTABLE:
            advice = (
                "That is more than the loop can be trusted to bear. Record at a second amplitude, the one at which the "
                "machine will run under control, and design from that record."
                if share > most
                else "A record at a second amplitude, given to validate, would confirm the design there."
            )
            yield Fault(
                f"The plant's response depends on the amplitude, as it does with friction, backlash or a stiffening "
                f"spring. At {AMPLITUDE_RATIO} times the record's amplitude, or at a third of it, the change near {at} "
                f"would be {share:.0%} of what destabilises the loop. {advice}",
                share > most,
            )
        elif share > most:
            yield Fault(
                f"The two halves of the record fit different plants: near {at} each is off by {share:.0%} of what "
                "destabilises the loop. Crop the record to a part in which the plant stays the same, or give each part "
                "as an operating point of its own.",
                True,
            )
