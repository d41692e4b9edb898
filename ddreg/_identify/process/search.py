"""The process models that explain a record about as well as the best, and the noise under which they do."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._lti.regression import unexplained
from ..._lti.stability import decays
from ..checked import ROUNDED
from ..moves import FEW_MOVES
from ..rivals import DEVIATIONS
from .fit import ProcessFit, Samples, Start, Structure, fitted
from .model import Shape
from .noise import WHITE, Noise, likeliest
from .residual import Ring, excess, steady_tone, strongest_ring
from .survey import SHAPES, distinct, survey

_SURVEYED = 1200
_SURVEYED_PER_MOVE = 120
"""The survey runs on about so many means of the samples, or on so many for each move of the input if that is more."""

_HOPELESS = 3.0
"""A fit of the survey that leaves so many times the best one's energy is followed up only if it is the best of
its shape."""

_USUAL_ORDER = 3
"""The best fit of each order up to this proposes a noise, as the best of all does."""

_MOST_TONES = 3

_MOST_EXCESS = 4.0
"""No process model suits a record whose whitened residual has so many times its mean power in some band, unless
that is the pattern of a sensor's rounding."""

_INVENTED = 1.5
"""The plain least-squares fit is a rival if the best fit needs a drift of so many times its error. A load that jumps
can make the whole response pass for drift."""

_SLOW_ZERO = math.pi
"""In radians for the record from its first move on. A slower zero takes clear evidence, since it could
hide any slow pole and any sign of the static gain."""

_CANCELLED = 0.05
_HIDDEN = 0.5
"""A zero within the first share of a pole's half-width cancels it, or within the second if both are unstable."""

_LONE_MOVES = 2

_DIED_OUT = 10
"""A first state has died out early if the record lasts so many of its time constants."""

_DAMPED = 0.3
"""A further mode with less damping takes evidence, since one would fit any peak of the noise."""

_HIGHEST_RING = 1.5
"""In rad/sample. A second-order section reaches only to half the Nyquist frequency."""


class Explanations(NamedTuple):
    best: ProcessFit
    """By Schwarz's criterion."""
    fits: list[ProcessFit]
    """Those that the record does not reject, with `best` first."""
    alone: list[ProcessFit]
    """Those that it rejects only if the model of its disturbances is right. They count as single plants."""
    variance: float
    """Of the whitened noise."""

    def room(self, fit: ProcessFit) -> float:
        """By how many deviations `fit` may change before the record rejects it."""
        if fit not in self.fits:
            return 0.0
        return math.sqrt(DEVIATIONS**2 - max(fit.energy - self.best.energy, 0) / self.variance)


class Premises(NamedTuple):
    runs: int
    moves: int
    levels: int
    """That the input takes."""
    floor: float
    """The least noise that the output is taken to have."""
    resolution: float
    """The step of the sensor, or 0."""
    at_rest: bool
    """Whether each run is taken to start at rest, unless it shows otherwise."""
    assume: str | None

    @property
    def starts(self) -> Sequence[Start]:
        """An input that keeps moving did so before the record too, so its first sample is no level of rest."""
        return [Start.MOVING] if self.moves > FEW_MOVES * self.runs else list(Start)


def explanations(samples: Samples, premises: Premises) -> Explanations | None:
    """None if no process model leaves a residual that passes for noise."""
    bends = min(max(premises.levels - 2, 0), 2)
    loosest = Structure(SHAPES[0], Start.MOVING, bends)
    starts = _surveyed(samples, premises, loosest)
    leader = _with_its_noise(samples, starts, premises, loosest)
    driftless = None
    if leader.samples.noise != WHITE:  # a drift may have led the first survey astray
        driftless = _refitted(samples, starts[0], starts[0].structure)
        starts = _surveyed(leader.samples, premises, loosest)
        leader = _with_its_noise(leader.samples, starts, premises, loosest)
    for _ in range(_MOST_TONES):
        if not (tone := steady_tone(leader, _variance(leader, premises))):
            break
        samples = Samples(samples.runs, [*leader.samples.modes, tone], leader.samples.noise)
        leader = _with_its_noise(samples, starts, premises, loosest)
    samples = leader.samples
    if ring := strongest_ring(leader, _variance(leader, premises)):
        plainest = min(starts, key=lambda one: one.structure.shape.order)
        starts += [_ringing(samples, one, ring) for one in (leader, plainest)]
    fits = _fits(samples, [leader, *starts], premises, loosest, _variance(leader, premises))
    variance = _variance(min(fits, key=lambda one: one.energy), premises)
    allowed = [one for one in fits if _allowed(one, premises.assume) and not _has_hidden_mode(one)]
    if not allowed:
        return None
    best = min(allowed, key=lambda one: one.criterion(variance) + DEVIATIONS**2 * _has_slow_zero(one))
    rounded = _left(best) < ROUNDED * premises.resolution
    if (factor := excess(best, variance)) > _MOST_EXCESS and not rounded:
        return None
    variance *= factor
    rivals = [one for one in allowed if one is not best and one.energy - best.energy < DEVIATIONS**2 * variance]
    damped = min(_DAMPED, _least_damping(best) / 2)
    rivals = [one for one in rivals if _least_damping(one) > damped and not _has_slow_zero(one)]
    alone = []
    if _has_slow_zero(best) and not _shows_its_slow_zero(best):  # drift or a slight nonlinearity can pass for one
        alone += sorted((one for one in allowed if not _has_slow_zero(one)), key=lambda one: one.energy)[:1]
        alone += _with_slow_zeros_mirrored(best)
    if best.structure.start is Start.MOVING and premises.moves <= _LONE_MOVES:  # that start can mimic the response
        alone += sorted((one for one in allowed if one.structure.start < Start.MOVING), key=lambda one: one.energy)[:1]
    if driftless and _left(best) > _INVENTED * _left(driftless) and not _has_slow_zero(driftless):
        alone += [driftless] if _allowed(driftless, premises.assume) else []
    return Explanations(best, [best, *rivals], alone, variance)


