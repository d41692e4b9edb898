"""The runtime in C99: the recorded program, printed into the templates beside this file."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from .._base import checks
from .._base.files import FilePath, NewFile, as_path, unless_signed
from .._base.text import titles
from .._blocks.options import Options
from .._blueprint import Blueprint
from .._commissioning import diagram
from .._commissioning.cost import cost_of
from .._commissioning.gate import FORCE, commissioned
from .._parts.guard.block import FAULTS
from .._parts.registry import as_run, parts_of
from .._tracing.statements import Function, Program
from .._tracing.values import COUNT, FAULT, FLAG, REAL, WHOLE, Array
from .._verdict import closed_loop
from .._verdict.set_point import holds_set_points
from .._version import __version__
from ..errors import DataError, InfeasibleError, UntrustedWarning
from ..report import figure_rows, outdated_verdict
from . import ctext, rounding, selftest
from .c_printer import Printer

_FILES = (
    ("{}.h", "header.h.in", unless_signed(rb"\A/\* \w+: an output regulator in C99, written by ddreg", "a header")),
    ("{}.c", "source.c.in", unless_signed(rb"\A/\* \w+: written by ddreg", "a controller's source")),
    ("{}_test.c", "test.c.in", unless_signed(rb"\A/\* Self-test of \w+, written by ddreg", "a self-test")),
)
"""The name of each file, its template, and what a file must start with to be replaced by it."""
_STANDARD_HEADERS = re.compile(
    "assert|complex|ctype|errno|features|fenv|float|inttypes|iso646|limits|locale|math|setjmp|signal|std(arg|bool|def|int"
    "|io|lib)|string|tgmath|time|wchar|wctype"
)
_MEMBER_TYPES = {WHOLE: "long", COUNT: "unsigned long", FLAG: "unsigned char"}
_SERIES_TERMS = {"double": 8, "float": 4}
_NEWTON_STEPS = {"double": 6, "float": 4}
"""What reaches each precision: in the series of the sine and the cosine at π/4, and in a square root within 4-fold."""


def sources(
    design: Blueprint, directory: FilePath, options: Options, *, name: str, precision: str, force: bool
) -> list[NewFile]:
    folder = as_path(directory)
    _check_name(name)
    checks.one_of(precision, "precision", list(rounding.TYPES))
    design, options, failures = commissioned(design, options, force=force, exported=True)
    stored = rounding.options_as_stored(design, options, precision)
    running = as_run(design, stored)
    holds, finding = rounding.check(running, options.slewing, precision)
    if not holds:
        remedy = "Export in double." if precision == "float" else "Design again, with the modal internal model."
        if not force:
            raise InfeasibleError(f"{finding} 60 dB of rejection in a stable loop is required. {remedy} {FORCE}")
        warnings.warn(f"{finding} {remedy}", UntrustedWarning, stacklevel=3)

    program = diagram.program(design, stored)
    printer = Printer(name, precision)
    bodies = {function.name: printer.body(function) for function in program.functions.values()}
    fields = {
        "name": name,
        "NAME": name.upper(),
        "version": __version__,
        "precision": precision,
        "about": _about(
            design, options, _verdict(design, failures, holds, finding), cost_of(program, precision).rows()
        ),
        "design": design,
        "macros": [one for part in parts_of(design) for one in part.macros()],
        "holds_set_points": holds_set_points(design.modes),
        "sample_time": "0.0" if design.dt is True else repr(design.dt),
        "members": list(_members(program, name)),
        "measured": diagram.measured(program),
        "reset_measured": program.functions["reset"].arguments[3:],
        "added": [one for one in program.functions.values() if one.name not in ("reset", "step")],
        "bodies": bodies,
        "tables": printer.tables.values(),
        "routines": printer.routines,
        "terms": _SERIES_TERMS[precision],
        "newton_steps": _NEWTON_STEPS[precision],
        "literal": lambda value: ctext.number(float(value), precision),
        "comment": ctext.comment,
        "parameters": lambda function: _parameters(function, name),
        "faults": FAULTS if options.safe else {},
        "functions": program.functions,
        **_precision_check(precision),
        **selftest.fields(design, stored, program, precision),
    }
    return [
        NewFile(folder / file.format(name), ctext.filled(template, fields), objection)
        for file, template, objection in _FILES
    ]


def _members(program: Program, name: str) -> Iterator[tuple[str, str]]:
    """The declaration of each part of the state, and what it means if it is public. Those come first."""
    order = ["missing", "saturated", "target"]
    kinds = [REAL, WHOLE, COUNT, FAULT, FLAG]

    def rank(part: Array) -> tuple[int, bool, int]:
        return order.index(part.name) if part.name in order else len(order), not part.about, kinds.index(part.kind)

    for part in sorted([*program.state, *program.scratch], key=rank):
        shape = "".join(f"[{size}]" for size in part.shape)
        kind = _MEMBER_TYPES.get(part.kind, f"{name}_{part.kind}")
        yield f"{kind} {part.name}{shape};", part.about


def _parameters(function: Function, name: str) -> str:
    arguments = (f"{'const ' * (one.place != 'result')}{name}_real *{one.name}" for one in function.arguments)
    return ", ".join([f"{name}_state *state", *arguments])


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


def _verdict(design: Blueprint, failures: Sequence[str], holds: bool, rounded: str) -> list[str]:
    """What was forced, and the finding on the `rounded` law, which `holds` or not."""
    report = design.report
    lines = []
    if not report.trusted:
        lines += ["WARNING: THIS DESIGN IS NOT TRUSTED. ITS EXPORT WAS FORCED.", *report.reasons, ""]
    elif report.outdated:
        lines += [
            "WARNING: THE VERDICT ON THIS DESIGN IS OUTDATED. ITS EXPORT WAS FORCED.",
            outdated_verdict(report),
            "",
        ]
    if failures:
        lines += ["WARNING: THIS DESIGN FAILS WITH THESE LIMITS. ITS EXPORT WAS FORCED.", *failures, ""]
    if not holds:
        lines += ["WARNING: THIS DESIGN FAILS ONCE ROUNDED. ITS EXPORT WAS FORCED."]
    return [*lines, rounded]


def _about(design: Blueprint, options: Options, verdict: list[str], cost: list[tuple[str, str]]) -> str:
    """The top of the header: the verdict, the cost, what each channel is, and the report's notes."""
    report = design.report
    lines = [closed_loop.summary(design), "", *verdict, ""]
    figures = [row for row in figure_rows(report) if row[0] not in [*dict(cost), "guard"]]
    rows = [*(f"{name:<18}{value}" for name, value in [*figures, *cost]), ""]
    per = "a sample" if design.dt is True else "a second"

    def span(what: str, lower: float, upper: float) -> str:
        return f", {what} {lower:.9g} to {upper:.9g}"

    def rate(what: str, value: float) -> str:
        return f", {what} at most {value / design.dt:.9g} {per}" if math.isfinite(value) else ""

    for i, label in enumerate(titles(design.outputs, design.output_units)):
        sensed = options.sensor_lower[i], options.sensor_upper[i]
        row = f"y[{i}]  {label}: {'regulated' if i in design.regulated else 'measured only'}"
        row += span("sensor's range", *sensed) * any(map(math.isfinite, sensed))
        row += "".join(span("limits", *one[1:]) for one in options.output_limits if one.output == i)
        if design.output_periods and design.output_periods[i]:
            row += f", unwrapped here at {design.output_periods[i]:.9g}"
        rows.append(f"{row}{rate('target moves', options.reference_rate[i])}, offset {design.output_offset[i]:.9g}")
    for i, label in enumerate(titles(design.inputs, design.input_units)):
        row = f"u[{i}]  {label}: {span('limits', options.lower[i], options.upper[i])[2:]}"
        row += rate("moves", options.input_rate[i]) + (f", safe at {options.safe[i]:.9g}" if options.safe else "")
        rows.append(f"{row}, offset {design.input_offset[i]:.9g}")
    for part in parts_of(design):
        rows += [f"{one.symbol}  {one.title}: offset {one.offset:.9g}" for one in part.channels()]
    if options.safe:
        wait = checks.describe_duration(options.guard_wait * options.guard_patience, design.dt)
        rows += ["", f"The guard is on, and trips after {wait} at a limit. It does not replace an independent cut-out."]
    else:
        rows += ["", "The guard is off: nothing here notices a dead sensor, a wrong sign or an unstable loop."]
    if options.trajectory:
        rows += ["", "The reference is a smooth trajectory, and is followed with feedforward."]
    if report.notes:
        rows += ["", *(f"Note: {note}" for note in report.notes)]
    return "\n".join([*map(ctext.comment, lines), *(ctext.comment(row, hanging=6) for row in rows)])
