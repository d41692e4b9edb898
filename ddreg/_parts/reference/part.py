"""The reference path as a part of a controller."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..._base.checks import misfits
from ..._blocks.block import Block, Stage
from ..._blocks.options import Options
from ..._blocks.set_point import TargetRate
from ..._blueprint import Blueprint
from ..._lti.stability import is_stable
from ..part import Part, Rounding
from ..schedule.data import Schedule
from . import governor
from .block import Path
from .data import ReferencePath
from .design import for_slow_actuators
from .load import LoadEstimate
from .predictions import Margins, predictions

_SLOWEST = 1e15
"""In samples. No design comes near it, and the count of a longer response would overflow."""


class ReferencePart(Part[ReferencePath]):
    name = "path"
    kind = ReferencePath

    def faults(self) -> Iterator[str]:
        path = self.data
        design = self.design
        k = len(path.A)
        m = len(design.inputs)
        p = len(design.outputs)
        q = len(design.regulated)
        shapes = [(k, k), (k, q), (k, q), (k, q), (q, k), (p, k), (m, k), (p, q), (m, q)]
        yield from misfits("path ", path.matrices, shapes)
        if path.spare is not None:
            yield from misfits("spare ", path.spare._asdict(), [(k, m - q), (p, m - q), (m, m - q), (m - q, m)])
        if not (k and is_stable(path.A) and 0 < path.time_constant < _SLOWEST):
            yield "has a reference path that does not settle"

    def as_run(self, options: Options) -> Blueprint:
        if self.design.part(Schedule):
            return self.design
        spans = governor.spans(self.design, options)
        traverse = np.where(spans > 0, spans, 2 * self.design.input_scale) / options.input_rate
        return for_slow_actuators(self.design, float(traverse.max())) if traverse.any() else self.design

    def blocks(self, options: Options) -> Iterator[tuple[Stage, type[Block]]]:
        if not self.design.part(Schedule):  # which runs a path of its own, and keeps this one for small moves
            yield Stage.TARGET, Path
        if any(map(math.isfinite, options.reference_rate)):
            yield Stage.TARGET, TargetRate
        if self.data.spare:
            yield Stage.CORRECTION, LoadEstimate

    def matrices(self) -> Iterable[np.ndarray]:
        return self.data.matrices.values()

    def after_rounding(self, rounding: Rounding) -> Iterator[tuple[bool, str]]:
        if not is_stable(rounding.rounded(self.data.A)):
            yield False, f"In {rounding.name} the path from the reference is unstable."

    def mat_variables(self, options: Options) -> Mapping[str, object]:
        path = self.data
        variables = {"path": {**path.matrices, "time_constant": path.time_constant, "linear": path.system()._asdict()}}
        return {**variables, "governor": self._governor(options)} if options.limited else variables

    def _governor(self, options: Options) -> dict[str, object]:
        """The rows come in blocks, one row for each input. The first block is the steady state."""
        design = self.design
        path = self.data
        Hz, Hm, firm = predictions(design, path)[0]
        margins = Margins.of(design, path)
        span = governor.spans(design, options)
        return {
            "Hz": np.vstack([0 * Hz[0], *Hz]),
            "Hm": np.vstack([path.U, *Hm]),
            "lowest": options.lower - margins.overdrive * span,
            "highest": options.upper + margins.overdrive * span,
            "reserve": margins.reserve * span,
            "firm": float(len(span) * (firm + 1)),
            "cruise": margins.cruise,
            "smoothing": governor.load_smoothing(path),
            "largest_jump": governor.largest_jump(design, path, span),
            "headroom": governor.HEADROOM,
            "least_room": governor.LEAST_ROOM * span,
        }
