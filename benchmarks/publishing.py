"""Results as files, and as the marked tables of a page of the manual."""

from __future__ import annotations

import contextlib
import json
import math
import os
import platform
import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ddreg import DataError, __version__
from ddreg._base.files import NewFile, write_files

from . import manual
from .options import Options, Section

_PACKAGES = ("numpy", "scipy", "picos", "cvxopt", "qics", "nfoursid")
_BLOCK = re.compile(r"(<!-- table: (?P<name>[\w-]+) -->\n)(?P<body>.*?)(<!-- end -->)", re.DOTALL)


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"Measured on {processor} ({os.cpu_count()} cores), {system}, ddreg {__version__}, {versions}."


def prepare(folder: Path, page: Path | None) -> None:
    """Fail now, and not at the end of a long run."""
    if page:
        _read(page)
    try:
        (folder / "tables").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {folder}: {error.strerror}. Name another with --output.") from None


def save(command: str, sections: Sequence[Section], options: Options, folder: Path) -> str:
    """Write COMMAND.md, COMMAND.json, the plots and each table by itself, and return the Markdown."""
    parts = [f"# ddreg benchmarks: {command}, seed {options.seed}", machine()]
    parts += [f"## {section.title}\n\n{section.table}" for section in sections]
    text = "\n\n".join(parts) + "\n"
    data = {"command": command, "seed": options.seed, "scale": options.scale, "machine": machine()}
    data["results"] = {section.name: section.data for section in sections if section.data is not None}
    pictures = {folder / f"{command}-{section.name}.png": section.picture for section in sections if section.picture}
    tables = {folder / "tables" / f"{section.name}.md": _kept(section, folder) + "\n" for section in sections}
    _replace(
        {**tables, folder / f"{command}.md": text, folder / f"{command}.json": json.dumps(_plain(data)), **pictures}
    )
    return text


def _replace(contents: dict[Path, str | bytes]) -> None:
    """Each run replaces the results of the one before."""
    write_files([NewFile(path, content, lambda _: "") for path, content in contents.items()])


def _plain(value: Any) -> Any:
    """Strict JSON has no infinity and no NaN; they become null."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _kept(section: Section, folder: Path) -> str:
    """The table, with the rows of an earlier run that this one did not repeat."""
    file, lines = folder / "tables" / f"{section.name}.md", section.table.splitlines()
    old = file.read_text(encoding="utf-8").splitlines() if section.by_row and file.exists() else []
    if old and old[0].split() == lines[0].split():
        lines[2:] = _merged(old[2:], lines[2:], section.by_row)
    return "\n".join(lines)


def update(page: Path, folder: Path) -> None:
    """Replace what stands between ``<!-- table: NAME -->`` and ``<!-- end -->`` by the tables stored in `folder`.

    Each ``PAGE-NAME.png`` that the page shows is replaced by the newest plot of that name.
    """
    text = _read(page)

    def refreshed(block: re.Match[str]) -> str:
        name, file = block["name"], folder / "tables" / f"{block['name']}.md"
        if name != "machine" and not file.exists():
            return block[0]
        body = machine() if name == "machine" else manual.excerpt(name, file.read_text(encoding="utf-8"))
        return "\n".join([block[1], body, "", block[4]])

    files: dict[Path, str | bytes] = {page: _BLOCK.sub(refreshed, text)}
    for picture in sorted(folder.glob("*-*.png"), key=lambda path: path.stat().st_mtime):
        if f"({(name := page.stem + '-' + picture.name.partition('-')[2])})" in text:
            files[page.with_name(name)] = picture.read_bytes()
    _replace(files)


def _merged(old: list[str], new: list[str], cells: int) -> list[str]:
    groups: dict[tuple[str, ...], list[str]] = {}
    for lines in (old, new):
        keys = [tuple(cell.strip() for cell in line.split("|")[1 : 1 + cells]) for line in lines]
        groups.update({key: [line for line, own in zip(lines, keys, strict=True) if own == key] for key in keys})
    return [line for group in groups.values() for line in group]


def _read(page: Path) -> str:
    try:
        text = page.read_text(encoding="utf-8")
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {page} ({error}); name a Markdown page such as docs/benchmarks.md.") from None
    if not _BLOCK.search(text):
        raise DataError(f"{page} has no table to refresh; mark one with <!-- table: NAME --> and <!-- end -->.")
    return text
