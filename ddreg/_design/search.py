"""The search over the tuning parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from .._base.progress import progress
from .cost import TuningCost
from .servo import Parameters

_LOWEST, _HIGHEST = Parameters(-12, -14, -2.1), Parameters(6, 6, 1.5)
"""The range of each parameter. Past it the Riccati equations lose their accuracy."""

_STEPS = (Parameters(2, 2, 0.3), Parameters(1, 1, 0.15))
"""The coarse steps, then the fine ones. Finer steps would trade run time for slight gains."""

_WORTHWHILE = 0.01
"""The least fall in the cost that counts as a gain. Less would chase rounding along flat valleys."""

_PROMISING = 0.3
"""A start that costs less is refined at once. Lower would try more starts, and find a better valley now and then."""


def search(
    judge: Callable[[Parameters], TuningCost], starts: Sequence[Parameters], free: Sequence[int], budget: int
) -> tuple[Parameters, TuningCost]:
    """Try starts until one is promising, then move one `free` parameter at a time while that helps.

    Returns the best parameters and their cost, after at most `budget` calls of `judge`.
    """
    seen: dict[Parameters, TuningCost] = {}
    allowance = iter(progress(range(budget), "tuning"))
    best = starts[0]

    def improves(tuning: Parameters) -> bool:
        nonlocal best
        if tuning in seen or (seen and seen[best].enough) or next(allowance, None) is None:
            return False
        seen[tuning] = judge(tuning)
        if better := seen[tuning].cost < seen[best].cost - _WORTHWHILE:
            best = tuning
        return better

    def moved(index: int, step: float) -> Parameters:
        value = round(min(max(best[index] + step, _LOWEST[index]), _HIGHEST[index]), 6)
        return best._replace(**{Parameters._fields[index]: value})

    for start in starts:
        if not seen or seen[best].cost > _PROMISING:
            improves(start)
    for steps in _STEPS:
        origin = None
        while origin != best and math.isfinite(seen[best].cost):
            origin = best
            for index in free:
                for step in (-steps[index], steps[index]):
                    if improves(moved(index, step)):
                        while improves(moved(index, step)):
                            pass
                        break
    return best, seen[best]
