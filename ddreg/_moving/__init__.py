"""Tones that move. This folder adds a design, a check and a block of the runtime to the stages below it."""
