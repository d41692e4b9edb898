"""When tuning misses a demand: go to the extreme, which either meets it after all or shows what can be reached."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence

from .._lti.stability import is_stable
from .._verdict import reporting
from .._verdict.zeros import can_be_regulated
from ..errors import DdregError, InfeasibleError, SolverError
from .candidate import Candidate, Source, best_of
from .demands import Demands
from .limits import PEAK, SETTLING, Limited, rounded_up
from .problem import DesignProblem

_HALVINGS = 6
"""How often a decay rate that cannot be reached is halved, in search of one that can. Each costs a design."""


def _extreme_demands(demands: Demands, missed: Candidate | None) -> Iterator[Demands]:
    """For each limit, the demands that go as far as can be in its direction, within the other limits.

    They do not depend on that limit's value, so asking for their result is sure to succeed. A limit that the candidate
    `missed` comes first. If no one limit is to blame, each is then tried with no other.
    """
    stated = list(demands.limits)
    if missed is not None:
        stated.sort(key=lambda one: missed.meets(demands.unlimited().with_limit(one, demands.limits[one])))
    for figure in stated:
        yield demands.with_limit(figure, None)._replace(objective=figure)
    if len(stated) > 1:
        yield demands.unlimited()._replace(objective=stated[0])
    for halving in range(1, _HALVINGS + 1) if demands.radius < 1 else ():
        yield demands._replace(radius=demands.radius ** (0.5**halving))


def extremes(source: Source, missed: Candidate | None) -> Iterator[Candidate]:
    """A candidate for each extreme, until one meets the demands. That one is a candidate of the problem itself."""
    problem = source.problem
    offered = False
    for extreme in () if source.solver_failure else _extreme_demands(problem.demands, missed):
        if offered and not (extreme.limits and extreme.radius == problem.demands.radius):
            return  # the remaining extremes give up a demand, so they could only name another offer
        with contextlib.suppress(DdregError):
            far = type(source)(problem._replace(demands=extreme))
            if (found := best_of(next(far.batches(), []))) is None:
                continue
            goal = f"the best {extreme.objective.name}" if extreme.objective else "a slower decay"
            found.name += f", tuned for {goal}"
            if found.meets(problem.demands):  # it may go much further than was asked, so tune back from it
                yield from next(type(source)(problem, far.tuned).batches(), [])
                yield dataclasses.replace(found, problem=found.problem._replace(demands=problem.demands))
                return
            offered = offered or found.meets(extreme)
            yield found


def refusal(source: Source, missed: Candidate | None, pushed: Sequence[Candidate]) -> DdregError:
    """The error that says why no candidate meets the demands. `pushed` are the candidates of the extremes."""
    if source.solver_failure:
        return source.solver_failure
    problem = source.problem
    offer = next((one for one in pushed if not one.shortcomings.misses_a_demand), None)
    closest, kept = (offer, offer.problem.demands) if offer else (missed, problem.demands.unlimited())
    if closest and any(verdict.loop.unsafe_family for verdict in closest.verdicts):
        reasons, notes = reporting.findings(closest.verdicts)
        said = [*reasons, *(one for one in notes if one.code == "next_test")]
        return InfeasibleError(" ".join(["The record is too thin for what was asked.", *map(str, said)]))
    if closest is None or not is_stable(closest.radius) or not (problem.demands.noise_bound is None or closest.proved):
        return _infeasible(problem)
    doubt = ", and the record does not vouch for it" if closest.shortcomings.fails_a_check else ""
    return InfeasibleError(
        f"No controller was found that does what was asked. The closest that tuning can reach "
        f"{_figures(closest, kept, problem)}{doubt}. Ask for no more than that."
    )


def _figures(closest: Candidate, kept: Demands, problem: DesignProblem) -> str:
    """Those that were limited, each rounded to the side that can be reached.

    A limit that `closest` has `kept` is repeated as it was stated, since a tighter one would lead the search elsewhere.
    """
    demands = problem.demands
    dt = problem.specification.dt

    def in_words(figure: Limited) -> str:
        return figure.in_words(kept.limits.get(figure) or closest.achieved(figure), dt, exact=figure in kept.limits)

    figures = [in_words(one) for one in dict.fromkeys([PEAK, *demands.limits]) if one is not SETTLING]
    if demands.radius < 1:
        figures.append(f"a decay rate of {-rounded_up(math.log(closest.radius) / dt, 2):g}")
    return f"{in_words(SETTLING)} with {' and '.join(figures)}"


def _infeasible(problem: DesignProblem) -> DdregError:
    """The error for a problem with no stable candidate at all."""
    if problem.demands.synthesis:
        return InfeasibleError(
            "No controller from your synthesis stabilises the fitted plant. Check its sign: u = C(y)."
        )
    if (structure := problem.demands.structure) != "full":
        plants = "plants" if len(problem.plants) > 1 else "plant"
        rate = " at this decay rate" if problem.demands.radius < 1 else ""
        return InfeasibleError(
            f"No {structure.upper()} was found that stabilises the {plants}{rate}. Leave the structure out, for the "
            "full design."
        )
    demands = {
        "stabilises every operating point": len(problem.plants) > 1,
        f"stabilises every plant of lag {problem.lag} within noise_bound": bool(problem.guarantees),
        "reaches the decay rate": problem.demands.radius < 1,
        "meets the subclass's constraints": problem.solver.extended,
    }
    if not (asked := " and ".join(text for text, made in demands.items() if made)):
        if can_be_regulated(problem.plants[0]):
            return SolverError(
                "The plant that fits the record can be regulated, but rounding errors defeated every design that was "
                "tried. Name fewer frequencies or a lower degree, make the weights less extreme, or ask for a "
                "settling_time nearer to the plant's own."
            )
        return InfeasibleError(
            "No controller stabilises the plant that fits the record: it has an unstable mode that the inputs do "
            "not reach, or a zero at a regulated frequency. Check the choice of channels and frequencies."
        )
    remedy = "Excite harder, tighten the bound, or ask for less" if problem.guarantees else "Ask for less"
    return InfeasibleError(f"The LMI has no solution: no controller was found that {asked}. {remedy}.")
