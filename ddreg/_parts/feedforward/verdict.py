"""A feedback law and a feedforward together, on the joint model of the outputs and the measured disturbances."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._blueprint import Blueprint
from ..._findings import finding
from ..._identify.measured import MeasuredDisturbances, require_same_disturbances
from ..._lti import grids
from ..._lti.grids import grid
from ..._lti.rounding import rounded
from ..._lti.spectrum import Spectrum
from ..._lti.stability import is_stable
from ..._lti.systems import System, close_loop, gains, inverses, response, upper
from ...report import Report, amended
from .data import Feedforward, FeedforwardReport
from .wiener import Term

_MOST_UNCERTAINTY = 0.33
"""Of the loop from u through d and the feedforward, as a share of what would destabilise it."""

_DEAD = "If that sensor goes dead, the subtraction alone is unstable: pass NaN then, and set limits."

_NOISE_SHARE = 0.95
"""The share of a disturbance's level at high frequencies that is taken for its sensor's noise."""

_LINEAR = 700
_LOGARITHMIC = 200
_DRAWN = 240
"""Points of the sweep on either kind of axis, and those of them that a report keeps."""


class DisturbedLoop:
    """The feedback closed around one record's plant, as the feedforward sees it.

    The inputs and outputs are divided by the design's scales, and d by `scale`. White noise e drives everything that u
    does not: the measured disturbances, the other ones, and the sensors' noise. F is the response of the feedforward to
    the part of d that u does not cause.
    """

    def __init__(
        self, design: Blueprint, measured: MeasuredDisturbances, scale: np.ndarray, angles: np.ndarray
    ) -> None:
        self.measured = measured
        self.angles = angles
        self.z = np.exp(1j * angles)
        y = measured.y
        d = measured.d
        u = measured.u
        ratio = np.concatenate([design.output_scale, scale, design.input_scale]) / measured.sizes
        self._fit = measured.fit.rescaled(ratio[u], ratio[: measured.fit.outputs])
        joint, inverse = Spectrum(self._fit)(self.z).plant()
        edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi]])
        self.weights = np.sqrt(np.diff(edges) / np.pi)[:, None, None]
        self._regulated, self._noise = list(design.regulated), inverse @ self._fit.noise
        self.G, self.free, self.H = joint[:, y], self.weights * self._noise[:, y], self.weights * self._noise[:, d]
        """The plant, and the responses of y and of d to e in open loop."""
        A, B, _ = Spectrum(measured.output_fit.rescaled(ratio[len(y) :], ratio[y]))(self.z)
        self._equation_error = inverses(A) @ (measured.output_fit.noise / ratio[y, None])
        if not measured.responds:  # the fit's path from u through d is then mere noise
            self.G = inverses(A) @ B[:, :, len(d) :]
        self.path, self.path_deviation = (
            part * ratio[u] / ratio[d, None] * measured.responds for part in measured.input_path(self.z)
        )
        """From u to d. Both are zero unless the record shows that d responds."""
        C = design.law.rescaled(design.input_scale, design.output_scale).response(self.z)
        self.entry = inverses(np.eye(len(u)) - C @ self.G)
        """From a signal that is added to the feedback's output, to u."""
        self._sensitivity = inverses(np.eye(len(y)) - self.G @ C)
        self.effort = Term(self.entry, self.H, self.entry @ C @ self.free)
        self._outputs = Term(self.G @ self.entry, self.H, self._sensitivity @ self.free)
        self.error = Term(self._outputs.T[:, self._regulated], self.H, self._outputs.R[:, self._regulated])

    @property
    def open_error(self) -> np.ndarray:
        return self.free[:, self._regulated]

    @property
    def regulated_plant(self) -> np.ndarray:
        return self.G[:, self._regulated]

    @cached_property
    def _spread(self) -> np.ndarray:
        """From the signals (y, d, u) to what one deviation of the fit adds to the error."""
        fit = self._fit
        width = len(self.measured.sizes)
        root = np.zeros(((fit.lag + 1) * width, fit.unknowns))
        root[width:], root[fit.outputs :][: len(fit.root) - fit.lag * width] = np.split(fit.root, [fit.lag * width])
        powers = np.vander(self.z.conj(), fit.lag + 1, increasing=True)
        spread = upper((powers @ root.reshape(fit.lag + 1, -1)).reshape(len(self.z), width, -1).swapaxes(1, 2))
        reach = self._sensitivity @ self._equation_error
        return np.asarray(spread * np.linalg.norm(reach[:, self._regulated], axis=(1, 2))[:, None, None])

    @cached_property
    def doubt(self) -> Term:
        """What one deviation of the fit adds to the error. It is large where u or d had little power in the record."""
        T = np.concatenate([self._outputs.T, self.path @ self.entry, self.entry], axis=1)
        R = np.concatenate([self._outputs.R, self.H + self.path @ self.effort.R, self.effort.R], axis=1)
        return Term(self._spread @ T, self.H, self._spread @ R)

    def doubt_alone(self, F: np.ndarray) -> np.ndarray:
        """For each disturbance, if it moves while the others rest: one deviation of the error, over what F cancels.

        It is large for disturbances that moved together in the record, and for one that has no effect.
        """
        points, _, q = F.shape
        sizes = np.linalg.norm(self.H, axis=2)[:, None]
        signals = np.concatenate(
            [np.zeros((points, self.G.shape[1], q)), np.tile(np.eye(q), (points, 1, 1)), F], axis=1
        )
        doubt, cancelled = (
            np.linalg.norm(one * sizes, axis=(0, 1)) for one in (self._spread @ signals, self.error.T @ F)
        )
        return np.asarray(doubt / (cancelled + 1e-300))

    def own_shares(self, F: np.ndarray) -> np.ndarray:
        """For each disturbance, the share of the power that F cancels which the other disturbances do not predict.

        Nothing predicts a sensor's noise, so the white floor of each spectrum is mostly left out.
        """
        spectra = self.H @ self.H.conj().swapaxes(1, 2)
        whole = np.einsum("kii->ki", spectra).real
        own = np.minimum(1 / np.einsum("kii->ki", np.linalg.pinv(spectra, 1e-14, hermitian=True)).real, whole)
        widths = self.weights[:, :, 0] ** 2
        floor = _NOISE_SHARE * widths * np.median((own / widths)[self.angles > np.pi / 2], axis=0)
        gain = (np.abs(self.error.T @ F) ** 2).sum(axis=1)
        part, total = ((gain * np.maximum(one - floor, 0)).sum(axis=0) for one in (own, whole))
        return np.asarray(part / (total + 1e-300))

    def uncertainty(self, from_d: np.ndarray, from_u: np.ndarray) -> np.ndarray:
        """At each angle, for a feedforward with these responses, the share of the way to instability that one deviation
        of the path from u to d takes. What the feedforward fails to take out of that path counts as three."""
        left = gains(self.entry @ (from_u + from_d @ self.path))
        return np.asarray(left / 3 + gains(self.entry @ from_d) * np.linalg.norm(self.path_deviation, axis=(1, 2)))


