"""A text file, a few megabytes at a time, so that none is held in memory whole."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from charset_normalizer import from_bytes

from ..errors import DataError
from . import cells

CHUNK = 4_000_000
"""Characters that are read at a time. More saves little time, and their lines take about ten bytes for each."""

LONGEST_LINE = 500_000
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
"""A log has too few letters to tell other code pages apart."""

_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
"""What a terminal program leaves in a capture of coloured output."""

_PADDING = "\0\x1a"
_HEAD = 65536
_WINDOW = 8192
"""Bytes that are read around a place in the file to find a whole line there."""


class NotTextError(DataError):
    """The bytes are no text in the usual encodings."""


class TextFile:
    """Its lines end in a plain line feed."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        with path.open("rb") as stream:
            self.size = _size_without_padding(stream)
            stream.seek(0)
            head = stream.read(min(self.size, _HEAD))
        whole = head if len(head) < _HEAD else head.rstrip(bytes(range(0x80, 0x100)))  # no character is cut in two
        possible = [encoding] if encoding else [one.encoding for one in from_bytes(whole, cp_isolation=_ENCODINGS)]
        self._encoding = "utf_8" if "utf_8" in possible else next(iter(possible), "")
        if not self._encoding:
            raise NotTextError
        try:
            self.start = _plain(head.decode(self._encoding, "replace").lstrip("\ufeff").rstrip(_PADDING))
        except (LookupError, TypeError):
            raise DataError(f"{encoding!r} is no text encoding; give one such as 'utf-8' or 'cp1252'.") from None

    def __len__(self) -> int:
        """About the number of chunks."""
        return max(self.size // CHUNK, 1)

    def chunks(self) -> Iterator[str]:
        """Whole lines. A line break stands between one chunk and the next, and belongs to neither.

        The last is as long as any, so that it holds the whole of a footer.
        """
        with self.path.open(encoding=self._encoding, errors="replace") as stream:
            pieces = iter(lambda: (stream.read(CHUNK) + stream.readline(2 * LONGEST_LINE)).rstrip(_PADDING), "")
            text = next(pieces, "").lstrip("\ufeff")
            for following in pieces:
                check_line(len(text) - text.rfind("\n") - 1)
                if len(following) < CHUNK:
                    text += following
                else:
                    yield _plain(text[:-1])
                    text = following
            yield _plain(text)

    def scattered_lines(self) -> list[str]:
        """Lines from all over the second half of the file, whose start may be all zeros."""
        lines: list[str] = []
        with self.path.open("rb") as stream:
            if self.size <= _HEAD:
                return list(cells.spread(self.start.split("\n")[self.start.count("\n") // 2 + 1 :]))
            for position in cells.spread(range(self.size // 8 * 4, self.size, 4)):  # 4 keeps UTF-16 and 32 in step
                stream.seek(position)
                lines += _plain(stream.read(_WINDOW).decode(self._encoding, "replace")).split("\n", 2)[1:-1]
        return list(dict.fromkeys(lines))


def check_line(length: int) -> None:
    if length > LONGEST_LINE:
        raise DataError(f"A line has over {LONGEST_LINE} characters. Save one sample to a row.")


def _plain(text: str) -> str:
    text = _COLOUR.sub("", text) if "\x1b" in text else text
    # pandas would end a cell at a NUL, and so read a part of a damaged number.
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).replace("\0", "\ufffd")


def _size_without_padding(stream: BinaryIO) -> int:
    """Loggers that reserve a file in advance leave zeros after the text."""
    size = end = stream.seek(0, 2)
    while end:
        start = stream.seek(max(end - _HEAD, 0))
        if filled := len(stream.read(end - start).rstrip(b"\0")):
            return min((start + filled + 3) // 4 * 4, size)
        end = start
    return 0
