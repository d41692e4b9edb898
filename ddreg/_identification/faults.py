"""Signs in a record that it did not come from one linear plant, whatever the controller."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.checks import SampleTime, describe_duration, describe_frequency
from . import inspection
from .estimate import PlantEstimate
from .model_error import CheckedEstimate
from .refined.estimate import RefinedEstimate

_PARTS = 10
_FORGOTTEN = 0.08
"""The share of the residual that earlier inputs may still explain."""

_LOST = 0.5
"""A part of the record is lost on the fit when the residual there is this share of the response."""

_AUDIBLE = 1e-5
"""A residual below this share of the output is too small for its shape to matter."""


class Fault(NamedTuple):
    text: str
    serious: bool
    """Whether it denies trust, or is only worth a note."""


def faults(window: PlantEstimate, refined: RefinedEstimate | None) -> list[Fault]:
    """What is wrong with the record, or with the estimate that a design rests on."""
    if window.lags.residuals[window.lags.best - 1] < _AUDIBLE:
        return []
    found = [*_too_short(window), *_clipping(window), *bursts(refined or window)]
    return [*found, *(_disturbances(refined) if refined else unexplained(window))]


def explanations(estimate: PlantEstimate) -> Iterator[str]:
    """Faults that do no harm by themselves, but explain a failed check better than the check can."""
    record = estimate.record
    if estimate.half_fits and estimate.lags.residuals[estimate.lags.best - 1] > _AUDIBLE:
        apart = np.mean([(fit.noise**2).sum(axis=1) for fit in estimate.half_fits], axis=0)
        if ((estimate.fit.noise**2).sum(axis=1) > (1.3 + 30 / estimate.fit.rows) * apart).any():
            yield (
                "The two halves of the record fit different plants. Crop it to a part in which the plant stays the "
                "same, or give each part as an operating point of its own."
            )
    for index in range(len(record.inputs)) if len(record.runs) == 1 else ():
        if fault := inspection.excitation(record.longest, index).fault:
            yield f"{record.channel(len(record.outputs) + index)} is poorly excited ({fault}); 'ddreg excite' can help."


def _too_short(estimate: PlantEstimate) -> Iterator[Fault]:
    rows, unknowns = estimate.fit.rows, estimate.fit.unknowns
    if rows < 2 * unknowns + (100 if estimate.lags.residuals[estimate.lags.best - 1] > 1e-3 else 50):
        yield Fault(
            f"The record is too short to check a noisy fit: {rows} equations for {unknowns} unknowns. Record at least "
            f"{estimate.record.samples + 10 * unknowns + 200 - rows} samples.",
            True,
        )


def _clipping(estimate: PlantEstimate) -> Iterator[Fault]:
    """A sensor at its limit piles samples on one extreme value, far more than on the next ones."""
    record = estimate.record
    for index, signal in enumerate(np.hstack(record.stretches(0))[: len(record.outputs)]):
        counts = np.unique(signal[np.argmax(signal != signal[0]) :], return_counts=True)[1]  # but for a start at rest
        if len(counts) > 8:
            piled = sum(ends[0] for ends in (counts, counts[::-1]) if ends[0] > 4 * ends[1:4].max() + 2) / len(signal)
            if piled > 0.002:
                yield Fault(
                    f"{record.channel(index)} looks clipped: {piled:.1%} of its samples sit at its extreme value, so "
                    "the fit underrates the plant's gain. Excite less, or widen the sensor's range.",
                    piled > 0.02,
                )


def bursts(estimate: CheckedEstimate) -> Iterator[Fault]:
    """A part of the record that fits far worse than the rest. It is harmless while the fit still explains that part,
    as when mild distortion grows with the amplitude. A window's uncertainty does not allow for it, though."""
    if sum(stretch.errors.shape[1] for stretch in estimate.stretches) < 10 * _PARTS:
        return
    errors = np.abs(np.hstack([stretch.errors for stretch in estimate.stretches]))
    sizes = np.array([np.median(part, axis=1) for part in np.array_split(errors, _PARTS, axis=1)])
    ratios = sizes / np.maximum(np.quantile(sizes, 0.3, axis=0), 0.1 * errors.mean(axis=1) + 1e-300)
    part, index = np.unravel_index(np.argmax(ratios), ratios.shape)
    if ratios[part, index] > 3 + 60 * _PARTS / errors.shape[1]:
        serious = not isinstance(estimate, RefinedEstimate) or estimate.unexplained(_PARTS)[part, index] > _LOST
        yield Fault(
            f"The fit of {estimate.record.outputs[index]!r} is {ratios[part, index]:.0f} times worse between "
            f"{part / _PARTS:.0%} and {(part + 1) / _PARTS:.0%} of the record than elsewhere."
            + " The plant may change or saturate there. Crop that part, or give it as an operating point of its own."
            * bool(serious),
            bool(serious),
        )


def unexplained(window: PlantEstimate) -> Iterator[Fault]:
    """A good window leaves errors that are white, and unrelated to earlier inputs."""
    if window.residuals.samples < 10 * _PARTS or window.lags.residuals[window.lags.best - 1] < _AUDIBLE:
        return
    delay, share = window.memory
    if share > _FORGOTTEN:
        yield Fault(
            f"The fit misses a response to the input that lasts until {describe_duration(delay, window.record.dt)} "
            "later, as an echo, a lightly damped mode or distortion gives. Record longer, with a random input.",
            True,
        )
    elif window.coloured:
        yield Fault(
            "The residual of the fit is not white, so its uncertainty is understated. Look for a tone that is not in "
            "the exosystem with 'ddreg inspect', or record longer.",
            True,
        )


def _disturbances(estimate: RefinedEstimate) -> Iterator[Fault]:
    (drifts, tones, wandering), dt = estimate.disturbances, estimate.record.dt
    if drifts:
        yield Fault("The record drifts. The fit gave the lowest frequencies less weight.", False)
    for angle in tones:
        yield Fault(unlisted_tone_note(angle, dt, digits=3), False)
    for angle, reach in wandering.items():
        yield Fault(
            f"The tone at {describe_frequency(angle, dt)} wanders during the record, by about "
            f"{describe_frequency(reach, dt, digits=2)} either way. The fit gave those frequencies less weight. If the "
            "notch does not hold that far, ask for faster settling, which widens it, or use Exosystem.moving.",
            False,
        )


def unlisted_tone_note(angle: float, dt: SampleTime, digits: int = 4) -> str:
    return (
        f"The record holds a tone at {describe_frequency(angle, dt, digits=digits)} that is not in the exosystem. It "
        "was left out of the fit, and the controller does not reject it."
    )
