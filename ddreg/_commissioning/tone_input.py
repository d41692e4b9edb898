"""The input that it takes to cancel the regulated tones, at the size that they had in the record."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._blueprint import Blueprint
from .._identify.run import Run
from .._lti.systems import close_loop, response

_LONGEST = 2**14
_PARTS = 4
_PERIODS = 30
"""A run's last samples are read in up to so many parts of at least so many periods, so that a tone may wander."""
_NEIGHBOURS = np.array([0, -4, -3, 3, 4])
"""The tone's own line, and those that show the noise beside it."""
_STANDS_OUT = 3.0
"""A tone counts if it is this many times the RMS of its neighbours."""
_MOST_WORK = 2e7
"""Samples times lines. With hundreds of tones, fewer samples are read."""


def tone_input(design: Blueprint, runs: Sequence[Run]) -> tuple[float, ...]:
    """For each input the sum of its amplitudes, in the run that needs the most. Empty without a run."""
    angles = [mode.angle for mode in design.modes if mode.radius == 1 and mode.angle > 0]
    if not runs or not angles:
        return (0.0,) * len(design.inputs) * bool(runs)
    model = design.models[0]
    z = np.exp(1j * np.array(angles))
    inputs = response(close_loop(model, design.law.system()), z)[:, len(design.outputs) :]
    needs = np.array(
        [[_need(design, run, *tone) for tone in zip(angles, inputs, strict=True)] for run in runs[:_PARTS]]
    )
    return tuple(float(f"{need:.3g}") for need in needs.sum(axis=1).max(axis=0))


def _need(design: Blueprint, run: Run, angle: float, gain: np.ndarray) -> np.ndarray:
    """`gain` leads from a disturbance at the outputs to the input of the closed loop.

    That disturbance is Y − G U, whether or not a controller ran during the record.
    """
    samples = int(min(run.samples, _LONGEST, _MOST_WORK / len(_NEIGHBOURS) / len(design.modes)))
    parts = int(np.clip(samples * angle / (2 * np.pi * _PERIODS), 1, _PARTS))
    size = samples // parts
    p = len(design.outputs)
    if size * angle < 2 * np.pi * (_NEIGHBOURS.max() + 1):  # too few periods to tell a tone from drift
        return np.zeros(len(gain))
    signals = np.vstack([run.y[:, -size * parts :], run.u[:, -size * parts :]]).reshape(-1, parts, size)
    lines = angle + 2 * np.pi * _NEIGHBOURS / size
    taper = np.hanning(size)
    waves = np.exp(-1j * np.outer(np.arange(size), lines)) * (2 * taper / taper.sum())[:, None]
    spectra = (signals - signals.mean(axis=2, keepdims=True)) @ waves
    made = np.einsum("lpm,mkl->pkl", response(design.models[0], np.exp(1j * lines)), spectra[p:])
    powers = (np.abs(np.einsum("mp,pkl->mkl", gain, spectra[:p] - made)) ** 2).mean(axis=1)
    tone = powers[:, 0]
    noise = np.median(powers[:, 1:], axis=1)
    return np.asarray(np.where(tone > _STANDS_OUT**2 * noise, np.sqrt(np.abs(tone - noise)), 0.0))
