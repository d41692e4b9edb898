"""Whether the model behind a loop replays its own record, as closely as the record and the loop call for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._findings import Finding, finding
from .._identify.identify import Identification
from .._identify.replay import ReplayError, replay_errors
from .._lti.stability import grows
from .._lti.systems import System, simulate
from .loop import ClosedLoop

_MOST_MISSED = 0.06
"""The share of an output's range in the record by which the model's response may be off."""
_MOST_LOOP_SHARE = 0.2
"""The input with which the loop would answer that error, as a share of the input's range. Near 1 the error could
sustain itself. A dead time that the model lacks shows here, while it may be small beside the output's range."""
_MOST_IN_A_LOOP = 0.5
"""The limit on both if a controller may have run. The input then follows the loads too, so that their effect passes
for an error of the model."""
_DEVIATIONS = 3.0
"""What the sensor's noise could make of either, at so many deviations, does not count."""


def replay_reasons(loop: ClosedLoop, found: Identification) -> Iterator[Finding]:
    """For a loop that is stable on a recorded plant."""
    plant = loop.plant
    input_scale, output_scale = plant.scaling.units
    record = found.record
    p = len(output_scale)
    model = plant.model
    if plant.taken_as_free or found.model is not None:  # those are not what was fitted
        model = found.estimate.model.rescaled(input_scale, output_scale)
    if found.best.exact or (grows(model.A, record.longest.samples) and found.best.fed_back):
        return  # an unstable plant cannot be replayed without the controller that held it
    effort = System(loop.system.A, loop.system.B, loop.system.C[p:], loop.system.D[p:])
    for replay in replay_errors(found, model, plant.scaling.modes, plant.scaling.units):
        deviation = np.outer(replay.noise, np.linalg.norm(replay.shapes, axis=0))
        missed = np.maximum(_beyond_noise(replay.error, deviation), replay.brief) * output_scale / record.swing[:p]
        share = (_beyond_noise(*_answer(effort, replay)) * input_scale / record.swing[p:]).max()
        fails = missed.max() > _MOST_MISSED or share > _MOST_LOOP_SHARE
        if fails and (found.best.fed_back or found.best.random_input):
            fails = max(missed.max(), share) > _MOST_IN_A_LOOP
        if fails:
            yield finding("replay_missed", channel=record.channel(missed.argmax()), missed=missed.max(), share=share)
            return


def _answer(effort: System, replay: ReplayError) -> tuple[np.ndarray, np.ndarray]:
    """The inputs with which the loop answers the error, and the deviation that noise gives them."""
    from scipy.signal import fftconvolve

    p, samples = replay.error.shape
    answer, variance = np.zeros((2, len(effort.C), samples))
    for row in range(p):
        impulse = simulate(effort, np.outer(np.eye(p)[row], np.eye(1, samples)))
        signals = np.vstack([replay.error[row], replay.noise[row] * replay.shapes])
        responses = fftconvolve(signals[:, None], impulse[None], axes=2)[..., :samples]
        answer += responses[0]
        variance += (responses[1:] ** 2).sum(axis=0)
    return answer, np.sqrt(variance)


def _beyond_noise(signals: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The largest size of each row, less what noise explains."""
    return np.asarray(np.maximum(np.abs(signals) - _DEVIATIONS * deviation, 0).max(axis=1))
