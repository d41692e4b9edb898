"""The paper's data, and the open loop that they give once the exosignal is filtered out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from ..._identify.identify import Identification
from ..._lti.modes import CONSTANT, Mode, merge
from ...errors import DataError
from . import matrices

_DEPENDENT_MODE = 1e-9
"""A row of M that differs from the span of the others by less than this adds nothing."""

_ROUNDING = 1e-13
"""A singular value of the data, with each row scaled to length 1, counts as zero below this."""


class PaperData:
    """U₁, Ψ₀ and Ψ₁ of one plant's record, for the internal model (`Phi`, `G`) with these `modes`.

    Attributes
    ----------
    span : ndarray
        An orthonormal basis of the states (χ, η) that can occur. It is the identity unless pℓ > n.
    filtered : ndarray
        Rows that Y annihilates. They span the exosignal. They also span a constant, which stands for the record's
        operating point, unless the record is so short that the theorem needs its every column.
    """

    def __init__(self, found: Identification, lag: int, Phi: np.ndarray, G: np.ndarray, modes: Sequence[Mode]) -> None:
        runs = found.record.runs
        self.found, self.lag, self.Phi, self.G, self.modes = found, lag, Phi, G, modes
        self.U1, self.Psi0, self.Psi1 = matrices.data_matrices(runs, lag, Phi, G)
        self.window_outputs = lag * len(found.record.outputs)
        self.order = min(found.plain.order, self.window_outputs) if found.plain.lags.exact else self.window_outputs
        self.states = len(self.Psi0) - self.window_outputs + self.order
        self.filtered = matrices.mode_rows(runs, lag, merge([*modes, CONSTANT]))
        if self.U1.shape[1] < len(self.U1) + self.states + len(self.filtered):
            self.filtered = self.exosignal_rows()
        self._exosignal = scipy.linalg.orth(self.filtered.T, _DEPENDENT_MODE)
        self.span = self._span()

    @property
    def M(self) -> np.ndarray:
        return matrices.jordan_matrix(self.found.record.runs, self.lag, self.modes)

    def exosignal_rows(self) -> np.ndarray:
        """Well-conditioned rows with the span of `M`."""
        return matrices.mode_rows(self.found.record.runs, self.lag, self.modes)

    def without_exosignal(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(rows - rows @ self._exosignal @ self._exosignal.T)

    def _span(self) -> np.ndarray:
        if self.states == len(self.Psi0):
            return np.eye(self.states)
        states = self.without_exosignal(self.Psi0)
        sizes = np.linalg.norm(states, axis=1, keepdims=True)
        directions = np.linalg.svd(states / sizes, full_matrices=False)[0][:, : self.states]
        return np.asarray(np.linalg.qr(sizes * directions)[0])

    @cached_property
    def stack(self) -> np.ndarray:
        """[U₁; Ψ₀], on the states that can occur."""
        return np.vstack([self.U1, self.span.T @ self.Psi0])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The length of each row of `stack`, without the exosignal."""
        return np.asarray(np.linalg.norm(self.without_exosignal(self.stack), axis=1))

    @cached_property
    def rank(self) -> int:
        """Of `stack`, without the exosignal."""
        lengths = np.linalg.norm(self.stack, axis=1, keepdims=True)
        return int(np.linalg.matrix_rank(self.without_exosignal(self.stack) / lengths, _ROUNDING))

    @cached_property
    def right_inverse(self) -> np.ndarray:
        """The least matrix that `stack` maps to the identity, and that annihilates the exosignal."""
        if self.rank < len(self.stack):
            raise DataError(
                f"The data [U1; Psi0] have rank {self.rank} once the exosignal is filtered out, and the theorem needs "
                f"{len(self.stack)}. Record longer, with a broadband input."
            )
        inverse = np.linalg.pinv(self.without_exosignal(self.stack) / self.sizes[:, None], 0) / self.sizes
        inverse = self.without_exosignal(inverse.T).T
        return np.asarray(inverse @ np.linalg.inv(self.stack @ inverse))  # one step of refinement

    def open_loop(self) -> tuple[np.ndarray, np.ndarray]:
        """The paper's Ā and B̄, on the states that can occur."""
        B, A = np.split(self.span.T @ self.Psi1 @ self.right_inverse, [len(self.U1)], axis=1)
        return A, B
