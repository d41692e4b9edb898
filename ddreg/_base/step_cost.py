"""The cost of a controller's step, as a report holds it."""

from __future__ import annotations

from dataclasses import dataclass

from .checks import SampleTime


@dataclass(frozen=True)
class StepCost:
    """The operations on real numbers of the longest step, and the memory in bytes. Flash is an estimate."""

    multiplications: int
    additions: int
    divisions: int
    comparisons: int
    ram: int
    flash: int
    precision: str

    def rows(self, dt: SampleTime = True) -> list[tuple[str, str]]:
        counts = f"{self.multiplications} multiplications, {self.additions} additions, {self.divisions} divisions"
        memory = f"at most {self.ram} bytes for each state, and about {self.flash} bytes of flash on a Cortex-M4F"
        return [
            ("cost of a step", f"at most {counts} and {self.comparisons} comparisons"),
            ("memory", f"in {self.precision}, {memory}"),
        ]
