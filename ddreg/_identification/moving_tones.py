"""Moved to `_moving`."""

from .._moving.record import outputs_without_orders, without_moving_tones  # noqa: F401
