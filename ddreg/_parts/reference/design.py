"""Designing the path from the reference: a steered model of the plant, as fast as the feedback can follow.

Nothing here can change the stability of the loop, since the path is outside it.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..._blueprint import Blueprint
from ..._lti.modes import Mode
from ..._lti.systems import System, Transfer, feedback_loop, series, static
from ..._verdict import set_point
from ..._verdict.set_point import StepResponse
from .data import ReferencePath, Spare, runs_away, with_path
from .steered_model import SteeredModel, rise_times, steered

_SLOWDOWNS = (0.5, 0.7, 1.0, 1.5, 2.2, 3.3, 5.0, 8.0, 13.0, 20.0)
"""Time constants to try, in units of the feedback's own. A faster path needs more input and a better model."""
_UNSTABLE_LAG = 0.55
_UNSTABLE_SLOWDOWN = 2.2
"""On an unstable plant a fast path takes longer over a step that meets the limits. So its time constant is at least
this share of the plant's, or else this many of the feedback's."""
_UPTAKES = (1.0, 0.4, 0.15)
"""Rates at which a tone or a ramp in the reference is taken up, as shares of the rate at which the feedback rejects
it. The slower it is, the less a step rings."""
_OVERSHOOT = 0.02
_OVERSHOOT_IN_DOUBT = 0.04
"""What costs nothing: on the model, and on the model with its gain off."""
_DOUBLING_OVERSHOOT = 0.02
"""This much more overshoot is as bad as twice the settling time."""
_GAIN_DOUBT = (0.05, 0.25)
"""The least and the most by which the model's gain is taken to be off; between them, twice the report's uncertainty."""
_TRAVERSE = 0.3
"""Under a rate limit, the least time constant as a share of the time that an input takes to cross its range."""
_MOST_TONES = 12
"""With more, the reference is taken for a periodic signal, and goes to the feedback as it is."""


def with_reference_path(design: Blueprint, radius: float) -> Blueprint:
    """`design` with a path, if it holds set points and one can be made, and with the figures of its step response.

    The path's poles lie within `radius`, so that a demand on the closed loop's poles holds for them too.
    """
    samples = set_point.horizon(design)
    if samples and len(design.modes) <= _MOST_TONES + 1 and all(mode.radius == 1 for mode in design.modes):
        path = _Search(design, samples).best(radius)
        units = 1 / design.input_scale, 1 / design.output_scale
        design = design.with_part(path and path.rescaled(*units, design.regulated))
    return dataclasses.replace(design, report=set_point.with_step_figures(design.report, design, design.models))


def for_slow_actuators(design: Blueprint, traverse: float) -> Blueprint:
    """`design` with a path that suits inputs which take `traverse` samples to cross their range.

    A long move plans to change from speeding up to braking within the path's time constant. A plant that comes to rest
    by itself forgives an input that cannot; one that coasts is left oscillating.
    """
    if design.path is None:
        return design
    poles = np.abs(np.concatenate([np.linalg.eigvals(model.A) for model in design.models]))
    coasting = 1 / max(abs(math.log(max(poles.max(initial=0), 1e-9))), 1e-12)
    if (least := _TRAVERSE * min(traverse, coasting)) < design.path.time_constant:
        return design
    path = _Search(design, max(set_point.horizon(design), 1.0)).best(1.0, least)
    units = 1 / design.input_scale, 1 / design.output_scale
    return design.with_part(path and path.rescaled(*units, design.regulated))


