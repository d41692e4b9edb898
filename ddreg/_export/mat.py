"""The .mat file for MATLAB and Simulink."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
import scipy.io

from .._base.files import FilePath, as_path
from .._blueprint import Blueprint
from .._moving.frozen import require_fixed
from .._running import safeguards
from .._running.governor import HEADROOM, LEAST_BRAKING
from .._running.safeguards import Limits
from . import require_trust


def contents(design: Blueprint, path: FilePath, *, limits: Limits | None, force: bool) -> dict[Path, bytes]:
    require_fixed(design, "The .mat file")
    target, guards, law = as_path(path), safeguards.choose(design, limits), design.law
    require_trust(design, force)
    variables: dict[str, object] = {
        **law.system()._asdict(),
        "Baw": np.vstack([law.Bu, guards.L]),
        "Ts": -1.0 if design.dt is True else design.dt,  # MATLAB's mark of an unspecified sample time
        "u_offset": design.input_offset,
        "y_offset": design.output_offset,
        "u_min": guards.lower,
        "u_max": guards.upper,
        "u_names": _cells(design.inputs),
        "y_names": _cells(design.outputs),
        "regulated": np.add(design.regulated, 1.0),
        "law": {**law._asdict(), "L": guards.L},
        "plant": design.models[0]._asdict(),
        "trusted": design.report.trusted,
        "report": str(design.report),
    }
    if design.path is not None:
        variables["path"] = {**design.path._asdict(), "linear": design.path.system()._asdict()}
    if guards.governor is not None:
        constants = {"firm": float(guards.governor.firm), "headroom": HEADROOM, "least_braking": LEAST_BRAKING}
        variables["governor"] = {**guards.governor._asdict(), **constants}
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, oned_as="column", do_compression=True)
    return {target: stream.getvalue()}


def _cells(names: tuple[str, ...]) -> np.ndarray:
    return np.array([name.encode("utf-8", "replace").decode() for name in names], dtype=object)
