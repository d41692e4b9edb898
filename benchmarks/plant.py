"""A true plant with the frequencies to regulate, from python-control or from a JSON file."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ddreg import DataError

from .linear import Linear, pole_radius

MOST_STATES = 1000
_LARGEST_FILE = 64 * 1024**2
_FIELDS = ("A", "B", "C", "dt", "angles")


@dataclass(frozen=True, eq=False)
class Plant:
    """Build one with `from_statespace`, or several with `load_plants`."""

    name: str
    system: Linear
    dt: float
    angles: tuple[float, ...]
    """The frequencies to regulate, in rad/sample."""
    input_scale: np.ndarray
    """Each input's usual size: the RMS of its excitation."""
    output_scale: np.ndarray
    """Each output's usual size. Sensitivity and settling are measured in these units."""

    @classmethod
    def from_statespace(
        cls, name: str, system: Any, *, hz: ArrayLike | None = None, angles: ArrayLike | None = None
    ) -> Plant:
        """A discrete-time python-control system, to be regulated at `hz`, or at `angles` in rad/sample."""
        import control

        if not isinstance(system, control.StateSpace | control.TransferFunction) or not system.dt:
            raise DataError(f"{name} must be a discrete-time python-control system; sample it with control.c2d.")
        if (hz is None) == (angles is None):
            raise DataError(f"Give the frequencies of {name} as either hz= or angles=.")
        if hz is not None:
            angles = 2 * np.pi * system.dt * _numbers(hz, "hz", 1)
        realised = control.ss(system)
        matrices = {letter: getattr(realised, letter) for letter in "ABCD"}
        return cls.from_fields(name, {**matrices, "dt": float(system.dt), "angles": angles})

    @classmethod
    def from_fields(cls, name: str, fields: dict[str, Any]) -> Plant:
        """From ``A``, ``B``, ``C``, ``dt`` and ``angles``; ``D``, ``input_scale`` and ``output_scale`` are optional."""
        if missing := [key for key in _FIELDS if key not in fields]:
            raise DataError(f"Missing: {', '.join(missing)}. A plant needs {', '.join(_FIELDS)}.")
        A, B, C = (_numbers(fields[letter], letter, 2) for letter in "ABC")
        (n, m), p = B.shape, len(C)
        D = _numbers(fields.get("D", np.zeros((p, m))), "D", 2)
        if (A.shape, C.shape, D.shape) != ((n, n), (p, n), (p, m)):
            raise DataError(f"The shapes do not fit: A is {A.shape}, B {B.shape}, C {C.shape} and D {D.shape}.")
        if n > MOST_STATES:
            raise DataError(f"{n} states are past the limit of {MOST_STATES}; reduce the model.")
        if p > m:
            raise DataError(f"{p} outputs cannot be regulated by {m} input(s); keep at most {m} row(s) of C.")
        angles = np.unique(_numbers(fields["angles"], "angles", 1))
        if angles[0] < 0 or angles[-1] > np.pi + 1e-12:
            raise DataError("Every frequency must lie between 0 and the Nyquist frequency, which is π rad/sample.")
        dt, inputs = _sizes(fields["dt"], "dt", 1)[0], _sizes(fields.get("input_scale", np.ones(m)), "input_scale", m)
        outputs = (
            fields["output_scale"] if "output_scale" in fields else _response(Linear(A, B * inputs, C, D * inputs))
        )
        system = Linear(A, B, C, D)
        return cls(name, system, float(dt), tuple(angles.tolist()), inputs, _sizes(outputs, "output_scale", p))

    @cached_property
    def scaled(self) -> Linear:
        """The plant with every channel in units of its usual size."""
        A, B, C, D = self.system
        shrink = np.diag(1 / self.output_scale)
        return Linear(A, B * self.input_scale, shrink @ C, shrink @ D * self.input_scale).balanced()

    @cached_property
    def order(self) -> int:
        """The states of a minimal realisation."""
        return len(self.scaled.minimal()[0].A)

    @cached_property
    def lag(self) -> int:
        """The observability index of a minimal realisation."""
        return self.scaled.minimal()[1]


def load_plants(folder: str | Path) -> list[Plant]:
    """Every ``*.json`` file of a folder, as a plant that bears the file's name."""
    paths = sorted(Path(folder).glob("*.json"))
    if not paths:
        raise DataError(f"{folder} is not a folder with *.json files in it; name the folder that holds the plants.")
    return [_load(path) for path in paths]


def _load(path: Path) -> Plant:
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            raise DataError(f"It must be a regular file of at most {_LARGEST_FILE >> 20} MB.")
        fields = json.loads(path.read_bytes())
        return Plant.from_fields(path.stem, fields if isinstance(fields, dict) else {})
    except DataError as error:
        raise DataError(f"{path} is not a plant. {error}") from None
    except (OSError, ValueError, RecursionError) as error:
        raise DataError(f"{path} cannot be read as JSON ({error}); mend it or move it out of the folder.") from None


def _numbers(value: Any, name: str, dimensions: int) -> np.ndarray:
    try:
        array = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    if array.ndim != dimensions or not array.size or not np.isfinite(array).all():
        raise DataError(f"{name} must hold finite numbers" + (", as a list of equal rows." if dimensions == 2 else "."))
    return array


def _sizes(value: Any, name: str, count: int) -> np.ndarray:
    array = _numbers(value, name, 1)
    if len(array) != count or array.min() <= 0:
        raise DataError(f"{name} must hold {count} positive number(s).")
    return array


def _response(system: Linear) -> np.ndarray:
    """Each output's RMS under unit white inputs; a plant that is not stable is damped first."""
    A, B, C, D = system.balanced()
    radius = pole_radius(A)
    covariance = scipy.linalg.solve_discrete_lyapunov(A if radius < 0.9999 else 0.9 * A / radius, B @ B.T, "bilinear")
    variances = np.diag(C @ covariance @ C.T + D @ D.T)
    if not (variances > 0).all():
        raise DataError("An output does not respond to any input; remove its row of C.")
    return np.sqrt(variances)
