"""The figures on which a user may state a limit. Each knows how it is measured, reported and put into words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .._base import checks
from .._base.checks import SampleTime
from .._verdict import margins
from .._verdict.loop import SETTLED
from .._verdict.transients import peak_load_error
from ..demands import Demand, Loop
from ..errors import DataError
from ..report import Report
from .figures import LEAST, Figure, Trial

_RESERVE = 1.003
"""A limit is aimed at with this reserve, for the solver's tolerance and the finer sweep of the verdict."""

_SETTLED = 0.98 * SETTLED
"""A settling time is aimed at in this narrower band, since an error that lingers at the limit may pass it."""


@dataclass(frozen=True, eq=False)
class Limited(Figure):
    """Limits and values count in samples."""

    argument: str = ""
    """Its name in `RegulatorDesigner.design`."""
    reserve: float = _RESERVE

    def limit(self, stated: Any, dt: SampleTime) -> float:
        """From the value that the user stated."""
        return checks.positive(stated, self.argument)

    def achieved(self, trial: Trial) -> float:
        """The value that the limit is held against. Tuning goes by `measure`, which may be more cautious."""
        return self.measure(trial)

    def reported(self, report: Report) -> float:
        return float(getattr(report, self.name.replace(" ", "_")))

    def in_words(self, value: float, dt: SampleTime, *, exact: bool) -> str:
        """Unless the value is to stay `exact`, it is rounded to the side that can be reached."""
        return f"a {self.name} of {value if exact else rounded_up(value, 3):g}"


class _Peak(Limited):
    def limit(self, stated: Any, dt: SampleTime) -> float:
        if (peak := super().limit(stated, dt)) <= 1:
            raise DataError(
                f"max_sensitivity is a ratio, and no regulator keeps it at {peak:g}: what is rejected at one frequency "
                "is amplified at others. Ask for more than 1; 2 is 6 dB."
            )
        return peak


class _Settling(Limited):
    def limit(self, stated: Any, dt: SampleTime) -> float:
        return super().limit(stated, dt) / dt * (1 + 1e-12)

    def achieved(self, trial: Trial) -> float:
        return float(trial.loop.settling.max())

    def reported(self, report: Report) -> float:
        return report.settling_time / report.dt

    def in_words(self, value: float, dt: SampleTime, *, exact: bool) -> str:
        return f"settles in {value * dt if exact else rounded_up(value * dt, 4):g} {_unit(dt)}"


class _DelayMargin(Limited):
    """The figure is 1 / the margin, so that less is better."""

    def limit(self, stated: Any, dt: SampleTime) -> float:
        return dt / super().limit(stated, dt)

    def reported(self, report: Report) -> float:
        return 1 / max((report.delay_margin or 0) / report.dt, LEAST)

    def in_words(self, value: float, dt: SampleTime, *, exact: bool) -> str:
        return f"a delay margin of {dt / value if exact else -rounded_up(-dt / value, 3):g} {_unit(dt)}"


class _LoadError(Limited):
    def limit(self, stated: Any, dt: SampleTime) -> float:
        if not isinstance(stated, tuple | list) or len(stated) != 2:
            raise DataError(
                "max_load_error must be (load, error): the size of a load, and the error that it may cause."
            )
        load, error = (checks.positive(one, self.argument) for one in stated)
        return error / load

    def in_words(self, value: float, dt: SampleTime, *, exact: bool) -> str:
        return f"{super().in_words(value, dt, exact=exact)} for each unit of the load"


@dataclass(frozen=True, eq=False)
class OwnFigure(Limited):
    """That of a user's `Demand`, as a share of its limit."""

    unit: float = 1.0

    @classmethod
    def of(cls, demand: Demand, dt: SampleTime) -> OwnFigure:
        def measure(trial: Trial) -> float:
            loop = trial.loop
            units = [1 / unit for unit in loop.plant.scaling.units]
            shown = Loop(loop.plant.model.rescaled(*units), loop.law.rescaled(*units).system(), loop.angles, dt)
            return demand.measure(shown) / demand.limit

        return cls(demand.name, measure, unit=demand.limit)

    def in_words(self, value: float, dt: SampleTime, *, exact: bool) -> str:
        return f"{self.name} at {value * self.unit if exact else rounded_up(value * self.unit, 3):g}"


def _settling(trial: Trial) -> float:
    """Unless it is asked for, the coarser time grid of the transients will do."""
    asked = SETTLING in trial.asked
    return float(max(trial.loop.settling_to(_SETTLED).max() if asked else trial.transients.output.settling(), 1))


SETTLING = _Settling("settling time", _settling, argument="settling_time", reserve=1.0)
PEAK = _Peak("sensitivity peak", lambda trial: float(trial.loop.sensitivity.max()), 30.0, "max_sensitivity")
NOISE_GAIN = Limited("noise gain", lambda trial: margins.noise_gain(trial.loop), argument="max_noise_gain")
DELAY = _DelayMargin("delay margin", lambda trial: 1 / max(margins.delay(trial.loop), LEAST), argument="delay_margin")
LOAD_ERROR = _LoadError(
    "peak load error", lambda trial: peak_load_error(trial.loop, trial.transients), argument="max_load_error"
)


def _unit(dt: SampleTime) -> str:
    return "samples" if dt is True else "s"


def rounded_up(value: float, digits: int) -> float:
    if not 0 < abs(value) < math.inf:
        return value
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - digits + 1)
    return math.ceil(value / unit - 1e-9) * unit
