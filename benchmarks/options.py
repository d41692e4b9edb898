"""What the user asked of a run, and the form in which its parts answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .plant import Plant
from .task import Designer


@dataclass(frozen=True)
class Options:
    seed: int = 0
    scale: float = 1.0
    cap: float | None = None
    workers: int | None = None
    folder: Sequence[Plant] = ()
    """The user's own plants."""
    designers: Mapping[str, Designer] = field(default_factory=dict)
    """When given, these take the place of each study's own."""

    def scaled(self, count: int, least: int = 1) -> int:
        return max(least, round(count * self.scale))


class Section(NamedTuple):
    """One table of results."""

    name: str
    title: str
    table: str
    data: Any = None
    """For the JSON file."""
    picture: bytes = b""
    """A PNG file."""
    by_row: int = 0
    """If a run may give only some of the rows, the number of cells at its start by which each is known."""
