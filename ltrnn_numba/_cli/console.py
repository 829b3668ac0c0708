"""What the commands print."""

import io
import sys
from collections.abc import Iterable


def say(message: str) -> None:
    """Print one line on stderr."""
    print("ltrnn:", " ".join(message.split()), file=sys.stderr, flush=True)


def allow_any_text(words: Iterable[str] = ()) -> None:
    """Keep stdout from failing on a label. Piped `words` that it cannot spell go as UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
        try:
            "".join(words).encode(sys.stdout.encoding)
        except UnicodeEncodeError:
            if not sys.stdout.isatty():
                sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
