"""Tuning a family of laws that is made for one plant: its parameters, and then its order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._assessment.guarantee import Guarantee
from .._assessment.scaled import ScaledEstimate
from .._numerics.modes import degree
from .._numerics.riccati import truncated
from .cost import HOPELESS, TuningCost, tuning_cost
from .demands import Demands
from .observer import ObserverFamily
from .search import search
from .servo import Parameters
from .window_laws import DirectFamily

_TRIALS = 60
"""The laws tried in one search. More would trade run time for slight gains."""

_FULL_SEARCH_STATES = 25
"""Larger problems get fewer trials, in proportion."""

_FEWEST_TRIALS, _LARGE_STATES, _FEWEST_LARGE_TRIALS = 10, 250, 4
"""The floor under that number, and the lower floor past so many states, where one trial takes a second."""

_REDUCTION_COST = 0.03
"""The cost that dropping states may add."""

_FASTEST_STARTS = tuple(
    Parameters(control, pace, speed / 10)
    for speed in range(-3, 8)
    for control, pace in ((0, -3), (0, 0), (4, 0), (4, 4))
)
"""Where to look for the fastest loop. Settling in a few samples moves in jumps, which a local search does not cross."""


class Tuner:
    """Trials use the Riccati gain, which is the LMI's optimum when nothing is added to it."""

    def __init__(self, plants: Sequence[ScaledEstimate], guarantees: Sequence[Guarantee], demands: Demands) -> None:
        self._plants, self._guarantees, self._demands = plants, guarantees, demands

    def _trial(self, family: ObserverFamily | DirectFamily, tuning: Parameters) -> TuningCost:
        try:
            law = family.law(tuning, family.problems(tuning)[0].K)
            return tuning_cost(law, self._plants, self._guarantees, self._demands)
        except np.linalg.LinAlgError:
            return HOPELESS

    def tune(self, family: ObserverFamily | DirectFamily, known: Parameters | None) -> tuple[Parameters, TuningCost]:
        """Large problems get fewer trials, and so does a plant for which a tuning is `known` from another model."""
        demands, scaling, starts, trials = self._demands, self._plants[0].scaling, family.starts, _TRIALS
        if demands.fastest:
            starts, trials = (*_FASTEST_STARTS, *starts), 2 * _TRIALS
        elif not (demands.settling or demands.peak):
            states = family.states + degree(scaling.modes) * len(scaling.regulated)
            fewest = _FEWEST_TRIALS if states < _LARGE_STATES else _FEWEST_LARGE_TRIALS
            trials = int(np.clip(_TRIALS * _FULL_SEARCH_STATES / states, fewest, _TRIALS))
            if known:
                starts, trials = (known, starts[0]), trials // 2
        return search(lambda tuning: self._trial(family, tuning), starts, family.free, trials)

    def smallest(self, family: ObserverFamily, tuning: Parameters, full: TuningCost) -> ObserverFamily:
        """Bisect for the fewest states of the model that do about as well as all of them."""
        ranked = family.balanced(tuning)
        best, low, high = family, 1, min(len(ranked.A) + 1, len(family.model.A))
        order = high - 1  # most models have no state to spare, and one trial shows it
        while low < high:
            smaller = family.on(truncated(ranked, order))
            if self._trial(smaller, tuning).cost <= full.cost + _REDUCTION_COST:
                best, high = smaller, order
            elif order == high - 1 and order > 8 and best is family:
                high = order  # a cut through a pair of poles can fail where a deeper one succeeds
            else:
                low = order + 1
            order = (low + high) // 2
        return best
