"""From bytes to text."""

from __future__ import annotations

import codecs
import re

from ..errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_HEAD = 65536


def decode(raw: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text with plain line ends, and a note if the encoding is a guess."""
    notes: tuple[str, ...] = ()
    encoding = encoding or _marked(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise DataError(f"{encoding!r} is no text encoding; give one such as 'utf-8' or 'cp1252'.") from None
    except ValueError as error:
        if encoding:
            raise DataError(f"It is not valid {encoding} ({error}). Give the right encoding= (--encoding).") from None
        guess = "utf-8" if _mostly_utf8(raw[:_HEAD]) else _code_page(raw[:_HEAD])
        text = raw.decode(guess, "replace")
        notes = (f"The text was read as {guess}; if names look wrong, give encoding= (--encoding).",)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:_HEAD])) > len(text[:_HEAD]) // 50:
        raise DataError("It is not text, .xlsx, .mat or .npz. Save it as CSV, or give its encoding= (--encoding).")
    # pandas would end a cell at a NUL, and so read a part of a damaged number.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "\ufffd"), notes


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
