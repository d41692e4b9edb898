"""What a report says about the whole runtime, beyond the linear loop."""

from __future__ import annotations

from dataclasses import dataclass

from .._base.checks import SampleTime, describe_duration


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

    def rows(self, options: str = "") -> list[tuple[str, str]]:
        counts = f"{self.multiplications} multiplications, {self.additions} additions, {self.divisions} divisions"
        memory = f"at most {self.ram} bytes of RAM, and about {self.flash} of flash on a Cortex-M4F"
        return [
            ("cost of a step", f"at most {counts}, {self.comparisons} comparisons{options}"),
            ("memory", f"in {self.precision}, {memory}"),
        ]


@dataclass(frozen=True)
class RuntimeReport:
    """Times are in seconds, or in samples when the record has no `dt`."""

    cost: StepCost
    """With limits, in single precision, and without the guard."""
    tone_input: tuple[float, ...] = ()
    """For each input, how far from its mean it must swing to cancel the regulated tones at their size in the record.
    It is empty if there was no record."""
    rehearsed: tuple[str, ...] = ()
    """The trials that the runtime passed on the fitted plant, of "set point", "load" and "overload"."""
    guard_time: float | None = None
    """How long the guard lets an input stay at a limit for no known reason, or a sensor stay missing."""
    guard_sees: tuple[str, ...] = ()
    """With `guard_blind`, the faults that the guard can and cannot see on this plant, and how long it takes."""
    guard_blind: tuple[str, ...] = ()

    def rows(self, dt: SampleTime) -> list[tuple[str, str]]:
        sizes = ", ".join(f"{size:.3g}" for size in self.tone_input)
        rows = [("input for tones", f"+/- {sizes}, at their size in the record")] if any(self.tone_input) else []
        rows += [("runtime", f"simulated with limits: {', '.join(self.rehearsed)}")] if self.rehearsed else []
        if self.guard_time is not None:
            rows += [("guard", f"with safe=, trips after {describe_duration(self.guard_time / dt, dt)} at a limit")]
        return rows + self.cost.rows(", with limits alone")
