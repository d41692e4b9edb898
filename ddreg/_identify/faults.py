"""Signs in a record that it did not come from one linear plant, whatever the controller."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, finding
from . import inspection
from .checked import CheckedEstimate
from .estimate import ArxEstimate
from .process.estimate import ProcessEstimate
from .record import Record
from .refined.estimate import ParametricEstimate

_PARTS = 10
_FORGOTTEN = 0.08
"""The share of the residual that earlier inputs may still explain."""

_LOST = 0.5
"""A part of the record is lost on the fit when the residual there is this share of the response."""

_APART = 0.2
"""A value that lies this share of the signal's range outside it is a logger's error code, and no limit."""

_DITHERING = 0.3
"""The share of its samples at which a noisy signal turns round. For white noise it is two thirds."""

_AUDIBLE = 1e-5
"""A residual below this share of the output is too small for its shape to matter."""


def faults(arx: ArxEstimate, refined: ParametricEstimate | ProcessEstimate | None, as_logged: Record) -> list[Finding]:
    """What is wrong with the record, or with the estimate that a design rests on."""
    if isinstance(refined, ProcessEstimate):
        return [*(_clipping(as_logged) if _dithers(as_logged) else ()), *bursts(refined), *refined.notes(arx.modes)]
    if arx.lags.residuals[arx.lags.best - 1] < _AUDIBLE:
        return []
    found = [*_too_short(arx), *_clipping(as_logged), *bursts(refined or arx)]
    return [*found, *(_disturbances(refined) if refined else unexplained(arx))]


def explanations(estimate: ArxEstimate) -> Iterator[Finding]:
    """Faults that do no harm by themselves, but explain a failed check better than the check can."""
    record = estimate.record
    if estimate.half_fits and estimate.lags.residuals[estimate.lags.best - 1] > _AUDIBLE:
        apart = np.mean([(fit.noise**2).sum(axis=1) for fit in estimate.half_fits], axis=0)
        if ((estimate.fit.noise**2).sum(axis=1) > (1.3 + 30 / estimate.fit.rows) * apart).any():
            yield finding("halves_differ")
    for index in range(len(record.inputs)) if len(record.runs) == 1 else ():
        if fault := inspection.excitation(record.longest, index).fault:
            yield finding("poorly_excited", channel=record.channel(len(record.outputs) + index), how=fault)


def _too_short(estimate: ArxEstimate) -> Iterator[Finding]:
    rows = estimate.fit.rows
    unknowns = estimate.fit.unknowns
    if rows < 2 * unknowns + (100 if estimate.lags.residuals[estimate.lags.best - 1] > 1e-3 else 50):
        needed = estimate.record.samples + 10 * unknowns + 200 - rows
        yield finding("record_too_short", equations=rows, unknowns=unknowns, needed=needed)


def _clipping(record: Record) -> Iterator[Finding]:
    """A sensor at its limit piles samples on one extreme value, far more than on the next ones."""
    for index, signal in enumerate(np.hstack(record.stretches(0))[: len(record.outputs)]):
        levels, counts = np.unique(signal[np.argmax(signal != signal[0]) :], return_counts=True)  # but for a first rest
        if len(counts) > 8:
            ends = [(counts[::way], np.abs(np.diff(levels[::way]))) for way in (1, -1)]
            piles = [at[0] for at, gaps in ends if at[0] > 4 * at[1:4].max() + 2 and gaps[0] < _APART * gaps[1:].sum()]
            piled = sum(piles) / len(signal)
            if piled > 0.002:
                yield finding("sensor_clipped", serious=piled > 0.02, channel=record.channel(index), share=piled)


def _dithers(record: Record) -> bool:
    """Whether noise keeps the output moving. Otherwise one that has settled stays on one value, clipped or not."""
    y = record.longest.y[0]
    changes = np.diff(y[(y > y.min()) & (y < y.max())])
    return len(changes) > 1 and bool(np.mean(changes[1:] * changes[:-1] < 0) > _DITHERING)


def bursts(estimate: CheckedEstimate) -> Iterator[Finding]:
    """A part of the record that fits far worse than the rest. It is harmless while the fit still explains that part,
    as when mild distortion grows with the amplitude. An ARX model's uncertainty does not allow for it, though."""
    if sum(stretch.errors.shape[1] for stretch in estimate.stretches) < 10 * _PARTS:
        return
    errors = np.abs(np.hstack([stretch.errors for stretch in estimate.stretches]))
    sizes = np.array([np.median(part, axis=1) for part in np.array_split(errors, _PARTS, axis=1)])
    ratios = sizes / np.maximum(np.quantile(sizes, 0.3, axis=0), 0.1 * errors.mean(axis=1) + 1e-300)
    part, index = np.unravel_index(np.argmax(ratios), ratios.shape)
    if ratios[part, index] > 3 + 60 * _PARTS / errors.shape[1]:
        serious = (
            not isinstance(estimate, ParametricEstimate | ProcessEstimate)
            or estimate.unexplained(_PARTS)[part, index] > _LOST
        )
        output = estimate.record.outputs[index]
        start = part / _PARTS
        stop = (part + 1) / _PARTS
        yield finding("uneven_fit", serious=serious, ratio=ratios[part, index], output=output, start=start, stop=stop)


def unexplained(arx: ArxEstimate) -> Iterator[Finding]:
    """A good ARX model leaves errors that are white, and unrelated to earlier inputs."""
    if arx.residuals.samples < 10 * _PARTS or arx.lags.residuals[arx.lags.best - 1] < _AUDIBLE:
        return
    delay, share = arx.memory
    if share > _FORGOTTEN:
        yield finding("response_missed", arx.record.dt, delay=delay)
    elif arx.coloured:
        yield finding("residual_coloured")


def _disturbances(estimate: ParametricEstimate) -> Iterator[Finding]:
    drifts, tones, wandering = estimate.disturbances
    dt = estimate.record.dt
    if drifts:
        yield finding("drift")
    yield from (finding("unlisted_tone", dt, omega=angle) for angle in tones)
    yield from (finding("tone_wanders", dt, omega=angle, reach=reach) for angle, reach in wandering.items())
