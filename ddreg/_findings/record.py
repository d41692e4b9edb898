"""Findings about a record, whatever the controller."""

from __future__ import annotations

from .entry import NOTE, SERIOUS, Entry

ENTRIES: dict[str, Entry] = {
    "record_too_short": Entry(
        SERIOUS,
        "There are too few samples to check a noisy fit.",
        "The record is too short to check a noisy fit: {equations} equations for {unknowns} unknowns. Record at least "
        "{needed} samples.",
    ),
    "poorly_excited": Entry(
        SERIOUS, "An input moves too little.", "{channel} is poorly excited ({how}); 'ddreg excite' can help."
    ),
    "sensor_clipped": Entry(
        SERIOUS,
        "An output sits at the end of its range.",
        "{channel} looks clipped: {share:.1%} of its samples sit at its extreme value, so the fit underrates the "
        "plant's gain. Excite less, or widen the sensor's range.",
    ),
    "output_wraps": Entry(
        SERIOUS,
        "An angle jumps at each turn.",
        "{channel} wraps at {period:.10g}, as an angle does at each turn, and no linear plant makes such jumps. Unwrap "
        "it with experiment.unwrap({name!r}, {period:.10g}), or --unwrap {quoted} {period:.10g}.",
    ),
    "input_logged_late": Entry(
        SERIOUS,
        "An output responds before the input moves.",
        "{channel} leads input {input!r}: it responds before the input moves. {hedge} the input was logged {samples} "
        "samples late, or more if the plant has a dead time. Move it back with experiment.shift_inputs({samples}), or "
        "--shift-inputs {samples}.",
    ),
    "uneven_fit": Entry(
        SERIOUS,
        "One part of the record fits far worse.",
        "The fit of {output!r} is {ratio:.0f} times worse between {start:.0%} and {stop:.0%} of the record than "
        "elsewhere. The plant may change or saturate there, or a disturbance may act. Crop that part, or give it as an "
        "operating point of its own.",
    ),
    "halves_differ": Entry(
        SERIOUS,
        "The halves of the record fit different plants.",
        "The two halves of the record fit different plants. Crop it to a part in which the plant stays the same, or "
        "give each part as an operating point of its own.",
    ),
    "response_missed": Entry(
        SERIOUS,
        "The residual still depends on earlier inputs.",
        "The fit misses a response to the input that lasts until {delay:duration} later, as an echo, a lightly damped "
        "mode or distortion gives. Record longer, with a random input.",
    ),
    "residual_coloured": Entry(
        SERIOUS,
        "The residual is not white.",
        "The residual of the fit is not white, so its uncertainty is understated. Look for a tone that is not in the "
        "exosystem with 'ddreg inspect', or record longer.",
    ),
    "feedthrough_unclear": Entry(
        SERIOUS,
        "Feedthrough cannot be told from feedback.",
        "Inputs and outputs move together within one sample. That is either feedthrough in the plant, or a controller "
        "that ran during the record with too little excitation. If the plant has feedthrough, say feedthrough=True; if "
        "not, say feedthrough=False, and add a stronger excitation to the input.",
    ),
    "assumed_at_rest": Entry(
        NOTE,
        "The input steps as the record starts.",
        "The input moves only at the very start of the record, so the plant is taken to have been at rest before it. "
        "If it was not, record again and start the log well before the step.",
    ),
    "glitches": Entry(
        NOTE,
        "Spikes or dropouts were filled in.",
        "{count} sample(s), the first being sample {first}, are spikes or dropouts. They were filled in from their "
        "neighbours for the fit. The running controller ignores a jump until further readings confirm it.",
    ),
    "input_clamped": Entry(
        NOTE,
        "An input was logged before its clamp.",
        "Input {input!r} was clamped after it was logged, or its values past the limits were measured wrongly: the "
        "plant responds as if it stayed between {low:.4g} and {high:.4g}, which {share:.0%} of the samples do not. The "
        "design rests on the clamped input, and the runtime keeps to these limits.",
    ),
    "periods_averaged": Entry(
        NOTE,
        "The input repeats.",
        "The input repeats every {samples} samples. The periods after the first were averaged for the fit.",
    ),
    "drift": Entry(NOTE, "The record drifts.", "The record drifts. The fit allows for that."),
    "unlisted_tone": Entry(
        NOTE,
        "A tone is not in the exosystem.",
        "The record holds a tone at {omega:frequency4} that is not in the exosystem. It was left out of the fit, and "
        "the controller does not reject it.",
    ),
    "tone_wanders": Entry(
        NOTE,
        "A named tone changes its frequency.",
        "The tone at {omega:frequency4} wanders during the record, by about {reach:frequency2} either way. The fit "
        "gave those frequencies less weight. If the notch does not hold that far, ask for faster settling, which "
        "widens it, or use Exosystem.moving.",
    ),
    "log": Entry(NOTE, "What was done to the log as it was read or edited.", "{text}"),
    "other": Entry(NOTE, "A sentence that has no code of its own.", "{text}"),
}
