"""Findings about the controller on the running machine."""

from __future__ import annotations

from .entry import NOTE, SERIOUS, Entry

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
    "runtime_not_rehearsed": Entry(
        NOTE,
        "The loop is too large to simulate with limits.",
        "The loop has {states} states, and past {most} its runtime is not simulated with limits. The verdict covers "
        "the linear loop alone, so simulate an overload yourself.",
    ),
}
