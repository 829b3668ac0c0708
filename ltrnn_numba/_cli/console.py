"""What the commands share: messages, and checks of the files that they will write."""

import io
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._base.atomic import replacing
from .._extras import require
from .._io.stores.zarrs import is_store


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


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Raise, before any work is done, if an output cannot be written or would replace an input."""
    sources, targets = [*filter(None, inputs)], [*filter(None, outputs)]
    for k, path in enumerate(targets):
        if any(_same(path, source) for source in sources):
            raise ValueError(f"{path} is an input, which is never overwritten; choose another name")
        if any(_same(path, other) for other in targets[:k]):
            raise ValueError(f"{path} is named for two outputs")
        if any(source.resolve() in path.resolve().parents for source in sources):
            raise ValueError(f"{path} is inside an input, which is never changed")
        if any(path.resolve() in source.resolve().parents for source in sources if source.exists()):
            raise ValueError(f"cannot write {path}: it is a folder that holds an input")
        if path.suffix.lower() == ".zarr":
            if (
                path.exists()
                and not is_store(path)
                and not (path.is_dir() and not any(path.iterdir()))
            ):
                raise ValueError(f"cannot write {path}: it is there already, and is no Zarr store")
        elif path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: its folder does not exist")
        if not os.access(path.parent, os.W_OK):
            raise ValueError(f"cannot write {path}: its folder is read-only")


def check_picture(path: Path) -> None:
    """Raise unless a figure can be saved under the name `path`."""
    require("matplotlib", "plot")
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".svg", ".pdf"):
        raise ValueError(f"cannot write {path}: a picture must end in .png, .jpg, .svg or .pdf")


def save_picture(figure: Any, path: Path) -> None:
    """Write `figure` and close it."""
    with replacing(path) as draft:
        figure.savefig(draft, dpi=110)
    require("matplotlib.pyplot", "plot").close(figure)
