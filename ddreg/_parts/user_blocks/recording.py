"""Running a user's block once on traced values, to see its arithmetic."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._tracing.symbols import Symbol
from ..._tracing.values import vector
from ...blocks import Block
from ...errors import DataError
from .data import NUMBER, Function, Node, Recording

MOST_NODES = 5000
MOST_STATES = 100

_ALLOWED = (
    "A block may use +, -, *, abs, <, >, &, | and ~, division by a constant, and the functions of ddreg.blocks; "
    "select takes the place of if."
)


def recorded(block: Block, inputs: int) -> Recording:
    name = type(block).__name__
    command = _symbols(inputs)
    attributes = repr(vars(block))
    try:
        first = list(np.ravel(np.array(block.start(command.copy()), object)))
        if len(first) > MOST_STATES:
            raise DataError(f"it has {len(first)} states, past the limit of {MOST_STATES}.")
        state = _symbols(len(first))
        answer = block.step(command.copy(), state.copy())
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise DataError("step must return the pair (command, state).")
        new, following = (list(np.ravel(np.array(one, object))) for one in answer)
        if (len(new), len(following)) != (inputs, len(first)):
            raise DataError(f"step must return {inputs} value(s) for the command, and {len(first)} for the state.")
        if repr(vars(block)) != attributes:
            raise DataError("it changes its own attributes, which would not happen again; keep that in the state.")
        start = _function(command, first)
        step = _function([*command, *state], [*new, *following])
    except DataError as error:
        raise DataError(f"The block {name} cannot be used: {error}") from None
    except (TypeError, AttributeError, IndexError, ValueError) as error:
        raise DataError(f"The block {name} cannot be traced: {error}. {_ALLOWED}") from error
    if not (start.is_sound(inputs, len(first)) and step.is_sound(inputs + len(first), inputs + len(first))):
        raise DataError(f"The block {name} holds a number that is not finite, or a comparison where a number belongs.")
    return Recording(name, start, step)


def _symbols(count: int) -> np.ndarray:
    return vector(Symbol("argument") for _ in range(count))


def _function(arguments: Any, results: Sequence[Any]) -> Function:
    """Each value that the `results` need becomes one node, after those that it is made of."""
    places = {id(one): index for index, one in enumerate(arguments)}
    nodes: list[Node] = []

    def add(node: Node) -> int:
        if len(nodes) >= MOST_NODES:
            raise DataError(f"it takes more than {MOST_NODES} operations.")
        nodes.append(node)
        return len(arguments) + len(nodes) - 1

    def place(value: Any) -> int:
        if isinstance(value, Symbol):
            return places[id(value)]
        if not isinstance(value, numbers.Real):
            raise DataError(f"it gives a {type(value).__name__} where a number belongs.")
        return add(Node(NUMBER, number=float(value)))

    pending = [one for one in results if isinstance(one, Symbol)]
    while pending:
        value = pending[-1]
        missing = [one for one in value.operands if isinstance(one, Symbol) and id(one) not in places]
        if missing:
            pending += missing
        elif id(pending.pop()) not in places:
            places[id(value)] = add(Node(value.op, tuple(map(place, value.operands))))
    outputs = tuple(map(place, results))
    return Function(len(arguments), tuple(nodes), outputs)
