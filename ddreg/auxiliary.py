"""The plant seen through a window of its own past."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ._base import checks, python_control
from ._base.checks import SampleTime
from ._base.limits import MAX_LAG
from ._identification import theorem
from ._identification.identify import Identification
from ._identification.record import CLOCK_TOLERANCE, Record
from ._numerics.modes import modal_pair
from ._numerics.shift_register import ShiftRegister
from ._numerics.systems import System, simulate
from .errors import DataError
from .exosystem import Exosystem, modes_of
from .experiment import Runs, as_runs
from .internal_model import InternalModel

if TYPE_CHECKING:
    import control

__all__ = ["AuxiliarySystem", "Ranks"]

_Self = TypeVar("_Self", bound="AuxiliarySystem")


class Ranks(NamedTuple):
    """Of the data with the exosignal projected out. The paper's LMI needs ``data == rows``, and so pℓ = n."""

    data: int
    """The rank of the windows and the present inputs together: n + m(ℓ + 1) for exact, rich data."""
    rows: int
    """How many rows they have: pℓ + m(ℓ + 1)."""
    exosignal: int
    """The rank of M for one run."""


class AuxiliarySystem(checks.ReadOnlyArrays):
    """χ⁺ = Fχ + Ly + Bu and y = Z₁χ + Du + (a term in w), for χ = (y(k−ℓ) … y(k−1), u(k−ℓ) … u(k−1)).

    F, L and B only shift. Z₁ is the least-squares fit once the exosystem's modes and a constant are projected out,
    which on exact data is the paper's. All matrices are in the log's units.

    Parameters
    ----------
    experiment : IOExperiment or list of them
        Several are runs of one plant; no window crosses from one to the next.
    exosystem : Exosystem
    lag : int, optional
        ℓ. By default the shortest that explains exact data, or the best by Akaike's criterion for noisy data.
    feedthrough : bool, optional
        Whether u(k) acts on y(k) at once. By default the record decides.

    Raises
    ------
    DataError
        If the record is too short, or an input is not exciting enough.
    """

    def __init__(
        self, experiment: Runs, exosystem: Exosystem, lag: int | None = None, *, feedthrough: bool | None = None
    ) -> None:
        record = Record(as_runs(experiment))
        checks.instance(exosystem, Exosystem, "exosystem", "Exosystem.from_frequencies")
        dt = checks.common_sample_time(
            record.dt, exosystem.dt, "The record and the exosystem", tolerance=CLOCK_TOLERANCE
        )
        lag = None if lag is None else checks.whole(lag, "lag", most=MAX_LAG)
        if feedthrough not in (None, True, False):
            raise DataError(f"feedthrough must be True, False or None, not {feedthrough!r}.")
        identification = Identification(record, modes_of(exosystem), lag, feedthrough)
        self._found: Identification | None = identification
        system = ShiftRegister.of(identification.lag, len(record.inputs), len(record.outputs)).fitted(
            identification.plain.refit(identification.lag)
        )
        self._set(exosystem, dt, identification.lag, identification.plain.order, system.C, system.D)

    def _set(self, exosystem: Exosystem, dt: SampleTime, lag: int, order: int, Z1: np.ndarray, D: np.ndarray) -> None:
        self._exosystem, self._dt, self._lag, self._order = exosystem, dt, lag, order
        self._Z1, self._D = checks.frozen(Z1), checks.frozen(D)

    @classmethod
    def from_plant(cls: type[_Self], plant: control.LTI, exosystem: Exosystem, lag: int | None = None) -> _Self:
        """From a known plant, to check the paper's identities against. It has no data matrices."""
        matrices, dt = python_control.from_statespace(plant, "plant")
        system = System(*matrices)
        checks.instance(exosystem, Exosystem, "exosystem", "Exosystem.from_frequencies")
        least, order = theorem.observability(system)
        lag = least if lag is None else checks.whole(lag, "lag, for this plant,", least=least, most=MAX_LAG)
        Z, auxiliary = theorem.window_coefficients(system, lag), cls.__new__(cls)
        dt, m = checks.common_sample_time(dt, exosystem.dt, "The plant and the exosystem"), system.D.shape[1]
        auxiliary._found = None
        auxiliary._set(exosystem, dt, lag, order, Z[:, :-m], Z[:, -m:])
        return auxiliary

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
        return 0.0 if self._found is None else float(self._found.plain.lags.residuals[self.lag - 1])

    @property
    def lag_scores(self) -> np.ndarray:
        """The information criterion for the lags 1, 2, …; lower is better."""
        return checks.frozen(identification_of(self).plain.lags.scores)

    @property
    def ranks(self) -> Ranks:
        (p, m), identification = self.D.shape, identification_of(self)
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
        return theorem.data_matrices(identification_of(self).record.runs, self.lag, model.Phi, model.G)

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
        lengths = [run.samples - self.lag for run in identification_of(self).record.runs if run.samples > self.lag]
        return scipy.linalg.block_diag(*(simulate(free, np.zeros((0, length)), start.ravel()) for length in lengths))

    def to_statespace(self) -> control.StateSpace:
        """The system from u to y, with the window as its state."""
        (p, m), record = self.D.shape, self._found and self._found.record
        inputs = checks.labels(record.inputs if record else None, m, "u")
        outputs = checks.labels(record.outputs if record else None, p, "y")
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


def identification_of(auxiliary: AuxiliarySystem) -> Identification:
    """For the rest of the package: all that was found in the record."""
    if auxiliary._found is None:
        raise DataError("This auxiliary system comes from a plant and has no data; build one from an IOExperiment.")
    return auxiliary._found
