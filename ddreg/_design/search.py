"""What makes one law better than another, and the search over the dials."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._assessment.evidence import Evidence
from .._assessment.guarantee import Guarantee
from .._assessment.loop import Loop
from .._numerics.law import Law
from .._numerics.systems import gains
from .._progress import progress
from .goal import Goal
from .servo import Tuning

_LOWEST, _HIGHEST = Tuning(-12, -14, -2.1), Tuning(6, 6, 1.5)
_STEPS = (Tuning(2, 2, 0.3), Tuning(1, 1, 0.15))
_WORTHWHILE, _PROMISING = 0.01, 0.3
_DEMAND, _HURRY = 60, 10
"""The prices of missing a stated limit and of time in a hurry, against 1 for the same share of the sensitivity peak."""


class Merit(NamedTuple):
    cost: float
    """Lower is better. One unit is a factor of e in the sensitivity peak."""
    enough: bool = False
    """Whether searching on would gain nothing that a user would notice."""


HOPELESS = Merit(math.inf)
UNSTABLE = 1e3
"""The least cost of a loop that is not stable."""


def _over(value: float, limit: float) -> float:
    return math.log(value / limit) if value > limit else 0.0


def merit(law: Law, evidences: Sequence[Evidence], guarantees: Sequence[Guarantee], goal: Goal) -> Merit:
    """For the worst plant. Margin comes first; speed is bought only up to what is usual or was asked for."""
    loops = [Loop(law, evidence) for evidence in evidences]
    radius = max(loop.radius for loop in loops)
    if radius >= goal.radius:
        return Merit(UNSTABLE + math.log(radius / goal.radius))
    peak = max(loop.sensitivity.max() for loop in loops)
    settling = min(max(loop.settling.max() for loop in loops), 1e8)
    risk = max(max(loop.uncertainty.max(), loop.gap.max() / 2) for loop in loops)
    effort = max(float(np.sqrt(np.mean(np.abs(loop.effort[loop.angles > 0.1]) ** 2))) for loop in loops)
    usual = 6 / (goal.rate * goal.mode_weights.min())

    missed = _over(settling, goal.settling or math.inf) + _over(1.002 * peak, goal.peak or math.inf)
    for loop, guarantee in zip(loops, guarantees, strict=False):
        missed += _over(loop.spread(guarantee.fit, guarantee.spectrum(loop.z)).max(), 0.95) / 4
    slow, creeping = _over(settling, max(usual, goal.settling or 0)), _over(1 / (1 - radius), usual / 2)
    cost = _over(peak, 1.2) + _over(peak, 1.8) / 2 + 0.6 * slow + 0.06 * creeping + 0.02 * math.log(effort + 1e-9)
    cost += risk + 3 * _over(risk, 0.22) + _DEMAND * missed + (missed > 0)
    cost += _HURRY * goal.hurry * math.log(settling + 1)
    if len(loops[0].evidence.frame.regulated) < law.D.shape[1]:  # the peak does not see the other outputs' loops
        cost += _over(max(gains(loop.input_sensitivity).max() for loop in loops), 2) / 2
    if not math.isfinite(cost):
        return HOPELESS
    fine = goal.method == "direct" or (peak < 1.28 and creeping < 1)
    return Merit(cost, fine and risk < 0.15 and slow < 0.15 and not (missed or goal.hurry))


def search(
    judge: Callable[[Tuning], Merit], starts: Sequence[Tuning], dials: Sequence[int], budget: int
) -> tuple[Tuning, Merit]:
    """Try starts until one is promising, then turn one dial at a time while that helps, in ever smaller steps."""
    seen: dict[Tuning, Merit] = {}
    allowance = iter(progress(range(budget), "tuning"))
    best = starts[0]

    def improves(tuning: Tuning) -> bool:
        nonlocal best
        if tuning in seen or (seen and seen[best].enough) or next(allowance, None) is None:
            return False
        seen[tuning] = judge(tuning)
        if better := seen[tuning].cost < seen[best].cost - _WORTHWHILE:
            best = tuning
        return better

    def turned(dial: int, step: float) -> Tuning:
        value = round(min(max(best[dial] + step, _LOWEST[dial]), _HIGHEST[dial]), 6)
        return best._replace(**{Tuning._fields[dial]: value})

    for start in starts:
        if not seen or seen[best].cost > _PROMISING:
            improves(start)
    for steps in _STEPS:
        origin = None
        while origin != best and math.isfinite(seen[best].cost):
            origin = best
            for dial in dials:
                for step in (-steps[dial], steps[dial]):
                    if improves(turned(dial, step)):
                        while improves(turned(dial, step)):
                            pass
                        break
    return best, seen[best]
