"""Results as Markdown tables."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from .runner import Result

_Item = TypeVar("_Item")


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table whose columns also line up in a terminal."""
    cells = [[_cell(value) for value in row] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return figure(value)
    text = "".join(letter if letter.isprintable() else " " for letter in str(value))
    return re.sub(r"([\\|<\[`*])", r"\\\1", text)


def figure(value: float) -> str:
    """Three significant digits."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "never"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def grouped(items: Iterable[_Item], key: Callable[[_Item], Hashable]) -> dict[Any, list[_Item]]:
    """In order of first appearance."""
    groups: dict[Any, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _median(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return float(np.median(known)) if known else math.nan


def statistics(results: Sequence[Result]) -> dict[str, Any]:
    """Counts over all cases, medians of quality over those that regulate, and medians of cost over all."""
    working = [result.score for result in results if result.score.regulated]
    statuses = [result.status for result in results]
    return {
        "cases": len(results),
        "regulated": len(working),
        "good": sum(score.good for score in working),
        "trusted": sum(result.trusted for result in results),
        "wrongly trusted": sum(result.wrongly_trusted for result in results),
        **{status: statuses.count(status) for status in ("refused", "timed out", "crashed")},
        **{name: _median(getattr(score, name) for score in working) for name in ("peak", "settling", "order")},
        "seconds": _median(result.seconds for result in results),
        "MB": round(_median(result.megabytes for result in results), 1),
    }


def statistics_table(labels: Sequence[str], groups: dict[tuple[Any, ...], list[Result]]) -> str:
    rows = [[*key, *statistics(results).values()] for key, results in groups.items()]
    return markdown([*labels, *statistics([])], rows)


def summary(results: Iterable[Result]) -> str:
    """One row for each designer."""
    return statistics_table(["designer"], grouped(results, lambda result: (result.case.designer,)))


def describe_noise(snr: float | None) -> str:
    return "exact" if snr is None else f"{snr:g} dB"


def describe_record(result: Result) -> str:
    case = result.case
    return f"{describe_noise(case.snr)}, {case.samples:,} samples, seed {case.seed}"


def describe_outcome(result: Result) -> str:
    if result.status == "timed out":
        return result.message
    if result.status != "designed":
        return result.status + ": " + result.message[:70] + "…" * (len(result.message) > 70)
    score, verdict = result.score, "trusted" if result.trusted else "not trusted"
    if not score.regulated:
        return f"{'does not regulate' if score.stable else 'unstable'}, {verdict}"
    quality = f"peak {figure(score.peak)}, settling {figure(score.settling)}"
    return f"{quality}, {score.order} states, {figure(result.seconds)} s"
