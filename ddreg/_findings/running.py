"""Findings about the controller on the running machine."""

from __future__ import annotations

from .entry import NOTE, SERIOUS, Entry

_GENTLER = "Design again with a longer settling_time or a lower max_noise_gain."

ENTRIES: dict[str, Entry] = {
    "between_points": Entry(
        SERIOUS,
        "The loop may fail between two operating points.",
        "Where {signal!r} is {level:.4g}, between two operating points, the loop may be unstable or close to it. The "
        "plant changes too much from one point to the next. Record at more levels there, or ask for a gentler loop.",
    ),
    "runtime_move": Entry(
        SERIOUS,
        "The machine does not make a move between its operating points.",
        "Run on the fitted plants, the loop does not get safely from where {signal!r} is {start:.4g} to where it is "
        "{stop:.4g}. Record at more levels between them, or give the inputs more room. If the records differ only in "
        "a load, take them at one level.",
    ),
    "try_schedule": Entry(
        SERIOUS,
        "The plant changes with a signal that the log holds.",
        "The plant's response changes at least {ratio:.2g}-fold with {signal!r}, so no one linear controller suits "
        "this record. Design with schedule={signal!r} (--schedule).",
    ),
    "no_scheduled_feedforward": Entry(
        NOTE,
        "A measured disturbance is not fed forward.",
        "A scheduled controller feeds forward only the signal that it is scheduled on, so {signal!r} is left to the "
        "feedback.",
    ),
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
    "runtime_rate_limit": Entry(
        SERIOUS,
        "The loop does not recover under `max_input_rate`.",
        "Run on the fitted plant under this max_input_rate, the loop does not come to rest after an ordinary {event}: "
        "it is too quick for so slow an actuator. " + _GENTLER,
    ),
    "limit_out_of_reach": Entry(
        SERIOUS,
        "No input keeps an output within its limits.",
        "The limit on {output!r} cannot be held: no input within its own limits makes that output rest there. Give "
        "both limits in the log's units, and not as deviations.",
    ),
    "limit_not_held": Entry(
        SERIOUS,
        "A limit on an output is not held, or does not let go.",
        "Run on the fitted plant, the loop does not hold the limit on {output!r} through a {event}, or does not come "
        "to rest afterwards. Give the inputs more room or speed, or design a gentler loop.",
    ),
    "runtime_not_rehearsed": Entry(
        NOTE,
        "The loop is so large that it is simulated only once it has its limits.",
        "The loop has {states} states. Past {most} it is simulated with limits when a runtime or an export is made, "
        "and not with the design.",
    ),
    "own_blocks": Entry(
        NOTE,
        "The controller has blocks of your own.",
        "Your own blocks act on the command: {names}. The figures hold for small changes about the operating point.",
    ),
    "block_fails_elsewhere": Entry(
        SERIOUS,
        "A block of your own has another gain away from the operating point, and the loop does not bear it.",
        "Where the command is {command}, your blocks have another gain or phase than at the operating point. The "
        "record does not show a safe loop there. If they undo a nonlinearity of the plant, record the plant with them "
        "in front of it.",
    ),
    "block_breaks_loop": Entry(
        SERIOUS,
        "The controller is trusted without a block of your own, and not with it.",
        "The loop is trusted without your blocks ({names}), and not with what they do to small changes. Give them less "
        "gain, lag or dead band, or design a gentler loop.",
    ),
}