def _with_its_noise(
    samples: Samples, starts: Sequence[ProcessFit], premises: Premises, loosest: Structure
) -> ProcessFit:
    """The likeliest pair of a fit and a noise. A rich shape can follow a drift, and a drift can hide a poor shape."""

    def refitted(start: ProcessFit, like: Structure) -> ProcessFit:
        fit = _refitted(samples, start, like)
        noise = likeliest(fit.errors, np.vstack([samples.known, fit.regressors()]), samples.lengths, premises.floor)
        return fit if noise == fit.samples.noise else _refitted(Samples(samples.runs, samples.modes, noise), fit, like)

    def criterion(fit: ProcessFit) -> float:
        noise = fit.samples.noise
        energy = fit.energy + samples.count * premises.floor**2 * noise.white_gain
        unknowns = fit.unknowns + (noise != WHITE) * len(noise)
        return samples.count * math.log(energy) + noise.log_volume(samples.lengths) + unknowns * math.log(samples.count)

    plainest = {(one.structure.shape.order, one.structure.shape.zeros > 0): one for one in reversed(starts)}
    options = [(one, one.structure) for (order, _), one in plainest.items() if order <= _USUAL_ORDER]
    options += [(starts[0], starts[0].structure), (starts[0], loosest)]
    return min(itertools.starmap(refitted, dict.fromkeys(options)), key=criterion)


def _left(fit: ProcessFit) -> float:
    """The RMS of what it leaves to the disturbances."""
    return float(unexplained(fit.errors[None], fit.samples.known).std())


def _variance(fit: ProcessFit, premises: Premises) -> float:
    samples = fit.samples
    spare = max(samples.count - fit.unknowns - len(samples.known), 1)
    return fit.energy / spare + premises.floor**2 * samples.noise.white_gain


