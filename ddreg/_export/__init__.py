"""A design as files for other tools. Each format builds its contents in memory, and `write` puts them on disk."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path

from .._base.files import FilePath, as_path, write_files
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


def write(files: Mapping[Path, str | bytes], directory: FilePath | None = None) -> tuple[Path, ...]:
    """Write all of the files or none, after making `directory`."""
    if directory is not None:
        try:
            as_path(directory).mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise DataError(f"Cannot make the folder {directory}: {cause}. Choose another.") from None
    write_files(files)
    return tuple(files)
