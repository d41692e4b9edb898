"""Findings about how a controller was made."""

from __future__ import annotations

from .entry import Entry

ENTRIES: dict[str, Entry] = {}
