"""Findings about the controller on the running machine."""

from __future__ import annotations

from .entry import Entry

ENTRIES: dict[str, Entry] = {}
