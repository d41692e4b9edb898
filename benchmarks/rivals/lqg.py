"""LQG with an internal model, on an identified model or on the true plant."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from ddreg import InfeasibleError

from ..linear import Linear, is_real_mode, kalman_gain, lq_feedback, tones
from ..scoring import GOOD_PEAK, GOOD_SETTLING, Score, score_loop
from ..task import Task, in_units

Weights = tuple[float, float, float]
"""The cost of the outputs, the process noise, and the decay per sample that each mode's weight aims at."""

_LEVELS, _RATES = (1e-2, 1.0, 1e2, 1e4), (0.006, 0.02, 0.06)
GRID: Sequence[Weights] = sorted(
    itertools.product([*_LEVELS, 1e6], [1e-10, 1e-6, *_LEVELS], _RATES),
    key=lambda w: (not set(w[:2]) <= set(_LEVELS), w[0] * w[1], w[2]),
)
"""The usual weights, gentlest first, and then the extreme ones that chains of integrators need."""
ONE_DESIGN: Sequence[Weights] = [(1.0, 1.0, 0.02)]
_MARGIN = 0.8


def subspace_lqg(task: Task, grid: Sequence[Weights] = GRID) -> Linear:
    """``nfoursid`` with the true order, then the gentlest LQG design that is good with a margin on its own model."""
    model, input_size, output_size = identify(task)
    if len(grid) == 1:
        return in_units(_best([(Score(), law) for law in _designs(model, task.angles, grid)]), input_size, output_size)
    tried = []
    for controller in _designs(model, task.angles, grid):
        result = score_loop(model, controller, task.angles)
        tried.append((result, controller))
        if result.peak <= _MARGIN * GOOD_PEAK and result.settling <= _MARGIN * GOOD_SETTLING:
            break
    return in_units(_best(tried), input_size, output_size)


def true_plant(task: Task) -> Linear:
    """The best design of the whole grid, made and chosen on the true plant."""
    plant = task.truth
    designs = _designs(plant.scaled, plant.angles, GRID)
    best = _best([(score_loop(plant.scaled, controller, plant.angles), controller) for controller in designs])
    return in_units(best, plant.input_scale, plant.output_scale)


def identify(task: Task) -> tuple[Linear, np.ndarray, np.ndarray]:
    """A model from the record with its tones removed and its channels at unit size, and those sizes."""
    import pandas
    from nfoursid.nfoursid import NFourSID

    m, samples = task.u.shape
    signals, waves = np.vstack([task.u, task.y]).T, tones(task.angles, np.arange(samples)).T
    signals = signals - waves @ np.linalg.lstsq(waves, signals, rcond=None)[0]
    sizes, names = signals.std(axis=0), [f"channel{index}" for index in range(signals.shape[1])]
    block_rows = max(task.truth.lag + 1, min(max(20, 2 * task.truth.lag), samples // (5 * len(names))))
    try:
        n4sid = NFourSID(pandas.DataFrame(signals / sizes, columns=names), names[m:], names[:m], block_rows)
        n4sid.subspace_identification()
        found, _ = n4sid.system_identification(rank=task.truth.order)
    except (ValueError, MemoryError) as error:
        raise InfeasibleError(f"nfoursid gave no model: {error}") from None
    return Linear(found.a, found.b, found.c, found.d * task.truth.system.D.any()).balanced(), sizes[:m], sizes[m:]


def _best(tried: list[tuple[Score, Linear]]) -> Linear:
    """The lowest peak among the designs that settle in time; slower ones pay in proportion."""
    if not tried:
        raise InfeasibleError("No Riccati equation of the model has a stabilising solution.")

    def rank(entry: tuple[Score, Linear]) -> tuple[bool, bool, float, float]:
        result = entry[0]
        lateness = max(1.0, result.settling / (_MARGIN * GOOD_SETTLING))
        return not result.regulated, not result.good, result.peak * lateness, result.peak

    return min(tried, key=rank)[1]


def _designs(model: Linear, angles: tuple[float, ...], grid: Sequence[Weights]) -> Iterator[Linear]:
    """A Kalman predictor of the plant, an internal model driven by y, and LQ feedback from the states of both."""
    A, B, C, D = model
    n, (p, m) = len(A), D.shape
    Phi, G = internal_model(angles, p)
    joint_A = np.block([[A, np.zeros((n, len(Phi)))], [G @ C, Phi]])
    efforts = [_effort(model, angle) for angle in angles]
    observer = functools.cache(functools.partial(kalman_gain, model))

    @functools.cache
    def feedback(output_cost: float, rate: float) -> np.ndarray:
        # A lone mode decays at the square root of its weight over the cost of acting on it.
        costs = [effort + output_cost * np.eye(p) for effort in efforts]
        modes = [_real_form(cost if is_real_mode(a) else 2 * cost, a) for cost, a in zip(costs, angles, strict=True)]
        state_cost = scipy.linalg.block_diag(output_cost * C.T @ C, *(rate**2 * mode for mode in modes))
        return lq_feedback(joint_A, np.vstack([B, G @ D]), state_cost)

    for output_cost, process_noise, rate in grid:
        with contextlib.suppress(ValueError):  # numpy's LinAlgError is one
            K, L = feedback(output_cost, rate), observer(process_noise)
            dynamics = scipy.linalg.block_diag(A - L @ C, Phi)
            dynamics[:n] -= (B - L @ D) @ K
            yield Linear(dynamics, np.vstack([L, G]), -K, np.zeros((m, p)))


def internal_model(angles: tuple[float, ...], outputs: int) -> tuple[np.ndarray, np.ndarray]:
    """Φ and G of η⁺ = Φη + Gy, in rotation blocks."""
    blocks = [_real_form(np.exp(1j * angle) * np.eye(outputs), angle) for angle in angles]
    return scipy.linalg.block_diag(*blocks), np.vstack([np.eye(len(block), outputs) for block in blocks])


def _real_form(matrix: np.ndarray, angle: float) -> np.ndarray:
    """How a complex matrix acts on the real states of the mode at `angle`."""
    return matrix.real if is_real_mode(angle) else np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _effort(model: Linear, angle: float) -> np.ndarray:
    """The input energy that holds a tone on the outputs, as a quadratic form. It stays finite at a pole."""
    A, B, C, D = model
    steady = np.linalg.pinv(np.block([[A - np.exp(1j * angle) * np.eye(len(A)), B], [C, D]]))[len(A) :, len(A) :]
    return steady.conj().T @ steady
