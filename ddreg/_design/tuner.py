"""Tuning a family of laws that is made for one plant: its dials, and then its order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._assessment.evidence import Evidence
from .._assessment.guarantee import Guarantee
from .._numerics.modes import degree
from .._numerics.riccati import truncated
from .goal import Goal
from .observer import ObserverFamily
from .search import HOPELESS, Merit, merit, search
from .servo import Tuning
from .window import DirectFamily

_TRIALS = 60
_SLIGHT = 0.03
"""The cost that dropping states may add."""

_HURRIED = tuple(
    Tuning(control, pace, speed / 10) for speed in range(-3, 8) for control, pace in ((0, -3), (0, 0), (4, 0), (4, 4))
)
"""Where to look for the fastest loop. Settling in a few samples moves in jumps, which a local search does not cross."""


class Tuner:
    """Trials use the Riccati gain, which is the LMI's optimum when nothing is added to it."""

    def __init__(self, evidences: Sequence[Evidence], guarantees: Sequence[Guarantee], goal: Goal) -> None:
        self._evidences, self._guarantees, self._goal = evidences, guarantees, goal

    def _trial(self, family: ObserverFamily | DirectFamily, tuning: Tuning) -> Merit:
        try:
            law = family.law(tuning, family.plants(tuning)[0].K)
            return merit(law, self._evidences, self._guarantees, self._goal)
        except np.linalg.LinAlgError:
            return HOPELESS

    def tune(self, family: ObserverFamily | DirectFamily, known: Tuning | None) -> tuple[Tuning, Merit]:
        """Large problems get fewer trials, and so does a plant for which a tuning is `known` from another model."""
        goal, frame, starts, trials = self._goal, self._evidences[0].frame, family.starts, _TRIALS
        if goal.hurry:
            starts, trials = (*_HURRIED, *starts), 2 * _TRIALS
        elif not (goal.settling or goal.peak):
            states = family.states + degree(frame.modes) * len(frame.regulated)
            trials = int(np.clip(_TRIALS * 25 / states, 10 if states < 250 else 4, _TRIALS))
            if known:
                starts, trials = (known, starts[0]), trials // 2
        return search(lambda tuning: self._trial(family, tuning), starts, family.dials, trials)

    def smallest(self, family: ObserverFamily, tuning: Tuning, full: Merit) -> ObserverFamily:
        """Bisect for the fewest states of the model that do about as well as all of them."""
        ranked = family.balanced(tuning)
        best, low, high = family, 1, min(len(ranked.A) + 1, len(family.model.A))
        order = high - 1  # most models have no state to spare, and one trial shows it
        while low < high:
            smaller = family.on(truncated(ranked, order))
            if self._trial(smaller, tuning).cost <= full.cost + _SLIGHT:
                best, high = smaller, order
            elif order == high - 1 and order > 8 and best is family:
                high = order  # a cut through a pair of poles can fail where a deeper one succeeds
            else:
                low = order + 1
            order = (low + high) // 2
        return best
