"""Plants with known answers, and the true closed loop, worked out with python-control alone."""

import control
import numpy as np

from ddreg import Exosystem, IOExperiment

PLANT = control.ss(control.tf([0.5, 0.2], [1, -1.2, 0.5], True))
MODES = Exosystem.from_frequencies(omega=[0, 0.5])
PAPER_MODES = Exosystem([[0, 1], [-1, 0]], 0.25)


def record(plant=PLANT, exosystem=MODES, excitation=1500, *, noise=0.0, seed=0, **options):
    return IOExperiment.simulate(plant, excitation, exosystem=exosystem, noise=noise, seed=seed, **options)


def random_plant(seed, states, inputs=1, outputs=1, radius=0.9):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(states, states))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    return control.ss(A, rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states)), 0, True)


def stabiliser(plant):
    """An LQG controller with no internal model, to record an unstable plant under."""
    A, B, C = plant.A, plant.B, plant.C
    K = control.dlqr(A, B, C.T @ C, np.eye(B.shape[1]))[0]
    L = control.dlqr(A.T, C.T, B @ B.T, np.eye(len(C)))[0].T
    return control.ss(A - B @ K - L @ C, L, -K, 0, plant.dt)


def feedback_of(controller):
    return controller if isinstance(controller, control.StateSpace) else controller.to_statespace()


def sensitivity(plant, controller):
    identity = control.ss([], [], [], np.eye(plant.noutputs), plant.dt)
    return control.feedback(identity, plant * feedback_of(controller), sign=1)


def radius(plant, controller):
    return np.abs(sensitivity(plant, controller).poles()).max()


def gains(system, angles, rows=slice(None)):
    values = system(np.exp(1j * np.atleast_1d(angles)), squeeze=False)[rows]
    return np.linalg.norm(values, 2, axis=(0, 1))


def peak(plant, controller):
    return gains(sensitivity(plant, controller), np.linspace(1e-4, np.pi, 3000)).max()


def regulates(plant, controller):
    """Whether the true loop is stable and blocks every mode on the regulated outputs."""
    rows = [controller.outputs.index(name) for name in controller.regulated]
    angles = controller.exosystem.omega * controller.exosystem.dt
    return radius(plant, controller) < 1 and gains(sensitivity(plant, controller), angles, rows).max() < 1e-6


def settling(plant, controller, angle, samples=3000):
    """Of a single output, for the worst phase."""
    loop, times = sensitivity(plant, controller), np.arange(samples)
    parts = [control.forced_response(loop, U=wave(angle * times)).outputs for wave in (np.cos, np.sin)]
    return np.flatnonzero(np.hypot(*parts) > 0.05)[-1] + 1


def noise_gain(plant, controller):
    response = control.feedback(feedback_of(controller), plant, sign=1)
    values = response(np.exp(1j * np.pi * (np.arange(20_000) + 0.5) / 20_000), squeeze=False)
    return np.sqrt((np.abs(values) ** 2).sum(axis=(0, 1)).mean())


def load_response(plant, controller, samples=4000):
    return control.forced_response(control.feedback(plant, feedback_of(controller), sign=1), U=np.ones(samples)).outputs


def load_error(plant, controller):
    return np.abs(load_response(plant, controller)).sum()


def delayed(plant, samples):
    return plant * control.ss(control.tf(1, [1, *[0] * samples], plant.dt))
