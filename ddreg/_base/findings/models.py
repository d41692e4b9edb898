"""Findings about a model, a frequency response or measured disturbances that the user gave."""

from __future__ import annotations

from .entry import Entry

ENTRIES: dict[str, Entry] = {}
