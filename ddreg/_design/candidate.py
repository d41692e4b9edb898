"""A finished law with its verdicts, to be held against others."""

from __future__ import annotations

from typing import NamedTuple

from .._assessment import margins
from .._assessment.verdict import Verdict
from .._numerics.law import Law
from .cost import cost_of
from .demands import Demands


class Candidate(NamedTuple):
    """Its figures are those of the worst operating point."""

    law: Law
    solver: str
    lag: int
    verdicts: list[Verdict]
    proved: bool
    """Whether it stabilises every plant of this lag within the noise bound."""

    @property
    def radius(self) -> float:
        return max(verdict.loop.radius for verdict in self.verdicts)

    @property
    def peak(self) -> float:
        return max(float(verdict.loop.sensitivity.max()) for verdict in self.verdicts)

    @property
    def settling(self) -> float:
        return max(float(verdict.loop.settling.max()) for verdict in self.verdicts)

    @property
    def noise_gain(self) -> float:
        return max(margins.noise_gain(verdict.loop) for verdict in self.verdicts)

    @property
    def delay(self) -> float:
        return min(margins.delay(verdict.loop) for verdict in self.verdicts)

    @property
    def passed(self) -> bool:
        return not any(verdict.reasons for verdict in self.verdicts)

    def meets(self, demands: Demands) -> bool:
        """Whether it does all that was asked. A plain design that is not stable is left to the verdict."""
        demanding = len(self.verdicts) > 1 or demands.radius < 1 or demands.limited
        return (
            (self.proved or demands.noise_bound is None)
            and (not demanding or self.radius < demands.radius)
            and (demands.peak is None or self.peak <= demands.peak)
            and (demands.settling is None or self.settling <= demands.settling)
            and (demands.noise_gain is None or self.noise_gain <= demands.noise_gain)
            and (demands.delay is None or self.delay >= demands.delay)
        )

    def faults(self, demands: Demands) -> tuple[bool, bool, bool]:
        """What speaks against it, the gravest first."""
        return not self.meets(demands), not self.passed, not all(verdict.stable for verdict in self.verdicts)

    def rank(self, demands: Demands) -> tuple[tuple[bool, ...], float]:
        """Lower is better."""
        return self.faults(demands), cost_of([verdict.loop for verdict in self.verdicts], [], demands).cost
