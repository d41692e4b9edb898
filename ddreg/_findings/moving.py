"""Findings about tones that move."""

from __future__ import annotations

from .entry import NOTE, SERIOUS, Entry

ENTRIES: dict[str, Entry] = {
    "unstable_without_tones": Entry(
        SERIOUS,
        "The loop may be unstable while no tone is cancelled.",
        "The record does not show that the loop is stable while no tone is followed. Excite more near "
        "{omega:frequency}, and record longer.",
    ),
    "band_uncertain": Entry(
        SERIOUS,
        "The fit's error could destabilise the loop at some speed.",
        "For some speeds in the band, the error of the fit near {omega:frequency} could destabilise the loop: the "
        "bound on its loop gain is {loop_gain:.2g}, and must be under 1. Excite more near {omega:frequency}, record "
        "longer, narrow the band, or ask for slower settling.",
    ),
    "band_not_covered": Entry(
        SERIOUS,
        "A tone is cancelled in too little of its range.",
        "A tone from {low:frequency} to {high:frequency} is cancelled in only {share:.0%} of that range. Elsewhere the "
        "plant's gain is too small, or too uncertain. Excite more there, record longer, or narrow the band.",
    ),
    "tone_let_go": Entry(
        NOTE,
        "A tone is not cancelled in part of the band.",
        "The controller lets go of a tone {where}: the plant's gain there is too small, or too uncertain.",
    ),
    "gentle_feedback": Entry(
        NOTE,
        "The feedback is slow, so as not to amplify tones.",
        "The feedback for the fixed frequencies is held to a sensitivity peak of {peak:g}, so that it does not amplify "
        "an unknown tone which has been lost. The usual one settles in {usual:duration}; for that, state any limit, "
        "such as max_sensitivity.",
    ),
    "speed_let_go": Entry(
        SERIOUS,
        "The controller was frozen where it cancels nothing.",
        "The controller lets go of a tone at {omega:frequency4}, so it does not reject it. Choose a speed that it "
        "follows; the report on the band says which.",
    ),
    "frozen_figures": Entry(
        NOTE,
        "A frozen controller keeps most figures of its band.",
        "The peak and the radius are those at this speed; the other figures come from the band.",
    ),
    "tones_taken_out": Entry(
        NOTE,
        "The record holds tones that the design cancels.",
        "The record holds {count} tone(s) in the band. They were taken out for the fit.",
    ),
    "ripple_taken_out": Entry(
        NOTE,
        "The record holds ripple that follows the angle.",
        "The record holds ripple at order(s) {orders} of the angle. It was taken out for the fit.",
    ),
    "friction_taken_out": Entry(
        NOTE,
        "A load changes its sign with the shaft's direction.",
        "A load of {size:.2g}, in the input's units, changes its sign with the direction of travel, as dry friction "
        "does. It was taken out for the fit. The controller meets it as a step in the load at each reversal.",
    ),
    "unlisted_order": Entry(
        NOTE,
        "An order of the angle is not in the exosystem.",
        "Order {order:g} of that ripple is not in the exosystem, so the controller does not cancel it.",
    ),
    "order_faded": Entry(
        NOTE,
        "An order is faded out at some speeds.",
        "Order {order:g} is faded out at speeds from {low:frequency} to {high:frequency}, where {cause}.",
    ),
    "learner_unstable": Entry(
        SERIOUS,
        "The learning of a ripple diverges at some speed.",
        "At a speed of {speed:frequency} the learning of the ripple is not stable on the model. Name fewer orders, "
        "narrow the band, or ask for slower settling.",
    ),
    "order_not_learnt": Entry(
        SERIOUS,
        "An order is cancelled in too little of the band.",
        "Order {order:g} is learnt in only {share:.0%} of the band: elsewhere {cause}. Drop that order, narrow the "
        "band, or record longer with more power from {low:frequency} to {high:frequency}.",
    ),
}
