"""The ordinary design that one for moving tones is while its speeds stand still."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ..._base import checks
from ..._blueprint import Blueprint
from ..._findings import finding
from ..._lti.band import Band
from ..._lti.grids import grid
from ..._lti.modes import CONSTANT, Mode
from ..._lti.systems import Transfer, close_loop, gains
from ...errors import DataError
from ...exosystem import from_modes
from ...report import amended
from ..schedule.data import Schedule
from .canceller.data import Canceller
from .learner.data import Learner
from .verdict import CANCELLED


def moving_part(design: Blueprint) -> Canceller | Learner | None:
    """What makes the controller change in time."""
    return design.canceller or design.learner


def speeds_from(band: Band, dt: float, hz: Any, omega: Any) -> np.ndarray:
    """The user's frequencies as a speed for each of the band's, in rad/sample. NaN stays NaN."""
    if (hz is None) == (omega is None):
        raise DataError("Give the frequencies of the moving tones as either hz= or omega=; NaN marks a missing one.")
    name, unit = ("hz", 2 * math.pi * dt) if omega is None else ("omega", dt)
    given = checks.real_array(hz if omega is None else omega, name, finite=False).ravel()
    if given.size == band.speeds:
        return given * unit
    if given.size != band.tones:
        wanted = f"the speed, or {band.tones}" if band.tones > band.speeds else f"{band.speeds}"
        raise DataError(f"{name} has {given.size} value(s); give {wanted}, one for each tone.")
    known = np.isfinite(given)
    return np.array([np.mean(given[known] / np.array(band.orders)[known]) * unit if known.any() else np.nan])


def readings(design: Blueprint, hz: Any, omega: Any, required: bool = False) -> np.ndarray:
    """What a step was told of the speeds, in rad/sample. Unless they are `required`, none given are all missing."""
    band = design.canceller and design.canceller.band
    given = hz is not None or omega is not None
    if band and band.measured and (given or required):
        return speeds_from(band, design.dt, hz, omega)
    if given and design.learner:
        raise DataError("This controller learns a ripple against the shaft's angle. Give each step angle=, in radians.")
    if given:
        raise DataError(
            "This controller takes no frequencies at a step. Leave them out, or design with "
            "Exosystem.moving(..., measured=True)."
        )
    return np.full(band.speeds if band else 0, np.nan)


def at_speeds(design: Blueprint, speeds: np.ndarray) -> Blueprint:
    """`speeds` are in rad/sample. The report keeps the band's worst figures, but for those that a model alone gives."""
    canceller = moving_part(design)
    report = design.report
    assert canceller is not None
    angles = np.outer(speeds := np.abs(speeds), canceller.band.orders)
    if not len(speeds) or not (design.learner or ((angles > 0) & (angles < math.pi)).all()):
        raise DataError("Give at least one frequency, with every tone between 0 and the Nyquist frequency.")
    law = canceller.frozen(design.law, speeds[canceller.covers(speeds)])
    seen = (angles > 0) & (angles < math.pi)
    exosystem = from_modes([*design.modes, *(Mode(1.0, angle) for angle in angles[seen])] or [CONSTANT], design.dt)
    missed = angles[seen & (canceller.remaining(speeds) > CANCELLED)]

    units = (design.input_scale, design.output_scale)
    rows = list(design.regulated)
    loops = [Transfer(close_loop(one.rescaled(*units), law.rescaled(*units).system())) for one in design.models]
    poles = np.concatenate([loop.poles for loop in loops])
    swept = grid(poles, exosystem.omega * design.dt)
    sizes = np.max([gains(loop(np.exp(1j * swept))[:, rows][:, :, rows]) for loop in loops], axis=0)
    modes = [
        dataclasses.replace(min(report.modes, key=lambda mode: abs(mode.omega - omega)), omega=omega)
        for omega in exosystem.omega.tolist()
    ]
    report = amended(
        report,
        *(finding("speed_let_go", design.dt, omega=angle) for angle in missed[:1]),
        finding("frozen_figures"),
        order=law.order,
        spectral_radius=float(np.abs(poles).max()),
        sensitivity_peak=float(sizes.max()),
        settling_time=report.settling_time - (report.band.finding_time if report.band else 0),
        modes=tuple(modes),
        curves=dataclasses.replace(
            report.curves,
            angles=tuple(swept.tolist()),
            sensitivity=tuple(sizes.tolist()),
            **dict.fromkeys(("lower", "upper", "error_before", "error_after"), ()),
        ),
        band=None,
        ripple=None,
    )
    return dataclasses.replace(design.without(Canceller, Learner), law=law, exosystem=exosystem, report=report)


def at_frequencies(design: Blueprint, hz: Any, omega: Any) -> Blueprint:
    """`at_speeds` for the user's frequencies. With free tones there may be fewer than the design allows."""
    if (part := moving_part(design)) is None:
        raise DataError("This controller has no tones that move, so it is the same at every speed; use it as it is.")
    band = part.band
    count = checks.real_array(omega if hz is None else hz, "hz", finite=False).size
    speeds = speeds_from(band._replace(speeds=min(max(count, 1), band.speeds)), design.dt, hz, omega)
    return at_speeds(design, speeds[~np.isnan(speeds)])


def typical(design: Blueprint) -> Blueprint:
    """A design as it is, or for moving tones with their speeds spread over the band."""
    return at_speeds(design, part.band.spread()) if (part := moving_part(design)) else design


def require_fixed(design: Blueprint, what: str) -> Blueprint:
    if (schedule := design.part(Schedule)) and schedule.blends:
        raise DataError(
            f"{what} needs a controller that does not change in time, and this one is scheduled on "
            f"{schedule.signal!r}. Freeze it with controller.at(schedule=...), or run it with controller.runtime()."
        )
    if moving_part(design):
        raise DataError(
            f"{what} needs a controller that does not change in time, and this one follows tones that move. Freeze it "
            "with controller.at(hz=...), or run it with controller.runtime()."
        )
    return design
