"""What a recorded runtime takes on a microcontroller."""

from __future__ import annotations

import numpy as np

from .._tracing import statements as st
from .._tracing.values import FLAG, REAL, leaves
from .report import StepCost

_SIZES = {"float": 4, "double": 8}
_RUN = 6
"""Bytes that place a run of a large matrix. A row is taken to have one."""
_LONG = 8
_PADDING = 32
"""The most bytes that a long takes, and that a compiler puts between the members, which are sorted by their kind."""
_CODE = {"float": (200, 8.0, 5.0), "double": (2200, 22.0, 5.0)}
"""Bytes of code that gcc -O2 makes for a Cortex-M4F: in any case, for each operation, and for each statement."""


def cost_of(program: st.Program, precision: str = "float") -> StepCost:
    size = _SIZES[precision]
    parts = [*program.state, *program.scratch]
    ram = sum(part.size * {REAL: size, FLAG: 1}.get(part.kind, _LONG) for part in parts) + _PADDING
    counted = {name: function.operations for name, function in program.functions.items()}
    statements = [one for function in program.functions.values() for one in st.walk(function.body)]
    matrices = [matrix for one in statements if isinstance(one, st.Product) for _, matrix, _ in one.terms]
    read = (leaf.args[0] for one in statements for value in st.expressions(one) for leaf in leaves(value))
    constants = size * sum({one.name: one.values.size for one in read if getattr(one, "place", "") == "table"}.values())
    constants += sum(size * int(np.count_nonzero(one)) + _RUN * len(one) for one in matrices)
    fixed, per_operation, per_statement = _CODE[precision]
    code = fixed + per_operation * sum(written for _, written in counted.values()) + per_statement * len(statements)
    step = counted["step"][0]
    return StepCost(
        step["multiplications"],
        step["additions"],
        step["divisions"],
        step["comparisons"],
        ram,
        int(round(constants + code, -2)),
        precision,
    )
