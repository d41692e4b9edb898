"""The plant as a design sees it: from a record, a model or a frequency response."""

from __future__ import annotations

import inspect
import os
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ._assessment.plant_response import response_angles, response_band
from ._assessment.scaled import ScaledEstimate, Scaling
from ._base import checks, python_control
from ._base.checks import SampleTime
from ._base.files import FilePath
from ._base.findings import Finding, finding
from ._base.limits import MAX_LAG
from ._identification import theorem
from ._identification.alternatives import alternatives
from ._identification.given import entry as given
from ._identification.given.base import Names
from ._identification.identify import Identification
from ._identification.measured import MeasuredDisturbances, with_disturbances
from ._identification.record import CLOCK_TOLERANCE, Record, require_same_channels
from ._numerics.modes import modal_pair
from ._numerics.shift_register import ShiftRegister
from ._numerics.systems import System, simulate
from .errors import DataError
from .exosystem import Exosystem, modes_of
from .experiment import Runs, as_runs
from .internal_model import InternalModel
from .plant_estimate import PlantEstimate

if TYPE_CHECKING:
    import control

__all__ = ["AuxiliarySystem", "Ranks"]

_Self = TypeVar("_Self", bound="AuxiliarySystem")


class Ranks(NamedTuple):
    """Of the data with the exosignal projected out. The paper's LMI needs ``data == rows``, and so pℓ = n."""

    data: int
    """The rank of the states χ and the present inputs together: n + m(ℓ + 1) for exact, rich data."""
    rows: int
    """How many rows they have: pℓ + m(ℓ + 1)."""
    exosignal: int
    """The rank of M for one run."""


class _Given(NamedTuple):
    """What the other constructors hand to ``__init__`` in place of a record."""

    found: Identification
    measured: MeasuredDisturbances | None
    model: System | None
    lag: int | None


