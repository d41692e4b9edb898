"""What moving tones add to the judging of a design, on its own record or on another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._base.checks import SampleTime
from ..._blueprint import Blueprint
from ..._identify.evidence import Evidence
from ..._identify.plant_set import PlantSet
from ..._lti.modes import Mode
from ..._verdict.verdict import Verdict
from ...report import Report
from .canceller.data import Canceller
from .frozen import moving_part
from .learner.data import Learner
from .learner.verdict import LearnerVerdict
from .record import prepared
from .verdict import BandVerdict, inner_verdict


def report_along_band(
    part: Canceller | Learner, inner: Sequence[Verdict], fixed: Sequence[Mode], dt: SampleTime, **origin: Any
) -> Report:
    """For scaled signals. `inner` judges the ordinary law alone on each plant, and `fixed` are its modes."""
    if isinstance(part, Learner):
        return LearnerVerdict(part, inner, fixed, dt).report(**origin)
    return BandVerdict(part, inner, fixed, dt).report(**origin)


class BandCheck(NamedTuple):
    design: Blueprint
    part: Canceller | Learner

    @classmethod
    def of(cls, design: Blueprint) -> BandCheck | None:
        return cls(design, part) if (part := moving_part(design)) else None

    def prepare(self, evidence: Evidence) -> tuple[Evidence, list[float]]:
        """The record without the moving tones, and the frequencies at which an estimate must be good for them."""
        (cleaned,), angles = prepared([evidence], self.part.band)
        return cleaned, angles

    def judge(self, plant: PlantSet, dt: SampleTime, **origin: Any) -> tuple[Verdict, Report]:
        """The verdict on the ordinary law alone, and the report on the whole controller along its band."""
        law = self.design.law.rescaled(*plant.scaling.units)
        part = self.part.rescaled(*plant.scaling.units)
        verdict = inner_verdict(law, plant, part.band)
        return verdict, report_along_band(part, [verdict], self.design.modes, dt, **origin)