def sweep(design: Blueprint, measured: Sequence[MeasuredDisturbances]) -> np.ndarray:
    """Angles that resolve the loop and the disturbances, from below the slowest cycle that a record holds."""
    lowest = np.pi / (2 * max(one.record.longest.samples for one in measured))
    systems = [close_loop(design.models[0], design.law.system()), *(one.fit.system() for one in measured)]
    poles = np.concatenate([np.linalg.eigvals(system.A) for system in systems])
    sharp = poles[np.abs(1 - np.abs(poles)) < 2 * np.pi / _LINEAR]
    tones = np.array([mode.angle for mode in design.modes])
    even = np.pi * (np.arange(_LINEAR) + 0.4321) / _LINEAR
    angles = np.unique(np.concatenate([grid(sharp, tones), even, grids.sweep(lowest, _LOGARITHMIC, 0.3)]))
    return angles[angles >= lowest]


def _responses(feedforward: Feedforward, design: Blueprint, z: np.ndarray) -> list[np.ndarray]:
    """To d and to u, in the units of a `DisturbedLoop`."""
    units = np.concatenate([feedforward.scale, design.input_scale])
    return np.split(response(feedforward.system().rescaled(units, design.input_scale), z), [len(feedforward.names)], 2)


def assessed(report: Report, design: Blueprint, feedforward: Feedforward, loops: Sequence[DisturbedLoop]) -> Report:
    """`report` with the figures of the feedforward, at the worst operating point, and the check of its own loop."""
    if not (feedforward.C.any() or feedforward.D.any()):
        return report
    from_d, from_u = _responses(feedforward, design, loops[0].z)
    names = ", ".join(feedforward.names)
    figures = min((_figures(design, loop, from_d, from_u) for loop in loops), key=lambda one: one.attenuation)
    shares = np.max([loop.uncertainty(from_d, from_u) for loop in loops], axis=0)
    share = float(shares.max())
    responds = any(loop.measured.responds for loop in loops)
    if share > _MOST_UNCERTAINTY:
        found = finding("feedforward_loop", design.dt, names=names, omega=loops[0].angles[shares.argmax()], share=share)
    elif responds:
        found = finding(
            "disturbance_responds", names=names, share=share, warning=_DEAD * _needs_sensor(design, feedforward)
        )
    else:
        units = design.input_scale[:, None] / feedforward.scale
        gain = max(gains(units * (loop.entry @ from_d)).max() for loop in loops)
        found = finding("disturbance_independent", names=names, gain=1 / gain)
    figures = dataclasses.replace(figures, responds_to_input=responds)
    return amended(report, found, feedforward=figures, uncertainty=max(report.uncertainty, share))


