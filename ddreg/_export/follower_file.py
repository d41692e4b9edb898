"""Moved to `_moving`."""

from .._moving.stored import canceller_faults as follower_faults  # noqa: F401
