"""The signals to reject or to track."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks, python_control
from ._base.checks import SampleTime
from ._base.limits import MAX_MODES, MAX_SAMPLES
from ._numerics import modes as modal
from ._numerics.modes import Mode
from ._numerics.systems import System, simulate
from .errors import DataError

if TYPE_CHECKING:
    import control

    from ._identification.run import Run

__all__ = ["Exosystem"]

_Self = TypeVar("_Self", bound="Exosystem")


class Exosystem(checks.ReadOnlyArrays):
    """The generator w⁺ = Sw of the disturbances and references.

    Only the minimal polynomial of `S` matters to a design. ``a + b`` generates the sums of the signals of both.

    Parameters
    ----------
    S : array_like
        Square, in any basis, with no eigenvalue inside the unit circle.
    dt : float or True
        Sample time in seconds. With ``True`` frequencies are in rad/sample, and any experiment fits.
    """

    def __init__(self, S: ArrayLike, dt: SampleTime = True) -> None:
        matrix = np.atleast_2d(checks.real_array(S, "S"))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise DataError(
                f"S must be a square matrix, not of shape {matrix.shape}. To name frequencies, use from_frequencies."
            )
        _check_size(len(matrix))
        self._set(matrix, modal.find_modes(matrix), dt)

    def _set(self, S: np.ndarray, modes: tuple[Mode, ...], dt: SampleTime) -> None:
        self._S, self._modes, self._dt = checks.frozen(S), modes, checks.sample_time(dt)
        for mode in modes:
            if mode.radius < 1:
                raise DataError(
                    f"S has a decaying mode (|λ| = {mode.radius:.10g} at "
                    f"{checks.describe_frequency(mode.angle, self.dt)}). It dies out by itself, so remove it. If "
                    "rounded entries moved it off the unit circle, use Exosystem.from_frequencies."
                )

    @classmethod
    def _from_modes(cls: type[_Self], modes: Iterable[Mode], dt: SampleTime, S: np.ndarray | None = None) -> _Self:
        """Build from roots that are known exactly, so that none has to be found again."""
        merged = modal.merge(modes)
        _check_size(modal.degree(merged))
        exosystem = cls.__new__(cls)
        exosystem._set(modal.modal_pair(merged)[0] if S is None else S, merged, dt)
        return exosystem

    @classmethod
    def from_frequencies(
        cls: type[_Self], *, hz: ArrayLike | None = None, omega: ArrayLike | None = None, dt: SampleTime = True
    ) -> _Self:
        """Sinusoids at `hz`, or at `omega` in rad/s (rad/sample when `dt` is True). Frequency 0 is a constant."""
        return cls._from_modes((Mode(1.0, angle) for angle in _angles(hz, omega, dt)), dt)

    @classmethod
    def harmonics(
        cls: type[_Self],
        *,
        hz: float | None = None,
        omega: float | None = None,
        orders: int | Iterable[int],
        dt: SampleTime = True,
    ) -> _Self:
        """Multiples of a fundamental: ``orders=5`` is 1 to 5, and ``orders=[0, 1, 3]`` includes a constant."""
        fundamental = _angles(hz, omega, dt)
        if len(fundamental) != 1 or not fundamental[0]:
            raise DataError("harmonics takes one fundamental above zero; add exosystems with + for several.")
        if not isinstance(orders, Iterable):
            orders = range(1, checks.whole(orders, "orders", most=MAX_MODES) + 1)
        multiples = []
        for order in orders:
            multiples.append(checks.whole(order, "a harmonic's order", least=0))
            _check_size(len(multiples))
        step = checks.sample_time(dt)
        return cls.from_frequencies(omega=fundamental / step * np.array(multiples), dt=step)

    @classmethod
    def polynomial(cls: type[_Self], degree: int, *, dt: SampleTime = True) -> _Self:
        """Polynomials in time up to `degree`: 0 is a step, 1 a ramp, 2 a parabola."""
        return cls._from_modes([Mode(1.0, 0.0, checks.whole(degree, "degree", least=0, most=MAX_MODES) + 1)], dt)

    @classmethod
    def periodic(cls: type[_Self], period: int, *, dt: SampleTime = True) -> _Self:
        """Every signal that repeats after `period` samples."""
        period = checks.whole(period, "period (in samples)", most=MAX_MODES)
        return cls._from_modes((Mode(1.0, 2 * np.pi * k / period) for k in range(period // 2 + 1)), dt)

    @classmethod
    def from_statespace(cls: type[_Self], system: control.StateSpace) -> _Self:
        """The free motion of a discrete-time python-control system."""
        (S, _, _, _), dt = python_control.from_statespace(system, "system")
        return cls(S, dt)

    @classmethod
    def estimate(cls: type[_Self], experiment: Run) -> _Self:
        """The tones in a record that its inputs do not explain; `hz_uncertainty` says how well each is known.

        A constant is never among them, since a record cannot tell it from the operating point. Add one with ``+``.

        Raises
        ------
        DataError
            If there is no tone, or the record is too short to look for one.
        """
        from ._identification.tones.search import find_tones, shortest

        if not hasattr(experiment, "samples"):
            raise DataError(f"estimate takes one IOExperiment, not {type(experiment).__name__}; give the longest run.")
        needed = shortest(len(experiment.u) + len(experiment.y))
        if experiment.samples < needed:
            raise DataError(f"Finding tones takes {needed} samples and there are {experiment.samples}; record longer.")
        tones = find_tones(experiment.u, experiment.y)
        if not tones:
            raise DataError(
                "The record shows no tone that its inputs do not explain. Record longer with the disturbance acting, "
                "or name the frequencies with Exosystem.from_frequencies; 0 is a constant."
            )
        exosystem = cls._from_modes((Mode(1.0, tone.angle) for tone in tones), experiment.dt)
        exosystem._deviations = tuple(tone.deviation for tone in tones)
        return exosystem

    _deviations: tuple[float, ...] = ()

    @property
    def omega_uncertainty(self) -> np.ndarray:
        """The standard deviation of each of `omega`. NaN unless the exosystem comes straight from `estimate`."""
        return checks.frozen(np.array(self._deviations or [np.nan] * len(self._modes)) / self.dt)

    @property
    def hz_uncertainty(self) -> np.ndarray:
        """`omega_uncertainty` in the unit of `hz`."""
        return checks.frozen(self.omega_uncertainty / (2 * np.pi))

    @property
    def S(self) -> np.ndarray:
        return self._S

    @property
    def dt(self) -> SampleTime:
        return self._dt

    @property
    def degree(self) -> int:
        """The degree of the minimal polynomial: the internal model's states for each regulated output."""
        return modal.degree(self._modes)

    @property
    def minimal_polynomial(self) -> np.ndarray:
        """Its coefficients, highest power first."""
        return checks.frozen(modal.polynomial(self._modes))

    @property
    def omega(self) -> np.ndarray:
        """The frequency of each distinct mode, rising, in rad/s (rad/sample when `dt` is True)."""
        return checks.frozen([mode.angle / self.dt for mode in self._modes])

    @property
    def hz(self) -> np.ndarray:
        """`omega` in Hz (cycles/sample when `dt` is True)."""
        return checks.frozen(self.omega / (2 * np.pi))

    def generate(self, samples: int, w0: ArrayLike | None = None) -> np.ndarray:
        """The signal w(k) = Sᵏ w0, states × `samples`. `w0` is all ones unless given."""
        size = len(self.S)
        samples = checks.whole(samples, "samples", most=MAX_SAMPLES // size)
        start = checks.per_channel(1.0 if w0 is None else w0, "w0", size)
        with np.errstate(over="ignore", invalid="ignore"):
            signal = simulate(self._system(), np.zeros((0, samples)), start)
        if not np.isfinite(signal).all():
            raise DataError(f"A growing mode of S overflows within {samples} samples; generate fewer.")
        return signal

    def _system(self) -> System:
        size = len(self.S)
        return System(self.S, np.zeros((size, 0)), np.eye(size), np.zeros((size, 0)))

    def to_statespace(self) -> control.StateSpace:
        """A system whose outputs are the states w. python-control wants an input, so it has one that does nothing."""
        names, idle = checks.labels(None, len(self.S), "w"), np.zeros((len(self.S), 1))
        system = self._system()._replace(B=idle, D=idle)
        return python_control.to_statespace(system, self.dt, inputs=["unused"], outputs=names, states=names)

    def __add__(self: _Self, other: Exosystem) -> _Self:
        if not isinstance(other, Exosystem):
            return NotImplemented
        dt = checks.common_sample_time(self.dt, other.dt, "The two exosystems")
        return self._from_modes(self._modes + other._modes, dt)

    def __radd__(self: _Self, other: int) -> _Self:
        return self if other == 0 else NotImplemented  # lets sum() start

    def __repr__(self) -> str:
        names = [
            checks.describe_frequency(mode.angle, self.dt)
            + (f" ×{mode.multiplicity}" if mode.multiplicity > 1 else "")
            + (f" growing by {mode.radius:.4g}" if mode.radius > 1 else "")
            for mode in self._modes
        ]
        shown = names if len(names) <= 8 else [*names[:4], "…", names[-1]]
        return f"<{type(self).__name__}: {', '.join(shown)}; degree {self.degree}, dt={self.dt}>"


def modes_of(exosystem: Exosystem) -> tuple[Mode, ...]:
    """For the rest of the package: the roots of the minimal polynomial, by rising frequency."""
    return exosystem._modes


def from_modes(modes: Iterable[Mode], dt: SampleTime, S: np.ndarray | None = None) -> Exosystem:
    """For the rest of the package: the exosystem with these roots, and with `S` as its matrix if that is given."""
    return Exosystem._from_modes(modes, dt, S)


def _check_size(states: int) -> None:
    if states > MAX_MODES:
        raise DataError(f"The exosystem has {states} states, past the limit of {MAX_MODES}; name fewer frequencies.")


def _angles(hz: Any, omega: Any, dt: Any) -> np.ndarray:
    """The frequencies in rad/sample."""
    dt = checks.sample_time(dt)
    if (hz is None) == (omega is None):
        raise DataError("Give the frequencies as either hz= or omega=.")
    given = checks.real_array(omega, "omega") if hz is None else 2 * np.pi * checks.real_array(hz, "hz")
    angles = given.ravel() * dt
    _check_size(angles.size)
    if not angles.size or (angles < 0).any():
        raise DataError("Name at least one frequency, and none below zero; 0 stands for a constant.")
    if hz is not None and dt is True and angles.any():
        raise DataError("Frequencies in Hz need a sample time: give dt in seconds, or give omega in rad/sample.")
    if angles.max() > np.pi + modal.SAME:
        raise DataError(
            f"{checks.describe_frequency(angles.max(), dt)} is above the Nyquist frequency, "
            f"{checks.describe_frequency(np.pi, dt)}. Check dt and the unit, sample faster, or leave it out."
        )
    return angles
