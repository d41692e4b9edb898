"""A row of the table of findings."""

from __future__ import annotations

from typing import NamedTuple

SERIOUS = "serious"
NOTE = "note"


class Entry(NamedTuple):
    severity: str
    meaning: str
    """A few words for the manual's list."""
    sentence: str
    """A format string. ``{x:frequency}`` takes rad/sample, with 3 digits or as many as in ``{x:frequency2}``, and
    ``{x:duration}`` takes samples."""
