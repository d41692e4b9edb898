"""The feedforward from measured disturbances: a Wiener filter for the loop that the feedback has closed."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ..._blueprint import Blueprint
from ..._findings import finding
from ..._identify.measured import MeasuredDisturbances, require_same_disturbances
from ..._lti import grids, orthonormal
from ..._lti.riccati import balance, regulator, truncated
from ..._lti.spectrum import Spectrum
from ..._lti.systems import System, Transfer, gains, static
from ...report import amended
from . import separation
from .data import Feedforward
from .verdict import DisturbedLoop, assessed, sweep
from .wiener import Filters, Term

_TAPS = 100
_MOST_UNKNOWNS = 400
_SLOW_POLES = 8
_RESONANCES = 12
"""The search starts from so many taps, real poles and pairs of poles; from fewer if there are many channels."""

_BULK = 0.1
_HEADROOM = 1.5
"""The RMS input is at most `_HEADROOM` times that with which an ideal inverse would leave `_BULK` of d's effect."""

_EFFORT_WEIGHT = 0.15
"""Within that limit, 1% more input must buy this many percent less error."""

_DOUBT_WEIGHT = 4
"""The fit's variance counts so many times, which fades the feedforward out where the record does not support it."""

_UNSEEN = 1e-3
"""White noise with this share of d's variance is allowed for, so that the gain stays low where d had no power."""

_SLACK = 0.05
"""A filter of lower order may cost this share more."""

_LEAST_GAIN = 0.95
"""A feedforward that leaves more than this share of the feedback's RMS error is left out."""

_MOST_UNCERTAINTY = 0.2
"""Of the loop from u through d. It is under the verdict's limit, since the feedback's loop errs at the same time."""

_ROUNDS = 40
_AIM = 0.85
"""The most attempts to meet that limit, and the share of it that each aims at."""

_UNRELATED = (
    "apart from the exosystem's frequencies, which the feedback cancels, the record shows no effect on the outputs. "
    "Record while the disturbance varies as it does in service."
)
_FOLLOWS = (
    "in the record it only follows the input, so its effect counts as part of the plant. If the two moved together by "
    "chance, the plant's gain is wrong: record again while they move apart."
)
_NOT_APART = (
    "the record does not show an effect of its own, beside that of the other disturbances. Record while each varies by "
    "itself, or of two that always move together, name one."
)
_NO_GAIN = (
    "it would hardly lower the error. The disturbance is measured too late, or explains little of the error, or the "
    "record pins its paths down too poorly."
)

_WEIGHTS = np.geomspace(1e4, 1e-8, 61)
_PLANT_STATES = 40
_PLANT_ERROR = 0.02
"""The most states of the joint model that a controller keeps, and the relative error at which fewer are enough."""


def with_feedforward(design: Blueprint, points: Sequence[MeasuredDisturbances | None]) -> Blueprint:
    """One filter serves all the operating `points`. Records without measured disturbances give none."""
    for one in points:
        require_same_disturbances(points[0].names if points[0] else (), one.names if one else (), "The records")
    if not (measured := [one for one in points if one]):
        return design
    first = measured[0]
    angles = sweep(design, measured)
    m = len(design.inputs)
    scale = first.sizes[first.d]
    q = len(first.d)
    system = None
    loops = [DisturbedLoop(design, one, scale, angles) for one in measured]
    ties = separation.ties(measured, first.offset, scale)
    names = np.array(first.names)
    left_out = np.zeros(q, bool)
    tied = separation.in_ties(ties, scale)
    if not any(one.explains for one in measured):
        why = _FOLLOWS if first.responds else _UNRELATED
    elif not math.isfinite(design.report.sensitivity_peak):
        why = "the feedback is not stable."
    else:
        system, left_out = _filter(design, loops, tied)
        why = _NO_GAIN
    notes = []
    if left_out.any():
        notes.append(finding("disturbance_unused", names=", ".join(names[left_out]), why=_NOT_APART))
    if system is None and not left_out.all():
        notes.append(finding("disturbance_unused", names=", ".join(names[~left_out]), why=why))
    if system is not None and tied.any():
        notes.append(finding("disturbances_tied", names=", ".join(names[tied])))
    system = system or static(np.zeros((m, q + m)))
    A, B, C, D = system.rescaled(1 / np.concatenate([scale, design.input_scale]), 1 / design.input_scale)
    feedforward = Feedforward(
        A,
        B[:, :q],
        B[:, q:],
        C,
        D[:, :q],
        first.names,
        first.units,
        first.offset,
        scale,
        _joint_plant(first, angles),
        ties,
    )
    report = assessed(amended(design.report, *notes), design, feedforward, loops)
    return design.with_part(feedforward, report=report)


