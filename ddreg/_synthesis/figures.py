"""The figures of a loop that tuning weighs against each other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from .._lti.systems import gains
from .._verdict import margins
from .._verdict.guarantee import Guarantee
from .._verdict.loop import SETTLED, ClosedLoop
from .._verdict.transients import transients
from ..demands import Loop
from .problem import DesignProblem

_LOAD_SHARE = 0.7
"""The exponent of the load's integrated error in `transient`; the output disturbance's has the rest. Less would let a
law that cancels a slow pole pass for fast. A PID is tuned for the load alone, as is the custom."""

_MODEL_GAP_SHARE = 0.5
"""The share of the gap between the model and the fit that counts as uncertainty. More keeps more states."""

_SETTLED = 0.98 * SETTLED
"""A stated settling time is aimed at with this reserve, since an error that lingers at the limit may pass it."""

_LEAST = 1e-12
_MOST = 1e12
"""Figures are kept within these, so that each has a finite logarithm."""


class Figures(NamedTuple):
    """Natural logarithms, of which less is better. Each is a number, or an array with an entry for each of many laws.

    Those that nothing asks for are 0.
    """

    peak: Any
    transient: Any
    """The integrated error as the exosystem's signals set in."""
    settling: Any
    noise: Any
    """The RMS of the inputs for `DesignProblem.noise_levels` on the sensors."""
    uncertainty: Any
    input_peak: Any
    """Of the sensitivity at the inputs, when some outputs are not regulated and `peak` does not see them."""
    noise_gain: Any
    delay: Any
    """Of 1 / the delay margin."""
    rms: Any
    """Of the steady error under the record's broadband disturbance."""
    detuned_peak: Any
    """If the plant's sharp resonances have moved."""
    proof: Any
    """The small-gain figure for the plants within a noise bound."""
    own: Any
    """The largest ratio of a figure of the user's own to its limit."""
    other_forms: Any = 0.0
    """For a PID, the sensitivity peak that its gains have in other blocks."""

    @classmethod
    def of(cls, loops: Sequence[ClosedLoop], problem: DesignProblem) -> Figures:
        """Each figure for the worst of some stable loops."""
        each = [_figures(loop, guarantee, problem) for loop, guarantee in zip_longest(loops, problem.guarantees)]
        worst = np.max(each, axis=0)
        return cls(*np.log(np.clip(np.where(np.isnan(worst), _MOST, worst), _LEAST, _MOST)).tolist())


def _figures(loop: ClosedLoop, guarantee: Guarantee | None, problem: DesignProblem) -> Figures:
    """Before the logarithm is taken."""
    regulated = loop.plant.scaling.regulated
    output, load = transients(loop)
    demands = problem.demands
    weights = demands.output_weights[regulated]

    share = _LOAD_SHARE if demands.structure == "full" else 1.0

    def asked(name: str) -> bool:
        return demands.minimize == name or getattr(demands, name, None) is not None

    return Figures(
        peak=loop.sensitivity.max(),
        transient=load.integral(weights) ** share * output.integral(weights) ** (1 - share),
        settling=max(loop.settling_to(_SETTLED).max() if asked("settling") else output.settling(), 1),
        noise=loop.rms(loop.effort * problem.noise_levels, demands.input_weights),
        uncertainty=max(loop.uncertainty.max(), _MODEL_GAP_SHARE * loop.gap.max()),
        input_peak=gains(loop.input_sensitivity).max() if len(regulated) < len(demands.output_weights) else 1,
        noise_gain=margins.noise_gain(loop) if asked("noise_gain") else 1,
        delay=1 / max(margins.delay(loop), _LEAST) if asked("delay") else 1,
        rms=loop.rms(loop.steady_error[:, regulated], weights) if asked("rms") else 1,
        detuned_peak=loop.detuned_peak(),
        proof=loop.spread(guarantee.fit, guarantee.spectrum(loop.z)).max() if guarantee else 1,
        own=own_ratio(loop, problem) if asked("own") else 1,
        other_forms=1,
    )


def own_figures(loop: ClosedLoop, problem: DesignProblem) -> list[float]:
    """Those of the user's own demands, for a stable loop."""
    units = [1 / unit for unit in loop.plant.scaling.units]
    plant = loop.plant.model.rescaled(*units)
    controller = loop.law.rescaled(*units).system()
    shown = Loop(plant, controller, loop.angles, problem.specification.dt)
    return [demand.measure(shown) for demand in problem.demands.user_demands]


def own_ratio(loop: ClosedLoop, problem: DesignProblem) -> float:
    limits = [demand.limit for demand in problem.demands.user_demands]
    return float(np.divide(own_figures(loop, problem), limits).max())
