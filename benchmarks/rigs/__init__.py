"""Simulated machines that are recorded the way real ones are, and the study of ddreg's verdict on them."""
