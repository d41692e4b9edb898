"""The .mat file for MATLAB and Simulink."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
import scipy.io

from .._base.files import FilePath, NewFile, as_path, not_written_as
from .._blocks.options import Options
from .._blueprint import Blueprint
from .._commissioning import antiwindup
from .._commissioning.gate import commissioned
from .._parts.moving.frozen import require_fixed
from .._parts.output_limits.design import forecast_of
from .._parts.registry import parts_of

_ALWAYS = {"A", "B", "C", "D", "Baw", "Ts", "u_offset", "y_offset", "u_min", "u_max", "u_names", "y_names"}
_ALWAYS |= {"regulated", "law", "plant", "trusted", "report"}
_SOMETIMES = {"path", "governor", "feedforward", "output_limits"}
"""The variables by which a file is known to be an export, to which nobody has added."""


def file_of(design: Blueprint, path: FilePath, options: Options, *, force: bool) -> NewFile:
    require_fixed(design, "The .mat file")
    target = as_path(path)
    law = design.law
    commissioned(design, options, force=force, exported=True)
    variables: dict[str, object] = {
        **law.system()._asdict(),
        "Baw": np.vstack([law.Bu, antiwindup.gain_of(design, False)]),
        "Ts": -1.0 if design.dt is True else design.dt,  # MATLAB's mark of an unspecified sample time
        "u_offset": design.input_offset,
        "y_offset": design.output_offset,
        "u_min": np.array(options.lower),
        "u_max": np.array(options.upper),
        "u_names": _cells(design.inputs),
        "y_names": _cells(design.outputs),
        "regulated": np.add(design.regulated, 1.0),
        "law": {**law._asdict(), "L": antiwindup.gain_of(design, False)},
        "plant": design.models[0]._asdict(),
        "trusted": design.report.trusted and not design.report.outdated,
        "report": str(design.report),
    }
    for part in parts_of(design):
        variables.update(part.mat_variables(options))
    if options.output_limits:
        each = [{**one._asdict(), **forecast_of(design, one.output)._asdict()} for one in options.output_limits]
        variables["output_limits"] = np.array([{**one, "output": one["output"] + 1.0} for one in each], dtype=object)
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, oned_as="column", do_compression=True)
    return NewFile(target, stream.getvalue(), _objection)


def _objection(existing: Path) -> str:
    try:
        names = {name for name, _, _ in scipy.io.whosmat(existing, appendmat=False)}
    except Exception:  # SciPy fails in many ways on a file that it cannot read, and every such file must stay
        names = set()
    return "" if names - _SOMETIMES == _ALWAYS else not_written_as("a controller's MAT-file")


def _cells(names: tuple[str, ...]) -> np.ndarray:
    return np.array([name.encode("utf-8", "replace").decode() for name in names], dtype=object)