class _Search:
    """Paths in scaled units, each judged by its step response with the real feedback."""

    def __init__(self, design: Blueprint, samples: float) -> None:
        units = design.input_scale, design.output_scale
        law = design.law.rescaled(*units).system()
        models = [model.rescaled(*units) for model in design.models]
        self._design = design
        self._samples = samples
        self._regulated = list(design.regulated)
        self._loops = [(feedback_loop(model, law), _OVERSHOOT) for model in models]
        rises = [rise_times(self._step(loop, None)) for loop, _ in self._loops]
        middle = int(np.argsort([rise.sum() for rise in rises])[len(rises) // 2])
        self._model = models[middle]
        self._rise = rises[middle]
        self._transfer = Transfer(self._model)
        doubt = float(np.clip(2 * design.report.uncertainty, *_GAIN_DOUBT))
        A, B, C, D = self._model
        if math.isfinite(doubt):
            doubt = min(doubt, (1 - 1 / design.report.gain_margin) / 2)
            for gain in (1 + doubt, 1 - doubt):
                self._loops.append((feedback_loop(System(A, gain * B, C, gain * D), law), _OVERSHOOT_IN_DOUBT))

    def _step(self, loop: System, path: ReferencePath | None) -> StepResponse:
        samples = max(self._samples, 0 if path is None else 8 * path.time_constant)
        return StepResponse.of(
            with_path(loop, path and path.system(), self._regulated), self._regulated, len(self._design.inputs), samples
        )

    def _cost(self, path: ReferencePath, bound: float) -> tuple[float, float]:
        """The settling time raised for overshoot, and the settling time alone. It stops once `bound` is passed."""
        cost = settling = excess = 0.0
        for loop, allowed in self._loops:
            step = self._step(loop, path)
            excess = max(excess, step.overshoot - allowed)
            if allowed == _OVERSHOOT:
                settling = max(settling, step.settling)
            cost = settling * (1 + excess / _DOUBLING_OVERSHOOT)
            if not cost < bound:
                break
        return cost, settling

    def best(self, radius: float, least_lag: float = 0.0) -> ReferencePath | None:
        design = self._design
        # The report also lists the tones that move.
        reported = [
            min(design.report.modes, key=lambda one: abs(one.omega * design.dt - mode.angle)) for mode in design.modes
        ]
        rates = [3 * design.dt / max(mode.settling_time, design.dt) for mode in reported]
        plain = len(design.modes) == 1 and design.modes[0].multiplicity == 1
        uptakes = _UPTAKES[: 1 if plain else None]
        filters = [_filters(design.modes, share * np.array(rates), radius) for share in uptakes]
        best = None
        least = math.inf
        worse = 0
        for slowdown in self._slowdowns(least_lag):
            lags = slowdown * self._rise
            try:
                model = steered(self._model, self._transfer, self._regulated, lags, radius, design.input_weights)
            except np.linalg.LinAlgError:
                continue
            worse += best is not None
            for notch, slope in filters:
                path = _joined(model, notch, slope, self._regulated, float(lags.max()))
                cost, settling = self._cost(path, least)
                if cost < least:
                    best = path
                    least = cost
                    worse = 0
                    if cost == settling:  # it does not overshoot, so a slower one has nothing to offer
                        return best
            if worse == 2:
                break
        return best

    def _slowdowns(self, least_lag: float) -> list[float]:
        rise = self._rise.max()
        fastest = _SLOWDOWNS[0]
        if runs_away([self._model], rise):
            growth = math.log(np.abs(self._transfer.poles).max())
            fastest = float(np.clip(_UNSTABLE_LAG / (growth * rise), fastest, _UNSTABLE_SLOWDOWN))
        fastest = max(fastest, least_lag / rise)
        return [fastest, *(slowdown for slowdown in _SLOWDOWNS if slowdown > 1.2 * fastest)]


def without_tones(design: Blueprint, rate: float) -> System:
    """For one channel: a filter that passes a constant and stops the regulated tones, with notches this wide."""
    return _filters(design.modes, np.full(len(design.modes), rate), 1.0)[0]


def _filters(modes: Sequence[Mode], rates: np.ndarray, radius: float) -> tuple[System, System]:
    """For one channel: a filter that stops the tones and passes a constant, and one that stops a ramp's steady lag."""
    notch = slope = static(np.ones((1, 1)))
    for mode, rate in zip(modes, np.clip(rates, 1e-9, 1.0), strict=True):
        for _ in range(mode.multiplicity - (mode.angle == 0)):
            if mode.angle == 0:
                slope = series(slope, _zero_at(mode, min(math.exp(-rate), radius)))
            else:
                A, B, C, D = _zero_at(mode, min(math.exp(-min(rate, mode.angle / 2)), radius))
                gain = D + C @ np.linalg.solve(np.eye(len(A)) - A, B)
                notch = series(notch, System(A, B, C / gain, D / gain))
    return notch, slope


def _zero_at(mode: Mode, radius: float) -> System:
    """Zeros at the mode, and poles beside them at `radius`."""
    zero = mode.value
    one = np.ones((1, 1))
    pole = radius * zero
    if mode.is_real:
        return System(pole.real * one, (pole - zero).real * one, one, one)
    residue = 2 * (pole - zero) * (pole - zero.conjugate()) / (pole - pole.conjugate())
    A = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    return System(A, np.array([[residue.real], [residue.imag]]), np.eye(1, 2), one)


def _joined(model: SteeredModel, notch: System, slope: System, regulated: list[int], lag: float) -> ReferencePath:
    """The tones are taken out of the reference before the model, and added to the target after it. Where ramps are
    to be tracked, the target also gets the slow part of the distance by which the model trails the reference."""
    p = len(model.Y)
    q = len(regulated)
    n = len(model.A)
    each = np.eye(q)
    tones = slice(n, n + q * len(notch.A))
    ramps = slice(n + q * len(notch.A), None)
    size = n + q * (len(notch.A) + len(slope.A))
    A = np.zeros((size, size))
    Br, Bg, Bm = np.zeros((3, size, q))
    Ct = np.zeros((q, size))
    Cy = np.zeros((p, size))
    Cu = np.zeros((len(model.U), size))
    A[:n, :n], Bm[:n], Cy[:, :n], Cu[:, :n] = model.A, model.B[:, :q], model.Cy, model.Cu
    if len(notch.A):
        A[tones, tones], Br[tones] = np.kron(notch.A, each), np.kron(notch.B, each)
        Cy[regulated, tones] = Ct[:, tones] = np.kron(notch.C @ np.linalg.inv(np.eye(len(notch.A)) - notch.A), each)
    if len(slope.A):
        A[ramps, ramps], Bg[ramps] = np.kron(slope.A, each), np.kron(slope.B, each)
        A[ramps, :n], Cy[regulated, ramps] = -Bg[ramps] @ model.Cy[regulated], -np.kron(slope.C, each)
    spare = Spare(np.pad(model.B[:, q:], [(0, size - n), (0, 0)]), model.Y[:, q:], model.U[:, q:], model.coordinates)
    return ReferencePath(
        A, Br, Bg, Bm, Ct, Cy, Cu, model.Y[:, :q], model.U[:, :q], lag, spare if spare.U.size else None
    )
