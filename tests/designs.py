"""Real designs of every structure, each with its true plant, for the tests of what comes after the design."""

import dataclasses
import warnings
from functools import cache
from typing import NamedTuple

import control
import numpy as np

import ddreg
from ddreg import Exosystem, IOExperiment, OutputFeedbackController, examples
from ddreg._lti.law import Law
from ddreg._lti.systems import System

HOSTILE = ["*/ int x; /*", "<script>alert(1)</script>", "=1+1 $\\bad{$ ${name}", "why??/\n\\ 温度\x00\u202e"]
U_LEVEL, Y_LEVEL = 2.5, 140.0
"""The true operating point of every plant here."""


class Case(NamedTuple):
    plant: control.StateSpace
    experiment: IOExperiment
    controller: OutputFeedbackController


def design(plant, exosystem, *, samples=1200, noise=0.0, method="tuned", **options):
    record = IOExperiment.simulate(plant, samples, noise=noise, seed=1)
    experiment = IOExperiment(
        record.u + U_LEVEL,
        record.y + Y_LEVEL,
        plant.dt,
        inputs=record.inputs,
        outputs=record.outputs,
        input_units=["V"] * plant.ninputs,
        output_units=["µm"] * plant.noutputs,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddreg.UntrustedWarning)
        controller = ddreg.RegulatorDesigner(experiment, exosystem, solver="riccati", **options).design(method=method)
    return Case(plant, experiment, controller)


@cache
def case(name):
    rig, tank, aircraft = examples.sample_plant(), examples.quadruple_tank(), examples.aircraft()
    hum = Exosystem.from_frequencies(hz=[50, 120], dt=rig.dt)
    swell = Exosystem.from_frequencies(hz=[0, 0.002], dt=tank.dt)
    match name:
        case "rig":
            return design(rig, hum + Exosystem.polynomial(0), noise=0.05)
        case "tones":
            return design(rig, hum, noise=0.05)
        case "ramp":
            return design(tank, Exosystem.polynomial(1), noise=0.002)
        case "mimo":
            return design(tank, swell, noise=0.002)
        case "partial":
            return design(tank, swell, noise=0.002, regulated=["level2"])
        case "direct":
            return design(tank, swell, method="direct")
        case "companion":
            return design(rig, hum, method="direct", internal_model=ddreg.InternalModel(hum, 1, form="companion"))
        case "aircraft":
            return design(aircraft, Exosystem.from_frequencies(hz=1, dt=0.25), samples=40, method="direct", lag=4)
    raise KeyError(name)


STABLE = ["rig", "tones", "ramp", "mimo", "partial", "direct", "companion"]
ALL = [*STABLE, "aircraft"]


def altered(controller, **fields):
    return OutputFeedbackController(dataclasses.replace(controller._blueprint, **fields))


def saying(report, reasons, notes):
    findings = [
        ddreg.Finding("other", severity, text)
        for severity, texts in (("serious", reasons), ("note", notes))
        for text in texts
    ]
    return dataclasses.replace(report, findings=tuple(findings))


def untrusted(controller, reasons=("Record for longer.",)):
    return altered(controller, report=saying(controller.report, reasons, controller.report.notes))


def hostile():
    """A controller and a record with text in every place where a user's words can go."""
    _, experiment, controller = case("mimo")
    names = {
        "inputs": tuple(HOSTILE[:2]),
        "outputs": tuple(HOSTILE[2:]),
        "input_units": tuple(HOSTILE[2:]),
        "output_units": tuple(HOSTILE[:2]),
    }
    report = saying(controller.report, HOSTILE, HOSTILE)
    return altered(controller, report=report, **names), IOExperiment(experiment.u, experiment.y, experiment.dt, **names)


def on_paper(**fields):
    """u = -0.5 η - 0.1 e with η⁺ = η + e and no filter, for the plant y⁺ = u, about u = 1 and y = 10."""
    one, none = np.ones((1, 1)), np.zeros((0, 1))
    parts = {
        "law": Law(np.zeros((0, 0)), none, none, one, one, none.T, -0.5 * one, -0.1 * one),
        "models": (System(0 * one, one, one, 0 * one),),
        "exosystem": Exosystem.polynomial(0),
        "input_offset": np.array([1.0]),
        "output_offset": np.array([10.0]),
        "input_scale": np.ones(1),
        "output_scale": np.ones(1),
    }
    return altered(case("rig").controller, **{"parts": (), **parts, **fields})


def run_loop(plant, step, du, dy=None):
    """y and u, signals × time, of the true plant under ``u = step(k, y)``, in the log's units."""
    A, B, C, x = plant.A, plant.B, plant.C, np.zeros(plant.nstates)
    y, u = np.zeros((plant.noutputs, du.shape[1])), np.zeros(du.shape)
    for k in range(du.shape[1]):
        y[:, k] = Y_LEVEL + C @ x + (0 if dy is None else dy[:, k])
        u[:, k] = step(k, y[:, k].copy())
        x = A @ x + B @ (u[:, k] - U_LEVEL + du[:, k])
    return y, u


def waves(controller, channels, samples):
    """Every regulated frequency on each channel, with a peak of 1."""
    angles = controller.exosystem.omega * controller.exosystem.dt
    phases = np.random.default_rng(0).uniform(-1, 1, (channels, len(angles), 1))
    signal = np.cos(angles[:, None] * np.arange(samples) + phases).sum(axis=1)
    return signal / np.abs(signal).max()


def decay_samples(plant, controller, factor):
    """How long the true loop's slowest pole takes to decay by `factor`."""
    radius = np.abs(control.feedback(plant, controller.to_statespace(), sign=1).poles()).max()
    assert radius < 1
    return int(np.log(factor) / -np.log(radius)) + 50


BARE = {"limits": None, "safe": None}
"""The options of an export that has neither limits nor a guard."""


def at_operating_point(controller, **options):
    """A runtime that starts at the record's means, and has the mean output for its reference."""
    runtime = controller.runtime(**options)
    runtime.reset(u=controller.input_offset, y=controller.output_offset, reference=controller.output_offset)
    return runtime
