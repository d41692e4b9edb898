"""The figures of a loop that tuning weighs against each other. Of each, less is better."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._lti.systems import gains
from .._verdict.guarantee import Guarantee
from .._verdict.loop import ClosedLoop
from .._verdict.transients import Transients, transients

_MODEL_GAP_SHARE = 0.5
"""The share of the gap between the model and the fit that counts as uncertainty. More keeps more states."""

LEAST = 1e-12
_MOST = 1e12
"""Figures are kept within these, so that each has a finite logarithm."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A stable loop, with the weights under which it is rated."""

    loop: ClosedLoop
    input_weights: np.ndarray
    output_weights: np.ndarray
    noise_levels: np.ndarray
    load_share: float
    """The exponent of the load's integrated error in `TRANSIENT`. The output disturbance's has the rest."""
    asked: Collection[Figure]
    """The figures that are limited or minimised."""
    guarantee: Guarantee | None

    @cached_property
    def transients(self) -> Transients:
        return transients(self.loop)

    @property
    def regulated_weights(self) -> np.ndarray:
        return np.asarray(self.output_weights[self.loop.plant.scaling.regulated])


@dataclass(frozen=True, eq=False)
class Figure:
    name: str
    measure: Callable[[Trial], float]
    weight: float = 10.0
    """Its weight in the cost when it is the figure to minimise."""


Figures = dict[Figure, Any]
"""The natural logarithm of each: a number, or an array with an entry for each of many laws."""


def worst(figures: Sequence[Figure], trials: Sequence[Trial]) -> Figures:
    largest = np.max([[figure.measure(trial) for figure in figures] for trial in trials], axis=0)
    finite = np.clip(np.where(np.isnan(largest), _MOST, largest), LEAST, _MOST)
    return dict(zip(figures, np.log(finite).tolist(), strict=True))


def _transient(trial: Trial) -> float:
    """The integrated error as the exosystem's signals set in."""
    output, load = (one.integral(trial.regulated_weights) for one in trial.transients)
    return float(load**trial.load_share * output ** (1 - trial.load_share))


def _steady_error(trial: Trial) -> float:
    """Under the record's broadband disturbance."""
    loop = trial.loop
    return loop.rms(loop.steady_error[:, loop.plant.scaling.regulated], trial.regulated_weights)


def _actuator_noise(trial: Trial) -> float:
    return trial.loop.rms(trial.loop.effort * trial.noise_levels, trial.input_weights)


def _uncertainty(trial: Trial) -> float:
    return float(max(trial.loop.uncertainty.max(), _MODEL_GAP_SHARE * trial.loop.gap.max()))


def _input_peak(trial: Trial) -> float:
    """Of the sensitivity at the inputs, when some outputs are not regulated and the usual peak does not see them."""
    unseen = len(trial.regulated_weights) < len(trial.output_weights)
    return float(gains(trial.loop.input_sensitivity).max()) if unseen else 1.0


def _small_gain(trial: Trial) -> float:
    """Below 1 it proves that the loop is stable on all plants within the noise bound."""
    assert trial.guarantee
    return float(trial.loop.spread(trial.guarantee.fit, trial.guarantee.spectrum(trial.loop.z)).max())


TRANSIENT = Figure("transient", _transient, weight=1.0)
RMS = Figure("rms", _steady_error, weight=3.0)
OBJECTIVES = {one.name: one for one in (TRANSIENT, RMS)}
"""Those that a user may ask to minimise. Their weights are low enough to stop at a high uncertainty."""

NOISE = Figure("noise on the actuators", _actuator_noise)
UNCERTAINTY = Figure("uncertainty", _uncertainty)
INPUT_PEAK = Figure("peak at the inputs", _input_peak)
DETUNED_PEAK = Figure("peak once the sharp resonances have moved", lambda trial: trial.loop.detuned_peak())
PROOF = Figure("small gain", _small_gain)
OTHER_FORMS = Figure("peak of a PID's gains in other blocks", lambda trial: 1.0)
"""It depends on the gains and not on the law, so the PID's tuning fills it in."""
