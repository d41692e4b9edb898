"""From the evidence to a control law. All work is in scaled units: each channel divided by its RMS."""
