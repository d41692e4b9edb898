"""What moving tones add to the judging of a finished design on another record."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._assessment.scaled import ScaledEstimate
from .._assessment.verdict import Verdict
from .._base.checks import SampleTime
from .._blueprint import Blueprint
from .._identification.identify import Identification
from ..report import Report
from .record import prepared
from .verdict import BandVerdict, inner_verdict


class BandCheck(NamedTuple):
    design: Blueprint

    @classmethod
    def of(cls, design: Blueprint) -> BandCheck | None:
        return cls(design) if design.follower else None

    def prepare(self, identification: Identification) -> tuple[Identification, list[float]]:
        """The record without the moving tones, and the frequencies at which an estimate must be good for them."""
        assert self.design.follower
        (cleaned,), angles = prepared([identification], self.design.follower.band)
        return cleaned, angles

    def judge(self, plant: ScaledEstimate, dt: SampleTime, **origin: Any) -> tuple[Verdict, Report]:
        """The verdict on the ordinary law alone, and the report on the whole controller along its band."""
        assert self.design.follower
        units = plant.scaling.units
        law, canceller = self.design.law.rescaled(*units), self.design.follower.rescaled(*units)
        verdict = inner_verdict(law, plant, canceller.band)
        return verdict, BandVerdict(canceller, [verdict], self.design.modes, dt).report(**origin)
