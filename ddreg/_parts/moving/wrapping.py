"""A system that adds a correction to an ordinary law, as a canceller and a learner do."""

from __future__ import annotations

import numpy as np

from ..._lti.law import Law
from ..._lti.systems import System


def around(law: Law, added: System) -> Law:
    """`law` with the output w of `added` on its input. `added` takes the stack (e, u), and joins the law's filter."""
    A, B, C, D = added
    p = law.D.shape[1]
    n = len(law.F)
    return law._replace(
        F=np.block([[law.F, -law.Bu @ C], [np.zeros((len(A), n)), A]]),  # the law's own filter is not told of w
        Bu=np.vstack([law.Bu, B[:, p:]]),
        By=np.vstack([law.By - law.Bu @ D[:, :p], B[:, :p]]),
        Kx=np.hstack([law.Kx, C]),
        D=law.D + D[:, :p],
    )


def correction_path(residual: System, inputs: int) -> System:
    """From w to the part of the residual that it would make if the filter did not take that off again."""
    A, B, C, D = residual
    return System(A, -B[:, -inputs:], C, -D[:, -inputs:])
