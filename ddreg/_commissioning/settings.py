"""The numbers that the blocks need, and that depend on the runtime's options. A stored controller gets today's."""

from __future__ import annotations

from .._blocks.block import Settings
from .._blocks.options import Options
from .._blueprint import Blueprint
from .._lti.systems import System
from .._parts.output_limits.design import forecast_of
from .._parts.reference.design import without_tones
from .._parts.reference.load_observer import load_observer
from .._parts.reference.trajectory_filter import trajectory_filter
from .._parts.schedule.frozen import for_each_law
from .._verdict.bandwidth import time_constant
from .._verdict.set_point import holds_set_points
from . import antiwindup

_OBSERVER_SPEED = 2.0
"""How many times faster an observer of the load is than the loop. More tells a load sooner, and with more noise."""

_NOTCH_RATE = 0.25
"""The half-width of the notches that keep tones out of the reference path, over that path's bandwidth."""


def settings_for(design: Blueprint, options: Options) -> Settings:
    sharing = design.path if design.path and design.path.spare else None
    typical = design.models[len(design.models) // 2]
    watched = design.feedforward.plant if design.feedforward else typical
    gains = tuple(antiwindup.gain_of(one, options.slewing) for one in for_each_law(design))
    return Settings(
        anti_windup=gains[0],
        anti_windup_at_points=gains,
        trajectory=trajectory_filter(design) if options.trajectory else None,
        load_observer=_observer(design, typical) if sharing else None,
        tone_notch=without_tones(design, _NOTCH_RATE / sharing.time_constant) if sharing else None,
        guard_observer=_observer(design, watched) if options.safe else None,
        forecasts=tuple(forecast_of(design, limit.output) for limit in options.output_limits),
    )


def _observer(design: Blueprint, plant: System) -> System | None:
    if not holds_set_points(design.modes):
        return None
    return load_observer(design, plant, min(time_constant(design), 1e9) / _OBSERVER_SPEED)
