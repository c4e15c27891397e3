"""From an option file, however it was saved, to its option lines."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple, TypeAlias

from .text import without_comment

Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

_LARGEST_FILE = 1_000_000
_BEGIN = re.compile(r"begin\b", re.IGNORECASE)
_END = re.compile(r"end(run)?\b", re.IGNORECASE)
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Byte-order marks, zero-width spaces and the end-of-file mark of DOS.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


class Line(NamedTuple):
    number: int
    content: str
    with_comment: str


def read(source: Source) -> str:
    """The text of a file. A text stream is read up to its End, so that it can hold several."""
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as stream:
            return read(stream)
    if not hasattr(source, "read"):
        raise TypeError(f"an option file must be a path or a stream, not {type(source).__name__}")
    if isinstance(source.read(0), bytes):
        data = source.read(_LARGEST_FILE + 1)
        assert isinstance(data, bytes)
        _check_size(len(data))
        return decode(data)
    lines, size, has_begun = [], 0, False
    while line := str(source.readline(_LARGEST_FILE + 1)):
        size += len(line)
        _check_size(size)
        lines.append(line)
        start = line.translate(_INVISIBLE).lstrip()
        if has_begun and _END.match(start):
            break
        has_begun = has_begun or bool(_BEGIN.match(start))
    return "".join(lines)


def split(text: str) -> tuple[list[Line], list[Line]]:
    """The numbered lines above Begin, and those that hold options. Begin and End may be absent."""
    # Not splitlines, which would also break a comment at characters that Latin-1 text can hold.
    lines = list(_numbered(re.split(r"\r\n?|\n", text.translate(_INVISIBLE))))
    begin = next((k for k, line in enumerate(lines) if _BEGIN.match(line.content)), -1)
    end = next((k for k in range(begin + 1, len(lines)) if _END.match(lines[k].content)), None)
    if begin >= 0 and end is None:
        raise ValueError(f"line {lines[begin].number}: this Begin has no End")
    return lines[: max(begin, 0)], lines[begin + 1 : end]


def _numbered(lines: Iterable[str]) -> Iterator[Line]:
    for number, line in enumerate(lines, 1):
        if content := without_comment(line.strip()):
            yield Line(number, content, line.strip())


def _check_size(size: int) -> None:
    if size > _LARGEST_FILE:
        raise ValueError("the option file is larger than 1 MB, so it is not an option file")


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Latin-1."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if encoding is not None:
        return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keywords and numbers are ASCII, so the choice of code page touches only comments.
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
