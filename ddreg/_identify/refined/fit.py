"""The parametric model with its uncertainty, in the form that an ARX model's fit has."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from ..._lti import orthonormal
from ..._lti.spectrum import Polynomials
from ..._lti.systems import System, upper
from .regression import Denominator, Solution, input_terms


@dataclass(frozen=True)
class RationalFit:
    """w(ω) a(z) y = w(ω) B(z) u + e, where w makes e white. The coefficients concern y / `sizes` and u / `units`."""

    denominator: Denominator
    coefficients: np.ndarray
    """Outputs × (terms × inputs), with the feedthrough as the first term if there is one."""
    root: np.ndarray
    """The error of one output's coefficients is `root` ξ for given poles, with ξ standard normal."""
    pole_root: np.ndarray
    """The error of a(z)'s coefficients is `pole_root` ξ."""
    coupling: np.ndarray
    """For each output, how its coefficients follow an error in a(z)."""
    angles: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray
    units: np.ndarray
    rows: int

    @classmethod
    def of(cls, solution: Solution, units: np.ndarray, rows: int) -> RationalFit:
        problem = solution.problem
        driven = slice(solution.free, None)
        along, rest = solution.pole_terms()
        root = scipy.linalg.lapack.dtrtri(solution.R)[0][driven, driven]
        terms = np.vstack(list(rest))
        ridge = np.diag(1e-9 * np.linalg.norm(terms, axis=0) + 1e-9)
        return cls(
            solution.denominator,
            solution.coefficients[driven].T,
            root,
            scipy.linalg.lapack.dtrtri(upper(np.vstack([terms, ridge])))[0],
            root @ along[:, driven],
            problem.lines.angles,
            problem.weights / problem.focus / solution.denominator.gain,
            problem.sizes,
            units,
            rows,
        )

    @property
    def inputs(self) -> int:
        return len(self.units)

    @property
    def outputs(self) -> int:
        return len(self.sizes)

    @property
    def unknowns(self) -> int:
        return self.coefficients.shape[1] + self.denominator.order

    @property
    def noise(self) -> np.ndarray:
        """A square root of the covariance of e."""
        return np.diag(self.sizes)

    @property
    def feedthrough(self) -> bool:
        return bool(self.coefficients.shape[1] > self.denominator.order * self.inputs)

    def rescaled(self, input_unit: np.ndarray, output_unit: np.ndarray) -> RationalFit:
        """The same fit for the signals u / `input_unit` and y / `output_unit`."""
        return dataclasses.replace(self, sizes=self.sizes / output_unit, units=self.units / input_unit)

    def weight(self, angles: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(np.interp(angles, self.angles, np.log(self.weights))))

    def _terms(self) -> np.ndarray:
        """B's coefficients in the fit's units, as terms × outputs × inputs."""
        terms = self.coefficients.reshape(self.outputs, -1, self.inputs).swapaxes(0, 1)
        return np.asarray(terms * self.sizes[:, None] / self.units)

    def system(self) -> System:
        """A copy of the poles for each input or for each output, whichever are fewer."""
        A, B, _, _ = orthonormal.all_pass(self.denominator.mirrored)
        row = self.denominator.row
        terms = self._terms()
        D = terms[0] if self.feedthrough else np.zeros(terms.shape[1:])
        C = terms[-len(A) :] - row[:, None, None] * D
        wide = self.inputs > self.outputs
        copies = np.eye(min(D.shape))
        C = C.swapaxes(1, 2) if wide else C
        A = np.kron(A - B * row, copies)
        B = np.kron(B, copies)
        C = np.hstack(list(C))
        size = np.linalg.norm(C) ** 0.5 + 1e-100
        return System(A.T, C.T / size, B.T * size, D) if wide else System(A, B * size, C / size, D)

    def __call__(self, z: np.ndarray) -> Polynomials:
        """For points on the unit circle."""
        weight = self.weight(np.abs(np.angle(z)))[:, None]
        p = self.outputs
        plain = orthonormal.responses(self.denominator.mirrored, z)
        basis = weight * plain
        terms = weight * input_terms(plain, np.ones((len(z), 1)), self.feedthrough)

        def spread(signals: np.ndarray) -> np.ndarray:
            y = signals[:, :p] / self.sizes[:, None]
            u = signals[:, p:].swapaxes(1, 2) / self.units
            driven = (terms[:, None, :, None] * u[:, :, None]).reshape(len(z), u.shape[1], -1)
            variance = (np.abs(driven @ self.root) ** 2).sum(axis=(1, 2))
            for output, coupling in enumerate(self.coupling):
                moved = basis[:, None] * y[:, output, :, None] - driven @ coupling
                variance += (np.abs(moved @ self.pole_root) ** 2).sum(axis=(1, 2)) / p
            return np.asarray(np.sqrt(variance))

        A = (weight[:, 0] + basis @ self.denominator.row)[:, None, None] * np.eye(p)
        return Polynomials(A, np.tensordot(terms, self._terms(), 1), spread)
