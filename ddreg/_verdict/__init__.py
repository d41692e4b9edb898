"""Judging a control law by the data alone. All work is in scaled units: each channel divided by its RMS."""
