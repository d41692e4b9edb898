"""The part of a controller that learns a ripple as a function of the shaft's angle θ. It adds w to an ordinary law::

    w  = −Σ Re(hₒ(ω) cₒ exp(joθ))        cₒ is the ripple at order o, as the input that would cause it
    ε  = observer(y, u − w)              its smoothed innovation, which shows the ripple that w has left
    cₒ ← cₒ + gₒ(ω) ε exp(−joθ)          gₒ inverts the path from the input to ε, at the frequency oω

hₒ plays the ripple ahead by the plant's dead time, and fades it out. gₒ sets a rate for each radian travelled, and is
zero at rest. The observer takes up constant loads and all that the input explains, so set points do not reach ε.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._lti.band import Band
from ...._lti.law import Law
from ...._lti.systems import System, Transfer, gains, series
from ..wrapping import around, correction_path

LEAK = 1e-3
"""The share of the learning rate at which a coefficient is forgotten. It clears what the outputs do not show."""


class Schedule(NamedTuple):
    """The learner's numbers at some speeds. Each array starts with speeds × orders."""

    rate: np.ndarray
    """The decay per sample of a coefficient's error."""
    lead: np.ndarray
    """h."""
    gain: np.ndarray
    """g, with inputs × outputs."""

    def packed(self) -> np.ndarray:
        pairs = np.concatenate([self.lead[..., None], self.gain.reshape(*self.rate.shape, -1)], axis=2)
        return np.concatenate([self.rate[..., None], pairs.view(float)], axis=2).reshape(len(pairs), -1)


class Learner(NamedTuple):
    band: Band
    model: System
    correction: np.ndarray
    """The observer's gain. Its state is the increment of the model's, followed by the last outputs."""
    roll_off: float
    """The pole of the low-pass on ε. Its zero is at the Nyquist frequency."""
    first: float
    spacing: float
    table: np.ndarray
    """A row for each of the speeds `first`, `first` + `spacing`, … rad/sample. For each order it holds the rate, h and
    g, with complex numbers as (real, imag). Between rows it is linear, and a negative speed has the conjugates."""
    smoothing: float
    """The bandwidth, per sample, of each of the two low-passes that make the speed from the angle's increments."""
    largest_step: float
    """An increment of more radians than this is a jump of the encoder, and says nothing of the speed."""
    warm_up: int
    """The samples after a start for which nothing is learnt, while the observer and the speed settle."""

    @property
    def speeds(self) -> np.ndarray:
        return self.first + self.spacing * np.arange(len(self.table))

    def schedule(self, speeds: np.ndarray) -> Schedule:
        """At the sizes of these speeds."""
        p, m = self.model.D.shape
        last = len(self.table) - 1
        position = np.clip((np.abs(speeds) - self.first) / self.spacing, 0, last)
        row = np.minimum(position.astype(int), last - 1)
        share = np.round(position - row, 9)[:, None]
        rows = ((1 - share) * self.table[row] + share * self.table[row + 1]).reshape(
            len(row), len(self.band.orders), -1
        )
        pairs = rows[..., 1::2] + 1j * rows[..., 2::2]
        return Schedule(rows[..., 0], pairs[..., 0], pairs[..., 1:].reshape(*rows.shape[:2], m, p))

    def remaining(self, speeds: np.ndarray) -> np.ndarray:
        """The share of a ripple that is left once it has been learnt at a steady speed, as speeds × orders."""
        rate, lead, gain = self.schedule(speeds)
        angles = np.outer(np.abs(speeds), self.band.orders)
        path = Transfer(self.input_path())(np.exp(1j * angles.ravel()))
        pull = np.abs(lead) * gains(gain.reshape(len(path), *gain.shape[2:]) @ path).reshape(rate.shape) / 2
        return np.where(rate > 0, LEAK * rate / (LEAK * rate + pull + 1e-300), 1.0)

    def covers(self, speeds: np.ndarray) -> np.ndarray:
        return np.asarray(self.schedule(speeds).rate.any(axis=1))

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> Learner:
        """The same learner for the signals u / `input_unit` and y / `output_unit`."""
        states = np.concatenate([np.ones(len(self.model.A)), output_unit])
        table = self.table.reshape(len(self.table), len(self.band.orders), -1).copy()
        table[..., 3:] *= np.repeat((output_unit / input_unit[:, None]).ravel(), 2)
        return self._replace(
            model=self.model.rescaled(input_unit, output_unit),
            correction=self.correction * output_unit / states[:, None],
            table=table.reshape(self.table.shape),
        )

    def observer(self) -> System:
        """From the stack (y, v) to ε, for the input v. After the observer's state come the last v and the low-pass."""
        A, B, C, D = incremental(self.model)
        p, m = self.model.D.shape
        L = self.correction
        pole = self.roll_off
        entry = B - L @ D
        each = np.eye(p)
        share = (1 - pole) / 2
        innovation = System(
            np.block([[A - L @ C, -entry], [np.zeros((m, len(A) + m))]]),
            np.block([[L, entry], [np.zeros((m, p)), np.eye(m)]]),
            np.hstack([-C, D]),
            np.hstack([each, -D]),
        )
        return series(innovation, System(pole * each, (1 + pole) * share * each, each, share * each))

    def input_path(self) -> System:
        """From a disturbance at the plant's input to ε."""
        return correction_path(self.observer(), self.model.D.shape[1])

    def system(self, speed: float) -> System:
        """From the stack (y, u) to w, at a steady speed. Orders that are not learnt there are left out."""
        p, m = self.model.D.shape
        A, B, C, D = self.observer()
        rate, lead, gain = (part[0] for part in self.schedule(np.array([speed])))
        learnt = np.flatnonzero(rate)
        turns = np.exp(1j * abs(speed) * np.array(self.band.orders)[learnt])
        poles = np.kron(np.diag(turns * (1 - LEAK * rate[learnt])), np.eye(m))
        entry = (turns[:, None, None] * gain[learnt]).reshape(-1, p)
        played = np.kron(lead[learnt], np.eye(m))
        entry = np.vstack([entry.real, entry.imag])
        rotation = np.block([[poles.real, -poles.imag], [poles.imag, poles.real]])
        whole = np.block([[A, np.zeros((len(A), len(rotation)))], [entry @ C, rotation]])
        entries = np.vstack([B, entry @ D])
        out = np.hstack([np.zeros((m, len(A))), -played.real, played.imag])
        return System(whole - entries[:, p:] @ out, entries, out, np.zeros((m, p + m)))

    def frozen(self, law: Law, speeds: np.ndarray) -> Law:
        """`law` and this learner as one ordinary law, while the speed is steady."""
        return around(law, self.system(float(speeds[0]))) if len(speeds) else law


def incremental(model: System) -> System:
    """From the increments of u to y. The state is the increment of the model's, followed by the last outputs."""
    A, B, C, D = model
    each = np.eye(len(model.C))
    return System(np.block([[A, np.zeros(C.T.shape)], [C, each]]), np.vstack([B, D]), np.hstack([C, each]), D)
