"""Users' words, made safe to show."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest


def printable(text: str) -> str:
    """Without control characters, which break a picture or turn the rest of a line around."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def titles(names: Sequence[str], units: Sequence[str]) -> list[str]:
    """Each channel's name, with its unit if that is known and the name does not end in it already."""
    return [
        f"{name} [{unit}]" if unit and not name.endswith((f"[{unit}]", f"({unit})")) else name
        for name, unit in zip_longest(names, units)
    ]
