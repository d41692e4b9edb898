"""The tuning cost: what makes one stable law better than another.

One unit of cost is a factor of e in the sensitivity peak. Every weight below is in that unit, for a factor of e in the
figure that it concerns. So the cost has no time scale of its own: a loop gets faster until its peak, the noise on its
actuators or the record's uncertainty grows by more than its error shrinks.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._lti.law import Law
from .._lti.stability import is_stable
from .._verdict.loop import ClosedLoop
from .demands import HIGH_PEAK, Demands
from .figures import DETUNED_PEAK, INPUT_PEAK, NOISE, OTHER_FORMS, PROOF, TRANSIENT, UNCERTAINTY, Figures, worst
from .limits import PEAK, SETTLING
from .problem import DesignProblem

_FREE_PEAK = 1.2
_FREE_PID_PEAK = 1.4
"""A sensitivity peak up to this costs nothing. A lower value would buy margin with speed. A PID pays far more speed for
it, so it gets the peak that tuning rules aim at."""

_USUAL_PEAK = 1.5
_USUAL_PEAK_WEIGHT = 1.0
"""Past this peak, which is what tuning rules for PIDs call robust, the weight rises by so much."""

_HIGH_PEAK_WEIGHT = 2.0
_CEILING_WEIGHT = 20
"""Past `HIGH_PEAK` the weight rises by the first. The second stops an objective at `Demands.ceiling`, and yields only
to a stated limit."""

_FREE_INPUT_PEAK = 2.0
_INPUT_PEAK_WEIGHT = 0.5
"""The same for the sensitivity at the inputs."""

_DETUNED_WEIGHT = 0.8
"""For the rise of the peak when a sharp resonance moves. It trades damping that resonance against leaving it alone."""

_DETUNED_ROOM = 1.5
"""Past a high peak, or past this multiple of a stated one, that weight counts again, and also beside an objective."""

_TRANSIENT_WEIGHT = 0.3
"""For the integrated error. It trades speed against margin and noise."""

_NOISE_WEIGHT = 0.4
"""For the noise on the actuators, once it is large. A quiet loop pays a share of this, in proportion to its noise."""

_SLOW_WEIGHT = 0.6
"""For a settling time past `Demands.patience`. It trades speed against margin and noise."""

_UNCERTAINTY_WEIGHT = 1.5
"""For the uncertainty itself, and not its logarithm. It slows the loop down after a poor record."""

_HIGH_UNCERTAINTY = 0.22
_HIGH_UNCERTAINTY_WEIGHT = 3
"""Past this uncertainty the verdict's limit is near, so trust is bought at this rate with speed and margin."""

_HELD_BACK = 0.8
"""A tuning that ends within this share of that uncertainty was stopped by it."""

_TIE_SHARE = 0.05
"""The share of the usual weights that remains beside an objective. It only settles what the objective leaves open."""

_MISS_WEIGHT = 60
"""For missing a limit that the user stated. It outweighs everything else."""

_ENDLESS = 2e6
_ENDLESS_WEIGHT = 40
"""The verdict refuses a loop that settles much later than this, so no objective may be bought with more samples."""

_PROOF_LEVEL = 0.95
_PROOF_SHARE = 0.25
"""Under a noise bound the small-gain figure must stay below 1. Passing this level counts as such a share of a miss."""

_PROMISING_PEAK = 1.6
"""A start with a lower peak is refined at once. Less would try more starts, and now and then find a better minimum."""

_OTHER_FORMS_PEAK = 1.9
_OTHER_FORMS_RISE = 1.3
"""In another block a PID's gains may have this peak, or this multiple of their own. More counts as a missed limit."""

_ALWAYS = (PEAK, TRANSIENT, SETTLING, NOISE, UNCERTAINTY, INPUT_PEAK, DETUNED_PEAK)
"""The figures that every cost needs."""

UNSTABLE = 1e4
"""The least cost of a loop that is not stable."""


class TuningCost(NamedTuple):
    cost: float
    """Lower is better."""
    figures: Figures | None = None
    """What it was worked out from, if the loop is stable."""
    promising: bool = False
    """Whether the law is good enough for a search to start from."""

    @property
    def held_back(self) -> bool:
        """Whether the record's uncertainty is what keeps the loop from being faster."""
        return self.figures is not None and self.figures[UNCERTAINTY] > math.log(_HELD_BACK * _HIGH_UNCERTAINTY)


HOPELESS = TuningCost(math.inf)


def _excess(logarithm: Any, limit: float | None) -> Any:
    """How far a figure is past `limit`, as a logarithm, and zero within it."""
    return 0.0 if limit is None else np.maximum(logarithm - math.log(limit), 0)


