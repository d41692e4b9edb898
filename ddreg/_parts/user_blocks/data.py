"""A user's block as the arithmetic that it was seen to do. That is plain data, so a file holds it and runs no code."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..._lti.law import Law
from ..._lti.systems import System
from ..._tracing.values import FLAG, REAL, larger, negated, select, smaller


class Operation(NamedTuple):
    apply: Callable[..., Any]
    """It takes numbers and traced values alike."""
    takes: tuple[str, ...]
    gives: str


_TWO_NUMBERS = (REAL, REAL)
OPERATIONS = {
    "+": Operation(operator.add, _TWO_NUMBERS, REAL),
    "-": Operation(operator.sub, _TWO_NUMBERS, REAL),
    "*": Operation(operator.mul, _TWO_NUMBERS, REAL),
    "neg": Operation(operator.neg, (REAL,), REAL),
    "abs": Operation(abs, (REAL,), REAL),
    "min": Operation(smaller, _TWO_NUMBERS, REAL),
    "max": Operation(larger, _TWO_NUMBERS, REAL),
    "select": Operation(select, (FLAG, REAL, REAL), REAL),
    "<": Operation(operator.lt, _TWO_NUMBERS, FLAG),
    "<=": Operation(operator.le, _TWO_NUMBERS, FLAG),
    ">": Operation(operator.gt, _TWO_NUMBERS, FLAG),
    ">=": Operation(operator.ge, _TWO_NUMBERS, FLAG),
    "and": Operation(operator.and_, (FLAG, FLAG), FLAG),
    "or": Operation(operator.or_, (FLAG, FLAG), FLAG),
    "not": Operation(negated, (FLAG,), FLAG),
}
NUMBER = "number"
"""The `op` of a constant."""


class Node(NamedTuple):
    op: str
    operands: tuple[int, ...] = ()
    """Positions in the list of the function's arguments, followed by the results of the nodes before this one."""
    number: float = 0.0


class Function(NamedTuple):
    arguments: int
    nodes: tuple[Node, ...]
    results: tuple[int, ...]
    """Positions, as for `Node.operands`."""

    def evaluate(self, arguments: Sequence[Any], named: Callable[[Any], Any] = lambda value: value) -> list[Any]:
        """Each result of a node passes through `named`, so that a tracer can keep it in a variable."""
        values = list(arguments)
        for op, operands, number in self.nodes:
            values.append(number if op == NUMBER else named(OPERATIONS[op].apply(*(values[at] for at in operands))))
        return [values[at] for at in self.results]

    def is_sound(self, arguments: int, results: int) -> bool:
        """Whether a stored one has these sizes, and each operation gets what it takes."""
        if (self.arguments, len(self.results)) != (arguments, results):
            return False
        kinds = dict.fromkeys(range(arguments), REAL)
        for op, operands, number in self.nodes:
            takes, gives = OPERATIONS[op][1:] if op in OPERATIONS else ((), REAL)
            if op not in (NUMBER, *OPERATIONS) or tuple(map(kinds.get, operands)) != takes or not abs(number) < 1e30:
                return False
            kinds[len(kinds)] = gives
        return all(kinds.get(at) == REAL for at in self.results)


class Recording(NamedTuple):
    name: str
    start: Function
    """From the first command to the first state."""
    step: Function
    """From the stack (command, state) to the stack (new command, next state)."""


class UserBlocks(NamedTuple):
    """If the blocks change the linear loop, the design's law includes them, and the runtime runs `feedback` instead."""

    recordings: tuple[Recording, ...]
    feedback: Law | None = None
    """The law before the blocks. With `linear`, it is None if they pass small changes on as they are."""
    linear: System | None = None
    """All blocks in series, near the operating point."""
