"""The gains of a PID as a part of a controller. The law already runs them, so they add only a listing."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping

from ..._blocks.options import Options
from ...pid import PID
from ..part import Part


class PidPart(Part[PID]):
    name = "pid"
    kind = PID

    def mat_variables(self, options: Options) -> Mapping[str, object]:
        return {}

    def listings(self) -> Iterator[tuple[str, str]]:
        yield "The gains", str(dataclasses.replace(self.data, full_design_error=None))  # a note has that figure
