"""What a user's block computes with. Unlike the runtime's own values, a symbol refuses whatever it cannot record."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np


def _binary(op: str, swapped: bool = False) -> Callable[[Symbol, Any], Any]:
    def method(self: Symbol, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Symbol(op, other, self) if swapped else Symbol(op, self, other)

    return method


class Symbol:
    """An operation on `operands`, which are symbols or numbers. One without operands is an argument."""

    def __init__(self, op: str, *operands: Any) -> None:
        self.op, self.operands = op, operands

    __add__ = _binary("+")
    __radd__ = _binary("+", swapped=True)
    __sub__ = _binary("-")
    __rsub__ = _binary("-", swapped=True)
    __mul__ = _binary("*")
    __rmul__ = _binary("*", swapped=True)
    __lt__, __le__, __gt__, __ge__ = map(_binary, ("<", "<=", ">", ">="))
    __and__ = _binary("and")
    __or__ = _binary("or")

    def __truediv__(self, divisor: Any) -> Any:
        if isinstance(divisor, np.ndarray):
            return NotImplemented
        if not isinstance(divisor, numbers.Real) or divisor == 0:
            self.__rtruediv__(divisor)
        return self * (1 / divisor)

    def __rtruediv__(self, other: Any) -> NoReturn:
        raise TypeError("it divides by zero or by a signal")

    def __neg__(self) -> Symbol:
        return Symbol("neg", self)

    def __abs__(self) -> Symbol:
        return Symbol("abs", self)

    def __invert__(self) -> Symbol:
        return Symbol("not", self)

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on a signal, or compares a whole array")

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("it tests a signal with == or !=, which rounding would decide")

    __hash__ = object.__hash__
