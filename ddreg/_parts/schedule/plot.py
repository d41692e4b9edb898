"""The plant and the loop along a machine's range."""

from __future__ import annotations

from typing import Any

from ..._blueprint import Blueprint


def plot_schedule(design: Blueprint, *, ax: Any = None) -> Any:
    return None
