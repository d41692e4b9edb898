"""A design as files for other tools. Each format builds its files in memory, so that all or none are written."""

from __future__ import annotations

import warnings

from .._blueprint import Blueprint
from ..errors import DataError, UntrustedWarning

FORCE = "To export it all the same, give force=True (--force on the command line)."


class NotTrusted(DataError):
    """Kept apart so that the command line can give its exit code."""


def require_trust(design: Blueprint, force: bool) -> None:
    if design.report.trusted:
        return
    reasons = " ".join(design.report.reasons)
    if not force:
        raise NotTrusted(f"The design is not trusted, so nothing was exported. {reasons} {FORCE}")
    warnings.warn(f"Exporting a design that is not trusted. {reasons}", UntrustedWarning, stacklevel=4)
