"""Progress bars for long work: on a terminal only, and only once the work has taken a while."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TypeVar

_Item = TypeVar("_Item")
_QUIET_SECONDS = 1.5


def progress(items: Iterable[_Item], label: str, total: int | None = None) -> Iterable[_Item]:
    if not getattr(sys.stderr, "isatty", bool)():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=_QUIET_SECONDS, leave=False)
