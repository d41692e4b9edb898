"""Tuning a family of laws that is made for one plant: its parameters, and then its order."""

from __future__ import annotations

import numpy as np

from .._lti.modes import degree
from .._lti.riccati import truncated
from .arx_laws import DirectFamily
from .cost import HOPELESS, TuningCost, balanced, missed, tuning_cost, with_ceiling
from .figures import RMS
from .observer import ObserverFamily
from .problem import DesignProblem
from .servo import BOX, Parameters
from .trust_region import FINAL, ROUGH, THOROUGH, Point, Search

_TRIALS = 40
_THOROUGH_TRIALS = 400
"""The most laws tried for the usual balance, and for a limit or an objective. More trades run time for slight gains."""

_FULL_SEARCH_STATES = 25
"""Larger problems get fewer trials, in proportion."""

_FEWEST_TRIALS = 10
_LARGE_STATES = 120
_FEWEST_LARGE_TRIALS = 4
"""The floor under that number, the states from which a trial takes a noticeable time, and the floor past twice as many.
A large problem keeps the first law that is promising."""

_WORTH_REDUCING = 0.05
"""The model of a large problem is reduced only if it has this share of the states."""

_BANDWIDTH_STEP = 1.5
"""The steps in which the first search looks for the loop's time scale, a factor of 4."""

_MOST_DESCENTS = 3
"""The starts from which a search descends, if one is not enough. More would now and then find a better minimum."""

_REDUCTION_COST = 0.03
_STATE_COST = 0.004
"""The cost that a reduction may add in all, or else for each state that it drops. An objective allows a tenth."""

_SPEED, _DISTURBANCE = map(Parameters._fields.index, ("speed", "disturbance"))

Tunable = ObserverFamily | DirectFamily


def tune(family: Tunable, problem: DesignProblem, known: Point | None) -> tuple[Parameters, TuningCost]:
    """A limit that the usual balance meets changes nothing. A tuning `known` from another model is tried first."""
    demands = problem.demands
    point, usual = _balance(family, balanced(problem), known)
    found = _trial(family, problem, point) if demands.asked else usual
    if demands.objective or (found.figures and demands.limits and missed(found.figures, demands)):
        point = _optimum(family, with_ceiling(problem, usual), Parameters(*point), known)
        found = _trial(family, problem, point)
    return Parameters(*point), found


def _trial(family: Tunable, problem: DesignProblem, point: Point) -> TuningCost:
    """With the Riccati gain, which is the LMI's optimum when nothing is added to it."""
    tuning = Parameters(*point)
    try:
        return tuning_cost(family.law(tuning, family.problems(tuning)[0].K), problem)
    except np.linalg.LinAlgError:
        return HOPELESS


def _states(family: Tunable, problem: DesignProblem) -> int:
    scaling = problem.plants[0].scaling
    return family.states + degree(scaling.modes) * len(scaling.regulated)


def _search(family: Tunable, problem: DesignProblem, trials: int) -> Search:
    """With a budget of `trials` for a small problem, and less for a large one."""
    states = _states(family, problem)
    fewest = _FEWEST_TRIALS if states < 2 * _LARGE_STATES else _FEWEST_LARGE_TRIALS
    budget = int(np.clip(trials * _FULL_SEARCH_STATES / states, fewest * trials / _TRIALS, trials))
    return Search(lambda point: _trial(family, problem, point), BOX, problem.demands, budget)


def _further_starts(family: Tunable, here: Point) -> list[Point]:
    return [(*start, *here[len(start) :]) for start in family.further_starts]


def _balance(family: Tunable, problem: DesignProblem, known: Point | None) -> tuple[Point, TuningCost]:
    """One descent does for most plants. Where uncertainty sets the limit, the cost has several local minima."""
    search = _search(family, problem, _TRIALS // 2 if known else _TRIALS)
    search.frugal = _states(family, problem) >= _LARGE_STATES
    search.slide(search.start([known or family.starts[0]])[0], _SPEED, _BANDWIDTH_STEP)
    search.start(family.starts)
    search.descend(search.best[0], family.free, ROUGH)
    if not known and (search.best[1].held_back or not search.best[1].figures):
        for start in search.start(_further_starts(family, search.best[0]), every=True)[: _MOST_DESCENTS - 1]:
            search.descend(start, family.free, ROUGH)
    if not search.best[1].promising:
        search.descend(search.best[0], family.free, THOROUGH)
    return search.best


def _optimum(family: Tunable, problem: DesignProblem, usual: Parameters, known: Point | None) -> Point:
    """Descend from several starts, with every parameter that may help, and refine the best."""
    demands = problem.demands
    search = _search(family, problem, _THOROUGH_TRIALS)
    free = list(family.free)
    for start in search.start([usual, known or usual, *_further_starts(family, usual)], every=True)[:_MOST_DESCENTS]:
        search.descend(search.slide(start, _SPEED, 1), free, THOROUGH)
    here = search.best[0]
    best = Parameters(*search.best[0])
    if isinstance(family, ObserverFamily) and demands.objective is RMS:
        free = [*free, _DISTURBANCE]
        best = best._replace(disturbance=1.0)
        starts = [best._replace(control=control, filter=-6) for control in (best.control, -2, 0, 2)]
        here = search.descend(search.start([best, *starts], every=True)[0], free, THOROUGH)
    for start in dict.fromkeys([here, search.best[0]]):
        search.descend(start, free, FINAL)
    return search.best[0]


def smallest(family: ObserverFamily, problem: DesignProblem, tuning: Parameters, full: TuningCost) -> ObserverFamily:
    """Bisect for the fewest states of the model that do about as well as all of them."""
    if (states := _states(family, problem)) >= _LARGE_STATES and family.states < _WORTH_REDUCING * states:
        return family
    ranked = family.balanced(tuning)
    best = family
    low = 1
    high = min(len(ranked.A) + 1, len(family.model.A))
    scale = 0.1 if problem.demands.objective else 1
    added = 0.0
    order = high - 1  # most models have no state to spare, and one trial shows it
    while low < high:
        smaller = family.on(truncated(ranked, order))
        cost = (_trial(smaller, problem, tuning).cost - full.cost) / scale
        if cost <= max(_REDUCTION_COST, added + _STATE_COST * (high - order)):
            best, high, added = smaller, order, cost
        else:
            low = order + 1
        order = (low + high) // 2
    return best
