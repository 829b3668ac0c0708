"""The one place where bytes become text, and text becomes bytes."""

import codecs
import gzip
import zlib
from pathlib import Path
from typing import IO

# UTF-32 comes first because its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def read_text(path: Path, notes: list[str]) -> str:
    """Return the text of a file that may be gzipped, with plain line ends and spaces."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"its gzip data is damaged ({error})") from None
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8":
            raise ValueError(f"line {line} is not valid {encoding}") from None
        # Only labels can differ between code pages. Numbers are the same in all of them.
        text = codecs.decode(data, "cp1252", "backslashreplace")
        notes.append(f"line {line} is not UTF-8, so labels are read as Windows-1252")
    if "\0" in text:
        raise ValueError("it is not a text file")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for odd, plain in (("\ufeff", ""), ("\u00a0", " "), ("\u202f", " "), ("\u2212", "-")):
            text = text.replace(odd, plain)
    return text.rstrip("\x1a")


def open_text(path: Path, encoding: str = "utf-8") -> IO[str]:
    """Open a file to write, gzipped if its name says so."""
    if path.suffix.lower() == ".gz":
        return gzip.open(path, "wt", compresslevel=3, encoding=encoding, newline="")
    return path.open("w", encoding=encoding, newline="")
