"""The runtime in C99. The code is in the templates beside this file; only names and tables are filled in."""

from __future__ import annotations

import dataclasses
import math
import re
import warnings
from pathlib import Path

import numpy as np

from .._base import checks
from .._base.files import FilePath, as_path
from .._base.text import titles
from .._blueprint import Blueprint
from .._numerics.law import Law
from .._running import closed_loop, safeguards
from .._running.safeguards import Limits, Safeguards
from .._version import __version__
from ..errors import DataError, InfeasibleError, UntrustedWarning
from ..report import figure_rows
from . import FORCE, c_follower, c_path, ctext, require_trust, rounding, selftest

_FILES = {"{}.h": "header.h.in", "{}.c": "source.c.in", "{}_test.c": "test.c.in"}
_STANDARD_HEADERS = re.compile(
    "assert|complex|ctype|errno|features|fenv|float|inttypes|iso646|limits|locale|math|setjmp|signal|std(arg|bool|def|int"
    "|io|lib)|string|tgmath|time|wchar|wctype"
)
_NEVER = 2**32 - 1
"""The most that an unsigned long is sure to hold."""
_STATE_FLAGS = 32
"""Bytes that cover the state's counter, its flags and the compiler's padding."""


def sources(
    design: Blueprint, directory: FilePath, *, name: str, precision: str, limits: Limits | None, force: bool
) -> dict[Path, str]:
    folder = as_path(directory)
    _check_name(name)
    checks.one_of(precision, "precision", list(rounding.TYPES))
    guards = safeguards.choose(design, limits)
    require_trust(design, force)
    stored, stored_guards = _as_stored(design, guards, precision)
    holds, finding = rounding.check(design, guards.L, precision)
    if not holds:
        remedy = "Export in double." if precision == "float" else "Design again, with the modal internal model."
        if not force:
            raise InfeasibleError(f"{finding} 60 dB of rejection in a stable loop is required. {remedy} {FORCE}")
        warnings.warn(f"{finding} {remedy}", UntrustedWarning, stacklevel=3)

    law, path = stored.law, c_path.parts(stored, stored_guards, name, precision)
    work = max(len(law.F), len(law.Phi), 0 if stored.path is None else len(stored.path.A))
    tables, moving = _tables(stored, stored_guards), c_follower.parts(design, name, precision)
    fields = {
        "name": name,
        "NAME": name.upper(),
        "version": __version__,
        "precision": precision,
        "about": _about(design, guards, holds, finding, _cost(stored, tables, path, moving, work, precision)),
        "inputs": len(design.inputs),
        "outputs": len(design.outputs),
        "filter_states": len(law.F),
        "model_states": len(law.Phi),
        "work": work,
        "sample_time": "0.0" if design.dt is True else repr(design.dt),
        "patience": int(min(guards.patience, _NEVER)),
        "integrates": int(guards.integrates),
        "tables": tables.source(precision),
        "path_source": path.source,
        "path_state": path.state,
        **moving.fields,
        **_precision_check(precision),
        **selftest.fields(stored, stored_guards, precision),
    }
    return {folder / file.format(name): ctext.filled(template, fields) for file, template in _FILES.items()}


def _precision_check(precision: str) -> dict[str, object]:
    """What the header needs to refuse a compiler whose type is shorter than the one that the design was checked in."""
    bits = np.finfo(rounding.TYPES[precision]).nmant + 1
    remedy = " Export it again with precision float, which checks it for 24." if precision == "double" else ""
    return {
        "mantissa_macro": {"double": "DBL_MANT_DIG", "float": "FLT_MANT_DIG"}[precision],
        "mantissa": bits,
        "too_short": f"This controller needs a {precision} with {bits} bits of mantissa, and this compiler's has fewer."
        + remedy,
    }


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise DataError(
            f"{name!r} cannot start a C name. Use up to 40 letters (A to Z), digits and _, with a letter first."
        )
    if _STANDARD_HEADERS.fullmatch(name.lower()):
        raise DataError(f"{name}.h would hide the C library's own header; choose another name.")