def _filter(design: Blueprint, loops: Sequence[DisturbedLoop], watched: np.ndarray) -> tuple[System | None, np.ndarray]:
    """From (d, u) to the feedforward's input, in the loops' units, or None if it would not pay.

    With it come the disturbances that it leaves out, since their own effect is not known. The runtime sees to those
    that are `watched`.
    """
    poles = _poles(design, loops[0])
    errors = list[Term]()
    efforts = list[Term]()
    filters = Filters.with_poles(poles, len(loops[0].measured.d), loops[0].z, True)
    for loop in loops:
        errors += [loop.error, loop.doubt.times(_DOUBT_WEIGHT), _unseen(loop, loop.doubt)]
        efforts += [loop.effort, _unseen(loop, loop.effort)]
    weight = _effort_weight(filters, errors, efforts, sum(map(_effort_limit, loops)))
    terms = [*errors, *(term.times(weight) for term in efforts)]
    neutraliser, modelled = _neutraliser(loops, poles)
    if any(loop.measured.responds for loop in loops):
        found = _restrained(filters, terms, loops, modelled)
    else:
        found = filters.smallest(terms, _SLACK)
    if found is None:
        return None, np.zeros(len(watched), bool)
    (A, B, C, D), F = found
    used = watched | ~separation.unproven(loops, F)
    alone, left = (sum(loop.error.cost(one) + loop.doubt.cost(one) for loop in loops) for one in (0 * F, used * F))
    pays = left < _LEAST_GAIN**2 * alone
    return _joined(System(A, used * B, C, used * D), neutraliser) if pays else None, ~used


def _restrained(
    filters: Filters, terms: Sequence[Term], loops: Sequence[DisturbedLoop], modelled: np.ndarray
) -> tuple[System, np.ndarray] | None:
    """Wherever the loop from u through d is too uncertain, the filter's gain gets more weight until it is not."""
    entry = loops[0].entry
    white = loops[0].weights * np.eye(modelled.shape[1])
    curvature = sum((gains(term.T) * gains(term.H)) ** 2 for term in terms) / (gains(entry) * gains(white)) ** 2
    restraint = np.zeros(len(entry))
    for _ in range(_ROUNDS):
        held = Term(np.sqrt(restraint)[:, None, None] * entry, white, 0 * modelled.swapaxes(1, 2))
        for solve in (filters.best, partial(filters.smallest, slack=_SLACK)):
            system, F = solve([*terms, held])
            excess = np.max([loop.uncertainty(F, -F @ modelled) for loop in loops], axis=0) / _MOST_UNCERTAINTY
            if excess.max() > 1:
                break
        else:
            return system, F
        restraint = (restraint + curvature) * np.maximum(excess / _AIM, 1) ** 2 - curvature
    return None


def _unseen(loop: DisturbedLoop, term: Term) -> Term:
    """The feedforward's share of `term` under white noise on d."""
    q = loop.H.shape[1]
    return Term(term.T, math.sqrt(_UNSEEN) * loop.weights * np.eye(q), np.zeros((*term.T.shape[:2], q)))


def _effort_limit(loop: DisturbedLoop) -> float:
    """The largest variance of the inputs."""
    left, sizes, _ = np.linalg.svd(loop.regulated_plant, full_matrices=False)
    effect = loop.open_error @ np.linalg.pinv(loop.H) @ loop.H
    power = (np.abs(left.conj().swapaxes(1, 2) @ effect) ** 2).sum(axis=2).ravel()
    squares = sizes.ravel() ** 2
    weights = np.geomspace(1e12, 1e-12, 400)[:, None]
    remaining = ((weights / (squares + weights)) ** 2) @ power
    spent = (squares / (squares + weights) ** 2) @ power
    needed = spent[min(np.searchsorted(-remaining, -(_BULK**2) * power.sum()), len(spent) - 1)]
    return float(_HEADROOM**2 * needed)


def _effort_weight(filters: Filters, errors: Sequence[Term], efforts: Sequence[Term], limit: float) -> float:
    """The weight on the inputs' variance at which more input stops paying, or reaches its limit."""
    (M, v), (N, w) = (
        [np.sum(parts, axis=0) for parts in zip(*map(filters.normal_equations, terms), strict=True)]
        for terms in (errors, efforts)
    )
    unit = np.sum(np.abs(errors[0].R) ** 2) / limit
    scores = list[float]()
    for weight in unit * _WEIGHTS:
        F = filters.solve(M + weight * N, v + weight * w, efforts[0].T.shape[2])[1]
        error, effort = (sum(term.cost(F) for term in terms) for terms in (errors, efforts))
        if scores and effort > limit:
            break
        scores.append(math.log(error) + _EFFORT_WEIGHT * math.log(effort))
    return float(unit * _WEIGHTS[np.argmin(scores)])


