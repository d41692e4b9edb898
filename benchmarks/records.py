"""Simulated experiments on a true plant, sound or spoiled."""

from __future__ import annotations

import zlib

import numpy as np
import scipy.signal

from ddreg import DataError

from .linear import Linear, kalman_gain, lq_feedback, pole_radius, tones
from .plant import Plant
from .task import Task

FAULTS = {
    "unlisted tone": "a sinusoid that the exosystem lacks, with three times the RMS of the response",
    "drift": "a ramp and a random walk on each output, which each span about five times the RMS of the response",
    "outliers": "one output sample in a hundred is off by about ten times the RMS of the response",
    "clipped sensor": "the highest and lowest tenth of each output's samples are cut off",
    "coloured noise": "noise through a narrow resonance at a random frequency, 10 dB below the response",
    "no excitation": "closed loop, driven only by the exosignal and the sensor noise",
    "plant changes": "in the first half the plant is a fifth faster and has half the input gain",
}
_CLEARLY_STABLE = 0.999


def generator(plant: Plant, seed: int, purpose: int = 0) -> np.random.Generator:
    """A stream of random numbers that does not depend on which other plants are in the run."""
    return np.random.default_rng([zlib.crc32(plant.name.encode()), seed, purpose])


def record(plant: Plant, samples: int = 2000, snr: float | None = None, seed: int = 0, fault: str = "") -> Task:
    """White excitation, with the exosignal at the input and at the output, and one of `FAULTS` if named.

    The sensor noise is white and `snr` dB below each output's response to the excitation. A plant that is not clearly
    stable runs under an LQG loop with no internal model.
    """
    rng, (p, m) = generator(plant, seed), plant.system.D.shape
    waves = tones(plant.angles, np.arange(samples))
    exosignal = rng.standard_normal((m + p, len(waves))) @ waves / np.sqrt(2 * len(waves))
    excitation, noise = rng.standard_normal((samples, m + p)).T[:m], rng.standard_normal((samples, p)).T
    phases = [_faster(plant.scaled), plant.scaled] if fault == "plant changes" else [plant.scaled]
    try:
        closed = fault == "no excitation" or pole_radius(plant.scaled.A) > _CLEARLY_STABLE
        loops = [_under_feedback(phase, closed) for phase in phases]
    except (np.linalg.LinAlgError, ValueError):
        raise DataError(f"No loop stabilises {plant.name}, so it cannot be recorded; leave it out.") from None

    response = _run(loops, np.vstack([excitation, 0 * exosignal]))[m:].std(axis=1, keepdims=True)
    if snr is not None:
        exosignal[m:] += response * 10 ** (-snr / 20) * noise
    signals = _run(loops, np.vstack([0 * excitation if fault == "no excitation" else excitation, exosignal]))
    y = _spoiled(signals[m:], response, fault, plant.angles, generator(plant, seed, 1))
    return Task(plant.input_scale[:, None] * signals[:m], plant.output_scale[:, None] * y, plant)


def paper_record(plant: Plant, last: int, seed: int, *, closed: bool = False) -> Task:
    """Samples 0 to `last` as the paper takes them: exact, from a random state, with the exosignal on the output."""
    rng, (p, m) = generator(plant, seed, 3), plant.system.D.shape
    waves = tones(plant.angles, np.arange(last + 1))
    drive = [rng.standard_normal((m, last + 1)), np.zeros((m, last + 1)), rng.standard_normal((p, len(waves))) @ waves]
    start = np.append(rng.standard_normal(len(plant.system.A)), np.zeros(len(plant.system.A)))
    signals = _run([_under_feedback(plant.system, closed)], np.vstack(drive), start)
    return Task(signals[:m], signals[m:], plant)


def long_record(plant: Plant, samples: int, snr: float, seed: int) -> Task:
    """Millions of samples of a small stable plant, with the exosignal on the output."""
    rng, (p, m) = generator(plant, seed, 4), plant.system.D.shape
    u, y = rng.standard_normal((m, samples)), 10 ** (-snr / 20) * rng.standard_normal((p, samples))
    for index, signal in enumerate(u):
        numerators, denominator = scipy.signal.ss2tf(*plant.scaled, input=index)
        for output, numerator in zip(y, numerators, strict=True):
            output += scipy.signal.lfilter(numerator, denominator, signal)
    waves = tones(plant.angles, np.arange(samples))
    y += rng.standard_normal((p, len(waves))) @ waves / np.sqrt(2 * len(waves))
    return Task(plant.input_scale[:, None] * u, plant.output_scale[:, None] * y, plant)


def _under_feedback(plant: Linear, closed: bool) -> Linear:
    """From (excitation, input disturbance, output disturbance) to (u, y). The states are x and its estimate."""
    (A, B, C, D), (n, m), p = plant, plant.B.shape, len(plant.C)
    K, L = np.zeros((m, n)), np.zeros((n, p))
    if closed:
        K, L = lq_feedback(A, B, C.T @ C), kalman_gain(plant, 1.0)
    x, estimate, excitation, load, offset = np.split(np.eye(2 * n + 2 * m + p), np.cumsum([n, n, m, m]))
    u = excitation - K @ estimate
    y = C @ x + D @ (u + load) + offset
    update = np.vstack([A @ x + B @ (u + load), A @ estimate + B @ u + L @ (y - C @ estimate - D @ u)])
    return Linear(*np.hsplit(update, [2 * n]), *np.hsplit(np.vstack([u, y]), [2 * n]))


def _run(loops: list[Linear], drive: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """Each loop in turn for an equal share of the time, from `start` or else from rest."""
    state, pieces = np.zeros(len(loops[0].A)) if start is None else start, []
    for (A, B, C, D), share in zip(loops, np.array_split(drive, len(loops), axis=1), strict=True):
        history = []
        for push in (B @ share).T:
            history.append(state)
            state = A @ state + push
        pieces.append(C @ np.transpose(history) + D @ share)
    return np.hstack(pieces)


def _faster(plant: Linear) -> Linear:
    """A Möbius map of the poles, which raises the low frequencies by a fifth and keeps stable poles stable."""
    identity, warp = np.eye(len(plant.A)), 1 / 11
    return plant._replace(A=np.linalg.solve(identity - warp * plant.A, plant.A - warp * identity), B=plant.B / 2)


def _spoiled(
    y: np.ndarray, response: np.ndarray, fault: str, angles: tuple[float, ...], rng: np.random.Generator
) -> np.ndarray:
    """The faults of the sensor or the logger. A loop that runs during the record does not see them."""
    time, white = np.arange(y.shape[1]), rng.standard_normal(y.shape)
    free = np.linspace(0.1, 1.5, 1000)
    clearance = np.abs(np.subtract.outer(free, angles)).min(axis=1)
    angle = rng.choice(free[clearance >= min(0.05, clearance.max())])
    if fault == "unlisted tone":
        return y + 3 * np.sqrt(2) * response * np.cos(angle * time + rng.uniform(0, 2 * np.pi, response.shape))
    if fault == "drift":
        return y + response * (5 * time / len(time) + 3 * white.cumsum(axis=1) / np.sqrt(len(time)))
    if fault == "outliers":
        return y + 10 * response * white * (rng.random(y.shape) < 0.01)
    if fault == "clipped sensor":
        return np.clip(y, *np.quantile(y, [0.1, 0.9], axis=1, keepdims=True))
    if fault == "coloured noise":
        hum = scipy.signal.lfilter([1], [1, -2 * 0.97 * np.cos(angle), 0.97**2], white)
        return y + response * 10 ** (-10 / 20) * hum / hum.std(axis=1, keepdims=True)
    return y
