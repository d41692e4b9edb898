"""Whether a design survives the number format that it is exported in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._base import checks
from .._blocks.options import Options
from .._blueprint import Blueprint
from .._commissioning import antiwindup
from .._lti.law import Law
from .._lti.riccati import gramian_root
from .._lti.stability import is_stable, spectral_radius
from .._lti.systems import System, close_loop, response
from .._parts.part import MOST_LEFT, Rounding
from .._parts.registry import parts_of
from .._parts.schedule.frozen import for_each_law
from ..errors import DataError

TYPES: dict[str, Any] = {"double": np.float64, "float": np.float32}


def rounded(values: Any, precision: str) -> np.ndarray:
    """The nearest numbers of that precision, held as doubles."""
    with np.errstate(over="ignore"):
        return np.asarray(values, float).astype(TYPES[precision]).astype(float)


def _rounded_limit(limit: np.ndarray, towards: float, precision: str) -> np.ndarray:
    """Rounded `towards` the inside, so that the input never passes the limit as it was given."""
    kind = TYPES[precision]
    near = np.clip(limit, float(np.finfo(kind).min), float(np.finfo(kind).max)).astype(kind)
    outside = near < limit if towards > 0 else near > limit
    with np.errstate(over="ignore"):
        return np.where(outside, np.nextafter(near, kind(towards)), near).astype(float)


def options_as_stored(design: Blueprint, options: Options, precision: str) -> Options:
    """The options in numbers of that precision, once it is known that the design's own numbers fit it."""
    of_parts = [matrix for part in parts_of(design) for matrix in part.matrices()]
    if not all(
        np.isfinite(rounded(one, precision)).all()
        for one in (*design.law, *of_parts, design.input_offset, design.output_offset)
    ):
        raise DataError(f"The controller holds numbers too large for {precision}; log in other units, or use double.")

    def inwards(limits: tuple[float, ...], towards: float) -> tuple[float, ...]:
        return tuple(
            np.where(np.isfinite(limits), _rounded_limit(np.array(limits), towards, precision), limits).tolist()
        )

    lower = inwards(options.lower, math.inf)
    upper = inwards(options.upper, -math.inf)
    if not np.less(lower, upper).all():
        raise DataError(f"The limits leave no room in {precision}; widen them, or use double.")
    if options.safe is None:
        return options._replace(lower=lower, upper=upper)
    safe = rounded(options.safe, precision)
    inside = np.less_equal(options.lower, options.safe) & np.less_equal(options.safe, options.upper)  # of a clamp
    safe = np.where(inside, np.clip(safe, lower, upper), safe)
    return options._replace(lower=lower, upper=upper, safe=tuple(safe.tolist()))


def check(design: Blueprint, slewing: bool, precision: str) -> tuple[bool, str]:
    """Whether the rounded design still regulates every model of the plant, and the findings as sentences."""
    rounding = Rounding(precision, float(np.finfo(TYPES[precision]).eps), partial(rounded, precision=precision))
    found = [_check_laws(for_each_law(design), slewing, precision)] if design.modes else []
    found += [one for part in parts_of(design) for one in part.after_rounding(rounding)]
    failed = [sentence for holds, sentence in found if not holds]
    return not failed, " ".join(failed or [sentence for _, sentence in found])


def _check_laws(loops: Sequence[Blueprint], slewing: bool, precision: str) -> tuple[bool, str]:
    """There is one of the `loops` for each law."""
    eps = float(np.finfo(TYPES[precision]).eps)
    leaks = []
    for design in loops:
        law = Law(*(rounded(matrix, precision) for matrix in design.law))
        law = law.rescaled(design.input_scale, design.output_scale)
        for model in design.models:
            plant = model.rescaled(design.input_scale, design.output_scale)
            loop = close_loop(plant, law.system())
            radius = spectral_radius(loop.A)
            if not is_stable(radius):
                return False, f"In {precision} the loop is unstable (spectral radius {radius:.6g})."
            leaks.append(_leaks(design, law, plant, loop, eps))
        L = rounded(antiwindup.gain_of(design, slewing), precision) * design.input_scale
        if max(spectral_radius(law.F), spectral_radius(law.Phi - L @ law.Keta)) >= 1:
            return False, f"In {precision} the controller's state grows while the input is at a limit."
    worst = np.max(leaks, axis=0)
    leak = max(float(worst.max()), eps)
    mode = design.modes[int(worst.argmax())]
    holds = leak <= MOST_LEFT
    where = checks.describe_frequency(mode.angle, design.dt)
    decibels = math.floor(-20 * math.log10(leak))
    return (
        holds,
        f"In {precision} the predicted rejection is {'' if holds else 'only '}{decibels} dB, at worst ({where}).",
    )


def _leaks(design: Blueprint, law: Law, plant: System, loop: System, eps: float) -> np.ndarray:
    """For each mode, the error that a disturbance of size 1 on any one output leaves. Signals are scaled.

    It has two parts: the rounded coefficients detune the internal model, and each step's sums are rounded.
    """
    A, B, C, D = loop
    regulated = list(design.regulated)
    p = len(design.outputs)
    size = len(A)
    n = len(plant.A)
    points = np.array([mode.value for mode in design.modes])
    everything = System(A, B, np.vstack([np.eye(size), C]), np.vstack([np.zeros_like(B), D]))
    x, eta, e, u = np.split(np.abs(response(everything, points))[:, n:], np.cumsum([len(law.F), len(law.Phi), p]), 1)

    # A sum is off by about eps times the size of its terms, and that error enters the loop where the sum does.
    F, Bu, By, Phi, G, Kx, Keta, Dc = map(np.abs, law)
    u_level = np.abs(design.input_offset / design.input_scale)[:, None]
    y_level = np.abs(design.output_offset / design.output_scale)[:, None]
    stored = np.hstack([design.law.F, design.law.Bu, design.law.By])
    computed = ((stored != 0).sum(axis=1) > 1) | ~np.isin(stored, (0, 1)).all(axis=1)  # a shift is exact
    filtered = (F @ x + Bu @ u + By @ e) * computed[:, None]
    terms = np.hstack([filtered, Phi @ eta + G @ e, Kx @ x + Keta @ eta + Dc @ e + u_level, e + y_level])
    entries = np.hstack([np.eye(size)[:, n:], np.vstack([plant.B, law.Bu, np.zeros_like(law.Keta.T)]), B])
    noise = np.linalg.norm(gramian_root(A.T, C[regulated].T).T @ entries, axis=0)
    sizes = np.tile(noise, (len(points), 1))
    for index in np.flatnonzero(points.imag == 0):  # on a steady signal the same error repeats at every step
        steady = np.linalg.solve(points[index].real * np.eye(size) - A.T, C[regulated].T).T @ entries
        sizes[index] = np.maximum(noise, np.linalg.norm(steady, axis=0))
    arithmetic = eps / 2 * np.linalg.norm(sizes[:, :, None] * terms, axis=1)
    return (e[:, regulated].max(axis=1) + arithmetic).max(axis=1)
