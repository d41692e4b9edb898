"""Findings about tones that move."""

from __future__ import annotations

from .entry import Entry

ENTRIES: dict[str, Entry] = {}
