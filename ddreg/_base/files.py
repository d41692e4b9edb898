"""Atomic writing: a file is either its old self or the whole new one."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

from ..errors import DataError

FilePath = str | os.PathLike[str]


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not {type(path).__name__}.")
    return Path(path)


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write each file beside its target, and move them into place only when all are on disk."""
    staged: dict[Path, Path] = {}
    path = Path()
    try:
        for path, content in contents.items():
            target = Path(os.path.realpath(path))
            if target.exists() and not target.is_file():
                raise OSError("it is not a regular file")
            draft = target.with_name(f".ddreg-{secrets.token_hex(6)}.tmp")
            with draft.open("xb") as stream:
                staged[draft] = target
                stream.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for draft, path in staged.items():
            os.replace(draft, path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot write {path}: {cause}. Choose a file in a folder that exists and has room.") from None
    finally:
        for draft in staged:
            draft.unlink(missing_ok=True)


def write_file(path: FilePath, content: str | bytes) -> None:
    write_files({as_path(path): content})
