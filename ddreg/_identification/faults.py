"""Signs in a record that it did not come from one linear plant, whatever the controller."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.checks import describe_duration
from . import inspection
from .estimate import PlantEstimate

_PARTS = 10
_FORGOTTEN = 0.08
"""The share of the residual that earlier inputs may still explain."""

_AUDIBLE = 1e-5
"""A residual below this share of the output is too small for its shape to matter."""


class Fault(NamedTuple):
    text: str
    serious: bool
    """Whether it denies trust, or is only worth a note."""


def faults(estimate: PlantEstimate, top: float) -> list[Fault]:
    """`top` is the highest angle to be regulated."""
    if estimate.lags.residuals[estimate.lags.best - 1] < _AUDIBLE:
        return []
    found = [*_too_short(estimate), *_clipping(estimate), *bursts(estimate)]
    if estimate.residuals.samples >= 10 * _PARTS:
        found += [*_outliers(estimate), *_structure(estimate)]
    return found + [Fault(text, False) for text in inspection.quick_advice(estimate.record.longest, top)]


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
        counts = np.unique(signal, return_counts=True)[1]
        if len(counts) > 8:
            piled = sum(ends[0] for ends in (counts, counts[::-1]) if ends[0] > 4 * ends[1:4].max() + 2) / len(signal)
            if piled > 0.002:
                yield Fault(
                    f"{record.channel(index)} looks clipped: {piled:.1%} of its samples sit at its extreme value, so "
                    "the fit underrates the plant's gain. Excite less, or widen the sensor's range.",
                    piled > 0.02,
                )


def bursts(estimate: PlantEstimate) -> Iterator[Fault]:
    if estimate.residuals.samples < 10 * _PARTS:
        return
    errors = np.abs(np.hstack(estimate.residuals.errors))
    sizes = np.array([np.median(part, axis=1) for part in np.array_split(errors, _PARTS, axis=1)])
    ratios = sizes / np.maximum(np.quantile(sizes, 0.3, axis=0), 0.1 * errors.mean(axis=1) + 1e-300)
    part, index = np.unravel_index(np.argmax(ratios), ratios.shape)
    if ratios[part, index] > 3 + 60 * _PARTS / errors.shape[1]:
        yield Fault(
            f"The fit of {estimate.record.outputs[index]!r} is {ratios[part, index]:.0f} times worse between "
            f"{part / _PARTS:.0%} and {(part + 1) / _PARTS:.0%} of the record than elsewhere. The plant may change or "
            "saturate there. Crop that part, or give it as an operating point of its own.",
            True,
        )


def _outliers(estimate: PlantEstimate) -> Iterator[Fault]:
    for index, errors in enumerate(np.abs(np.hstack(estimate.residuals.errors))):
        wild = errors > 10 * np.median(errors)
        if (share := np.sum(errors[wild] ** 2) / np.sum(errors**2)) > 0.3:
            yield Fault(
                f"{estimate.record.channel(index)} has outliers: {wild.sum()} sample(s) make {share:.0%} of the "
                "misfit. Splitting the record into runs around them would sharpen the fit.",
                False,
            )


def _structure(estimate: PlantEstimate) -> Iterator[Fault]:
    """A good fit leaves errors that are white, and unrelated to earlier inputs."""
    delay, share = estimate.memory
    if share > _FORGOTTEN:
        yield Fault(
            f"The fit misses a response to the input that lasts until {describe_duration(delay, estimate.record.dt)} "
            "later, as an echo or a lightly damped mode gives. Record longer, give a longer lag, or decimate.",
            True,
        )
    elif estimate.residuals.coloured():
        yield Fault(
            "The residual of the fit is not white, so its uncertainty is understated. Look for a tone that is not in "
            "the exosystem with 'ddreg inspect', give a longer lag, or record longer.",
            True,
        )
