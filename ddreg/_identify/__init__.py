"""From runs to the plant: its fit and model, their uncertainty, the record's faults, and the tones in it."""
