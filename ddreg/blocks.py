"""Blocks of your own for the runtime, and the functions that they may use."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._tracing import values

__all__ = ["Block", "clip", "maximum", "minimum", "select"]


class Block:
    """Acts on the command, in the log's units, just before the limits do. Attach one with `RegulatorDesigner.attach`.

    Its methods run once, on symbols, and their arithmetic is recorded. So they may use ``+``, ``-``, ``*``, ``@``,
    ``abs``, division by a constant, and the functions of this module. A single entry may be compared, and the results
    joined with ``&``, ``|`` and ``~``. They may not branch on a signal, and must keep all that changes in the state.
    """

    def start(self, command: np.ndarray) -> Any:
        """The state in which the block rests at this first command, as a sequence. By default it is empty."""
        return ()

    def step(self, command: np.ndarray, state: np.ndarray) -> tuple[Any, Any]:
        """The new command, with an entry for each input, and the next state."""
        return command, state


def select(condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen` if the condition holds, and else `other`."""
    return np.frompyfunc(values.select, 3, 1)(condition, chosen, other)


def minimum(one: Any, other: Any) -> Any:
    """The smaller, entry by entry."""
    return np.frompyfunc(values.smaller, 2, 1)(one, other)


def maximum(one: Any, other: Any) -> Any:
    """The larger, entry by entry."""
    return np.frompyfunc(values.larger, 2, 1)(one, other)


def clip(value: Any, lower: Any, upper: Any) -> Any:
    """`value` within the limits, entry by entry."""
    return minimum(maximum(value, lower), upper)