def _poles(design: Blueprint, loop: DisturbedLoop) -> orthonormal.Poles:
    """Delays, and the slow poles of an ideal filter: those of d's path, the feedback and the plant's inverse."""
    _, q, m = loop.path.shape
    slowest = 2 * np.pi / loop.measured.record.longest.samples
    share = min(_MOST_UNKNOWNS / (q * m * (_TAPS + _SLOW_POLES + 2 * _RESONANCES)), 1)
    taps = math.ceil(share * _TAPS)
    roots = np.concatenate(list(_roots(design, loop.measured))).astype(complex)
    roots = roots[np.isfinite(roots) & (roots.imag > slowest)]
    sizes = np.minimum(np.minimum(np.abs(roots), 1 / np.abs(roots)), 1 - np.maximum(slowest, 0.003 * np.angle(roots)))
    pairs = [sizes[at] * roots[at] / abs(roots[at]) for at in np.argsort(-sizes) if sizes[at] > 1 - 3 / taps]
    reals = np.exp(-np.geomspace(min(slowest, 0.1), 0.2, math.ceil(share * _SLOW_POLES)))
    return tuple(map(complex, [*[0] * taps, *reals, *pairs[: int(share * _RESONANCES)]]))


def _roots(design: Blueprint, measured: MeasuredDisturbances) -> Iterator[np.ndarray]:
    yield np.linalg.eigvals(measured.output_fit.system().A)
    yield np.linalg.eigvals(design.law.F + design.law.Bu @ design.law.Kx)
    A, B, C, D = design.models[0]
    rows = list(design.regulated)
    if len(rows) == B.shape[1]:
        pencil = np.block([[A, B], [C[rows], D[rows]]])
        yield scipy.linalg.eigvals(pencil, np.diag(np.arange(len(pencil)) < len(A)).astype(float))


def _neutraliser(loops: Sequence[DisturbedLoop], poles: orthonormal.Poles) -> tuple[System, np.ndarray]:
    """A small stable model of the path from u to d, with its response. It has no states if d does not respond."""
    points, q, m = loops[0].path.shape
    terms = []
    for loop in (loop for loop in loops if loop.measured.responds):
        sizes = np.linalg.norm(loop.path_deviation, axis=2) + 0.01 * np.linalg.norm(loop.path, axis=2)
        T = np.eye(q) / sizes[:, None] / math.sqrt(q)
        H = loop.weights * np.eye(m)
        terms.append(Term(T, H, -T @ loop.path @ H))
    if not terms:
        return static(np.zeros((q, m))), np.zeros((points, q, m))
    return Filters.with_poles(poles, m, loops[0].z, False).smallest(terms, 1.0, len(terms))


def _joined(forward: System, neutraliser: System) -> System:
    """From (d, u): `forward` acts on d less the neutraliser's response to u."""
    (A, B, C, D), (An, Bn, Cn, _) = forward, neutraliser
    return System(
        np.block([[A, -B @ Cn], [np.zeros((len(An), len(A))), An]]),
        scipy.linalg.block_diag(B, Bn),
        np.hstack([C, -D @ Cn]),
        np.pad(D, [(0, 0), (0, len(D))]),
    )


def _joint_plant(measured: MeasuredDisturbances, angles: np.ndarray) -> System:
    """From (u, d) to y in the log's units, with as few states as keep it about as close to the plant as the fit is."""
    fit = measured.output_fit
    z = np.exp(1j * grids.sweep(4 * angles[0], 200))
    q = len(measured.d)
    G, inverse = Spectrum(fit)(z).plant()
    model = fit.system()
    allowed = _PLANT_ERROR * (1 + gains(G)) + 5 * gains(inverse @ fit.noise) * math.sqrt(fit.lag / fit.rows)
    with contextlib.suppress(np.linalg.LinAlgError):
        A, B, C, _ = model
        see = regulator(A, B, C.T @ C, np.eye(fit.inputs)).P
        reach = regulator(A.T, C.T, B @ B.T, np.eye(len(C))).P
        model = truncated(balance(model, reach, see)[0], _PLANT_STATES)
        smaller = (truncated(model, order) for order in range(1, len(model.A)))
        model = next((one for one in smaller if (gains(Transfer(one)(z) - G) < allowed).all()), model)
    model = model.rescaled(1 / measured.sizes[len(measured.y) :], 1 / measured.sizes[measured.y])
    return model._replace(B=np.roll(model.B, -q, axis=1), D=np.roll(model.D, -q, axis=1))
