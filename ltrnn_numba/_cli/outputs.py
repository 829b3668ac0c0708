"""The files that a command writes: checked before any work, and replaced together at its end."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._api.model import Model
from .._base.atomic import Drafts, write_bytes
from .._extras import require
from .._io.stores.zarrs import is_store
from .._model import archive
from .._model.tensor import parts_of


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()


def _check_target(path: Path, folder: bool) -> None:
    if folder and path.exists():
        if not is_store(path) and not (path.is_dir() and not any(path.iterdir())):
            raise ValueError(f"cannot write {path}: it is there already, and is no Zarr store")
    elif path.exists() and not path.is_file():
        raise ValueError(
            f"cannot write {path}: it is {'a folder' if path.is_dir() else 'no regular file'}"
        )
    if not (parent := path.resolve().parent).is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    if not os.access(parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only")


def check_outputs(
    files: Iterable[Path | None], inputs: Iterable[Path | None], folders: Iterable[Path] = ()
) -> None:
    """Raise, before any work is done, if an output cannot be written or would replace an input."""
    sources, folders = [*filter(None, inputs)], [*folders]
    targets = [*folders, *filter(None, files)]
    for k, path in enumerate(targets):
        if any(_same(path, source) for source in sources):
            raise ValueError(f"{path} is an input, which is never overwritten; choose another name")
        if any(_same(path, other) for other in targets[:k]):
            raise ValueError(f"{path} is named for two outputs")
        if any(source.resolve() in path.resolve().parents for source in sources):
            raise ValueError(f"{path} is inside an input, which is never changed")
        if any(other.resolve() in path.resolve().parents for other in folders):
            raise ValueError(f"{path} is inside another output, which is replaced whole")
        if any(path.resolve() in source.resolve().parents for source in sources if source.exists()):
            raise ValueError(f"cannot write {path}: it is a folder that holds an input")
        _check_target(path, path in folders)


def draft_model(drafts: Drafts, model: Model, path: Path) -> None:
    """Add `model` to the `drafts`."""
    drafts.write(path, lambda draft: archive.write(draft, parts_of(model)))


def check_picture(path: Path) -> None:
    """Raise unless a figure can be saved under the name `path`."""
    require("matplotlib", "plot")
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".svg", ".pdf"):
        raise ValueError(f"cannot write {path}: a picture must end in .png, .jpg, .svg or .pdf")


def draft_picture(drafts: Drafts, figure: Any, path: Path) -> None:
    """Add `figure` to the `drafts`, and close it."""
    figure.savefig(made := io.BytesIO(), format=path.suffix[1:].lower(), dpi=110)
    require("matplotlib.pyplot", "plot").close(figure)
    drafts.write(path, lambda draft: write_bytes(draft, made.getvalue()))
