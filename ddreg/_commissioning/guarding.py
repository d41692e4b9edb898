"""Setting the guard for a machine, and saying what it can see there."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._base.checks import describe_duration
from .._blocks.options import Options
from .._blueprint import Blueprint
from .._lti.stability import decays, grows, spectral_radius
from .._parts.guard import block as guard
from .._parts.moving import frozen
from .._parts.schedule.data import Schedule
from .._tracing.python import Compiled
from .._verdict.set_point import holds_set_points
from ..errors import DataError
from . import diagram, moves
from .trials import SimulatedPlant

_GAINS = (0.72, 1.35)
"""Of the plants that must not trip the guard, against the fitted one. The fit's own uncertainty widens them."""
_SET_POINT = 0.8
_HEAVY_LOAD = 0.75
_BRIEF_OVERLOAD = 1.5
"""The input that each ordinary event calls for, as a share of the reach."""
_MARGIN = 1.5
_MOST_STRETCH = 4.0
"""The guard waits this many times as long as any such event needs, up to that many times its usual wait."""
_NEVER = 1e6
_SLOWEST_REST = 3.0
"""A plant comes to rest if its time constant is under so many times the loop's recovery from a load."""


def usual_wait(design: Blueprint) -> float:
    """In samples. Tones that move are taken to stand in their band."""
    return guard.patience(frozen.typical(design))


@functools.lru_cache(maxsize=16)
def set_for(design: Blueprint, options: Options) -> Options:
    """`options` with the guard's wait in samples, if it is on: long enough for ordinary events on the fitted plant."""
    if options.safe is None:
        return options
    usual = usual_wait(design)
    watching = options._replace(guard_wait=usual, guard_patience=_NEVER, output_limits=(), feedforward=False)
    count = moves.longest_at_a_limit if design.part(Schedule) else _ordinary_count
    longest = count(design, watching) if design.modes and options.limited else 0.0
    return options._replace(guard_wait=float(np.clip(_MARGIN * longest, usual, _MOST_STRETCH * usual)))


def _ordinary_count(design: Blueprint, options: Options) -> float:
    """The most that the guard counts in large steps of the set point, under a heavy load, and in a brief overload."""
    bench = SimulatedPlant(design, options, Compiled(diagram.program(design, options)), design.models[0])
    doubt = 1 + min(design.report.uncertainty, 0.1)
    samples = math.ceil(2 * bench.settling + bench.draining)
    waves = bench.waves(2 * samples)
    turn = min(samples, len(waves) // 2)
    late = (np.arange(len(waves)) >= turn)[:, None]
    run = functools.partial(bench.run, last_event=turn, watch="time_at_limit")
    events = [(bench.gentle_load(1.0) if bench.falls else 1.0) * _HEAVY_LOAD * waves * ~late]
    events += (
        [_BRIEF_OVERLOAD * waves * (np.arange(len(waves)) < options.guard_wait / 3)[:, None]] if not bench.falls else []
    )
    outcomes = [run(2 * samples, load=load) for load in events]
    if (step := bench.set_point(_SET_POINT / (1 + bench.falls))) is not None:
        moves = np.where(late, -step, step)
        gains = (_GAINS[0] / doubt, _GAINS[1] * doubt)
        outcomes += [run(2 * samples, reference=moves, gain=gain) for gain in gains]
    # An event that the loop does not survive is a fault, and sets no standard.
    return max((one.watched for one in outcomes if one.watched < _MOST_STRETCH * options.guard_wait), default=0.0)


def _comes_to_rest(design: Blueprint) -> bool:
    recovery = max(design.report.load_recovery_time or 0.0, design.report.settling_time) / design.dt
    return all(decays(model.A, _SLOWEST_REST * recovery + 1) for model in design.models)


def described(design: Blueprint) -> tuple[float | None, tuple[str, ...], tuple[str, ...]]:
    """The guard's usual wait in the record's unit of time, the faults that it sees, and those that it does not."""
    try:
        wait = usual_wait(design)
        report = design.report
        dt = design.dt
    except DataError:
        return None, (), ()
    after, missing = (describe_duration(samples, dt) for samples in (wait, guard.absence(design, wait)))
    settling = describe_duration(report.settling_time / dt, dt)
    late = f" or {describe_duration(report.delay_margin / dt, dt)} more delay" if report.delay_margin else ""
    sees = [
        f"A wrong sign: the input runs to a limit within about {settling}, and the guard trips {after} later.",
        f"A loop that is unstable, as it may be with {report.gain_margin:.2g} times the gain{late}: once the "
        f"growing oscillation has spent {after} at the limits.",
        f"A sensor that stays missing: after {missing}.",
    ]
    blind = ["A sensor that reads wrongly but still answers the input, such as one that is scaled or has an offset."]
    if holds_set_points(design.modes):
        sees += [
            f"A dead actuator, or a frozen or detached sensor: {after} after the error has driven the input to a "
            f"limit. That takes about {settling} for a large error, and longer for a small one."
            + ("" if _comes_to_rest(design) else " This plant hardly comes to rest, and runs on meanwhile.")
        ]
        creeping = "A sensor that is frozen just off the set point"
        if not guard.sees_creep(design):
            blind += [f"{creeping}, until the input has crept to a limit, which may take very long."]
        elif _comes_to_rest(design):
            limited = "" if design.recorded else ", if both its limits are given"
            sees += [f"{creeping}: once the input has crept by a tenth of its range{limited}."]
        else:
            blind += [
                f"{creeping}, in time: this plant hardly comes to rest, so it runs far while the input creeps. "
                "Friction looks the same, so the guard waits until the input has moved by a tenth of its range. Fit "
                "limit switches or a second sensor."
            ]
        blind += [
            "A fault that takes the input to a limit which is itself the safe value, but for a wrong sign at the start."
        ]
        blind += [
            "A dead actuator or a frozen sensor while the reading is at the set point, so that no input is asked for."
        ]
    else:
        sees += [f"A dead actuator, while a tone acts: once the input has grown, and has spent {after} at its limits."]
        blind += ["A frozen or detached sensor that still gives numbers: with no tone in it, the input does not grow."]
    if design.path and design.path.spare:
        blind += ["One dead actuator, as long as the others can do its work."]
    if grows(growth := max(spectral_radius(model.A) for model in design.models), 10 * wait):
        doubling = describe_duration(math.log(2) / math.log(growth), dt)
        blind += [f"Any fault, in time to save this plant: it is unstable, and its motion doubles in {doubling}."]
    return wait * dt, tuple(sees), tuple(blind)
