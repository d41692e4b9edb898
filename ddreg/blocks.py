"""Blocks of your own for the runtime, and the functions that they may use."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._tracing.symbols import Symbol

__all__ = ["Block", "clip", "maximum", "minimum", "select"]


class Block:
    """Acts on the command, in the log's units, just before the limits do. Attach one with `RegulatorDesigner.attach`.

    Its methods run once, on symbols, and their arithmetic is recorded. So they may use ``+``, ``-``, ``*``, ``@``,
    ``abs``, division by a constant, and the functions of this module. A single entry may be compared by size, and the
    results joined with ``&``, ``|`` and ``~``. They may not branch on a signal.

    All that changes must be in the state, and under a constant command the state must stay as `start` gave it.
    """

    def start(self, command: np.ndarray) -> Any:
        """The state in which the block rests at this first command, as a sequence. By default it is empty."""
        return ()

    def step(self, command: np.ndarray, state: np.ndarray) -> tuple[Any, Any]:
        """The new command, with an entry for each input, and the next state."""
        return command, state


def _entry_by_entry(op: str, *operands: Any) -> Any:
    return np.frompyfunc(lambda *entries: Symbol(op, *entries), len(operands), 1)(*operands)


def select(condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen` if the condition on a signal holds, and else `other`."""
    return _entry_by_entry("select", condition, chosen, other)


def minimum(one: Any, other: Any) -> Any:
    """The smaller, entry by entry."""
    return _entry_by_entry("min", one, other)


def maximum(one: Any, other: Any) -> Any:
    """The larger, entry by entry."""
    return _entry_by_entry("max", one, other)


def clip(value: Any, lower: Any, upper: Any) -> Any:
    """`value` within the limits, entry by entry."""
    return minimum(maximum(value, lower), upper)