class AuxiliarySystem(checks.ReadOnlyArrays):
    """χ⁺ = Fχ + Ly + Bu and y = Z₁χ + Du + (a term in w), for χ = (y(k−ℓ) … y(k−1), u(k−ℓ) … u(k−1)).

    F, L and B only shift. Z₁ is the least-squares fit once the exosystem's modes and a constant are projected out,
    which on exact data is the paper's. All matrices are in the log's units. If the record holds measured
    disturbances, their effect is taken out of it first.

    A subclass that overrides `plant`, `to_statespace`, `Z1` or `D` changes the model that a design rests on. The record
    still gives the verdict.

    Parameters
    ----------
    experiment : IOExperiment or list of them
        Several are runs of one plant; no state χ reaches from one to the next.
    exosystem : Exosystem
    lag : int, optional
        ℓ. By default the shortest that explains exact data, or the best by Akaike's criterion for noisy data.
    feedthrough : bool, optional
        Whether u(k) acts on y(k) at once. By default the record decides.
    assume : {"stable", "free"}, optional
        What is known of the plant at frequencies too low for the record to show: it is stable, or it is free, as a
        shaft without a spring is. By default a design must hold either way.

    Raises
    ------
    DataError
        If the record is too short, or an input is not exciting enough.
    """

    _measured: MeasuredDisturbances | None = None

    def __init__(
        self,
        experiment: Runs,
        exosystem: Exosystem,
        lag: int | None = None,
        *,
        feedthrough: bool | None = None,
        assume: str | None = None,
    ) -> None:
        checks.instance(exosystem, Exosystem, "exosystem", "Exosystem.from_frequencies")
        if isinstance(experiment, _Given):
            found, self._measured, model, lag = experiment
        else:
            lag = None if lag is None else checks.whole(lag, "lag", most=MAX_LAG)
            (found, self._measured), model = _identified(experiment, exosystem, lag, feedthrough, assume), None
        if model is None:
            self._lag, self._order = found.lag, found.plain.order
            register = ShiftRegister.of(found.lag, len(found.record.inputs), len(found.record.outputs))
            _, _, Z1, D = register.fitted(found.plain.refit(found.lag))
        else:
            self._lag, self._order = lag or found.lag, theorem.observability(model)[1]
            Z1, D = np.split(theorem.window_coefficients(model, self._lag), [-model.D.shape[1]], axis=1)
        self._found: Identification | None = found
        self._exosystem, self._Z1, self._D = exosystem, checks.frozen(Z1), checks.frozen(D)
        self._dt = _sample_time(found.record.dt, exosystem, "The record")

    @classmethod
    def from_plant(
        cls: type[_Self],
        plant: control.LTI,
        exosystem: Exosystem,
        lag: int | None = None,
        *,
        experiment: Runs | None = None,
        assume: str | None = None,
    ) -> _Self:
        """From a model. A design then rests on it.

        Parameters
        ----------
        plant : control.StateSpace or control.TransferFunction
            A continuous one is put behind a zero-order hold, at the sample time of the log or of the exosystem.
        exosystem : Exosystem
        lag : int, optional
            ℓ, by default the model's observability index.
        experiment : IOExperiment or list of them, optional
            A log of the plant, with the model's channels in the model's order and units. The verdict then comes from
            the log, and from how well the model explains it. Without one the model is taken on trust.
        assume : {"stable", "free"}, optional
            As for the constructor.
        """
        checks.instance(exosystem, Exosystem, "exosystem", "Exosystem.from_frequencies")
        record = None if experiment is None else Record(as_runs(experiment))
        dt = exosystem.dt if record is None else _sample_time(record.dt, exosystem, "The record")
        if hasattr(plant, "frdata"):
            raise DataError("The plant is a frequency response; give it to AuxiliarySystem.from_frequency_response.")
        matrices, own = python_control.sampled(plant, "plant", dt)
        what, tolerance = ("exosystem", 1e-6) if record is None else ("record", CLOCK_TOLERANCE)
        dt = checks.common_sample_time(own, dt, f"The plant and the {what}", tolerance=tolerance)
        model, names = given.checked_model(System(*matrices)), python_control.channel_names(plant)
        least = theorem.observability(model)[0]
        lag = least if lag is None else checks.whole(lag, "lag, for this plant,", least=least, most=MAX_LAG)
        if record is None or experiment is None:
            return cls._of(_Given(given.on_trust(model, modes_of(exosystem), names, dt), None, model, lag), exosystem)
        require_same_channels(names, record, "The plant and the record")
        found, measured = _identified(experiment, exosystem, None, bool(model.D.any()) or None, assume)
        found.model = model
        return cls._of(_Given(found, measured, model, lag), exosystem)

    @classmethod
    def from_frequency_response(
        cls: type[_Self],
        response: control.FrequencyResponseData | FilePath,
        exosystem: Exosystem,
        *,
        coherence: ArrayLike | None = None,
        averages: int = 16,
        variance: ArrayLike | None = None,
        sampled: bool = False,
        unstable: bool = False,
        assume: str | None = None,
    ) -> _Self:
        """From a measured frequency response. Its uncertainty is the lines' scatter, or what is stated if that is more.

        Parameters
        ----------
        response : control.FrequencyResponseData or path
            One with a `dt` was measured through the controller's own hold and sampling. One in continuous time, as a
            table of frequency, gain and phase is taken to be, is put behind a hold at the exosystem's `dt`.
        exosystem : Exosystem
        coherence : array_like, optional
            γ² of each line, from 0 to 1.
        averages : int
            The number of averages behind `coherence`.
        variance : array_like, optional
            Of each complex line, in place of a coherence. Both are one number, one for each frequency, or
            outputs × inputs × frequencies.
        sampled : bool
            Whether a response with no `dt` was measured through the controller's hold, so that none is added.
        unstable : bool
            Whether the plant may be unstable, having been measured in a closed loop.
        assume : {"stable", "free"}, optional
            As for the constructor.
        """
        from ._reading import bode, load

        checks.instance(exosystem, Exosystem, "exosystem", "Exosystem.from_frequencies")
        notes: list[Finding] = []
        names: Names
        table = bode.read(load(response)) if isinstance(response, str | os.PathLike) else response
        if isinstance(table, bode.Response):
            omega, values, dt, names = table.omega, table.values[None, None], None, (("u",), ("y",))
            coherence = table.coherence if coherence is None and variance is None else coherence
            notes = [finding("log", text=note) for note in table.notes]
        else:
            omega, values, dt = python_control.from_frequency_response(response, "response")
            names = python_control.channel_names(response)
        continuous = dt is None and not sampled
        if dt is None:
            python_control.require_sample_time(exosystem.dt, "The response")
        step = exosystem.dt if dt is None else dt
        dt = _sample_time(step, exosystem, "The response")
        deviation = given.deviation(values, coherence, checks.whole(averages, "averages"), variance)
        lines = given.checked_lines(omega * step, values, deviation, continuous)
        found = given.from_lines(lines, modes_of(exosystem), names, dt, continuous, bool(unstable), assume)
        found.notes += notes
        return cls._of(_Given(found, None, found.estimate.model, found.lag), exosystem)

    @classmethod
    def _of(cls: type[_Self], source: _Given, exosystem: Exosystem) -> _Self:
        """Through the constructor, so that a subclass's runs."""
        try:
            inspect.signature(cls).bind(source, exosystem)
        except TypeError:
            raise DataError(
                f"{cls.__name__}.__init__ must take (experiment, exosystem) and pass them on, with defaults for any "
                "other argument."
            ) from None
        return cls(source, exosystem)  # type: ignore[arg-type]

    @property
    def plant(self) -> PlantEstimate:
        """The model that a design starts from, with its uncertainty.

        A design may go on to another estimate from the same record; ``controller.plant`` is the one that it ended on.
        """
        found, modes = self._identification, modes_of(self._exosystem)
        found = next(iter(alternatives(found, [mode.angle for mode in modes])))
        scaled = ScaledEstimate(found, Scaling.of([found], modes, ()))
        angles, record = response_angles(scaled), found.record
        model, band = found.model or found.estimate.model, (angles, *response_band(scaled, angles))
        return PlantEstimate(model, self._dt, record.inputs, record.outputs, band)

    @property
    def _identification(self) -> Identification:
        if self._found is None:  # pickled from a model by an earlier release
            p, m = self._D.shape
            model = ShiftRegister.of(self._lag, m, p).plant(self._Z1, self._D)
            names = checks.labels(None, m, "u"), checks.labels(None, p, "y")
            self._found = given.on_trust(model, modes_of(self._exosystem), names, self._dt)
        return self._found

    @property
    def _recorded(self) -> Identification:
        if not self._identification.recorded:
            raise DataError(
                "This auxiliary system comes from a model or a frequency response, and has no data; build one from an "
                "IOExperiment."
            )
        return self._identification

    @property
    def exosystem(self) -> Exosystem:
        return self._exosystem

    @property
    def dt(self) -> SampleTime:
        return self._dt

    @property
    def lag(self) -> int:
        return self._lag

    @property
    def order(self) -> int:
        """The number of the plant's states that show in the data."""
        return self._order

    @property
    def residual(self) -> float:
        """The RMS error of the fit as a share of the output's RMS, for the worst output."""
        residuals = self._identification.plain.lags.residuals if self._identification.recorded else [0]
        return float(residuals[min(self.lag, len(residuals)) - 1])

    @property
    def lag_scores(self) -> np.ndarray:
        """The information criterion for the lags 1, 2, …; lower is better."""
        return checks.frozen(self._recorded.plain.lags.scores)

    @property
    def ranks(self) -> Ranks:
        (p, m), identification = self.D.shape, self._recorded
        states = min(self.order, p * self.lag) if identification.plain.lags.exact else p * self.lag
        return Ranks(states + m * (self.lag + 1), p * self.lag + m * (self.lag + 1), self.exosystem.degree)

    @property
    def Z1(self) -> np.ndarray:
        return self._Z1

    @property
    def D(self) -> np.ndarray:
        """Zero unless the plant has feedthrough."""
        return self._D

    @property
    def _register(self) -> ShiftRegister:
        return ShiftRegister.of(self.lag, *self.D.T.shape)

    @property
    def F(self) -> np.ndarray:
        return checks.frozen(self._register.F)

    @property
    def L(self) -> np.ndarray:
        return checks.frozen(self._register.By)

    @property
    def B(self) -> np.ndarray:
        return checks.frozen(self._register.Bu)

    @property
    def A(self) -> np.ndarray:
        """F + L Z₁."""
        return checks.frozen(self.F + self.L @ self.Z1)

    def data_matrices(self, internal_model: InternalModel | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """U₁, Ψ₀ and Ψ₁, with a column for each of the samples ℓ … T. The internal model is by default the paper's."""
        p, model = len(self.D), internal_model or InternalModel(self.exosystem, len(self.D), "companion")
        if checks.instance(model, InternalModel, "internal_model", "InternalModel(exosystem, outputs)").outputs != p:
            raise DataError(f"The internal model takes {model.outputs} output(s) and the record has {p}; match them.")
        return theorem.data_matrices(self._recorded.record.runs, self.lag, model.Phi, model.G)

    def exosignal_matrix(self, form: str = "jordan", *, w: ArrayLike | None = None) -> np.ndarray:
        """A known M whose rows span the unknown samples of the exosignal, with a block for each run.

        ``"jordan"`` builds it from the real Jordan blocks of S. ``"krylov"`` is [w, Sw, S²w, …], for the given `w`
        or else a generic one.
        """
        S, start = modal_pair(modes_of(self.exosystem))
        if checks.one_of(form, "form", ("jordan", "krylov")) == "krylov":
            S, generic = self.exosystem.S, np.random.default_rng(0).normal(size=len(self.exosystem.S))
            start = checks.per_channel(generic if w is None else w, "w", len(S))
        free = System(S, S[:, :0], np.eye(len(S)), S[:, :0])
        lengths = [run.samples - self.lag for run in self._recorded.record.runs if run.samples > self.lag]
        return scipy.linalg.block_diag(*(simulate(free, np.zeros((0, length)), start.ravel()) for length in lengths))

    def to_statespace(self) -> control.StateSpace:
        """The system from u to y, with χ as its state."""
        inputs, outputs = self._identification.record.inputs, self._identification.record.outputs
        states = [
            f"{name}(k-{back})" for names in (outputs, inputs) for back in range(self.lag, 0, -1) for name in names
        ]
        system = self._register.plant(self.Z1, self.D)
        return python_control.to_statespace(system, self.dt, inputs=inputs, outputs=outputs, states=states)

    def plot(self, *, ax: Any = None) -> control.ControlPlot:
        """Plot the information criterion against the lag."""
        from ._plots.lag import plot_lag

        return plot_lag(self.lag_scores, self.lag, ax=ax)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: lag {self.lag}, order {self.order}, residual {self.residual:.2g}>"


def _sample_time(dt: SampleTime, exosystem: Exosystem, what: str) -> SampleTime:
    return checks.common_sample_time(dt, exosystem.dt, f"{what} and the exosystem", tolerance=CLOCK_TOLERANCE)


def _identified(
    experiment: Runs, exosystem: Exosystem, lag: int | None, feedthrough: bool | None, assume: str | None
) -> tuple[Identification, MeasuredDisturbances | None]:
    record = Record(as_runs(experiment))
    _sample_time(record.dt, exosystem, "The record")
    if feedthrough not in (None, True, False):
        raise DataError(f"feedthrough must be True, False or None, not {feedthrough!r}.")
    return with_disturbances(Identification(record, modes_of(exosystem), lag, feedthrough, assume))


def identification_of(auxiliary: AuxiliarySystem) -> Identification:
    """For the rest of the package: all that was found, with the model that a subclass puts in the estimate's place.

    An override counts by what it returns, so one that only calls ``super()`` changes nothing.
    """
    found = auxiliary._identification
    if type(auxiliary) is AuxiliarySystem:
        return found
    base = AuxiliarySystem.__new__(AuxiliarySystem)
    vars(base).update(vars(auxiliary))

    def differs(name: str) -> bool:
        if getattr(type(auxiliary), name) is getattr(AuxiliarySystem, name):
            return False
        values = [getattr(one, name) for one in (auxiliary, base)]
        return not np.array_equal(*([np.vstack(value()) for value in values] if name == "data_matrices" else values))

    from_record = ("data_matrices", "lag_scores", "ranks", "residual") if found.recorded else ()
    for name in filter(differs, ("dt", "exosystem", "lag", "order", "F", "L", "B", *from_record)):
        raise DataError(
            f"{type(auxiliary).__name__} overrides {name}, which a design cannot follow. To change the model, override "
            "plant, to_statespace, Z1 or D; the lag and the exosystem are arguments of the constructor."
        )
    if differs("A") and not np.allclose(auxiliary.A, auxiliary.F + auxiliary.L @ auxiliary.Z1):
        raise DataError(f"{type(auxiliary).__name__} overrides A, which must stay F + L Z1; override Z1 instead.")
    if np.shape(auxiliary.Z1) != base.Z1.shape or np.shape(auxiliary.D) != base.D.shape:
        raise DataError(f"Z1 and D must keep their shapes, {base.Z1.shape} and {base.D.shape}.")
    sources = [(auxiliary.to_statespace(), base.to_statespace())]
    if type(auxiliary).plant is not AuxiliarySystem.plant:
        own = auxiliary.plant
        sources.insert(0, (own.to_statespace() if isinstance(own, PlantEstimate) else own, base.plant.to_statespace()))
    for theirs, ours in sources:
        matrices, dt = python_control.sampled(theirs, f"The model of {type(auxiliary).__name__}", base.dt)
        checks.common_sample_time(dt, base.dt, "The subclass's model and the record", tolerance=CLOCK_TOLERANCE)
        if not all(map(np.array_equal, matrices, python_control.from_statespace(ours, "plant")[0])):
            return given.with_model(found, given.checked_model(System(*matrices)))
    return found


def disturbances_of(auxiliary: AuxiliarySystem) -> MeasuredDisturbances | None:
    """For the rest of the package: what the record shows of its measured disturbances, if it has any."""
    return auxiliary._measured
