"""What a recorded program consists of, and what it costs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .values import COMPARISONS, Array, Operand, Value, leaves


class Comment(NamedTuple):
    text: str


class Let(NamedTuple):
    variable: Value
    value: Operand
    constant: bool


class Declare(NamedTuple):
    array: Array


class Assign(NamedTuple):
    target: Value
    value: Operand


class Clear(NamedTuple):
    """Zero the real numbers of `array`, or the whole state if it is None."""

    array: Array | None


class Copy(NamedTuple):
    target: Array
    source: Array


class Run(NamedTuple):
    """Neighbouring numbers of a flat array, from a position that may be traced."""

    array: Array
    start: Operand
    length: int


class Product(NamedTuple):
    """target = Σ matrix × run, in loops."""

    target: Array
    terms: list[tuple[str, np.ndarray, Run]]


class Rotation(NamedTuple):
    cosine: Value
    sine: Value
    angle: Value


class Branch(NamedTuple):
    condition: Value
    then: list[Any]
    otherwise: list[Any]


class Loop(NamedTuple):
    variable: Value
    start: int
    stop: int
    body: list[Any]


class Call(NamedTuple):
    function: str
    arguments: tuple[Array | None, ...]


@dataclass
class Function:
    """It takes the state and then `arguments`, of which at most one has the place "result"."""

    name: str
    about: str
    arguments: list[Array] = field(default_factory=list)
    body: list[Any] = field(default_factory=list)
    status: Operand | None = None
    """A flag that it returns."""


@dataclass
class Program:
    """The state is all zeros before the first call."""

    state: list[Array] = field(default_factory=list)
    scratch: list[Array] = field(default_factory=list)
    functions: dict[str, Function] = field(default_factory=dict)


def bodies(statement: Any) -> list[list[Any]]:
    if isinstance(statement, Branch):
        return [statement.then, statement.otherwise]
    return [statement.body] if isinstance(statement, Loop) else []


def walk(body: list[Any]) -> Iterator[Any]:
    for statement in body:
        yield statement
        for inner in bodies(statement):
            yield from walk(inner)


def expressions(statement: Any) -> list[Operand]:
    """What a statement works out, without the statements inside it."""
    match statement:
        case Let(_, value, _) | Rotation(_, _, value) | Branch(value, _, _):
            return [value]
        case Assign(target, value):
            return [value, *(target.args[1:] if target.op == "item" else ())]
        case Clear(Array() as array):
            return list(array.prefix)
        case Product(_, terms):
            return [run.start for _, _, run in terms]
    return []


def prune(function: Function) -> None:
    """Drop the variables that nothing reads, and the branches that are then empty. So an unused signal is free."""

    def names(value: Operand) -> set[str]:
        return {leaf.args[0] for leaf in leaves(value) if leaf.op == "name"}

    def needed(statement: Any) -> bool:
        if isinstance(statement, Let | Assign) and statement[0].op == "name":
            return statement[0].args[0] in read
        inner = bodies(statement)
        return not inner or any(not isinstance(one, Comment) for body in inner for one in body)

    before = -1
    while (size := sum(1 for _ in walk(function.body))) != before:
        before, statements = size, list(walk(function.body))
        read = names(function.status)
        for statement in statements:
            written = names(statement.target) if isinstance(statement, Assign) and statement[0].op == "name" else set()
            read.update(*(names(value) - written for value in expressions(statement)))
        for body in [function.body, *(inner for statement in statements for inner in bodies(statement))]:
            body[:] = filter(needed, body)


_OPERATIONS = {"*": "multiplications", "+": "additions", "-": "additions", "/": "divisions"}
_OPERATIONS |= dict.fromkeys((*COMPARISONS, "min", "max", "abs"), "comparisons")
_ROOT = Counter(multiplications=14, additions=4, divisions=4, comparisons=5)
_ROTATION = Counter(multiplications=26, additions=14)
"""With `_ROOT`, what the C routines take in single precision."""


def operations(body: list[Any], *, written: bool = False) -> Counter[str]:
    """The operations on real numbers along the longest way through `body`, or else all that are `written` in it."""
    total = Counter[str]()
    for statement in body:
        pending = expressions(statement)
        while pending:
            if isinstance(value := pending.pop(), Value):
                pending += value.args
                if value.op == "root":
                    total += _ROOT
                elif value.op in _OPERATIONS and any(getattr(one, "kind", "") == "real" for one in value.args):
                    total[_OPERATIONS[value.op]] += 1
        inner = [operations(one, written=written) for one in bodies(statement)]
        if written:
            total += sum(inner, Counter(statements=not isinstance(statement, Comment)))
        elif isinstance(statement, Branch):
            total += max(inner, key=Counter.total)
        elif isinstance(statement, Loop):
            total += Counter({name: count * (statement.stop - statement.start) for name, count in inner[0].items()})
        elif isinstance(statement, Product):
            products = sum(int(np.count_nonzero(matrix)) for _, matrix, _ in statement.terms)
            total += Counter(multiplications=products, additions=products)
        elif isinstance(statement, Rotation):
            total += _ROTATION
    return total
