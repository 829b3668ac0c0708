"""The one place where bytes become text, and text becomes bytes."""

import codecs
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from charset_normalizer import from_bytes

from .._base.atomic import Check, expect
from .._base.memory import memory_left, require_memory

# A small table is too little evidence to choose among all code pages, and only its labels depend on
# the choice.
_ENCODINGS = "utf_8 utf_16_le utf_16_be utf_32_le utf_32_be cp1252 latin_1".split()
_PLAIN = re.compile(r"[ -~]{2}|[\r\n]|\A\W?.?\Z")
# Bytes of memory that a byte of text takes while it is parsed.
_GROWTH = 16
# Bytes that a code page does not define come back as they were.
_KEEP = "surrogateescape"
# A UTF-8 byte order mark before text that turns out to be Windows-1252.
FALSE_MARK = codecs.BOM_UTF8.decode("cp1252")


class Text(NamedTuple):
    """A file's text with `plain` line ends and spaces, and its `data` in its `encoding`."""

    plain: str
    data: bytes
    encoding: str

    def saved(self) -> str:
        """Return the text that `write_text` turns into the same bytes. It has the same lines."""
        return self.data.decode(self.encoding, _KEEP)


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
    # A table is mostly digits and punctuation, which the usual threshold takes for disorder.
    decodings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    # Its ranking needs prose. A table is in the first encoding that gives it lines of plain text.
    texts = [x for x in decodings if "\0" not in str(x) and _PLAIN.search(str(x))]
    texts.sort(key=lambda decoding: _ENCODINGS.index(decoding.encoding))
    if not texts:
        raise ValueError("it is not a text file")
    text, encoding = str(texts[0]).removeprefix(FALSE_MARK), texts[0].encoding
    if not encoding.startswith("utf"):
        notes.append("it is not UTF-8, so labels are read as Windows-1252")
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
        checksum = 0
        with _opened(path, "rb") as file:
            while data := file.read(2**22):
                checksum = zlib.crc32(data, checksum)
        expect(checksum == written, "it")

    return check


def plain_lines(source: Path | bytes, encoding: str) -> Iterator[str]:
    """Yield the lines of a file or of its data, with the line ends and spaces of `Text.plain`."""
    file = io.BytesIO(source) if isinstance(source, bytes) else _opened(source, "rb")
    with io.TextIOWrapper(file, encoding, _KEEP) as lines:
        for k, line in enumerate(lines):
            line = line if k else line.removeprefix(FALSE_MARK)
            if line := plain_spaces(line).rstrip("\x1a"):
                yield line
