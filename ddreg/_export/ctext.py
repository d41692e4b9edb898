"""Pieces of C source: comments, numbers and tables."""

from __future__ import annotations

import functools
import re
import textwrap
from collections.abc import Iterable, Mapping

import jinja2
import numpy as np

from .rounding import TYPES

WIDTH = 120
_SPELLED = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "Ω": "Ohm", "²": "^2", "³": "^3", "×": "x", "−": "-"})


@functools.cache
def _templates() -> jinja2.Environment:
    """A field's value is never read as a template. Users' text goes through `comment` first."""
    loader = jinja2.PackageLoader(__package__, "templates")
    options = {"trim_blocks": True, "lstrip_blocks": True, "keep_trailing_newline": True}
    return jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined, **options)  # type: ignore[arg-type]


def filled(template: str, fields: Mapping[str, object]) -> str:
    return _templates().get_template(template).render(fields)


def comment(text: str, hanging: int = 0) -> str:
    """Lines for the inside of a block comment, in ASCII, which no text can end, nest or splice."""
    plain = re.sub(r"[^ -\[\]-~]", lambda match: f"<U+{ord(match[0]):04X}>", text.translate(_SPELLED))
    plain = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)
    return textwrap.fill(plain, WIDTH, initial_indent=" * ", subsequent_indent=" * " + " " * hanging) or " *"


def number(value: float, precision: str) -> str:
    """The shortest literal that gives exactly this number of that precision."""
    if np.isnan(value):
        return "NAN"
    kind = TYPES[precision]
    if abs(value) >= float(np.finfo(kind).max):
        return ("-" if value < 0 else "") + {"double": "DBL_MAX", "float": "FLT_MAX"}[precision]
    plain = value == 0 or 1e-4 <= abs(value) < 1e7
    text = (np.format_float_positional if plain else np.format_float_scientific)(kind(value), trim="0")
    return text + ("f" if precision == "float" else "")


def braces(items: Iterable[str]) -> str:
    """An initialiser, on one line if it is short."""
    line = ", ".join(items)
    if len(line) < WIDTH - 60:
        return "{" + line + "}"
    lines = textwrap.wrap(line, WIDTH - 4, break_on_hyphens=False, break_long_words=False)
    return "{\n" + textwrap.indent("\n".join(lines), " " * 4) + "\n}"


def nested(values: np.ndarray, precision: str) -> str:
    """The initialiser of an array with any number of axes."""

    def packed(part: np.ndarray) -> str:
        return "{" + ",".join(map(packed, part)) + "}" if part.ndim else number(float(part), precision)

    return braces(packed(part).replace("},{", "}, {") for part in values)


def _edges(matrix: np.ndarray) -> np.ndarray:
    """1 where a run of non-zero entries starts in a row, and -1 after its end."""
    return np.diff(np.pad(matrix != 0, [(0, 0), (1, 1)]).astype(int))


def sparse(name: str, matrix: np.ndarray, precision: str) -> str:
    """Two tables: where each unbroken run of non-zero entries in a row lies, and those entries."""
    edges = _edges(matrix)
    row, first = np.nonzero(edges > 0)
    stop = np.nonzero(edges < 0)[1]
    runs = [f"{{{i}U,{j}U,{length}U}}" for i, j, length in zip(row, first, stop - first, strict=True)]
    values = matrix[matrix != 0]
    return (
        f"/* {name}: {len(matrix)} x {matrix.shape[1]}, {len(values)} non-zero */\n"
        f"static const run {name}_runs[] = {braces([*runs, '{0U,0U,0U}'])};\n"
        f"static const number {name}_values[] = {nested(values, precision)};"
    )
