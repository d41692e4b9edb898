"""The signals to reject or to track."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar, cast, final

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.checks import SampleTime
from ._base.limits import MAX_BAND_RATIO, MAX_MODES, MAX_MOVING_TONES, MAX_SAMPLES
from ._lti import modes as modal
from ._lti import python_control
from ._lti.band import NEAR_NYQUIST, Band
from ._lti.modes import Mode
from ._lti.systems import System, simulate
from .errors import DataError

if TYPE_CHECKING:
    import control

    from ._identify.run import Run

__all__ = ["Exosystem"]

_Self = TypeVar("_Self", bound="Exosystem")
_FASTEST = 0.75 * np.pi
"""In rad/sample. From half a turn on, the angle does not show which way the shaft went."""


class Exosystem(checks.ReadOnlyArrays):
    """The generator w⁺ = Sw of the disturbances and references.

    Only the minimal polynomial of `S` matters to a design. ``a + b`` generates the sums of the signals of both.
    Every constructor calls a subclass's ``__init__(S, dt)``, and a design reads its `S` and `dt`. The other
    properties follow from those, and are final.

    Parameters
    ----------
    S : array_like
        Square, in any basis, with no eigenvalue inside the unit circle.
    dt : float or True
        Sample time in seconds. With ``True`` frequencies are in rad/sample, and any experiment fits.
    """

    def __init__(self, S: ArrayLike, dt: SampleTime = True) -> None:
        matrix = np.atleast_2d(checks.real_array(S, "S"))
        self._modes = self._roots_of(matrix)
        self._S = matrix
        self._dt = checks.sample_time(dt)
        _require_lasting(self._modes, self._dt)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle names no private class, so that modules can move."""
        return {**vars(self), "_modes": tuple(map(tuple, self._modes)), "_band": self._band and tuple(self._band)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._modes = tuple(Mode(*one) for one in self._modes)
        self._band = self._band and Band(*self._band)

    def _roots_of(self, S: np.ndarray) -> tuple[Mode, ...]:
        """Roots that are known exactly are not found again."""
        if "_S" in vars(self) and np.array_equal(S, self._S):
            return self._modes
        if S.ndim != 2 or S.shape[0] != S.shape[1] or not S.size:
            raise DataError(
                f"S must be a square matrix, not of shape {S.shape}. To name frequencies, use from_frequencies."
            )
        _check_size(len(S))
        return modal.find_modes(S)

    @property
    def _roots(self) -> tuple[Mode, ...]:
        """Those of `S` as a subclass gives it."""
        return self._modes if self.S is self._S else self._roots_of(np.atleast_2d(checks.real_array(self.S, "S")))

    @classmethod
    def _from_modes(
        cls: type[_Self], modes: Iterable[Mode], dt: SampleTime, S: np.ndarray | None = None, band: Band | None = None
    ) -> _Self:
        """`cls(S, dt)`, for roots that are known exactly."""
        merged = modal.merge(modes)
        _check_size(modal.degree(merged))
        if S is None:
            S = modal.modal_pair(merged)[0] if merged else np.zeros((0, 0))
        exosystem = cls.__new__(cls)
        exosystem._S = checks.frozen(S)
        exosystem._modes = merged
        exosystem._band = band
        try:
            cls.__init__(exosystem, exosystem._S, dt)
        except TypeError as error:
            raise DataError(
                f"The constructors call {cls.__name__}(S, dt), which failed: {error}. Give its other arguments "
                "defaults, or call the constructor on Exosystem itself."
            ) from error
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
    def moving(
        cls: type[_Self],
        *,
        hz: ArrayLike | None = None,
        omega: ArrayLike | None = None,
        tones: int | None = None,
        orders: int | Iterable[float] | None = None,
        measured: bool = False,
        dt: SampleTime = True,
    ) -> _Self:
        """Tones whose frequencies move within a band. Add fixed frequencies and set points with ``+``.

        `S`, `degree`, `omega` and `hz` concern the fixed frequencies alone.

        Parameters
        ----------
        hz, omega : (low, high)
            The band. With `orders` it is that of the fundamental, such as a shaft's speed. If the angle is
            measured, the band may hold zero and negative speeds.
        tones : int, optional
            Up to this many tones, each anywhere in the band. By default there is one.
        orders : int or list of float, optional
            In place of `tones`: multiples of one fundamental. ``orders=3`` is 1 to 3, and an order need not be whole.
        measured : bool
            Whether each step will be given the frequencies. Otherwise the controller finds them. A step is given
            the shaft's angle in their place if the record has one, or if the band holds zero.
        """
        band, constant = _band(_angles(hz, omega, dt, signed=True), tones, orders, measured, checks.sample_time(dt))
        return cls._from_modes(([modal.CONSTANT] if constant else []), dt, band=band)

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
    def from_statespace(cls: type[_Self], system: control.StateSpace, dt: SampleTime = True) -> _Self:
        """The free motion of a python-control system. One in continuous time is sampled every `dt` seconds."""
        dt = checks.sample_time(dt)
        (S, _, _, _), own = python_control.sampled(system, "system", dt)
        if python_control.is_continuous(system):
            _angles(None, np.abs(system.poles().imag), dt)  # refuses a frequency that sampling would alias
        return cls(S, checks.common_sample_time(own, dt, "The system and dt"))

    @classmethod
    def estimate(cls: type[_Self], experiment: Run) -> _Self:
        """The tones in a record that its inputs do not explain; `hz_uncertainty` says how well each is known.

        A constant is never among them, since a record cannot tell it from the operating point. Add one with ``+``.

        Raises
        ------
        DataError
            If there is no tone, or the record is too short to look for one.
        """
        from ._identify.tones.search import find_tones, shortest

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
    _band: Band | None = None

    @property
    @final
    def band_hz(self) -> tuple[float, float] | None:
        """The band that `moving` was given, in the unit of `hz`; None if no tone moves."""
        unit = 2 * np.pi * self.dt
        return None if self._band is None else (self._band.low / unit, self._band.high / unit)

    @property
    def omega_uncertainty(self) -> np.ndarray:
        """The standard deviation of each of `omega`. NaN unless the exosystem comes straight from `estimate`."""
        return checks.frozen(np.array(self._deviations or [np.nan] * len(self._roots)) / self.dt)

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
    @final
    def degree(self) -> int:
        """The degree of the minimal polynomial: the internal model's states for each regulated output."""
        return modal.degree(self._roots)

    @property
    @final
    def minimal_polynomial(self) -> np.ndarray:
        """Its coefficients, highest power first."""
        return checks.frozen(modal.polynomial(self._roots))

    @property
    @final
    def omega(self) -> np.ndarray:
        """The frequency of each distinct mode, rising, in rad/s (rad/sample when `dt` is True)."""
        return checks.frozen([mode.angle / self.dt for mode in self._roots])

    @property
    @final
    def hz(self) -> np.ndarray:
        """`omega` in Hz (cycles/sample when `dt` is True)."""
        return checks.frozen(self.omega / (2 * np.pi))

    def generate(self, samples: int, w0: ArrayLike | None = None) -> np.ndarray:
        """The signal w(k) = Sᵏ w0, states × `samples`. `w0` is all ones unless given."""
        size = len(self._system().A)
        samples = checks.whole(samples, "samples", most=MAX_SAMPLES // size)
        start = checks.per_channel(1.0 if w0 is None else w0, "w0", size)
        with np.errstate(over="ignore", invalid="ignore"):
            signal = simulate(self._system(), np.zeros((0, samples)), start)
        if not np.isfinite(signal).all():
            raise DataError(f"A growing mode of S overflows within {samples} samples; generate fewer.")
        return signal

    def _system(self) -> System:
        require_fixed(self, "A generator w⁺ = Sw")
        size = len(self.S)
        return System(self.S, np.zeros((size, 0)), np.eye(size), np.zeros((size, 0)))

    def to_statespace(self) -> control.StateSpace:
        """A system whose outputs are the states w. python-control wants an input, so it has one that does nothing."""
        names = checks.labels(None, len(self.S), "w")
        idle = np.zeros((len(self.S), 1))
        system = self._system()._replace(B=idle, D=idle)
        return python_control.to_statespace(system, self.dt, inputs=["unused"], outputs=names, states=names)

    def __add__(self: _Self, other: Exosystem) -> _Self:
        if not isinstance(other, Exosystem):
            return NotImplemented
        dt = checks.common_sample_time(self.dt, other.dt, "The two exosystems")
        if self._band and other._band:
            raise DataError("An exosystem holds one band of moving tones; give one that spans both, with more tones=.")
        modes = modes_of(self) + modes_of(other)
        band = self._band or other._band
        with contextlib.suppress(DataError, ValueError):  # a subclass need not be one that a matrix can make
            total = self._from_modes(modes, dt, band=band)
            if modes_of(total) == modal.merge(modes):
                return total
        return cast(_Self, from_modes(modes, dt, band=band))

    def __radd__(self: _Self, other: int) -> _Self:
        return self if other == 0 else NotImplemented  # lets sum() start

    def __repr__(self) -> str:
        names = [
            checks.describe_frequency(mode.angle, self.dt)
            + (f" ×{mode.multiplicity}" if mode.multiplicity > 1 else "")
            + (f" growing by {mode.radius:.4g}" if mode.radius > 1 else "")
            for mode in self._roots
        ]
        shown = names if len(names) <= 8 else [*names[:4], "…", names[-1]]
        shown += [describe_band(self._band, self.dt)] if self._band else []
        return f"<{type(self).__name__}: {', '.join(shown)}; degree {self.degree}, dt={self.dt}>"


def modes_of(exosystem: Exosystem) -> tuple[Mode, ...]:
    """For the rest of the package: the roots of the minimal polynomial, by rising frequency."""
    return exosystem._roots


def band_of(exosystem: Exosystem) -> Band | None:
    """For the rest of the package: the tones that move, if any do."""
    return exosystem._band


def describe_band(band: Band, dt: SampleTime) -> str:
    span = f"from {checks.describe_frequency(band.low, dt)} to {checks.describe_frequency(band.high, dt)}"
    kind = "measured" if band.measured else "unknown"
    if band.orders != (1.0,):
        orders = ", ".join(f"{order:g}" for order in band.orders)
        return f"order{'s' * (band.tones > 1)} {orders} of {'a' if band.measured else 'an'} {kind} speed {span}"
    return f"{band.speeds} {kind} tone{'s' * (band.speeds > 1)} moving {span}"


def require_fixed(exosystem: Exosystem, what: str) -> None:
    if exosystem._band is not None:
        raise DataError(
            f"{what} holds fixed frequencies only, and this exosystem has tones that move. Name the frequencies with "
            "Exosystem.from_frequencies."
        )


def from_modes(
    modes: Iterable[Mode], dt: SampleTime, S: np.ndarray | None = None, band: Band | None = None
) -> Exosystem:
    """For the rest of the package: the exosystem with these roots, and with `S` as its matrix if that is given."""
    return Exosystem._from_modes(modes, dt, S, band)


def _require_lasting(modes: Iterable[Mode], dt: SampleTime) -> None:
    for mode in modes:
        if mode.radius < 1:
            raise DataError(
                f"S has a decaying mode (|λ| = {mode.radius:.10g} at {checks.describe_frequency(mode.angle, dt)}). It "
                "dies out by itself, so remove it. If rounded entries moved it off the unit circle, use "
                "Exosystem.from_frequencies."
            )


def _check_size(states: int) -> None:
    if states > MAX_MODES:
        raise DataError(f"The exosystem has {states} states, past the limit of {MAX_MODES}; name fewer frequencies.")


def _band(edges: np.ndarray, tones: Any, orders: Any, measured: Any, dt: SampleTime) -> tuple[Band, bool]:
    """The arguments of `moving`, checked, and whether order 0, a constant, is among them."""
    if len(edges) != 2 or not edges[1] - edges[0] > 1e-6 * np.abs(edges).max():
        raise DataError("Give the band as (low, high), with low < high. For a fixed tone use from_frequencies.")
    if edges[1] < 0:  # a tone does not show the direction
        edges = -edges[::-1]
    if not isinstance(measured, bool | np.bool_):
        raise DataError(f"measured must be True or False, not {measured!r}. The speed itself is given to each step.")
    count = checks.whole(1 if tones is None else tones, "tones", most=MAX_MOVING_TONES)
    if isinstance(orders, Iterable):
        multiples = np.unique(checks.real_array(list(itertools.islice(orders, MAX_MOVING_TONES + 2)), "orders"))
    else:
        multiples = np.arange(1.0, checks.whole(1 if orders is None else orders, "orders", most=MAX_MOVING_TONES) + 1)
    positive = tuple(multiples[multiples > 0].tolist())
    if not 0 < len(positive) <= MAX_MOVING_TONES or multiples[0] < 0:
        raise DataError(f"Name 1 to {MAX_MOVING_TONES} orders above zero, and none below.")
    if orders is not None and count > 1:
        raise DataError("Give tones= for tones that move freely, or orders= for multiples of one speed, but not both.")
    band = Band(float(edges[0]), float(edges[1]), count, positive, bool(measured))
    if band.low <= 0 and not may_take_angle(band):
        raise DataError(
            "Only a shaft whose angle is measured may stop or reverse: give measured=True and its orders=. Otherwise "
            "give a band with 0 < low < high."
        )
    if not may_take_angle(band) or band.fastest > _FASTEST or band.low * band.orders[-1] > NEAR_NYQUIST:
        require_tones_in_reach(band, dt)
    return band, bool(multiples[0] == 0)


def may_take_angle(band: Band) -> bool:
    """For the rest of the package: whether the tones are those of one measured shaft."""
    return band.measured and band.speeds == 1


def require_tones_in_reach(band: Band, dt: SampleTime) -> None:
    """The limits on a band whose tones are followed by their frequencies."""
    if band.low <= 0:
        raise DataError("The shaft may turn by at most 3/8 of a turn in one sample. Narrow the band, or sample faster.")
    if band.high > MAX_BAND_RATIO * band.low:
        raise DataError(
            f"The band's ends are more than the limit of {MAX_BAND_RATIO} times apart. Raise its low end, or measure "
            "the angle and start the band at 0."
        )
    if (highest := band.high * band.orders[-1]) > NEAR_NYQUIST:
        raise DataError(
            f"The highest tone reaches {checks.describe_frequency(highest, dt)}, and a moving tone must stay below "
            f"{NEAR_NYQUIST / np.pi:.0%} of the Nyquist frequency, {checks.describe_frequency(np.pi, dt)}. Narrow the "
            "band, drop an order, or sample faster."
        )


def _angles(hz: Any, omega: Any, dt: Any, signed: bool = False) -> np.ndarray:
    """The frequencies in rad/sample."""
    dt = checks.sample_time(dt)
    if (hz is None) == (omega is None):
        raise DataError("Give the frequencies as either hz= or omega=.")
    given = checks.real_array(omega, "omega") if hz is None else 2 * np.pi * checks.real_array(hz, "hz")
    angles = given.ravel() * dt
    _check_size(angles.size)
    if not angles.size or ((angles < 0).any() and not signed):
        raise DataError("Name at least one frequency, and none below zero; 0 stands for a constant.")
    if hz is not None and dt is True and angles.any():
        raise DataError("Frequencies in Hz need a sample time: give dt in seconds, or give omega in rad/sample.")
    if (highest := np.abs(angles).max()) > np.pi + modal.SAME:
        raise DataError(
            f"{checks.describe_frequency(highest, dt)} is above the Nyquist frequency, "
            f"{checks.describe_frequency(np.pi, dt)}. Check dt and the unit, sample faster, or leave it out."
        )
    return angles
