"""The feedforward as a part of a controller."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from ..._base.checks import misfits
from ..._base.text import titles
from ..._blocks.block import Block, Stage
from ..._blocks.options import Options
from ..._lti.stability import is_stable
from ..part import Channel, Figure, Measured, Part
from .block import DisturbanceFeedforward
from .data import Feedforward
from .plot import plot_feedforward

_MATRICES = ("A", "B", "Bu", "C", "D", "offset")

_TEST_ANGLE = 0.3
"""In rad/sample, of the first disturbance in a self-test. The others are slower."""


class FeedforwardPart(Part[Feedforward]):
    name = "feedforward"
    kind = Feedforward

    def faults(self) -> Iterator[str]:
        data = self.data
        m = len(self.design.inputs)
        p = len(self.design.outputs)
        n = len(data.A)
        q = len(data.names)
        k = len(data.plant.A)
        if not q or len(data.units) != q:
            yield "has a feedforward whose disturbances lack their names or units"
        arrays = {name: getattr(data, name) for name in (*_MATRICES, "scale")}
        yield from misfits("feedforward ", arrays, [(n, n), (n, q), (n, m), (m, n), (m, q), (q,), (q,)])
        yield from misfits("feedforward plant ", data.plant._asdict(), [(k, k), (k, m + q), (p, k), (p, m + q)])
        if data.ties is not None:
            yield from misfits("feedforward ", {"ties": data.ties}, [(len(data.ties), q)])
        if not (data.scale > 0).all():
            yield "has a feedforward whose scale is not positive"
        if not is_stable(data.A):
            yield "has a feedforward that is not stable"

    def blocks(self, options: Options) -> Iterator[tuple[Stage, type[Block]]]:
        yield Stage.FEEDFORWARD, DisturbanceFeedforward

    def measured(self) -> Iterator[Measured]:
        data = self.data
        count = len(self.data.names)

        def waves(steps: int) -> np.ndarray:
            phases = np.outer(np.arange(steps), _TEST_ANGLE / np.arange(1, count + 1))
            return np.asarray(data.offset + data.scale * np.sin(phases))

        yield Measured("d", tuple(f"d_{name}" for name in data.names), itertools.repeat([math.nan] * count), waves)

    def macros(self) -> Iterator[tuple[str, int, str]]:
        yield "DISTURBANCES", len(self.data.names), "the length of d"

    def mat_variables(self, options: Options) -> Mapping[str, object]:
        return {"feedforward": {name: getattr(self.data, name) for name in _MATRICES}}

    def channels(self) -> Iterator[Channel]:
        data = self.data
        for index, title in enumerate(titles(data.names, data.units)):
            yield Channel(f"d[{index}]", title, "measured disturbance", data.offset[index], data.scale[index])

    def figures(self) -> Iterator[Figure]:
        if self.design.report.feedforward:
            caption = (
                "The spectrum of the error under disturbances like those of the record. The regulated tones are not "
                "drawn. 0 dB is white noise as large as the output's RMS in the table of channels."
            )
            yield Figure("Feedforward", caption, partial(plot_feedforward, self.design))
