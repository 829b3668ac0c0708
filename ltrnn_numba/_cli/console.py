"""What the commands print."""

import io
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TextIO


class Messages:
    """Wraps the `stream` of messages, so that the work goes on if its reader has gone."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Pass `text` on, if that is still possible."""
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            silence(self._stream)
        return len(text)


def silence(stream: TextIO) -> None:
    """Send the rest of a broken `stream` nowhere, so that the flush at exit does not fail too."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say(message: str) -> None:
    """Print one line on stderr."""
    print("ltrnn:", " ".join(message.split()), file=sys.stderr, flush=True)


def allow_any_text(words: Iterable[str] = ()) -> None:
    """Keep stdout from failing on a label. A pipe gets UTF-8 if its encoding lacks the `words`."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
        try:
            "".join(words).encode(sys.stdout.encoding)
        except UnicodeEncodeError:
            if not sys.stdout.isatty():
                sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
