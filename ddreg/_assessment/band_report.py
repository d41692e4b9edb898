"""Moved to `_moving`."""

from .._moving.verdict import BandVerdict, inner_verdict  # noqa: F401
