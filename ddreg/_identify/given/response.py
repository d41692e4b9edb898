"""A measured frequency response as an estimate of the plant: a rational fit, and what the lines leave open."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import scipy.ndimage

from ..._base.checks import SampleTime
from ..._findings import Finding, finding
from ..._lti import cells
from ..._lti.modes import Mode
from ..._lti.spectrum import Polynomials
from ..._lti.systems import System, response
from ..coverage import Coverage
from ..evidence import Names
from ..model_error import Estimate
from ..refined.fit import RationalFit
from ..rivals import DEVIATIONS
from .between import SharpMode, sharp_modes
from .lines import Response, WeightedLines
from .sizes import nominal_sizes

_NEIGHBOURS = 0.15
"""The response is taken as steady within this share of a frequency, so the lines there average their noise."""

_WIDEST_GAP = 2.0
_LARGEST_TURN = np.pi / 5
"""Between two lines that are further apart than this ratio, or differ by more than this phase, only the neighbourhood
of each counts as measured."""

_ALIKE = 0.5
"""Errors of neighbouring lines that correlate by more than this are no noise, but detail that the fit lacks."""

_SCATTER_LINES = 21
_OUTLIER = 4
"""The scatter is the running median over so many lines. What a line is off by beyond so many times that is a misfit."""

_SETTLED = 0.3
"""At its lowest line a response is flat if it is within this share of its static value."""

_RESONANCE = 10
"""Above a band at whose top the gain still climbs, so many times the usual error is allowed for."""

_QUIET = 1e-6
"""The sensors' noise, as a share of each output's size. A frequency response says nothing about it."""


class ResponseEstimate(Estimate):
    exact = False

    def __init__(self, measured: Response, modes: Sequence[Mode], names: Names, unstable: bool) -> None:
        self._angles, values, deviation = self.measured = measured
        self.modes = modes
        self.units = inputs, outputs = nominal_sizes(self._angles, values, names)
        unit = outputs[:, None] / inputs
        self._lines = WeightedLines(
            Response(self._angles, values / unit, None if deviation is None else deviation / unit)
        )
        fit = self._lines.best_fit([mode.angle for mode in modes], unstable)
        self._errors = self._lines.errors(fit)
        power = scipy.ndimage.median_filter(np.abs(self._errors) ** 2, (_SCATTER_LINES, 1, 1), mode="mirror")
        spare = max(1 - (fit.coefficients.size + fit.denominator.order) / (2 * values.size), 0.1)
        scatter = np.sqrt(power / math.log(2) / spare)
        self._noise = np.maximum(scatter, self._lines.least)
        # The fit's covariance rests on the scatter alone, and a stated deviation may be larger.
        wider = (
            1
            if deviation is None
            else np.median(self._noise / np.maximum(scatter, 0.01 * self._gains / self._lines.sizes))
        )
        weights = np.full(len(fit.weights), fit.sizes.max() / _QUIET)
        wider = max(wider, 1)
        fit = dataclasses.replace(fit, weights=weights, root=fit.root * wider, pole_root=fit.pole_root * wider)
        self._fit = fit.rescaled(1 / inputs, 1 / outputs)

    @property
    def fit(self) -> RationalFit:
        return self._fit

    @cached_property
    def model(self) -> System:
        return self._fit.system()

    @property
    def excited(self) -> tuple[float, float]:
        return float(self._angles[0]), float(self._angles[-1])

    def spectrum(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Callable[[np.ndarray], Polynomials]:
        return partial(_on_the_graph, self._fit.rescaled(input_unit, output_unit))

    @property
    def _gains(self) -> np.ndarray:
        """Of the fit, at the lines."""
        return np.asarray(np.abs(self._lines.values - self._errors * self._lines.sizes) + 1e-300)

    @cached_property
    def _uncertainty(self) -> tuple[np.ndarray, np.ndarray]:
        """For each line, the deviation that its neighbours leave, and the error of the fit that they demonstrate."""
        low, high = (np.searchsorted(self._angles, self._angles * (1 + side * _NEIGHBOURS)) for side in (-1, 1))

        def summed(values: np.ndarray) -> np.ndarray:
            totals = np.cumsum(np.pad(values, [(1, 0), (0, 0), (0, 0)]), axis=0)
            return np.asarray(totals[high] - totals[low])

        noise = self._noise * self._lines.sizes
        errors = self._errors * self._lines.sizes
        gains = self._gains
        weights = np.clip(gains / noise, 1e-2, 1e3) ** 2
        deviation = 1 / np.sqrt(summed(weights))
        shared = np.abs(summed(weights * errors / gains)) * deviation**2 - 2 * deviation
        pairs = np.pad((self._errors[1:] * self._errors[:-1].conj()).real, [(1, 0), (0, 0), (0, 0)], "edge")
        alike, power = (
            scipy.ndimage.uniform_filter1d(one, _SCATTER_LINES, axis=0) for one in (pairs, np.abs(self._errors) ** 2)
        )
        detail = np.abs(errors) * (alike > _ALIKE * power)
        misfit = np.max([shared * gains, np.abs(errors) - _OUTLIER * noise, detail], axis=0)
        return np.where(gains > 1e-2 * noise, deviation * gains, noise), np.maximum(misfit, 0)

    def _in_cells(self, errors: np.ndarray) -> np.ndarray:
        """From an error of the response at each line to cells × inputs, in units of the fit's noise.

        A cell takes the largest of its own lines, or what the lines to either side give.
        """
        between = np.apply_along_axis(lambda entry: np.interp(cells.CENTRES, self._angles, entry), 0, errors)
        np.maximum.at(between, cells.index(self._angles), errors)
        return self._in_noise_units(between)

    def _in_noise_units(self, errors: np.ndarray) -> np.ndarray:
        """From an error of the response in each cell."""
        A = np.linalg.solve(self._fit.rescaled(*self.units).noise, self.polynomials.A)
        return np.asarray((np.abs(A) @ errors).max(axis=1))

    @cached_property
    def _unmeasured(self) -> np.ndarray:
        above = np.clip(np.searchsorted(self._angles, cells.CENTRES), 1, len(self._angles) - 1)
        lower = self._angles[above - 1]
        upper = self._angles[above]
        apart = (lower * (1 + _NEIGHBOURS) < cells.CENTRES) & (upper * (1 - _NEIGHBOURS) > cells.CENTRES)
        values = self._lines.values
        turns = np.abs(np.angle((values[1:] * values[:-1].conj()).sum(axis=(1, 2))))[above - 1]
        return np.asarray(self.outside | (apart & ((upper > _WIDEST_GAP * lower) | (turns > _LARGEST_TURN))))

    @cached_property
    def misfit(self) -> np.ndarray:
        between = np.zeros((cells.COUNT, *self._errors.shape[1:]))
        for (row, column), mode in self._sharp_modes:
            nearest = np.clip((mode.low + mode.high) / 2, cells.EDGES[:-1], cells.EDGES[1:])
            between[:, row, column] += mode.bound(nearest) / DEVIATIONS
        shown = np.maximum(self._in_cells(self._uncertainty[1]), self._in_noise_units(between))
        return np.asarray(shown.max(axis=1) * ~self._unmeasured)

    @cached_property
    def _sharp_modes(self) -> list[tuple[tuple[int, ...], SharpMode]]:
        """Each with its output and its input."""
        # The skirts raise the scatter around them, but hardly its second differences.
        rough = np.median(np.abs(np.diff(self._errors, 2, axis=0)), axis=0) / math.sqrt(6 * math.log(2))
        least = np.minimum(self._noise, np.maximum(rough, self._lines.least))
        errors, noise = (np.moveaxis(one * self._lines.sizes, 0, -1) for one in (self._errors, least))
        entries = np.ndindex(errors.shape[:2])
        return [(entry, mode) for entry in entries for mode in sharp_modes(self._angles, errors[entry], noise[entry])]

    @cached_property
    def _continues(self) -> bool:
        """Whether the response is taken to go on to 0 Hz as it ends, which regulating 0 Hz needs.

        That is allowed if it has become flat at its lowest line, or rises towards 0 Hz.
        """
        if all(mode.angle for mode in self.modes):
            return False
        z = np.exp(1j * self._angles[0] * np.array([1e-6, 1, 1.2]))
        static, lowest, higher = response(self.model.rescaled(*self.units), z)
        size, change, further = np.linalg.norm([lowest, static - lowest, higher], axis=2)
        return bool(((size > further) | (change < _SETTLED * size)).all())

    @cached_property
    def coverage(self) -> Coverage:
        measured = self._in_cells(self._uncertainty[0])
        below = self._angles[0] > cells.CENTRES
        measured[self._unmeasured & ~(below & self._continues)] = np.inf
        found = Coverage.of(measured, self.polynomials, self._fit.rescaled(*self.units).noise)
        ahead = (self._angles[-1] < cells.CENTRES) & self._lines.climbs
        return found._replace(assumed=found.assumed * np.where(ahead, _RESONANCE, 1)[:, None])

    def notes(self, dt: SampleTime) -> Iterator[Finding]:
        low, high = self.excited
        share = np.median(self._noise * self._lines.sizes / self._gains)
        yield finding("frequency_response", dt, lines=len(self._angles), low=low, high=high, share=share)
        for _, mode in self._sharp_modes:
            yield finding("mode_between_lines", dt, omega=(mode.low + mode.high) / 2)
        if self._continues:
            yield finding("response_continued", dt, omega=low)


def _on_the_graph(fit: RationalFit, z: np.ndarray) -> Polynomials:
    """The fit, with a spread that counts only the part of (y, u) that the plant could produce.

    An error that the numerator and the denominator have in common then drops out. It changes no response, but it is
    large where a pole and a zero nearly cancel, as they do in the fit of a delay.
    """
    polynomials = fit(z)
    G = polynomials.plant()[0]
    graph = np.linalg.qr(np.concatenate([G, np.tile(np.eye(G.shape[2]), (len(z), 1, 1))], axis=1))[0]
    return polynomials._replace(
        spread=lambda signals: polynomials.spread(graph @ (graph.conj().swapaxes(1, 2) @ signals))
    )
