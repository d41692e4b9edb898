"""The residual of a fit in time, on a bounded sample of the record, and what it correlates with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from .._lti.modes import Mode, degree, without_modes
from .._lti.regression import Fit, lagged, window_powers
from .record import Record

_CHANCE = 1e-3
_NEGLIGIBLE = 0.005
_SCANS = [(pooled, span) for pooled in (1, 3, 9) for span in (1, 6, 30, 150)]
"""Delays summed into one, which brings out a smooth response, and how many such sums are tested together."""

_WHITENING = 12


class Stretch(NamedTuple):
    """Successive samples of a record with the residual of a fit, each signals × time."""

    errors: np.ndarray
    """Without the modes, and scaled to unit covariance."""
    signals: np.ndarray
    """(y, u) about their means, in the log's units."""


class Residuals(NamedTuple):
    """For each stretch of the record, signals × time, with the modes removed."""

    errors: list[np.ndarray]
    inputs: list[np.ndarray]
    """Only what an input's own past does not predict."""
    signals: list[np.ndarray]
    """(y, u) at the same samples, with the modes still in them."""

    @classmethod
    def of(cls, record: Record, fit: Fit, modes: Sequence[Mode]) -> Residuals:
        errors = []
        inputs = []
        stacks = []
        for stretch in record.stretches(fit.lag + 2 * degree(modes) + 3 * _WHITENING):
            signals = np.vstack([fit.errors(stretch), stretch[fit.outputs :, fit.lag :]])
            signals = without_modes(signals, modes)
            errors.append(signals[: fit.outputs])
            inputs.append(np.array([_innovation(signal) for signal in signals[fit.outputs :]]))
            stacks.append(stretch[:, fit.lag :])
        return cls(errors, inputs, stacks)

    @property
    def samples(self) -> int:
        return sum(error.shape[1] for error in self.errors)

    def _correlation(self, others: list[np.ndarray]) -> np.ndarray:
        """Errors × `others` × the samples by which those are earlier, in deviations of chance."""
        reach = min(max(error.shape[1] for error in self.errors) // 3, 1000)
        total = np.zeros((len(self.errors[0]), len(others[0]), reach))
        count = np.zeros(reach)
        for error, other in zip(self.errors, others, strict=True):
            size = scipy.fft.next_fast_len(error.shape[1] + reach, real=True)
            spectra = scipy.fft.rfft(error, size)[:, None] * scipy.fft.rfft(other, size).conj()
            total += scipy.fft.irfft(spectra, size)[..., :reach]
            count += np.maximum(error.shape[1] - np.arange(reach), 0)
        first, second = (np.linalg.norm(np.hstack(part), axis=1) + 1e-150 for part in (self.errors, others))
        return total / np.outer(first, second)[..., None] * self.samples / np.sqrt(count)

    def memory(self, lag: int) -> tuple[int, float]:
        """Where beyond `lag` an input shows most clearly in the errors, and the share of them that it explains.

        The delay is the end of that span. Both are zero when chance would do as well.
        """
        if not self.errors:
            return 0, 0.0
        correlation = self._correlation(self.inputs)[..., lag + 1 :]
        found = (_CHANCE, 0, 0.0)
        correlation /= np.sqrt([_colour(signal) for signal in np.hstack(self.inputs)])[:, None]
        pairs = correlation.shape[0] * correlation.shape[1]
        delays = correlation.shape[2]
        for pooled, span in (scan for scan in _SCANS if scan[0] * scan[1] <= delays):
            pools = correlation[..., : delays // pooled * pooled].reshape(pairs, -1, pooled).sum(axis=2)
            sums = np.cumsum(np.pad(pools**2 / pooled, [(0, 0), (1, 0)]), axis=1)
            blocks = (sums[:, span:] - sums[:, :-span]).max(axis=0)
            chance = float(scipy.special.chdtrc(span, blocks.max())) * sums.size / np.sqrt(span)
            end = lag + pooled * (span + int(blocks.argmax()))
            found = min(found, (chance, end, (blocks.max() - span) / self.samples))
        return found[1:] if found[2] > _NEGLIGIBLE else (0, 0.0)

    def coloured(self) -> bool:
        """Whether the errors correlate with their own past, both clearly and strongly."""
        return bool(np.abs(self._correlation(self.errors)[..., 1:]).max() > max(10, 0.25 * np.sqrt(self.samples)))


def _innovation(signal: np.ndarray) -> np.ndarray:
    past = lagged(signal[None], _WHITENING)
    gram = past @ past.T
    weights = np.linalg.solve(gram + (1e-9 * gram[-1, -1] + 1e-300) * np.eye(_WHITENING), past @ signal[_WHITENING:])
    return np.pad(signal[_WHITENING:] - weights @ past, (_WHITENING, 0))


def _colour(signal: np.ndarray) -> float:
    """How far the peak of the spectrum stands above that of white noise. It inflates correlations by chance."""
    power = window_powers(signal, 2 * _WHITENING)
    return max(float(power[-1] / (1.25 * power.mean() + 1e-300)), 1.0)
