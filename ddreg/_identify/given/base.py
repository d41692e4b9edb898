"""What stands in for the record and its identification when there are no samples."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._base import checks
from ..._findings import Finding
from ..._lti.modes import CONSTANT, Mode, merge
from ...errors import DataError
from ..identify import ASSUMPTIONS, Identification
from ..misfit import Reader
from ..model_error import CheckedEstimate
from ..record import Record
from ..residuals import Stretch
from ..run import EditedRun

Names = tuple[tuple[str, ...], tuple[str, ...]]
"""Of the inputs, and of the outputs."""


def channels(names: Names, dt: checks.SampleTime, samples: int) -> Record:
    """A record that holds only names and a nominal length. Its signals rest at zero, and take no memory."""
    u, y, d = (np.broadcast_to(0.0, (len(rows), samples)) for rows in (*names, ()))
    return Record([EditedRun(u, y, dt, *names, ("",) * len(u), ("",) * len(y), (), d)])


def nominal_sizes(angles: np.ndarray, response: np.ndarray, names: Names) -> tuple[np.ndarray, np.ndarray]:
    """The RMS of white inputs that weigh alike on the outputs, and of the outputs that they give.

    A design then does not depend on the units of the channels. `response` is `angles` × outputs × inputs.
    """
    edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, angles[-1:]])
    power = np.tensordot(np.diff(edges) / np.pi, np.abs(response) ** 2, 1)
    for axis, role, fault in ((0, "Input", "moves no output"), (1, "Output", "responds to no input")):
        if not (found := power.max(axis=axis) > 1e-200).all():
            raise DataError(f"{role} {names[axis][int(found.argmin())]!r} of the plant {fault}; leave it out.")
    inputs = np.ones(power.shape[1])
    for _ in range(30):
        inputs = 1 / (1 / (power @ inputs) @ power)
        inputs /= np.exp(np.log(inputs).mean())
    return np.sqrt(inputs), np.sqrt(power @ inputs)


class GivenEstimate(CheckedEstimate):
    """An estimate that has no samples to be checked against."""

    feedback_bias = False

    @property
    def order(self) -> int:
        return len(self.model.A)

    @property
    def stretches(self) -> list[Stretch]:
        return []

    @property
    def closed_loop(self) -> bool:
        return False

    def readers(self) -> Iterator[tuple[Reader, int]]:
        return iter(())


class GivenIdentification(Identification):
    """One estimate serves wherever a record has several."""

    recorded = False

    def __init__(self, estimate: GivenEstimate, lag: int, notes: Sequence[Finding], assume: str | None = None) -> None:
        self.assume = None if assume is None else checks.one_of(assume, "assume", ASSUMPTIONS)
        self.record = self.as_logged = estimate.record
        self.modes = merge([*estimate.modes, CONSTANT])
        self.lag = lag
        self.notes = list(notes)
        self.plain = self.best = self.refined = estimate  # type: ignore[assignment]
        self.given_lag = self.given_feedthrough = None
        self.too_short_for_faint_modes = self.assumes_rest = False

    def again(self, record: Record, modes: Iterable[Mode], notes: Iterable[Finding | str]) -> Identification:
        return self