def other_forms_excess(peak: Any, other_forms: Any) -> Any:
    """How far a PID's peak in other blocks is past what it may be. Both peaks and the result are logarithms."""
    return np.maximum(other_forms - np.maximum(peak + math.log(_OTHER_FORMS_RISE), math.log(_OTHER_FORMS_PEAK)), 0)


def missed(figures: Figures, demands: Demands) -> Any:
    """How far the stated limits are missed, in sum."""
    return (
        sum(_excess(figures[figure], limit / figure.reserve) for figure, limit in demands.limits.items())
        + other_forms_excess(figures[PEAK], figures.get(OTHER_FORMS, 0.0))
        + _PROOF_SHARE * _excess(figures.get(PROOF, -math.inf), _PROOF_LEVEL)
    )


def weigh(figures: Figures, demands: Demands) -> Any:
    """The cost of one law's figures, or an array for those of many."""
    balance = (
        _excess(figures[PEAK], _FREE_PEAK if demands.structure == "full" else _FREE_PID_PEAK)
        + _USUAL_PEAK_WEIGHT * _excess(figures[PEAK], _USUAL_PEAK)
        + _DETUNED_WEIGHT * np.maximum(figures[DETUNED_PEAK] - np.maximum(figures[PEAK], math.log(_FREE_PEAK)), 0)
        + _TRANSIENT_WEIGHT * figures[TRANSIENT]
        + _NOISE_WEIGHT * np.logaddexp(0, figures[NOISE])
        + _SLOW_WEIGHT * _excess(figures[SETTLING], max(demands.patience, demands.limits.get(SETTLING, 0)))
        + _UNCERTAINTY_WEIGHT * np.exp(np.minimum(figures[UNCERTAINTY], 0))
    )
    guards = _HIGH_UNCERTAINTY_WEIGHT * _excess(figures[UNCERTAINTY], _HIGH_UNCERTAINTY)
    guards = guards + _INPUT_PEAK_WEIGHT * _excess(figures[INPUT_PEAK], _FREE_INPUT_PEAK)
    room = np.maximum(np.log(max(HIGH_PEAK, _DETUNED_ROOM * (demands.peak or 0))), figures[PEAK])
    guards = guards + _DETUNED_WEIGHT * np.maximum(figures[DETUNED_PEAK] - room, 0)
    guards = guards + _ENDLESS_WEIGHT * _excess(figures[SETTLING], _ENDLESS)
    if demands.has_own_objective and demands.peak is None:
        guards = guards + _CEILING_WEIGHT * _excess(figures[PEAK], demands.ceiling / PEAK.reserve)
    elif demands.objective is None or demands.peak is None:
        guards = guards + _HIGH_PEAK_WEIGHT * _excess(figures[PEAK], HIGH_PEAK)
    if demands.objective is not None:
        balance = _TIE_SHARE * balance + demands.objective.weight * figures[demands.objective]
    miss = missed(figures, demands)
    return balance + guards + _MISS_WEIGHT * miss + (miss > 0)


def cost_of(loops: Sequence[ClosedLoop], problem: DesignProblem) -> TuningCost:
    """For the worst of one law's loops. Without guarantees in `problem` the proof under a noise bound is left out."""
    demands = problem.demands
    radius = max(loop.radius for loop in loops)
    if not is_stable(radius / demands.radius):
        return TuningCost(UNSTABLE + math.log(max(radius / demands.radius, 1)))
    needed = [*_ALWAYS, *demands.asked, *([PROOF] if problem.guarantees else [])]
    figures = worst(list(dict.fromkeys(needed)), problem.trials(loops))
    safe = max(figures[PEAK], figures[DETUNED_PEAK]) < math.log(_PROMISING_PEAK)
    sound = figures[UNCERTAINTY] < math.log(_HIGH_UNCERTAINTY) and figures[SETTLING] < math.log(2 * demands.patience)
    return TuningCost(float(weigh(figures, demands)), figures, safe and sound and not missed(figures, demands))


def balanced(problem: DesignProblem) -> DesignProblem:
    """With no limit and no objective."""
    return problem._replace(demands=problem.demands.unlimited()._replace(objective=None))


def with_ceiling(problem: DesignProblem, usual: TuningCost) -> DesignProblem:
    """A plant on which even the `usual` balance has a high peak may keep that peak under an objective."""
    ceiling = max(HIGH_PEAK, math.exp(usual.figures[PEAK]) if usual.figures else 0)
    return problem._replace(demands=problem.demands._replace(ceiling=ceiling))


def tuning_cost(law: Law, problem: DesignProblem) -> TuningCost:
    return cost_of([ClosedLoop(law, plant) for plant in problem.plants], problem)
