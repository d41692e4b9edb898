"""Sums of small steps that rounding does not bias: Kahan's compensated summation.

In single precision a level of 260 is resolved to 3e-5, so a step of 1e-5 would be lost, and one of 2e-5 would count as
3e-5. What each addition drops is therefore kept in a `carry`, a part of the state, and joins the next step.
"""

from __future__ import annotations

from .code import Code
from .values import Operand, Value, clip, equal, select, stored


def summed(code: Code, level: Value, step: Operand, carry: Value) -> Value:
    """`level` + `step`."""
    return _moved(code, level, code.let("whole_step", step + carry), carry)


def ramped(code: Code, level: Value, goal: Operand, rate: float, carry: Value) -> Value:
    """`goal`, or as near to it as `level` gets at `rate` per step."""
    distance = code.let("ramp_distance", goal - level)
    step = code.let("ramp_step", clip(distance, carry - rate, carry + rate))
    return code.let("ramped", select(equal(step, distance), goal, _moved(code, level, step, carry)))


def _moved(code: Code, level: Value, step: Value, carry: Value) -> Value:
    total: Value = code.let("moved_level", stored(level + step))
    code.set(carry, step - stored(total - level))
    return total
