"""Small plants to try ddreg on, as labelled discrete-time python-control systems, and one simulated log.

Continuous models are sampled with a zero-order hold. Parameters that carry no credit are typical values of our own.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ._base import checks
from ._base.limits import MAX_LAG
from ._lti import python_control
from ._lti.systems import System

if TYPE_CHECKING:
    import control

__all__ = [
    "aircraft",
    "disk_drive",
    "lcl_inverter",
    "mass_spring_chain",
    "quadruple_tank",
    "sample_log",
    "sample_plant",
    "unstable_reactor",
]


def aircraft() -> control.StateSpace:
    """The vertical-take-off aircraft of Bisoffi, Liu, Hu and De Persis, "Output regulation via input-output data".

    The matrices are as printed in its section 5: four poles at 1, sampled every 0.25 s. The paper's lag is 4, and its
    disturbance is a sinusoid on the output at 1 Hz, a quarter of the sampling rate.
    """
    A = np.array([[1, 0.25, 0, 0], [0, 1, 0, 0], [-0.3066, -0.0255, 1, 0.25], [-2.4525, -0.3066, 0, 1]])
    B = np.array([[0.4396], [3.5172], [-0.0152], [-0.3015]])
    system = System(A, B, np.array([[1.0, 0, 1, 0]]), np.zeros((1, 1)))
    return python_control.to_statespace(system, 0.25, inputs=["u"], outputs=["y"])


def quadruple_tank(minimum_phase: bool = True, *, dt: float = 10.0) -> control.StateSpace:
    """Four water tanks, from two pump voltages to the level sensors (V) of the lower two.

    With ``minimum_phase=False`` each pump feeds mostly the other's tank, which puts a zero outside the unit circle.
    The rig and both operating points are K. H. Johansson's (IEEE Trans. Control Systems Technology 8(3), 2000), with
    the figures as public example code quotes them.
    """
    if minimum_phase:
        levels = [12.4, 12.7, 1.8, 1.4]
        pumps = [3.33, 3.35]
        split = [0.70, 0.60]
    else:
        levels = [12.6, 13.0, 4.8, 4.9]
        pumps = [3.14, 3.29]
        split = [0.43, 0.34]
    areas, outlets = np.array([[28.0], [32], [28], [32]]), np.array([0.071, 0.057, 0.071, 0.057])  # cm²
    outflow = outlets * np.sqrt(981 / (2 * np.array(levels)))  # the slope of Torricelli's law
    drains = (np.eye(4, k=2) - np.eye(4)) * outflow
    feeds = np.array([[split[0], 0], [0, split[1]], [0, 1 - split[1]], [1 - split[0], 0]]) * pumps
    return _sampled(drains / areas, feeds / areas, 0.5 * np.eye(2, 4), dt, ["pump1", "pump2"], ["level1", "level2"])


def mass_spring_chain(
    masses: int = 3, *, load: float = 0.0, damping: float = 0.02, collocated: bool = False, dt: float = 0.01
) -> control.StateSpace:
    """A row of 1 kg masses, joined to each other and at one end to a wall by springs of 2,500 N/m.

    A force (N) pushes the mass at the wall, and the output is a position (mm). Every resonance is below 16 Hz.

    Parameters
    ----------
    masses : int
        The plant has twice as many states.
    load : float
        Kilograms added to the last mass. Several loads make several operating points of one machine.
    damping : float
        The damping ratio of every mode.
    collocated : bool
        Measure the mass that is pushed, and not the last one.
    dt : float
        Sample time in seconds.
    """
    count = checks.whole(masses, "masses", most=MAX_LAG // 2)
    inertia = np.ones(count)
    inertia[-1] += _zero_or_more(load, "load")
    stretch = np.eye(count) - np.eye(count, k=-1)
    squares, shapes = scipy.linalg.eigh(2500 * stretch.T @ stretch, np.diag(inertia))
    residues = 1000 * shapes[0] * shapes[0 if collocated else -1]
    return _sampled(*_modes(np.sqrt(squares), _zero_or_more(damping, "damping"), residues), dt, ["force"], ["position"])


def lcl_inverter(*, grid_inductance: float = 0.0, dt: float = 1e-4) -> control.StateSpace:
    """One phase of a grid inverter with an LCL filter, from the voltage command (V) to the grid current (A).

    The filter is 2 mH, 10 µF with 3 Ω in series, and 1 mH, so it resonates near 1.9 kHz. The modulator adds one
    sample of delay. At 10 kHz a 50 Hz period is 200 samples. `grid_inductance` (H) adds to the grid side.
    """
    inner = 2e-3
    capacitor = 10e-6
    damper = 3.0
    winding = 0.2
    outer = 1e-3 + _zero_or_more(grid_inductance, "grid_inductance")
    storage = np.array([[inner], [capacitor], [outer]])  # inverter current, capacitor voltage, grid current
    circuit = np.array([[-winding - damper, -1, damper], [1, 0, -1], [damper, 1, -winding - damper]])
    return _sampled(circuit / storage, np.eye(3, 1) / storage, [[0, 0, 1]], dt, ["voltage"], ["current"], delayed=True)


def disk_drive(*, dt: float = 4e-5) -> control.StateSpace:
    """A disk drive's voice-coil arm, from the coil current (mA) to the head's position (tracks).

    It is a rigid arm on a soft pivot (60 Hz) with resonances at 4.3, 6.1 and 8.7 kHz. At 7,200 rpm the run-out of a
    track is 120 Hz and its harmonics.
    """
    omega = 2 * np.pi * np.array([60.0, 4300, 6100, 8700])
    modes = _modes(omega, [0.4, 0.02, 0.015, 0.025], 2e6 * np.array([1.0, -1.1, 0.3, -0.5]))
    return _sampled(*modes, dt, ["current"], ["position"])


def unstable_reactor(*, dt: float = 3.0) -> control.StateSpace:
    """An exothermic stirred tank at its unstable steady state of 350 K, from coolant to reactor temperature (K).

    The parameters are those of the textbook example of Seborg, Edgar, Mellichamp and Doyle, as public course code
    quotes them. Record it under a stabilising loop: left alone, it runs away within a minute.
    """
    temperature, activation, dilution = 350.0, 8750.0, 1.0  # K, K, 1/min
    heat, cooling = 5e4 / 239, 5e4 / (100 * 239)  # K per mol/L, 1/min
    rate = 7.2e10 * np.exp(-activation / temperature)
    slope = rate * dilution / (dilution + rate) * activation / temperature**2  # the feed holds 1 mol/L
    A = np.array([[-dilution - rate, -slope], [heat * rate, heat * slope - dilution - cooling]])
    return _sampled(A / 60, [[0.0], [cooling / 60]], [[0, 1]], dt, ["coolant"], ["temperature"])


def sample_plant() -> control.StateSpace:
    """The vibration rig behind `sample_log`, from a shaker's drive `u` (V) to a displacement `y` (µm), at 800 Hz.

    It resonates at 34, 86 and 170 Hz, and its converter adds one sample of delay.
    """
    omega = 2 * np.pi * np.array([34.0, 86, 170])
    modes = _modes(omega, [0.08, 0.05, 0.04], omega**2 * [6.0, -2.5, 0.8])
    return _sampled(*modes, 1 / 800, ["u"], ["y"], delayed=True)


def sample_log() -> Path:
    """The path of a simulated log of `sample_plant`: a CSV file with the columns ``time``, ``u`` and ``y``.

    It has 3,200 samples at 800 Hz, offsets on both channels, hum at 50 and 120 Hz, and sensor noise 35 dB below the
    response to `u`.
    """
    return Path(__file__).parent / "data" / "sample_log.csv"


def _zero_or_more(value: float, name: str) -> float:
    return 0.0 if np.isscalar(value) and value == 0 else checks.positive(value, f"{name}, unless it is 0,")


def _modes(omega: np.ndarray, damping: ArrayLike, residues: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and C of the sum of residue / (s² + 2 damping omega s + omega²)."""
    ratios = np.broadcast_to(damping, omega.shape)
    A = scipy.linalg.block_diag(*(w * np.array([[0, 1], [-1, -2 * z]]) for w, z in zip(omega, ratios, strict=True)))
    return A, np.kron(omega, [0, 1])[:, None], np.kron(residues / omega**2, [1, 0])[None]


def _sampled(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    dt: float,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    delayed: bool = False,
) -> control.StateSpace:
    """The zero-order-hold equivalent; when `delayed`, the inputs act one sample late."""
    dt = checks.positive(dt, "dt")
    rates = np.hstack([A, B])
    n = len(rates)
    m = len(inputs)
    step = scipy.linalg.expm(dt * np.pad(rates, [(0, m), (0, 0)]))[:n]
    sensor = np.asarray(C, dtype=float)
    D = np.zeros((len(outputs), m))
    if delayed:
        system = System(np.pad(step, [(0, m), (0, 0)]), np.eye(n + m, m, k=-n), np.hstack([sensor, D]), D)
    else:
        system = System(step[:, :n], step[:, n:], sensor, D)
    return python_control.to_statespace(system, dt, inputs=inputs, outputs=outputs)
