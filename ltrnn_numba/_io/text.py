"""The one place where bytes become text, and text becomes bytes."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._base.atomic import Check, expect
from .._base.memory import memory_left, require_memory

# UTF-32 comes first because its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Bytes of memory that a byte of text takes while it is parsed.
_GROWTH = 16
# Bytes that a code page does not define come back as they were.
_KEEP = "surrogateescape"
# The mark of UTF-8, before text that turns out to be Windows-1252.
FALSE_MARK = codecs.BOM_UTF8.decode("cp1252")


class Text(NamedTuple):
    """A file's text with `plain` line ends and spaces, and its `data` in its `encoding`."""

    plain: str
    data: bytes
    encoding: str

    def saved(self) -> str:
        """Return the text that `write_text` turns into the same bytes. It has the same lines."""
        return self.data.decode(self.encoding, _KEEP)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 4:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 4:
        return "utf-16-be"
    return "utf-8"


def plain_spaces(text: str) -> str:
    """Return `text` with the spaces and minus signs of typography as plain ones."""
    if not text.isascii():
        for odd, plain in (("\ufeff", ""), ("\u00a0", " "), ("\u202f", " "), ("\u2212", "-")):
            text = text.replace(odd, plain)
    return text


def _unzipped(data: bytes, most: int) -> bytes:
    """Return what `data` holds, or at least `most` bytes of it."""
    parts, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while size <= most and (part := file.read(2**22)):
                parts.append(part)
                size += len(part)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"its gzip data is damaged ({error})") from None
    return b"".join(parts)


def read_text(path: Path, notes: list[str]) -> Text:
    """Return the text of a file that may be gzipped."""
    advice = "split it, or use a binary format"
    require_memory(_GROWTH * path.stat().st_size, f"reading {path}", advice)
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(data, memory_left() // _GROWTH)
        require_memory(_GROWTH * len(data), f"reading only the start of {path}", advice)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8":
            raise ValueError(f"line {line} is not valid {encoding}") from None
        # Only labels can differ between code pages. Numbers are the same in all of them.
        encoding = "cp1252"
        text = codecs.decode(data.removeprefix(codecs.BOM_UTF8), encoding, "backslashreplace")
        notes.append(f"line {line} is not UTF-8, so labels are read as Windows-1252")
    if "\0" in text:
        raise ValueError("it is not a text file")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return Text(plain_spaces(text).rstrip("\x1a"), data, encoding)


def _opened(path: Path, mode: str) -> Any:
    zipped = path.suffix.lower() == ".gz"
    return gzip.open(path, mode, compresslevel=3) if zipped else path.open(mode)


def write_text(path: Path, parts: Iterable[str], encoding: str = "utf-8") -> Check:
    """Write `parts`, gzipped if the name says so."""
    encode, written = codecs.getincrementalencoder(encoding)(_KEEP).encode, 0
    with _opened(path, "wb") as file:
        for data in map(encode, parts):
            file.write(data)
            written = zlib.crc32(data, written)

    def check() -> None:
        found = 0
        with _opened(path, "rb") as file:
            while data := file.read(2**22):
                found = zlib.crc32(data, found)
        expect(found == written, "it")

    return check


def plain_lines(source: Path | bytes, encoding: str) -> Iterator[str]:
    """Yield the lines of a file or of its data, with the line ends and spaces of `Text.plain`."""
    file = io.BytesIO(source) if isinstance(source, bytes) else _opened(source, "rb")
    with io.TextIOWrapper(file, encoding, _KEEP) as lines:
        for k, line in enumerate(lines):
            line = line if k else line.removeprefix(FALSE_MARK)
            if line := plain_spaces(line).rstrip("\x1a"):
                yield line