def _as_stored(design: Blueprint, guards: Safeguards, precision: str) -> tuple[Blueprint, Safeguards]:
    """The numbers as the C code holds them."""

    def stored(values: np.ndarray) -> np.ndarray:
        result = rounding.rounded(values, precision)
        if not np.isfinite(result).all():
            raise DataError(
                f"The controller holds numbers too large for {precision}; log in other units, or use double."
            )
        return result

    law = Law(*map(stored, design.law))
    if not len(law.F):  # C has no empty arrays, so the filter gets one idle state
        m, p = law.D.shape
        law = law._replace(F=np.zeros((1, 1)), Bu=np.zeros((1, m)), By=np.zeros((1, p)), Kx=np.zeros((m, 1)))
    lower = rounding.rounded_limit(guards.lower, math.inf, precision)
    upper = rounding.rounded_limit(guards.upper, -math.inf, precision)
    if not (lower < upper).all():
        raise DataError(f"The limits leave no room in {precision}; widen them, or use double.")
    path, governor = design.path, guards.governor
    if path is not None:
        path = path.mapped(stored)
    if governor is not None:
        governor = governor._replace(Hz=stored(governor.Hz), Hm=stored(governor.Hm))
    offsets = stored(design.input_offset), stored(design.output_offset)
    return (
        dataclasses.replace(design, law=law, path=path, input_offset=offsets[0], output_offset=offsets[1]),
        guards._replace(lower=lower, upper=upper, L=stored(guards.L), governor=governor),
    )


def _tables(design: Blueprint, guards: Safeguards) -> ctext.Tables:
    vectors = {
        "input_offset[INPUTS]": design.input_offset,
        "output_offset[OUTPUTS]": design.output_offset,
        "lower[INPUTS]": guards.lower,
        "upper[INPUTS]": guards.upper,
        "largest_error[OUTPUTS]": guards.largest_error,
        "largest_slip[INPUTS]": guards.largest_slip,
    }
    return ctext.Tables(vectors, {**design.law._asdict(), "L": guards.L})


def _cost(
    design: Blueprint, tables: ctext.Tables, path: c_path.Parts, moving: c_follower.Parts, work: int, precision: str
) -> list[str]:
    """The header's lines on time and memory."""
    law, size, (m, p) = design.law, np.dtype(rounding.TYPES[precision]).itemsize, design.law.D.shape
    state = (len(law.F) + len(law.Phi) + work + 2 * m + 3 * p + path.numbers) * size + m + _STATE_FLAGS
    state, constants = state + moving.state, tables.size(size) + path.tables.size(size) + moving.constants
    rows = [
        ("cost of a step", f"{tables.products + path.products + moving.products} multiplications and as many additions")
    ]
    rows += moving.rows
    rows += [("", f"{np.count_nonzero(law.Bu) + np.count_nonzero(tables.matrices['L'])} more when `applied` is given")]
    if path.governing:
        rows += [("", f"up to {path.governing} more, and {path.divisions} divisions, while the reference moves")]
    rows += [("memory", f"at most {state} bytes for each state, and {constants} bytes of constant tables")]
    return [f"{name:<18}{value}" for name, value in rows]


def _about(design: Blueprint, guards: Safeguards, holds: bool, finding: str, cost: list[str]) -> str:
    """The top of the header: the verdict, and what each channel is."""
    report = design.report
    lines = [closed_loop.summary(design), ""]
    if not report.trusted:
        lines += ["WARNING: THIS DESIGN IS NOT TRUSTED. ITS EXPORT WAS FORCED.", *report.reasons, ""]
    if not holds:
        lines += ["WARNING: THIS DESIGN FAILS ONCE ROUNDED. ITS EXPORT WAS FORCED."]
    lines += [finding, ""]
    rows = [f"{name:<18}{value}" for name, value in figure_rows(report)]
    rows += [*cost, ""]
    for index, label in enumerate(titles(design.outputs, design.output_units)):
        role = "regulated" if index in design.regulated else "measured only"
        rows.append(f"y[{index}]  {label}: {role}, offset {design.output_offset[index]:.9g}")
    for index, label in enumerate(titles(design.inputs, design.input_units)):
        limits = f"limits {guards.lower[index]:.9g} to {guards.upper[index]:.9g}"
        rows.append(f"u[{index}]  {label}: {limits}, offset {design.input_offset[index]:.9g}")
    return "\n".join([*map(ctext.comment, lines), *(ctext.comment(row, hanging=6) for row in rows)])
