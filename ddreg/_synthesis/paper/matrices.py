"""The matrices that the paper builds from a record and an exosystem. Each has a column for the samples ℓ … T."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
import scipy.special

from ..._identify.run import Run
from ..._lti.modes import Mode, basis
from ..._lti.systems import simulate, state_map
from ...errors import DataError


def data_matrices(
    runs: Sequence[Run], lag: int, Phi: np.ndarray, G: np.ndarray, eta0: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U₁, Ψ₀ and Ψ₁, with the runs side by side. η starts each run at `eta0`, or else at rest."""
    internal_model = state_map(Phi, G)
    parts = []
    for run in _long_enough(runs, lag):
        columns = run.samples - lag + 1
        eta = simulate(internal_model, np.pad(run.y, [(0, 0), (0, 1)]), eta0)
        window = [signals[:, start : start + columns] for signals in (run.y, run.u) for start in range(lag)]
        states = np.vstack([*window, eta[:, lag:]])
        parts.append((run.u[:, lag:], states[:, :-1], states[:, 1:]))
    U1, Psi0, Psi1 = map(np.hstack, zip(*parts, strict=True))
    return U1, Psi0, Psi1


def jordan_matrix(runs: Sequence[Run], lag: int, modes: Sequence[Mode]) -> np.ndarray:
    """M as the appendix builds it, with a block for each run. A Jordan block that S repeats stands once."""
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = [list(_jordan_rows(modes, np.arange(lag, run.samples))) for run in _long_enough(runs, lag)]
    M: np.ndarray = scipy.linalg.block_diag(*blocks)
    if not np.isfinite(M).all():
        raise DataError("A mode of S grows past the largest number within this record; crop the record.")
    return M


def _jordan_rows(modes: Sequence[Mode], times: np.ndarray) -> Iterator[np.ndarray]:
    """C(t, j) λ^(t − j) for j from the block's order less one down to 0, as a cosine and a sine if λ is not real."""
    for mode in modes:
        for shift in reversed(range(mode.multiplicity)):
            envelope = scipy.special.comb(times, shift) * mode.radius ** (times - float(shift))
            phase = mode.angle * (times - shift)
            yield envelope * np.cos(phase)
            if not mode.is_real:
                yield envelope * np.sin(phase)


def krylov_matrix(runs: Sequence[Run], lag: int, S: np.ndarray, w: np.ndarray) -> np.ndarray:
    """[w, Sw, S²w, …], with a block for each run."""
    free = state_map(S, S[:, :0])
    blocks = [simulate(free, np.zeros((0, run.samples - lag)), w) for run in _long_enough(runs, lag)]
    return np.asarray(scipy.linalg.block_diag(*blocks))


def mode_rows(runs: Sequence[Run], lag: int, modes: Sequence[Mode]) -> np.ndarray:
    """Rows with the span of M that are well conditioned, which those of a long Jordan block are not."""
    lengths = [run.samples - lag for run in _long_enough(runs, lag)]
    return np.asarray(scipy.linalg.block_diag(*(basis(modes, np.arange(length), length) for length in lengths)))


def past_exosignal(S: np.ndarray, lag: int) -> np.ndarray:
    """The paper's bold S, which maps w(k) to w(k−ℓ) … w(k)."""
    return np.vstack([np.linalg.matrix_power(S, power) for power in range(-lag, 1)])


def _long_enough(runs: Sequence[Run], lag: int) -> list[Run]:
    return [run for run in runs if run.samples > lag]