def _needs_sensor(design: Blueprint, feedforward: Feedforward) -> bool:
    """Whether the loop is unstable on the model while d reads a constant."""
    A, B, C, D = design.models[0]
    Af, _, Bu, Cf = feedforward[:4]
    joined = np.block([[A, B @ Cf], [np.zeros((len(Af), len(A))), Af + Bu @ Cf]])
    plant = System(joined, np.vstack([B, Bu]), np.hstack([C, D @ Cf]), D)
    return not is_stable(close_loop(plant, design.law.system()).A)


def validated(report: Report, design: Blueprint, measured: MeasuredDisturbances | None) -> Report:
    """`report`, which is the verdict on the feedback from a fresh record, with that on the feedforward."""
    if (feedforward := design.feedforward) is None:
        return report
    if measured is None:
        return amended(report, finding("disturbance_missing", names=", ".join(feedforward.names)))
    require_same_disturbances(feedforward.names, measured.names, "The controller and the record")
    loop = DisturbedLoop(design, measured, feedforward.scale, sweep(design, [measured]))
    return assessed(report, design, feedforward, [loop])


def _figures(design: Blueprint, loop: DisturbedLoop, from_d: np.ndarray, from_u: np.ndarray) -> FeedforwardReport:
    inner = loop.entry @ (from_u + from_d @ loop.path)
    F = from_d + (from_u + from_d @ loop.path) @ inverses(np.eye(inner.shape[1]) - inner) @ loop.entry @ from_d
    powers = np.array(
        [
            (np.abs(loop.open_error) ** 2).sum(axis=(1, 2)),
            *(
                sum((np.abs(term.residual(one)) ** 2).sum(axis=(1, 2)) for term in (loop.error, loop.doubt))
                for one in (0 * F, F)
            ),
        ]
    )
    before, feedback, after = np.sqrt(powers.sum(axis=1))
    effort = np.linalg.norm(loop.effort.residual(F), axis=(0, 2)) * design.input_scale
    kept = np.unique(np.searchsorted(loop.angles, np.geomspace(loop.angles[0], loop.angles[-2], _DRAWN)))
    curves = (loop.angles[kept], *np.sqrt(powers[:, kept]) / loop.weights[kept, 0, 0])
    return FeedforwardReport(
        float(20 * np.log10(before / after)),
        float(20 * np.log10(before / feedback)),
        tuple(effort.tolist()),
        False,
        *(rounded(curve, 5) for curve in curves),
    )
