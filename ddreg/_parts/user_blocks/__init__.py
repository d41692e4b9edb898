"""Blocks of the user's own, which act on the command before the limits do."""
