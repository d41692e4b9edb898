"""Findings about a model, a frequency response or measured disturbances that the user gave."""

from __future__ import annotations

from .entry import NOTE, SERIOUS, Entry

ENTRIES: dict[str, Entry] = {
    "model_on_trust": Entry(
        NOTE,
        "No log checks the given model.",
        "The model is taken on trust: no log checks it, so the verdict holds for the model and not yet for the "
        "machine. Give from_plant a log as experiment=, or give one to validate.",
    ),
    "model_checked": Entry(
        NOTE,
        "The log was held against the given model.",
        "The design and its figures rest on the given model, and the verdict on the log. They differ most near "
        "{omega:frequency2}, by {share:.0%} of what would destabilise the loop.",
    ),
    "model_contradicted": Entry(
        SERIOUS,
        "The given model does not explain the log.",
        "The given model does not explain the log: near {omega:frequency2} they differ by {share:.0%} of what would "
        "destabilise the loop. Check the model's units, sign and delay with plot_plant, or design from the log alone.",
    ),
    "frequency_response": Entry(
        NOTE,
        "The design rests on a frequency response.",
        "The plant is fitted to {lines} lines from {low:frequency} to {high:frequency}, each good to about "
        "{share:.1%}. They show neither the sensors' noise nor the operating point, so both are taken as zero.",
    ),
    "response_held": Entry(
        NOTE,
        "A hold was added to a continuous response.",
        "The response is taken as that of a continuous plant, and the controller's hold adds {delay:duration} of delay "
        "to it. Any delay in computing or filtering must be in the response already. If the hold is in it too, say "
        "sampled=True (--sampled).",
    ),
    "mode_between_lines": Entry(
        NOTE,
        "The lines show the skirts of a sharp mode.",
        "The lines show the skirts of a sharp mode near {omega:frequency}, but not its peak, so the design keeps away "
        "from it. To act there, measure more lines around it.",
    ),
    "response_continued": Entry(
        NOTE,
        "The response is extended to 0 Hz.",
        "Below {omega:frequency2} the response is taken to go on as it ends, with no further resonance and no change "
        "of sign. Measure lower down if the plant may have either.",
    ),
    "disturbance_unused": Entry(
        NOTE,
        "The measured disturbances give no feedforward.",
        "There is no feedforward from {names}: {why}",
    ),
    "disturbances_tied": Entry(
        NOTE,
        "Measured disturbances moved together.",
        "{names} moved together in the record, so only their joint effect is known. The feedforward acts while they "
        "keep to that, and pauses when they part. To feed each forward, record while each varies by itself.",
    ),
    "disturbance_spikes": Entry(
        NOTE,
        "A measured disturbance has spikes.",
        "{count} value(s) of the measured disturbances are spikes, and were filled in from their neighbours for the "
        "fit. The running feedforward ignores a large jump until the next reading confirms it.",
    ),
    "disturbance_responds": Entry(
        NOTE,
        "A measured disturbance responds to the input.",
        "{names} responds to the input, so the feedforward closes a loop. It subtracts a model of that response, whose "
        "error is {share:.2g} of what would destabilise that loop. {warning}",
    ),
    "disturbance_independent": Entry(
        NOTE,
        "The measured disturbances are taken as independent of the input.",
        "The record shows no response of {names} to the input, and the feedforward assumes that there is none. It "
        "would bear a gain of {gain:.2g} from the input, in the record's units.",
    ),
    "feedforward_loop": Entry(
        SERIOUS,
        "The loop through the feedforward may be unstable.",
        "{names} responds to the input, and near {omega:frequency2} the feedforward does not allow for that well "
        "enough: the error is {share:.2g} of what would destabilise its loop. Design again from this record.",
    ),
    "feedforward_harms": Entry(
        SERIOUS,
        "On a fresh record the feedforward raises the error.",
        "On the plant that this log shows the feedforward leaves {decibels:.0f} dB more error than the feedback alone. "
        "Check the units and the signs of the measured disturbances, or design again from this log.",
    ),
    "disturbance_missing": Entry(
        NOTE,
        "The record lacks the measured disturbances.",
        "This record does not hold {names}, so it checks the feedback alone.",
    ),
}