def _surveyed(samples: Samples, premises: Premises, loosest: Structure) -> list[ProcessFit]:
    """The fits that are worth following up, the best first. They need not start at rest if that fits far better."""
    factor = max(samples.count // max(_SURVEYED, _SURVEYED_PER_MOVE * premises.moves), 1)
    means = [
        np.array(run)[:, : len(run[0]) // factor * factor].reshape(2, -1, factor).mean(axis=2) for run in samples.runs
    ]
    slow = [one._replace(angle=one.angle * factor) for one in samples.modes if one.angle * factor < math.pi]
    coarse = Samples([(u, y) for u, y in means], slow, Noise(*(one**factor for one in samples.noise)))
    fits = survey(coarse, Structure(SHAPES[0], premises.starts[0]))
    loose = _refitted(coarse, fits[0], loosest)
    if loose.criterion(variance := _variance(loose, premises)) < fits[0].criterion(variance):
        fits = distinct([*fits, *survey(coarse, loosest)])
    least = fits[0].energy + coarse.count * premises.floor**2
    leaders = {one.structure.shape: one for one in reversed(fits)}
    return [one for one in fits if one.energy < _HOPELESS * least or one is leaders[one.structure.shape]]


def _refitted(samples: Samples, fit: ProcessFit, like: Structure) -> ProcessFit:
    """`fit`'s shape, with the start and the bends of the structure `like`."""
    own = fit.parameters[: len(fit.parameters) - max(fit.structure.bends - like.bends, 0)]
    start = np.pad(own, (0, max(like.bends - fit.structure.bends, 0)))
    return fitted(samples, like._replace(shape=fit.structure.shape), start)


def _fits(
    samples: Samples, starts: Sequence[ProcessFit], premises: Premises, loosest: Structure, variance: float
) -> list[ProcessFit]:
    """Every shape with the likeliest start and bends, and the best shape with the other starts and as an integrator."""

    def best_of(fits: Sequence[ProcessFit]) -> ProcessFit:
        return min(fits, key=lambda one: one.criterion(variance))

    def variants(fit: ProcessFit) -> list[ProcessFit]:
        options = itertools.product(premises.starts, range(loosest.bends + 1))
        return [_refitted(samples, fit, Structure(fit.structure.shape, *option)) for option in options]

    like = best_of(variants(starts[0])).structure
    fits = distinct(_refitted(samples, one, like) for one in starts)
    fits += [_integrating(one) for one in fits if _may_integrate(one, premises.assume)]
    others = [one for one in variants(best_of(fits)) if one.structure.start != like.start]
    best = best_of([*fits, *others])
    # An input that moved just before the record could explain any response, so that takes evidence.
    looser = [
        one for one in others if one.structure.bends == best.structure.bends and one.structure.start < Start.MOVING
    ]
    return distinct([*fits, *([] if premises.at_rest else looser), best])


def _may_integrate(fit: ProcessFit, assume: str | None) -> bool:
    """Whether its first pole is so slow that the record holds less than a time constant of it."""
    return fit.structure.shape.lags > 0 and (assume == "free" or abs(fit.parameters[1]) < 1)


def _integrating(fit: ProcessFit) -> ProcessFit:
    shape: Shape = fit.structure.shape._replace(integrates=True)
    return fitted(fit.samples, fit.structure._replace(shape=shape), np.delete(fit.parameters, 1))


def _ringing(samples: Samples, fit: ProcessFit, ring: Ring) -> ProcessFit:
    """With a resonance beside it, which takes two poles and two zeros."""
    shape = fit.structure.shape
    shape = shape._replace(pairs=shape.pairs + 1, zeros=shape.zeros + 2)
    stiffness = 4 * math.sin(min(ring.angle, _HIGHEST_RING) / 2) ** 2
    rates = np.array([2 * ring.decay, math.sqrt(2 * stiffness / (2 - stiffness))])
    start = np.insert(fit.parameters, len(fit.parameters) - fit.structure.bends, np.log(rates * samples.longest))
    return fitted(samples, fit.structure._replace(shape=shape), start)


def _allowed(fit: ProcessFit, assume: str | None) -> bool:
    if assume == "free":
        return fit.structure.shape.integrates
    return assume is None or bool(np.abs(fit.process.poles).max() < 1)


def _has_hidden_mode(fit: ProcessFit) -> bool:
    """Whether a zero all but cancels a pole, or a fitted first state could cancel a resonance throughout."""
    ringing = np.abs(fit.process.poles[fit.process.poles.imag > 0]).max(initial=0)
    if fit.structure.start is Start.MOVING and not decays(ringing, fit.samples.longest / _DIED_OUT):
        return True
    zeros = np.roots(fit.numerator[::-1])[:, None]
    poles = 1 - 1 / (fit.process.poles + 1e-100)
    unstable = (np.abs(1 - zeros) < 1) & (np.abs(1 - poles) < 1)
    half_widths = np.abs(np.abs(1 - poles) - 1)
    return bool((np.abs(zeros - poles) < np.where(unstable, _HIDDEN, _CANCELLED) * half_widths).any())


def _least_damping(fit: ProcessFit) -> float:
    rates = np.log(fit.process.poles[np.angle(fit.process.poles) > 0] + 0j)
    return float((-rates.real / np.abs(rates)).min(initial=1))


def _has_slow_zero(fit: ProcessFit) -> bool:
    return bool((np.abs(np.roots(fit.numerator[::-1])) * fit.samples.driven < _SLOW_ZERO).any())


def _shows_its_slow_zero(fit: ProcessFit) -> bool:
    """Whether the response, from rest and with no drift, has settled or has had the time to change its sign."""
    driven = fit.samples.driven
    settled = decays(np.abs(fit.process.poles).max(), driven / _SLOW_ZERO)
    turned = np.abs(np.roots(fit.numerator[::-1])).min() * driven > 1
    return fit.structure.start is Start.AT_REST and fit.samples.noise == WHITE and bool(settled or turned)


def _with_slow_zeros_mirrored(fit: ProcessFit) -> list[ProcessFit]:
    """If one of them turns the sign of the gain below the record's band: the same response without that turn."""
    zeros = np.roots(fit.numerator[::-1])
    turning = (np.abs(zeros) * fit.samples.driven < _SLOW_ZERO) & (zeros.real > 0)
    mirrored = copy.copy(fit)
    mirrored.numerator = fit.numerator[-1] * np.poly(np.where(turning, -zeros.conj(), zeros)).real[::-1]
    return [mirrored] if turning.any() else []
