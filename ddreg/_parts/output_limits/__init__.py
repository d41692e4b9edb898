"""Limits on the measured outputs, which go before the set point."""
