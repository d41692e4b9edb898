"""The residual of a fit in time, on a bounded sample of the record, and what it correlates with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._numerics.modes import Mode, basis, degree
from .._numerics.regression import Fit
from .record import Record


class Residuals(NamedTuple):
    """For each stretch of the record, signals × time, with the modes removed."""

    errors: list[np.ndarray]
    inputs: list[np.ndarray]

    @classmethod
    def of(cls, record: Record, fit: Fit, modes: Sequence[Mode]) -> Residuals:
        errors, inputs = [], []
        for stretch in record.stretches(fit.lag + 2 * degree(modes)):
            signals = np.vstack([fit.errors(stretch), stretch[fit.outputs :, fit.lag :]])
            known = basis(modes, np.arange(signals.shape[1]), signals.shape[1])
            gram = known @ known.T
            signals -= np.linalg.solve(gram + 1e-13 * np.diag(np.diag(gram)), known @ signals.T).T @ known
            errors.append(signals[: fit.outputs])
            inputs.append(signals[fit.outputs :])
        return cls(errors, inputs)

    @property
    def samples(self) -> int:
        return sum(error.shape[1] for error in self.errors)

    def correlation(self, others: list[np.ndarray], reach: int) -> np.ndarray:
        """Between the errors and `others` 0 … `reach` samples earlier: the largest for each delay, in deviations."""
        total = np.zeros((len(self.errors[0]), len(others[0]), reach + 1))
        for error, other in zip(self.errors, others, strict=True):
            size = scipy.fft.next_fast_len(error.shape[1] + reach + 1, real=True)
            spectra = scipy.fft.rfft(error, size)[:, None] * scipy.fft.rfft(other, size).conj()
            total += scipy.fft.irfft(spectra, size)[..., : reach + 1]
        first, second = (np.linalg.norm(np.hstack(part), axis=1) + 1e-150 for part in (self.errors, others))
        return np.abs(total / np.outer(first, second)[..., None]).max(axis=(0, 1)) * np.sqrt(self.samples)
