"""The classes that the pickles of earlier releases name, and where each is now.

Pickle imports a module by its name. So the old names are served by a finder, which is asked only after the ordinary
ones have failed.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "_base.findings": {"Finding": "_findings.Finding"},
    "_base.ripple_report": {"RippleReport": "_parts.moving.learner.report.RippleReport"},
    "_base.runtime_report": {
        "RuntimeReport": "_commissioning.report.RuntimeReport",
        "StepCost": "_commissioning.report.StepCost",
    },
    "_numerics": {},
    "_numerics.feedforward": {
        "Feedforward": "_parts.feedforward.data.Feedforward",
        "FeedforwardReport": "_parts.feedforward.data.FeedforwardReport",
    },
    "_numerics.follower": {
        "Band": "_lti.band.Band",
        "Follower": "_parts.moving.canceller.data.Canceller",
        "Tracker": "_parts.moving.canceller.data.Tracker",
    },
    "_numerics.law": {"Law": "_lti.law.Law"},
    "_numerics.learner": {"Learner": "_parts.moving.learner.data.Learner"},
    "_numerics.modes": {"Mode": "_lti.modes.Mode"},
    "_numerics.reference_path": {
        "ReferencePath": "_parts.reference.data.ReferencePath",
        "Spare": "_parts.reference.data.Spare",
    },
    "_numerics.systems": {"System": "_lti.systems.System"},
}
_PACKAGE = __name__.partition(".")[0]


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        known = package == _PACKAGE and old in _MOVED
        return ModuleSpec(name, self, is_package=True) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, place in _MOVED[module.__name__.partition(".")[2]].items():
            home, _, new_name = place.rpartition(".")
            setattr(module, name, getattr(importlib.import_module(f"{_PACKAGE}.{home}"), new_name))


def serve_old_names() -> None:
    sys.meta_path.append(_Finder())
