"""What a recorded runtime takes on a microcontroller."""

from __future__ import annotations

import numpy as np

from .._base.runtime_report import StepCost
from .._tracing import statements as st
from .._tracing.values import FLAG, REAL, leaves

_SIZES = {"float": 4, "double": 8}
_LONG, _PADDING = 8, 32
"""The most bytes that a long takes, and that a compiler puts between the members, which are sorted by their kind."""
_CODE = {"float": (250, 8.0, 3.0), "double": (250, 22.0, 3.0)}
"""Bytes of code that gcc -O2 makes for a Cortex-M4F: in any case, for each operation, and for each statement."""


def cost_of(program: st.Program, precision: str = "float") -> StepCost:
    size, steps = _SIZES[precision], st.operations(program.functions["step"].body)
    parts = [*program.state, *program.scratch]
    ram = sum(part.size * {REAL: size, FLAG: 1}.get(part.kind, _LONG) for part in parts) + _PADDING
    body = [statement for function in program.functions.values() for statement in function.body]
    statements, written = list(st.walk(body)), st.operations(body, written=True)
    read = (leaf.args[0] for one in statements for value in st.expressions(one) for leaf in leaves(value))
    tables = {one.name: one.values.size for one in read if getattr(one, "values", None) is not None}
    matrices = [matrix for one in statements if isinstance(one, st.Product) for _, matrix, _ in one.terms]
    constants = size * sum(tables.values()) + sum(size * np.count_nonzero(one) + 6 * len(one) for one in matrices)
    fixed, per_operation, per_statement = _CODE[precision]
    count = written.pop("statements")
    code = fixed + per_operation * written.total() + per_statement * count
    counts = (steps[name] for name in ("multiplications", "additions", "divisions", "comparisons"))
    return StepCost(*counts, ram, int(round(constants + code, -2)), precision)  # type: ignore[call-arg]
