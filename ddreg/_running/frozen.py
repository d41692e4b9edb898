"""Moved to `_moving`."""

from .._moving.frozen import *  # noqa: F403
