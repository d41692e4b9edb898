"""The tuning cost: what makes one stable law better than another.

One unit of cost is a factor of e in the sensitivity peak. Every price below is in that unit, for a factor of e in the
figure that it concerns.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._assessment.guarantee import Guarantee
from .._assessment.loop import ClosedLoop
from .._assessment.scaled import ScaledEstimate
from .._numerics.law import Law
from .._numerics.systems import gains
from .demands import Demands

_FREE_PEAK = 1.2
"""A sensitivity peak up to this costs nothing. A lower value would buy margin with speed."""

_HIGH_PEAK, _HIGH_PEAK_PRICE = 1.8, 0.5
"""Past this peak the price rises by so much, which keeps designs under the customary limit of 2."""

_INPUT_PEAK, _INPUT_PEAK_PRICE = 2.0, 0.5
"""The same for the sensitivity at the inputs, when some outputs are not regulated and the peak does not see them."""

_TIME_CONSTANTS, _SLOW_PRICE = 6, 0.6
"""Settling within so many time constants of the aimed rate is free. The price trades speed against margin."""

_SLOW_POLE_PRICE = 0.06
"""For a closed-loop pole that is slower than the settling time shows. It trades a long faint tail against margin."""

_EFFORT_PRICE, _EFFORT_BAND = 0.02, 0.1
"""For the gain from the sensors to the inputs above this angle. It only breaks ties, in favour of a quiet actuator."""

_HIGH_UNCERTAINTY, _HIGH_UNCERTAINTY_PRICE = 0.22, 3
"""Past this uncertainty the verdict's limit is near, so trust is bought at this price with speed and margin."""

_MODEL_GAP_SHARE = 0.5
"""The share of the gap between the small model and the fit that counts as uncertainty. More keeps more states."""

_MISS_PRICE = 60
"""For missing a limit that the user stated. It outweighs everything else."""

_PEAK_RESERVE = 1.002
"""A stated peak is aimed at with this reserve, for the finer sweep of the verdict."""

_PROOF_LEVEL, _PROOF_SHARE = 0.95, 0.25
"""Under a noise bound the small-gain figure must stay below 1. Passing this level counts as such a share of a miss."""

_FASTEST_PRICE = 10
"""For the settling time, when the fastest loop is sought."""

_GOOD_PEAK, _GOOD_UNCERTAINTY, _GOOD_SLOWNESS = 1.28, 0.15, 0.15
"""The search stops at a law within all of these. Tighter values trade the design's run time for slight gains."""

_NEVER = 1e8
"""The samples that a loop which does not settle is counted as taking."""

UNSTABLE = 1e3
"""The least cost of a loop that is not stable."""


class TuningCost(NamedTuple):
    cost: float
    """Lower is better."""
    enough: bool = False
    """Whether searching on would gain nothing that a user would notice."""


HOPELESS = TuningCost(math.inf)


def _excess(value: float, limit: float) -> float:
    """The logarithm of how far `value` is past `limit`, and zero within it."""
    return math.log(value / limit) if value > limit else 0.0


def tuning_cost(
    law: Law, plants: Sequence[ScaledEstimate], guarantees: Sequence[Guarantee], demands: Demands
) -> TuningCost:
    """For the worst plant. Margin comes first; speed is bought only up to what is usual or was asked for."""
    loops = [ClosedLoop(law, plant) for plant in plants]
    radius = max(loop.radius for loop in loops)
    if radius >= demands.radius:
        return TuningCost(UNSTABLE + math.log(radius / demands.radius))
    peak = max(loop.sensitivity.max() for loop in loops)
    settling = min(max(loop.settling.max() for loop in loops), _NEVER)
    uncertainty = max(max(loop.uncertainty.max(), _MODEL_GAP_SHARE * loop.gap.max()) for loop in loops)
    effort = max(float(np.sqrt(np.mean(np.abs(loop.effort[loop.angles > _EFFORT_BAND]) ** 2))) for loop in loops)
    usual = _TIME_CONSTANTS / (demands.rate * demands.mode_weights.min())

    missed = _excess(settling, demands.settling or math.inf) + _excess(_PEAK_RESERVE * peak, demands.peak or math.inf)
    for loop, guarantee in zip(loops, guarantees, strict=False):
        missed += _PROOF_SHARE * _excess(loop.spread(guarantee.fit, guarantee.spectrum(loop.z)).max(), _PROOF_LEVEL)
    slow, slow_pole = _excess(settling, max(usual, demands.settling or 0)), _excess(1 / (1 - radius), usual / 2)

    cost = _excess(peak, _FREE_PEAK) + _HIGH_PEAK_PRICE * _excess(peak, _HIGH_PEAK)
    cost = cost + _SLOW_PRICE * slow + _SLOW_POLE_PRICE * slow_pole + _EFFORT_PRICE * math.log(effort + 1e-9)
    cost += (
        uncertainty
        + _HIGH_UNCERTAINTY_PRICE * _excess(uncertainty, _HIGH_UNCERTAINTY)
        + _MISS_PRICE * missed
        + (missed > 0)
    )
    cost += _FASTEST_PRICE * demands.fastest * math.log(settling + 1)
    if len(plants[0].scaling.regulated) < law.D.shape[1]:
        cost += _INPUT_PEAK_PRICE * _excess(max(gains(loop.input_sensitivity).max() for loop in loops), _INPUT_PEAK)
    if not math.isfinite(cost):
        return HOPELESS
    fine = demands.method == "direct" or (peak < _GOOD_PEAK and slow_pole < 1)
    settled = uncertainty < _GOOD_UNCERTAINTY and slow < _GOOD_SLOWNESS
    return TuningCost(cost, fine and settled and not (missed or demands.fastest))
