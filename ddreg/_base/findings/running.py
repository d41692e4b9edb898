"""Findings about the controller on the running machine."""

from __future__ import annotations

from .entry import SERIOUS, Entry

_GENTLER = "Design again with a longer settling_time or a lower max_noise_gain."

ENTRIES: dict[str, Entry] = {
    "runtime_set_point": Entry(
        SERIOUS,
        "With limits, a set point is not reached.",
        "Run with input limits on the fitted plant, the controller does not reach a set point that is within them: "
        "{left:.0%} of the error stays. " + _GENTLER,
    ),
    "runtime_load": Entry(
        SERIOUS,
        "With limits, a load is not rejected.",
        "Run with input limits on the fitted plant, the controller does not reject a load that is within them: "
        "{left:.0%} of the error stays. " + _GENTLER,
    ),
    "runtime_overload": Entry(
        SERIOUS,
        "The loop does not recover from an overload.",
        "Run with input limits on the fitted plant, the loop does not recover after an overload: {left:.0%} of the "
        "error stays, as when it locks into an oscillation between the limits. " + _GENTLER,
    ),
}
