"""From bytes to text, a few megabytes at a time, so that no file is held in memory whole."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..errors import DataError
from . import cells

CHUNK = 4_000_000
"""Bytes decoded at a time. More saves little time, and the lines of a chunk take about ten times its size."""

LONGEST_LINE = 500_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
"""What a terminal program leaves in a capture of coloured output."""

_HEAD = 65536
_WINDOW = 8192
"""Bytes that are read around a place in the file to find a whole line there."""


class NotTextError(DataError):
    """The bytes are no text in any encoding that was tried."""


class TextFile:
    """A text file with plain line ends. `notes` says so if its encoding is a guess."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.notes: tuple[str, ...] = ()
        with path.open("rb") as stream:
            head = stream.read(_HEAD)
            self.size = _size_without_padding(stream)
        marked = _marked(head)
        if encoding is not None:
            try:
                "".encode(encoding)
            except (LookupError, TypeError):
                raise DataError(f"{encoding!r} is no text encoding; give one such as 'utf-8' or 'cp1252'.") from None
            name = codecs.lookup(encoding).name
            encoding = marked if marked and marked.startswith(f"{name}-") else encoding  # with its byte order
        self._errors = "strict" if encoding or marked else "replace"
        self._encoding = encoding or marked or "utf-8"
        if self._errors == "replace" and "\ufffd" in head.decode("utf-8", "replace")[:-1]:
            self._encoding = "utf-8" if _mostly_utf8(head) else _code_page(head)
            self.notes = (f"The text was read as {self._encoding}; if names look wrong, give encoding= (--encoding).",)
        start = head[: self.size].decode(self._encoding, "replace").rstrip("\0\x1a")
        if len(re.findall(r"[\x00-\x08\x0e-\x1a]", start)) > len(start) // 50:
            raise NotTextError
        self.start = _plain(start.lstrip("\ufeff"))

    def __len__(self) -> int:
        """The number of chunks."""
        return max(self.size // CHUNK, 1)

    def chunks(self) -> Iterator[str]:
        """Whole lines. A line break stands between one chunk and the next, and belongs to neither."""
        decoder = codecs.getincrementaldecoder(self._encoding)(self._errors)
        rest = ""
        with self.path.open("rb") as stream:
            for index in range(len(self)):
                last = index == len(self) - 1
                try:
                    text = rest + decoder.decode(stream.read(self.size - stream.tell() if last else CHUNK), last)
                except ValueError as error:
                    raise DataError(
                        f"It is not valid {self._encoding} ({error}). Give the right encoding= (--encoding)."
                    ) from None
                text = text if index else text.lstrip("\ufeff")
                if last:
                    yield _plain(text.rstrip("\0\x1a"))
                    return
                end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1  # a last \r may be half of \r\n
                rest = text[end:]
                check_line(len(rest))
                if end:
                    yield _plain(text[:end])[:-1]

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


def _marked(raw: bytes) -> str | None:
    """What a byte-order mark says, or the zero in every second byte of UTF-16."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = (raw[start:_HEAD:2].count(0) / max(len(raw[start:_HEAD:2]), 1) for start in (0, 1))
    return None if abs(even - odd) < 0.7 else "utf-16-be" if even > odd else "utf-16-le"


def _mostly_utf8(head: bytes) -> bool:
    """Whether only stray bytes spoil it. Text in a code page seldom forms a valid sequence by chance."""
    text = head.decode("utf-8", "replace")
    spoilt = text.count("\ufffd")
    return 0 < len(re.findall(r"[^\0-\x7f\ufffd]", text)) >= 2 * spoilt


def _code_page(head: bytes) -> str:
    """Numbers are the same in all of them. A lone ° or é gives a detector nothing to go on, and means Western."""
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
