"""Moved to `_moving`."""

from .._moving.design import design  # noqa: F401
