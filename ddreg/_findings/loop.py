"""Findings about a controller in closed loop with what a record shows."""

from __future__ import annotations

from .entry import NOTE, SERIOUS, Entry

ADD_ON = (
    "Or leave a controller that ran in place, and design ddreg as an add-on to it: give the injected signal as the "
    "input, in place of the total input."
)

ENTRIES: dict[str, Entry] = {
    "unstable": Entry(
        SERIOUS,
        "The loop is unstable on the fitted plant.",
        "On the plant that fits the record the loop is not stable: it has a pole of size {radius:.6g} at "
        "{omega:frequency}. If the controller was made for another record, the plant differs: design for both with "
        "for_operating_points. Otherwise excite more near {omega:frequency} and record longer.",
    ),
    "rival": Entry(
        SERIOUS,
        "A plant that explains the record as well makes the loop unstable.",
        "A plant with {name} explains the record about as well as the model does, and on it the loop is unstable near "
        "{omega:frequency2}. Ask for a gentler controller, or record again with an input that switches many times.",
    ),
    "gain_varies": Entry(
        SERIOUS,
        "The loop is unstable at some level of the input.",
        "The plant's gain changes with the level of its input, as a valve's does, and the loop is unstable with "
        "{name}. Take gentler gains, or record and run the plant within a narrower range.",
    ),
    "next_test": Entry(
        NOTE,
        "The record that would settle the doubt.",
        "To settle this, record again with the input ddreg.excite(exosystem, inputs={inputs}, samples={samples}, "
        "band=(0, {top:g})), at this record's amplitude. 'ddreg excite' writes it with --samples {samples} "
        "--band 0 {top:g}. Under the same noise, twice the amplitude needs a quarter of the samples. {how}",
    ),
    "uncertain": Entry(
        SERIOUS,
        "The fit's error could destabilise the loop.",
        "The record does not pin the plant down near {omega:frequency}: one deviation of the fit is {share:.2g} of "
        "what would destabilise the loop. Record again with more power near {omega:frequency}. {advice}",
    ),
    "too_short_for_slow_mode": Entry(
        SERIOUS,
        "The loop acts where the record holds few cycles.",
        "The record is too short for the plant's slowest mode: it holds only a few cycles at {omega:frequency2}, where "
        "one deviation of the fit is {share:.2g} of what would destabilise the loop. Record several times longer, with "
        "an input that has more power there. {advice}",
    ),
    "misfit": Entry(
        SERIOUS,
        "The record departs from the fitted response.",
        "Near {omega:frequency} the record departs from the fitted plant by {share:.2g} of what would destabilise the "
        "loop. Distortion does that, or modes that are too sharp for so short a record. Record longer, with a random "
        "input of moderate amplitude.",
    ),
    "tone_not_excited": Entry(
        SERIOUS,
        "The input has no power at a regulated frequency.",
        "The input has no usable power near {omega:frequency4}, so the record says nothing about the plant there. "
        "Record again with an input that covers {omega:frequency4}; 'ddreg excite' writes one.",
    ),
    "acts_unexcited": Entry(
        SERIOUS,
        "The controller acts where the input had no power.",
        "The input has no usable power near {omega:frequency}, and the controller still acts there: a plant of "
        "ordinary size would be {share:.2g} of what would destabilise the loop. Record again with an input that covers "
        "{omega:frequency}; 'ddreg excite' writes one.",
    ),
    "band_not_excited": Entry(
        NOTE,
        "What is assumed outside the input's band.",
        "The input has no usable power {side} {omega:frequency2}. The design assumes that the model's gain there is "
        "off by at most {assumed:.2g}, which is the plant's largest gain in the octaves next to that band. The loop "
        "would bear an error of {borne:.2g}. Both are in units of the output per unit of the input.",
    ),
    "unsafe_below_band": Entry(
        SERIOUS,
        "The loop fails if the plant is free, soft or slowly unstable.",
        "The plant's gain is still rising at {omega:frequency2}, the lowest frequency that the record shows. If it "
        "has {name} below that, the loop is unstable. Record longer, with an input that goes lower, or say what "
        "you know: assume='stable' or assume='free' (--assume).",
    ),
    "safe_below_band": Entry(
        NOTE,
        "The loop holds whether the plant is free, soft or slowly unstable.",
        "The plant's gain is still rising at {omega:frequency2}, the lowest frequency that the record shows. The loop "
        "is stable whether the plant is free, soft or slowly unstable below that, and the sensitivity peak is the "
        "worst of these. It is assumed to have no zero and no further mode there.",
    ),
    "assumed_stable": Entry(
        NOTE, "You said that the plant is stable.", "The plant is taken to be stable, as you said."
    ),
    "assumed_free": Entry(NOTE, "You said that the plant is free.", "The plant is taken to be free, as you said."),
    "weak_gain": Entry(
        SERIOUS,
        "The gain at a regulated frequency is lost in the noise.",
        "The plant's gain at {omega:frequency4} is only {ratio:.2g} times its uncertainty{zero}. Excite more near "
        "{omega:frequency4}, record longer, or drop {what}.",
    ),
    "never_settles": Entry(
        SERIOUS,
        "The error takes millions of samples to settle.",
        "The error at {omega:frequency} takes millions of samples to settle. Drop that frequency, or change the "
        "actuator.",
    ),
    "model_lacks_mode": Entry(
        SERIOUS,
        "The model behind the figures lacks a response that the record shows.",
        "Near {omega:frequency2} the record shows a response that the state-space model lacks, so the loop's figures "
        "do not hold there. Record longer, or with a stronger excitation.",
    ),
    "replay_missed": Entry(
        SERIOUS,
        "The model does not replay its own record.",
        "{channel} does not follow the model's response to the recorded input. The two differ by {missed:.0%} of its "
        "range, which in this loop is {share:.0%} of what would destabilise it. A few steps often hide a dead time or "
        "a slow pole from the fit. Record again with an input that switches many times; 'ddreg excite' writes one.",
    ),
    "refit_disagrees": Entry(
        SERIOUS,
        "A fit of higher order does not confirm stability.",
        "A refit with a longer lag leaves room for a plant on which the loop is unstable near {omega:frequency2}. "
        "Record longer, or with a stronger excitation.",
    ),
    "unstable_mode_dropped": Entry(
        SERIOUS,
        "The record shows an unstable mode that the model lacks.",
        "The record shows an unstable mode, which a controller must have held down, and the parametric model does not "
        f"fit it well. Record longer, with a stronger excitation. {ADD_ON}",
    ),
    "room_for_mode": Entry(
        SERIOUS,
        "The model may lack a slow or sharp mode.",
        "Near {omega:frequency2} the record leaves room for a slow or lightly damped mode that the parametric model "
        "lacks. Record longer, or with a stronger excitation.",
    ),
    "hidden_mode": Entry(
        SERIOUS,
        "An earlier controller may have hidden an unstable mode.",
        "{opening} cannot rule out an unstable or undamped mode that barely shows. If the plant is stable, say "
        f"assume='stable' (--assume stable). Otherwise record longer, with a stronger excitation. {ADD_ON}",
    ),
    "undamped_mode": Entry(
        SERIOUS,
        "The record shows a faint unstable mode that the loop leaves alone.",
        "The record shows an undamped or unstable mode near {omega:frequency}, and the loop does not clearly damp it. "
        "If the plant is stable, say assume='stable' (--assume stable). Otherwise record longer, or with a stronger "
        "excitation.",
    ),
    "output_grows": Entry(
        SERIOUS,
        "An output creeps away ever faster.",
        "{channel} creeps away ever faster along the record, and the model does not explain that. The plant may have a "
        "slow unstable or free mode, or a disturbance may be growing. If the plant is stable, say assume='stable' "
        "(--assume stable). Otherwise record longer, under a controller that holds it.",
    ),
    "hidden_below_band": Entry(
        SERIOUS,
        "An earlier controller may have held a mode below the band.",
        "A controller ran during the record, and the input has no power below {omega:frequency2}, where that "
        "controller may have held down an unstable mode. Record with an input that goes lower, or say assume='stable' "
        "(--assume stable) if the plant is.",
    ),
    "nonlinear": Entry(
        SERIOUS,
        "The response depends on the amplitude.",
        "The plant's response depends on the amplitude, as it does with friction, backlash or a stiffening spring. At "
        "{ratio} times the record's amplitude, or at a third of it, the change near {omega:frequency2} would be "
        "{share:.0%} of what destabilises the loop. {advice}",
    ),
    "plant_changes": Entry(
        SERIOUS,
        "The response changes along the record.",
        "The two halves of the record fit different plants: near {omega:frequency2} each is off by {share:.0%} of what "
        "destabilises the loop. Crop the record to a part in which the plant stays the same, or give each part as an "
        "operating point of its own.",
    ),
    "thin_margin": Entry(
        SERIOUS,
        "The sensitivity peak is above 4, and need not be.",
        "The loop is close to instability: its sensitivity peak is {peak:.3g} and its phase margin {phase:.2g} "
        "degrees, where the default design reaches a peak of {reachable:.3g}. Take gentler gains or demands, or that "
        "design. To accept this peak, state it as max_sensitivity (--max-sensitivity).",
    ),
    "other_plant": Entry(
        SERIOUS,
        "A fresh record shows another plant than the controller's.",
        "The log does not show the plant that the controller was made for: near {omega:frequency2} it has {ratio:.2g} "
        "times the gain, and its phase differs by {phase:.0f} degrees. Check the channels, their units and their "
        "signs. If the machine has changed, design again.",
    ),
    "promise_broken": Entry(
        SERIOUS,
        "On a fresh record the loop is much worse than was reported.",
        "On the plant that this log shows the {figure} is {now}, where the controller's report gave {then}. Design "
        "again from this log, or for both with for_operating_points.",
    ),
    "high_peak": Entry(
        NOTE,
        "The sensitivity peak is above 4, as you asked or as the plant requires.",
        "The sensitivity peak is high: a change of {share:.0%} in the plant may destabilise the loop, and disturbances "
        "near the peak are amplified.",
    ),
    "sharp_resonance": Entry(
        NOTE,
        "The loop relies on a resonance's frequency.",
        "The loop relies on the frequency of a sharp resonance. If that moves by {shift:.0%}, the sensitivity peak "
        "rises to {peak:.2g} or the loop turns unstable. If it may move, record the extremes and use "
        "for_operating_points.",
    ),
}
