"""From a record and an exosystem to a controller."""

from __future__ import annotations

import copy
import numbers
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from ._assessment.guarantee import covering
from ._base import checks
from ._base.limits import MAX_MULTIPLICITY, MAX_OPERATING_POINTS
from ._design import assembly, following, selection
from ._design.problem import Specification
from ._identification.logging_faults import naming_the_cause
from ._identification.record import CLOCK_TOLERANCE, Record, require_same_channels
from ._identification.theorem import Certificate, certificate
from ._lmi import backends
from ._lmi.hooks import LMI
from ._lmi.solver import Solver
from ._numerics.modes import degree, merge
from .auxiliary import AuxiliarySystem, identification_of
from .controller import OutputFeedbackController, blueprint_of
from .errors import DataError, InfeasibleError, SolverError, UntrustedWarning
from .exosystem import Exosystem, band_of, from_modes, modes_of
from .experiment import Runs, as_runs
from .internal_model import InternalModel, require_size

__all__ = ["RegulatorDesigner"]

_Self = TypeVar("_Self", bound="RegulatorDesigner")
_FASTEST_GROWTH = 3


class RegulatorDesigner:
    """Designs a regulator from data. The record is analysed once, here, and `design` may then be called many times.

    A subclass changes the LMI by overriding `constraints` or `objective`.

    Parameters
    ----------
    experiment : IOExperiment or list of them
        Several are runs of one plant.
    exosystem : Exosystem
        The signals to reject or to track.
    lag : int, optional
        The plant's observability index or more, if it is known. By default it is found from the data.
    regulated : str, int or a list of them, optional
        The outputs to drive to zero, by name or position; by default all. The others are only measured.
    internal_model : InternalModel, optional
        The realisation that the controller is to hold. By default it is modal, or for ``method="direct"`` the paper's
        companion form where that is accurate.
    solver : {"auto", "mosek", "cvxopt", "riccati"}
        ``"auto"`` takes MOSEK if it is licensed and CVXOPT otherwise. Past 20 states of model and internal model it
        takes the Riccati solution, which is the same LMI's optimum. ``report.solver`` says which ran.
    feedthrough : bool, optional
        Whether u(k) acts on y(k) at once. By default the record decides.

    Raises
    ------
    DataError
        If the record is too short or not exciting enough, or the arguments do not fit it.
    """

    def __init__(
        self,
        experiment: Runs,
        exosystem: Exosystem,
        *,
        lag: int | None = None,
        regulated: str | int | Iterable[str | int] | None = None,
        internal_model: InternalModel | None = None,
        solver: str = "auto",
        feedthrough: bool | None = None,
    ) -> None:
        self._solver = checks.one_of(solver, "solver", backends.SOLVERS)
        record = Record(as_runs(experiment))
        self._dt, self._regulated = record.dt, _regulated(regulated, record)
        self._aim(exosystem, internal_model)
        self._systems = [AuxiliarySystem(experiment, exosystem, lag, feedthrough=feedthrough)]

    def _aim(self, exosystem: Exosystem, model: InternalModel | None) -> None:
        self._exosystem = checks.instance(exosystem, Exosystem, "exosystem", "Exosystem.from_frequencies")
        self._dt = checks.common_sample_time(
            self._dt, exosystem.dt, "The record and the exosystem", tolerance=CLOCK_TOLERANCE
        )
        if (growth := max((mode.radius for mode in modes_of(exosystem)), default=1)) > _FASTEST_GROWTH:
            raise DataError(
                f"A mode of S grows {growth:.3g}-fold with each sample, past the limit of {_FASTEST_GROWTH}. If S is "
                "in continuous time, give scipy.linalg.expm(S * dt)."
            )
        if (repeats := max((mode.multiplicity for mode in modes_of(exosystem)), default=1)) > MAX_MULTIPLICITY:
            raise DataError(
                f"The exosystem holds a polynomial of degree {repeats - 1}, past the limit of {MAX_MULTIPLICITY - 1}: "
                "rounding errors swamp so long a chain of integrators. Give a lower degree; 1 follows a ramp."
            )
        self._internal_model, count = model, len(self._regulated)
        if model is None:
            require_size(exosystem, count)
            return
        checks.instance(model, InternalModel, "internal_model", "InternalModel(exosystem, outputs)")
        held = modes_of(model.exosystem)
        if degree(merge(held + modes_of(exosystem))) != degree(held):
            raise DataError("The internal model lacks modes of the exosystem; build it from the same exosystem.")
        size = degree(held) * count
        if (model.Phi.shape, model.G.shape) != ((size, size), (size, count)):
            raise DataError(
                f"The internal model needs {size} states and {count} input(s), one copy of the modes for each "
                f"regulated output, but its G has the shape {model.G.shape}; build it with outputs={count}."
            )

    @classmethod
    def for_operating_points(
        cls: type[_Self], experiments: Sequence[Runs], exosystem: Exosystem, **options: Any
    ) -> _Self:
        """One regulator for several plants, from a record, or a list of runs, of each. `options` are the constructor's.

        The controller's operating point is that of the first record.
        """
        if not isinstance(experiments, list | tuple) or not 0 < len(experiments) <= MAX_OPERATING_POINTS:
            raise DataError(f"Give a list of 1 to {MAX_OPERATING_POINTS} records, one for each operating point.")
        designer = cls(experiments[0], exosystem, **options)
        first = identification_of(designer.auxiliary)
        for number, runs in enumerate(experiments[1:], 2):
            try:
                record = Record(as_runs(runs))
                require_same_channels((first.record.inputs, first.record.outputs), record, "The records")
                designer._dt = checks.common_sample_time(
                    designer._dt, record.dt, "The records", tolerance=CLOCK_TOLERANCE
                )
                designer._systems.append(
                    AuxiliarySystem(runs, exosystem, first.given_lag, feedthrough=first.given_feedthrough)
                )
            except DataError as error:
                raise DataError(f"Operating point {number}: {error}") from None
        return designer

    def retarget(self: _Self, exosystem: Exosystem, *, internal_model: InternalModel | None = None) -> _Self:
        """A designer for other frequencies, with no new pass over the data. The old ones stay projected out.

        Only a design with `noise_bound` reads the record again, since its proof must allow for the new tones too.
        """
        other = copy.copy(self)
        other._aim(exosystem, internal_model)
        return other

    @property
    def exosystem(self) -> Exosystem:
        return self._exosystem

    @property
    def auxiliary(self) -> AuxiliarySystem:
        """The window system of the record, or of the first operating point."""
        return self._systems[0]

    def constraints(self, lmi: LMI) -> Iterable[Any]:
        """Override this to add picos constraints. It is called for each operating point.

        `lmi` has the picos expressions ``X``, ``closed_loop`` = (A + BK)X, ``inputs``, ``outputs`` and ``cost``. They
        concern the state feedback, and the filter's poles are not among those of A + BK. ``lmi.loop("du")`` and
        ``lmi.loop("dy")`` give the whole loop under a disturbance at the plant's inputs or outputs, in the log's
        units. A norm that is bounded there is bounded on the real loop around the fitted plant.
        """
        return []

    def objective(self, lmi: LMI) -> Any:
        """Override this to minimise another picos expression. With several operating points their sum is minimised."""
        return lmi.cost

    def design(
        self,
        *,
        method: str = "tuned",
        settling_time: float | None = None,
        max_sensitivity: float | None = None,
        max_noise_gain: float | None = None,
        delay_margin: float | None = None,
        minimize: str | None = None,
        decay_rate: float | None = None,
        noise_bound: ArrayLike | None = None,
        input_weights: ArrayLike | None = None,
        output_weights: ArrayLike | None = None,
        mode_weights: ArrayLike | None = None,
    ) -> OutputFeedbackController:
        """Design a controller. If the data do not vouch for it, it comes with an `UntrustedWarning`.

        Times are in seconds, or in samples when the record has no `dt`.

        Parameters
        ----------
        method : {"tuned", "direct"}
            ``"tuned"`` aims at a controller that one would deploy. ``"direct"`` is the paper's, for exact data.
        settling_time : float, optional
            Within it, the error from any one regulated frequency stays under 5%.
        max_sensitivity : float, optional
            The largest sensitivity peak, as a ratio.
        max_noise_gain : float, optional
            The largest ``report.noise_gain``: RMS input per RMS of white sensor noise, in the record's units.
        delay_margin : float, optional
            The extra delay that the loop must bear, at any one input or at all of them.
        minimize : {"transient", "rms"}, optional
            What to make least within the other demands. ``"transient"`` is the integrated error as the exosystem's
            signals set in, at the plant's inputs and at its outputs. ``"rms"`` is the steady error under the broadband
            disturbance that the record shows. By default speed is balanced against margin and noise.
        decay_rate : float, optional
            Every closed-loop mode decays at least as fast as exp(−`decay_rate` · t).
        noise_bound : float or array_like, optional
            A bound on the RMS equation error y(k) − Z₁χ(k) of the true plant, for all outputs or for each. The
            controller then provably stabilises every plant of `lag` that fits the record within it. For one output,
            sensor noise of at most δ gives δ(1 + Σ|aᵢ|), where aᵢ are the denominator's coefficients. Give
            `lag` too: with a lag that is estimated from noisy data, ``report.certified`` stays false.
        input_weights, output_weights : array_like, optional
            Prices of the channels, each divided by its RMS; 1 by default. A dearer input is used less.
        mode_weights : array_like, optional
            Relative speeds, one for each of ``exosystem.omega``.

        Raises
        ------
        InfeasibleError
            If the plant has a zero at a regulated frequency, or the demands cannot be met; it says what can be.
        SolverError
            If the solver is missing or breaks down.
        """
        extended = any(
            getattr(getattr(self, name), "__func__", None) is not getattr(RegulatorDesigner, name)
            for name in ("constraints", "objective")
        )
        asked = {
            "method": method,
            "settling_time": settling_time,
            "max_sensitivity": max_sensitivity,
            "max_noise_gain": max_noise_gain,
            "delay_margin": delay_margin,
            "minimize": minimize,
            "decay_rate": decay_rate,
            "noise_bound": noise_bound,
            "input_weights": input_weights,
            "output_weights": output_weights,
            "mode_weights": mode_weights,
        }
        model, solver = self._internal_model, Solver(self._solver, self if extended else None)
        exosystem = self._exosystem if model is None else model.exosystem
        if (band := band_of(self._exosystem)) or (exosystem.dt is True and self._dt is not True):
            exosystem = from_modes(modes_of(exosystem), self._dt, exosystem.S, band)
        identifications = [identification_of(system) for system in self._systems]
        if noise_bound is not None:
            identifications = [covering(one, modes_of(self._exosystem)) for one in identifications]
        specification = Specification(exosystem, self._regulated, model, solver, self._dt, asked)
        estimates = selection.plant_estimates(specification, identifications)
        with naming_the_cause((one.as_logged for one in identifications), InfeasibleError, SolverError):
            if band:
                blueprint = following.design(specification, band, estimates)
            else:
                blueprint = assembly.blueprint(selection.choose(specification, estimates))
        if not blueprint.report.trusted:
            warnings.warn(f"Not trusted. {' '.join(blueprint.report.reasons)}", UntrustedWarning, stacklevel=2)
        return OutputFeedbackController(blueprint)

    def certificate(self, controller: OutputFeedbackController) -> Certificate:
        """X, Y and K of a direct design in the paper's coordinates, with the data matrices Psi0, Psi1, U1 and M.

        A controller that does not stabilise this record's plant has none, and raises `InfeasibleError`.
        """
        identification, design = identification_of(self.auxiliary), blueprint_of(controller)
        require_same_channels((design.inputs, design.outputs), identification.record, "The controller and the record")
        if (
            design.report.method != "direct"
            or not identification.plain.lags.exact
            or design.report.lag < identification.plain.lags.lag
        ):
            raise DataError(
                "The theorem's certificate exists only for method='direct' on exact data; design with that."
            )
        return certificate(
            identification.record.runs, identification.modes, design.report.lag, identification.plain.order, design.law
        )

    def __repr__(self) -> str:
        points = f"{len(self._systems)} operating points" if len(self._systems) > 1 else repr(self.auxiliary)
        return f"<{type(self).__name__}: {points} for {self._exosystem!r}>"


def _regulated(given: Any, record: Record) -> tuple[int, ...]:
    """The positions of the regulated outputs."""
    names = record.outputs
    keys = (
        names
        if given is None
        else list(given)
        if isinstance(given, Iterable) and not isinstance(given, str)
        else [given]
    )
    positions = []
    for key in keys:
        if isinstance(key, str) and key in names:
            positions.append(names.index(key))
        elif isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
            positions.append(int(key))
        else:
            raise DataError(f"regulated has {key!r}, which is no output; name some of {list(names)}, or count from 0.")
    if not positions or len(set(positions)) < len(positions):
        raise DataError("regulated must name at least one output, and none twice.")
    if len(positions) > len(record.inputs):
        raise DataError(
            f"There are more regulated outputs ({len(positions)}) than inputs ({len(record.inputs)}), so they cannot "
            f"all be driven to zero. Choose at most {len(record.inputs)} with regulated=; the rest are still measured."
        )
    return tuple(positions)
