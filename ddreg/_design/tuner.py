"""Tuning a family of laws that is made for one plant: its parameters, and then its order."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._assessment.guarantee import Guarantee
from .._assessment.scaled import ScaledEstimate
from .._numerics.modes import degree
from .._numerics.riccati import truncated
from .cost import HOPELESS, TuningCost, missed, tuning_cost
from .demands import Demands
from .observer import ObserverFamily
from .search import Search
from .servo import Parameters
from .window_laws import DirectFamily

_TRIALS, _THOROUGH_TRIALS = 40, 400
"""The most laws tried for the usual balance, and for a limit or an objective. More trades run time for slight gains."""

_FULL_SEARCH_STATES = 25
"""Larger problems get fewer trials, in proportion."""

_FEWEST_TRIALS, _LARGE_STATES, _FEWEST_LARGE_TRIALS = 10, 120, 4
"""The floor under that number, the states from which a trial takes a noticeable time, and the floor past twice as many.
A large problem keeps the first law that is promising."""

_WORTH_REDUCING = 0.05
"""The model of a large problem is reduced only if it has this share of the states."""

USUAL_PRECISION, _THOROUGH, _FINAL = (0.02, 0.3), (0.005, 0.1), (0.0005, 0.01)
"""The least gain in cost that is worth a trial, and the finest step. Less trades run time for slight gains."""

_PACE_STEP = 1.5
"""The steps in which the first search looks for the loop's time scale, a factor of 4."""

_VALLEYS = 3
"""The starts from which a thorough search descends. More would find a better valley now and then."""

_NEAR_MISS = 0.3, 0.7
"""An uncertainty in this range is about to cost a law its trust, so other starts are tried. Wider takes longer."""

_REDUCTION_COST = 0.03
"""The cost that dropping states may add. An objective allows a tenth of it."""

_SPEED, _DAMPING, _DISTURBANCE = map(Parameters._fields.index, ("speed", "damping", "disturbance"))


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

    def _states(self, family: ObserverFamily | DirectFamily) -> int:
        scaling = self._plants[0].scaling
        return family.states + degree(scaling.modes) * len(scaling.regulated)

    def _search(self, family: ObserverFamily | DirectFamily, trials: int) -> Search:
        """With a budget of `trials` for a small problem, and less for a large one."""
        states = self._states(family)
        fewest = _FEWEST_TRIALS if states < 2 * _LARGE_STATES else _FEWEST_LARGE_TRIALS
        budget = int(np.clip(trials * _FULL_SEARCH_STATES / states, fewest * trials / _TRIALS, trials))
        return Search(lambda tuning: self._trial(family, tuning), self._demands, budget)

    def tune(self, family: ObserverFamily | DirectFamily, known: Parameters | None) -> tuple[Parameters, TuningCost]:
        """A limit that the usual balance meets changes nothing. A tuning `known` from another model is tried first."""
        demands = self._demands
        usual = Tuner(self._plants, self._guarantees, demands.unlimited()._replace(minimize=None))
        tuning, found = usual._balance(family, known)
        if demands.limited or demands.minimize:
            found = self._trial(family, tuning)
        if (
            demands.minimize
            or demands.weighted
            or (found.figures and demands.limited and missed(found.figures, demands))
        ):
            return self._optimum(family, tuning, known)
        return tuning, found

    def _balance(
        self, family: ObserverFamily | DirectFamily, known: Parameters | None
    ) -> tuple[Parameters, TuningCost]:
        search = self._search(family, _TRIALS // 2 if known else _TRIALS)
        search.frugal = self._states(family) >= _LARGE_STATES
        first = search.start([known or family.starts[0]])[0]
        search.slide(first, _SPEED, _PACE_STEP)
        search.start(family.starts)
        search.descend(search.best[0], family.free, *USUAL_PRECISION)
        best, found = search.best
        if (
            known
            or search.frugal
            or not found.figures
            or not _NEAR_MISS[0] < math.exp(found.figures.uncertainty) < _NEAR_MISS[1]
        ):
            return best, found
        search = self._search(family, 2 * _TRIALS)
        for start in search.start([best, *(one._replace(speed=best.speed - 0.3) for one in family.starts)], every=True)[
            :_VALLEYS
        ]:
            search.descend(start, family.free, *USUAL_PRECISION)
        return search.best

    def _optimum(
        self, family: ObserverFamily | DirectFamily, usual: Parameters, known: Parameters | None
    ) -> tuple[Parameters, TuningCost]:
        """Descend from several starts, with every parameter that may help, and refine the best."""
        demands, search, free = self._demands, self._search(family, _THOROUGH_TRIALS), list(family.free)
        starts = [usual, known or usual, *(start._replace(speed=usual.speed) for start in self._starts(family))]
        if demands.settling or demands.minimize == "settling":
            starts += self._fast_starts(family, usual)
        for start in search.start(starts, every=True)[:_VALLEYS]:
            search.descend(search.slide(start, _SPEED, 1), free, *_THOROUGH)
        here = search.best[0]
        if isinstance(family, ObserverFamily) and demands.minimize == "rms":
            free, here = [*free, _DISTURBANCE], here._replace(disturbance=1.0)
            starts = [here._replace(control=control, filter=-6) for control in (here.control, -2, 0, 2)]
            here = search.descend(search.start([here, *starts], every=True)[0], free, *_THOROUGH)
        elif demands.minimize:
            free, here = [*free, _DAMPING], search.start([here._replace(damping=-1.0)])[0]
            here = search.descend(here, free, *_THOROUGH)
        for start in dict.fromkeys([here, search.best[0]]):
            search.descend(start, free, *_FINAL)
        return search.best

    @staticmethod
    def _starts(family: ObserverFamily | DirectFamily) -> list[Parameters]:
        pairs = (
            [(0, 0), (2, -2), (-2, 2), (2, 2), (-3, -3)] if isinstance(family, ObserverFamily) else [(0, 0), (-3, 0)]
        )
        return [Parameters(control, pace, 0) for control, pace in pairs]

    def _fast_starts(self, family: ObserverFamily | DirectFamily, usual: Parameters) -> list[Parameters]:
        """Around the rate that the settling time needs. A short one moves in jumps, which no descent crosses."""
        demands = self._demands
        rates = 3.5 / demands.settling * np.array([0.7, 1, 1.4]) if demands.settling else np.geomspace(0.15, 1.5, 11)
        pairs = dict.fromkeys([usual[:2], (0, -3), (0, 0), (4, 0), (4, 4)])
        return [Parameters(*pair, math.log10(min(rate, 1.5) / demands.rate)) for rate in rates for pair in pairs]

    def smallest(self, family: ObserverFamily, tuning: Parameters, full: TuningCost) -> ObserverFamily:
        """Bisect for the fewest states of the model that do about as well as all of them."""
        if (states := self._states(family)) >= _LARGE_STATES and family.states < _WORTH_REDUCING * states:
            return family
        ranked = family.balanced(tuning)
        best, low, high = family, 1, min(len(ranked.A) + 1, len(family.model.A))
        allowance = _REDUCTION_COST / (10 if self._demands.minimize else 1)
        order = high - 1  # most models have no state to spare, and one trial shows it
        while low < high:
            smaller = family.on(truncated(ranked, order))
            if self._trial(smaller, tuning).cost <= full.cost + allowance:
                best, high = smaller, order
            elif order == high - 1 and order > 8 and best is family:
                high = order  # a cut through a pair of poles can fail where a deeper one succeeds
            else:
                low = order + 1
            order = (low + high) // 2
        return best
