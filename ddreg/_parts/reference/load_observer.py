"""An observer of the load: the constant at the plant's input that explains its output."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..._blueprint import Blueprint
from ..._lti.riccati import regulator
from ..._lti.systems import System, Transfer
from .steered_model import idle_coordinates

_INPUT_NOISE = 0.25
"""White noise at the input, against the load's random walk over one time constant. It damps the observer."""


def load_observer(design: Blueprint, plant: System, time_constant: float) -> System | None:
    """From the stack of `plant`'s inputs and outputs to the load, in the log's units. None if it cannot be seen.

    It is a Kalman filter on the regulated outputs, about as fast as `time_constant`, which is in samples. With spare
    inputs the load is the least one that has that effect. `plant` may have known inputs after the design's.
    """
    rows = list(design.regulated)
    m, p = design.law.D.shape
    units = np.pad(design.input_scale, (0, plant.D.shape[1] - m), constant_values=1.0)
    A, known, C, direct = plant.rescaled(units, design.output_scale)
    _, B, _, D = model = System(A, known[:, :m], C, direct[:, :m])
    n = len(A)
    q = len(rows)
    rate = 1 / max(time_constant, 1.0)
    effective = scipy.linalg.null_space(idle_coordinates(model, rows, design.input_weights)) if m > q else np.eye(m)
    try:
        # Each direction of the load is scaled to move the outputs alike at the observer's bandwidth.
        G = Transfer(model)(np.exp(1j * rate * np.array([0.7, 1.0, 1.4])))[:, rows] @ effective
        sizes, directions = np.linalg.eigh((G.conj().swapaxes(1, 2) @ G).real.mean(axis=0))
        loads = effective @ directions / np.sqrt(np.maximum(sizes, 1e-8 * sizes.max()))
        F = np.block([[A, B @ loads], [np.zeros((q, n)), np.eye(q)]])
        H = np.hstack([C, D @ loads])[rows]
        noise = scipy.linalg.block_diag(_INPUT_NOISE * B @ loads @ (B @ loads).T, rate**2 * np.eye(q))
        gain = -regulator(F.T, H.T, noise + 1e-12 * np.abs(noise).max() * np.eye(n + q), np.eye(q)).K.T
    except (np.linalg.LinAlgError, ValueError):
        return None
    T, Z = scipy.linalg.schur(F - gain @ H)  # half of the products in each step
    entry = np.hstack([np.pad(known, [(0, q), (0, 0)]) - gain @ direct[rows], gain @ np.eye(p)[rows]])
    scaled = System(T, Z.T @ entry, loads @ Z[n:], np.zeros((m, len(units) + p)))
    return scaled.rescaled(1 / np.concatenate([units, design.output_scale]), 1 / design.input_scale)
