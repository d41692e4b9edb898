"""The state of a linear filter, x⁺ = A x + Σ B input, in whichever form is cheapest."""

from __future__ import annotations

from typing import Any

import numpy as np

from .code import Code
from .statements import Run
from .values import WHOLE, select

_LONGEST_SHIFT = 24
"""The states of a shift register that are moved along one by one. A longer one is a ring buffer."""


class Filter:
    """`entries` are the matrices B. `advance` and `amend` take a vector for each, or None for one of zeros."""

    def __init__(self, code: Code, name: str, A: np.ndarray, *entries: np.ndarray) -> None:
        self._code, self._name, self._A, self._entries = code, name, A, entries
        self._chains = _chains(A, np.hstack(entries)) if len(A) > _LONGEST_SHIFT else None
        if self._chains is None:
            self.state = code.state(name, len(A))
        else:
            # Each sample is stored twice, a ring's length apart, so that the newest ones always lie side by side.
            self.state = code.state(name, 2 * len(A))
            self._newest = code.state(f"{name}_newest", kind=WHOLE)

    def times(self, C: np.ndarray) -> tuple[np.ndarray, Any]:
        """C x, as a term of `Code.product`."""
        if self._chains is None:
            return C, self.state
        return C[:, self._chains.ravel()], Run(self.state, self._newest, len(self._A))

    def advance(self, *inputs: Any) -> None:
        code = self._code
        if self._chains is None:
            code.set(self.state, code.product(f"{self._name}_next", (self._A, self.state), *self._terms(inputs)))
            return
        code.set(self._newest, select(self._newest > 0, self._newest, len(self._A)) - len(self._chains[0]))
        self._store(code.product(f"{self._name}_entry", *self._terms(inputs)), add=False)

    def amend(self, *inputs: Any) -> None:
        """Make the state what it would be had the inputs of the last `advance` been larger by these."""
        code = self._code
        name = f"{self._name}_amended"
        if self._chains is None:
            code.set(self.state, code.product(name, (np.eye(len(self._A)), self.state), *self._terms(inputs)))
        else:
            self._store(code.product(name, *self._terms(inputs)), add=True)

    def _terms(self, inputs: tuple[Any, ...]) -> list[tuple[np.ndarray, Any]]:
        rows = slice(None) if self._chains is None else self._chains[0]
        return [(B[rows], one) for B, one in zip(self._entries, inputs, strict=True) if one is not None]

    def _store(self, values: Any, *, add: bool) -> None:
        for channel, value in enumerate(values):
            first, second = (self.state[self._newest + (channel + copy)] for copy in (0, len(self._A)))
            self._code.set(first, first + value if add else value)
            self._code.set(second, first)


def _chains(A: np.ndarray, B: np.ndarray) -> np.ndarray | None:
    """If this is a bank of equally long delay lines: the positions of its states, as delays × lines."""
    levels = [np.flatnonzero(~A.any(axis=1))]
    later = A.any(axis=1)
    shifts = np.isin(A, (0, 1)).all() and A.sum(axis=0).max() <= 1 and A.sum(axis=1).max() <= 1
    if not shifts or B[later].any() or not len(levels[0]):
        return None
    while A[:, levels[-1]].any(axis=0).all():
        levels.append(A[:, levels[-1]].argmax(axis=0))
    return np.array(levels) if len(levels) * len(levels[0]) == len(A) else None
