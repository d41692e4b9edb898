"""What makes a refusal useful: the rival on which the loop fails, and the test that would tell it from the model."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._base.checks import describe_frequency
from .._base.limits import MAX_SAMPLES
from .._findings import Finding, finding
from .._identify.rivals import Rival
from .._lti.systems import System, added
from .loop import PAST, JudgedLoop

_OPEN_AT_A_FREQUENCY = (
    *("uncertain", "misfit", "acts_unexcited", "too_short_for_slow_mode", "weak_gain", "tone_not_excited"),
    *("refit_disagrees", "room_for_mode"),
)
"""Under these findings the record leaves room for another response near the frequency that they name."""

_MENDED_BY_A_TEST = (
    *_OPEN_AT_A_FREQUENCY,
    *("rival", "unstable", "unsafe_below_band", "model_lacks_mode", "replay_missed", "unstable_mode_dropped"),
    *("hidden_mode", "hidden_below_band", "feedthrough_unclear", "record_too_short", "poorly_excited"),
    *("response_missed", "residual_coloured", "output_grows", "undamped_mode"),
)

_DAMPING = 0.05
_HIGHEST = 3.0
"""Of the further mode that a rival is shown with. Nearer to the Nyquist frequency it would meet its mirror image."""

_ACTIVE = 0.3
_REACH = 3.0
_ABOVE_TONES = 2.0
"""A test's band reaches so many times as high as the loop acts by that share, or as the doubt lies, or as the tones."""

_LONGER = (4, 16)
_FEWEST_LEVELS = 1500
_CYCLES = 20
"""A test lasts between so many times the record, for so many cycles where the doubt lies. It switches at least
so often."""

_AIM = 0.15
"""The share of the way to instability to which a test is to bring one deviation."""

_WITHOUT_A_FIGURE = ("hidden_mode", "refit_disagrees", "unstable_mode_dropped", "room_for_mode")

_IN_A_LOOP = (
    "If the plant is stable, record with the loop open, and say assume='stable'. Otherwise add the signal to the "
    "controller's output."
)


def rival_behind(loop: JudgedLoop, reasons: Sequence[Finding]) -> Rival | None:
    """A plant that explains the record about as well as the model, and on which the loop is unstable."""
    units = loop.plant.scaling.units
    for reason in reasons:
        if reason.code == "rival" and loop.unsafe_family:
            return Rival(loop.unsafe_family.name, loop.unsafe_family.member(np.zeros(0))).rescaled(*units)
        if reason.code == "rival" and (found := loop.dangerous_family()):
            return Rival(found[0].name, found[0].member(found[1])).rescaled(*units)
        if loop.unsafe and reason.code == loop.unsafe.code:
            return loop.unsafe
        if reason.code in _OPEN_AT_A_FREQUENCY and loop.stable:
            return _with_a_mode(loop, float(np.clip(_angle(reason, loop), loop.plant.edge / 2, _HIGHEST)))
    return None


def _angle(reason: Finding, loop: JudgedLoop) -> float:
    return float(reason.figures.get("omega", 0.0) * loop.plant.dt)


def _with_a_mode(loop: JudgedLoop, angle: float) -> Rival:
    """The model and the smallest further mode that puts a pole of the loop at this angle."""
    z = np.exp(1j * angle)
    p, m = loop.plant.model.D.shape
    left, sizes, right = np.linalg.svd(loop.transfer(np.array([z]))[0, p:])
    change = PAST * np.outer(right[0].conj(), left[:, 0].conj()) / (sizes[0] + 1e-100)
    pole = np.exp(angle * (1j - _DAMPING))
    # The mode is (z − 1)(P + Q z) / (z (z − pole)(z − its conjugate)), with the real P and Q that give that change.
    top = change * z * (z - pole) * (z - pole.conjugate()) / (z - 1)
    Q = top.imag / z.imag
    P = top.real - Q * z.real
    chain = np.eye(3, k=-1)
    chain[0, :2] = 2 * pole.real, -(abs(pole) ** 2)
    mode = System(np.kron(chain, np.eye(m)), np.eye(3 * m, m), np.hstack([Q, P - Q, -P]), np.zeros((p, m)))
    return Rival(f"a further mode near {describe_frequency(angle, loop.plant.dt)}", added(loop.plant.model, mode))


def _times_as_long(reason: Finding) -> float:
    """The uncertainty falls with the root of the record's length. A doubt that has no figure gets the most."""
    figures = reason.figures
    if reason.code == "weak_gain":
        return float(np.clip((1 / (_AIM * figures["ratio"] + 1e-9)) ** 2, *_LONGER))
    if "share" in figures:
        return float(np.clip((figures["share"] / _AIM) ** 2, *_LONGER))
    return _LONGER[reason.code in _WITHOUT_A_FIGURE]


def next_test(loop: JudgedLoop, reasons: Sequence[Finding]) -> Finding | None:
    """A note with the arguments of `excite` for a record that settles the doubt, if a record can."""
    plant = loop.plant
    doubts = [_angle(one, loop) for one in reasons if one.code in _MENDED_BY_A_TEST]
    if not (doubts and plant.identification):
        return None
    acting = loop.angles[np.abs(loop.sensitivity - 1) > _ACTIVE].max(initial=0)
    tones = plant.scaling.angles
    top = min(max(_REACH * max(acting, *doubts, plant.edge), _ABOVE_TONES * tones.max()), np.pi)
    recorded = plant.identification.as_logged.samples
    slowest = min([one for one in (*doubts, *tones) if one], default=np.pi)
    cycles = np.clip(_CYCLES * 2 * np.pi / slowest, *np.multiply(_LONGER, recorded))
    cycles = max(cycles, recorded * max(map(_times_as_long, reasons)))
    inputs = len(plant.scaling.input_scale)
    samples = min(max(cycles, min(_FEWEST_LEVELS * inputs * np.pi / top, _LONGER[1] * recorded)), MAX_SAMPLES // inputs)
    scale = 1 if plant.dt is True else plant.dt
    return finding(
        "next_test",
        plant.dt,
        samples=100 * math.ceil(samples / 100) if samples < MAX_SAMPLES // inputs else int(samples),
        top=float(f"{0.995 * top / (2 * np.pi * scale):.3g}"),
        inputs=inputs,
        how=_IN_A_LOOP if plant.identification.best.closed_loop else "",
    )
