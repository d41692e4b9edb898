"""Each figure of a report, worked out by brute force on the true plant."""

import numpy as np
import scipy.linalg

from benchmarks.linear import Linear
from benchmarks.scoring import sensitivity

ANGLES = np.union1d(np.geomspace(1e-6, np.pi, 3000), np.linspace(1e-6, np.pi, 3000))


def largest(matrices):
    return np.linalg.svd(matrices, compute_uv=False)[:, 0]


def motion(loop, drive, angle, samples):
    """Times × outputs × columns of `drive`: the error's envelope as a sinusoid of this angle sets in."""
    state, sizes = np.linalg.solve(np.exp(1j * angle) * np.eye(len(loop.A)) - loop.A, drive), []
    for _ in range(samples):
        sizes.append(np.abs(loop.C @ state))
        state = loop.A @ state
    return np.array(sizes)


def last(misses):
    return np.flatnonzero(misses.any(axis=(1, 2))).max(initial=-1) + 1


def true_figures(plant, controller):
    """For a `Linear` plant without feedthrough and a record without `dt`, with every output regulated."""
    report, system = controller.report, controller.to_statespace()
    law, scales = Linear(system.A, system.B, system.C, system.D), np.array(report.output_scales)
    loop, (p, m) = sensitivity(plant, law), plant.D.shape
    scaled = Linear(loop.A, loop.B * scales, loop.C / scales[:, None], loop.D)
    radius = np.abs(np.linalg.eigvals(loop.A)).max()
    samples, angles = int(min(12 / (1 - radius), 6000)) + len(loop.A), [mode.omega for mode in report.modes]
    load = np.vstack([plant.B, np.zeros((len(law.A), m))])
    loads = np.concatenate([motion(scaled, load, angle, samples) for angle in angles], axis=2)
    effort = law.at(ANGLES) @ loop.at(ANGLES)
    T = -np.diagonal(effort @ plant.at(ANGLES), axis1=1, axis2=2)
    L = T / (1 - T)  # at each input, with the other loops closed
    crossings, which = np.nonzero(np.diff(np.abs(L) > 1, axis=0))
    turns = np.angle(-L[crossings, which])
    real = np.concatenate([L[np.nonzero(np.diff(L.imag > 0, axis=0))], L[[0, -1]].ravel()])
    factors = -1 / real.real[(real.real < 0) & (np.abs(real.imag) < 0.2 * np.abs(real))]
    offsets = np.geomspace(1e-7, np.pi, 1500)
    rejected = [np.maximum(*(largest(scaled.at(angle + side * offsets)) for side in (1, -1))) < 0.1 for angle in angles]
    gramian = scipy.linalg.solve_discrete_lyapunov(loop.A, loop.B @ loop.B.T)
    command = np.hstack([law.D @ plant.C, law.C])
    figures = {
        "spectral_radius": radius,
        "sensitivity_peak": largest(scaled.at(ANGLES)).max(),
        "unscaled_sensitivity_peak": largest(loop.at(ANGLES)).max(),
        "settling_time": max(last(motion(scaled, scaled.B, angle, samples) > 0.05) for angle in angles),
        "load_recovery_time": last(loads > 0.05 * loads.max(axis=(0, 1))),
        "noise_gain": np.sqrt(np.trace(command @ gramian @ command.T) + np.sum(law.D**2)),
        "gain_margin": np.maximum(factors, 1 / factors).min(initial=np.inf),
        "phase_margin": np.degrees(np.abs(turns).min(initial=np.pi)),
        "drift": [offsets[np.argmin(one)] for one in rejected],
    }
    if m == p == 1:
        figures["delay_margin"] = (turns % (2 * np.pi) / ANGLES[crossings]).min(initial=np.inf)
        figures["disk_margin"] = 1 / np.abs(0.5 - T).max()
    if report.overshoot is not None:
        figures |= step_figures(plant, controller, samples)
    return figures


def step_figures(plant, controller, samples):
    """From the runtime, stepped on the plant."""
    (p, m), outputs, inputs = plant.D.shape, [], []
    for step in np.eye(p):
        runtime, x, run = controller.runtime(), np.zeros(len(plant.A)), []
        runtime.reset(u=np.zeros(m), y=np.zeros(p), reference=np.zeros(p))
        for _ in range(samples):
            run.append(step @ plant.C @ x)
            inputs.append(runtime.step(plant.C @ x, step))
            x = plant.A @ x + plant.B @ inputs[-1]
        outputs.append(run)
    error = np.transpose(outputs)[:, :, None] - 1
    return {
        "overshoot": max(error.max(), 0),
        "step_settling_time": last(np.abs(error) > 0.05),
        "peak_input": np.abs(inputs).max(),
    }
