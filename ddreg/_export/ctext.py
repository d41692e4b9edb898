"""Pieces of C source: comments, numbers and tables."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping
from importlib import resources
from string import Template
from typing import NamedTuple

import numpy as np

from .rounding import TYPES

WIDTH = 110
_SPELLED = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "Ω": "Ohm", "²": "^2", "³": "^3", "×": "x", "−": "-"})


def filled(template: str, fields: Mapping[str, object]) -> str:
    """The template of that name beside this file, with its fields filled in."""
    return Template(resources.files(__package__).joinpath(template).read_text("ascii")).substitute(fields)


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
    """An initialiser, on one line if it is short. Items hold no spaces."""
    line = ", ".join(items)
    if len(line) < WIDTH - 60:
        return "{" + line + "}"
    lines = textwrap.wrap(line, WIDTH - 4, break_on_hyphens=False, break_long_words=False)
    return "{\n" + textwrap.indent("\n".join(lines), " " * 4) + "\n}"


def numbers(values: np.ndarray, precision: str) -> str:
    return braces(number(value, precision) for value in values)


def rows(matrix: np.ndarray, precision: str) -> str:
    return braces("{" + ",".join(number(value, precision) for value in row) + "}" for row in matrix)


def _edges(matrix: np.ndarray) -> np.ndarray:
    """1 where a run of non-zero entries starts in a row, and -1 after its end."""
    return np.diff(np.pad(matrix != 0, [(0, 0), (1, 1)]).astype(int))


def sparse(name: str, matrix: np.ndarray, precision: str) -> str:
    """Two tables: where each unbroken run of non-zero entries in a row lies, and those entries."""
    edges = _edges(matrix)
    (row, first), stop = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    runs = [f"{{{i},{j},{length}}}" for i, j, length in zip(row, first, stop - first, strict=True)]
    values = matrix[matrix != 0]
    return (
        f"/* {name}: {len(matrix)} x {matrix.shape[1]}, {len(values)} non-zero */\n"
        f"static const run {name}_runs[] = {braces([*runs, '{0,0,0}'])};\n"
        f"static const number {name}_values[] = {numbers(values if len(values) else np.zeros(1), precision)};"
    )


class Tables(NamedTuple):
    """Constants for the C code: vectors by their declarators, and matrices by their names."""

    vectors: Mapping[str, np.ndarray]
    matrices: Mapping[str, np.ndarray]

    def source(self, precision: str) -> str:
        lines = [f"static const number {name} = {numbers(values, precision)};" for name, values in self.vectors.items()]
        return "\n\n".join(["\n".join(lines), *(sparse(*item, precision) for item in self.matrices.items())])

    @property
    def products(self) -> int:
        """The multiplications that it takes to apply each matrix once."""
        return sum(int(np.count_nonzero(matrix)) for matrix in self.matrices.values())

    def size(self, number_size: int) -> int:
        """In bytes. A run is three shorts."""
        runs = sum(int((_edges(matrix) > 0).sum()) + 1 for matrix in self.matrices.values())
        return (sum(map(len, self.vectors.values())) + self.products + len(self.matrices)) * number_size + 6 * runs
