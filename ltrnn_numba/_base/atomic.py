"""The one way out for files: write a draft, sync it, read it back, and only then rename it."""

import filecmp
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

Check = Callable[[], None]
"""Reads a draft back, and raises unless it holds what was meant."""
Writer = Callable[[Path], Check]
"""Writes a draft under the name that it is given."""


def expect(condition: Any, what: str) -> None:
    """Raise unless `condition` holds of a draft that was read back."""
    if not condition:
        raise ValueError(f"{what} did not read back as written")


def every(*checks: Check) -> Check:
    """Return the check that runs each of `checks`."""

    def check() -> None:
        for own in checks:
            own()

    return check


def write_bytes(path: Path, data: Any) -> Check:
    """Write a file that was made in memory."""
    path.write_bytes(data)
    return lambda: expect(path.read_bytes() == data, "it")


def copy_file(source: Path, path: Path) -> None:
    """Copy a file, and compare the copy before anything is written into it."""
    shutil.copyfile(source, path)
    expect(filecmp.cmp(source, path, shallow=False), f"the copy of {source}")


def _hidden(target: Path, name: str) -> Path:
    """Return a new name beside `target` that ends as `name` does."""
    return target.with_name(f".{uuid.uuid4().hex[:8]}.{name[-50:]}")


def _files(path: Path) -> list[Path]:
    return [own for own in (path, *path.rglob("*")) if own.is_file()]


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)


def _lack_of_room(draft: Path) -> OSError | None:
    """Return what the system says when a failed draft grows. Libraries lose or garble that."""
    try:
        for own in sorted(_files(draft), key=os.path.getsize)[-1:]:
            with own.open("ab") as file:
                file.write(bytes(2**20))
    except OSError as error:
        return error
    return None


class Drafts:
    """Files and folders that replace their targets when the block ends: all of them, or none."""

    def __init__(self) -> None:
        self._targets: dict[Path, Path] = {}

    def __enter__(self) -> "Drafts":
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        try:
            if failure is None:
                self._publish()
        finally:
            self.discard()

    def discard(self) -> None:
        """Remove the drafts so far."""
        while self._targets:
            _remove(self._targets.popitem()[0])

    def write(self, path: str | os.PathLike[str], writer: Writer, folder: bool = False) -> None:
        """Have `writer` make the draft of `path`, which may be a `folder`, and check that."""
        target, name = Path(os.path.realpath(path)), os.fspath(path)
        if not target.parent.is_dir():
            raise FileNotFoundError(f"cannot write {name}: its folder does not exist")
        if target.exists() and not (target.is_dir() if folder else target.is_file()):
            raise OSError(
                f"cannot write {name}: it is not a {'folder' if folder else 'regular file'}"
            )
        self._targets[draft := _hidden(target, Path(path).name)] = target
        with _named(name, draft):
            check = writer(draft)
            for own in _files(draft):
                with own.open("rb+") as file:
                    os.fsync(file.fileno())
            check()
            if target.exists():
                shutil.copymode(target, draft)

    def _publish(self) -> None:
        olds: dict[Path, Path] = {}
        try:
            for draft, target in self._targets.items():
                olds[draft] = old = _hidden(target, target.name)
                if target.is_dir():
                    target.rename(old)
                elif target.exists() and len(self._targets) > 1:
                    try:
                        os.link(target, old)
                    except OSError:  # Not every file system has links.
                        target.rename(old)
                os.replace(draft, target)
        except BaseException:
            for draft, old in olds.items():
                target = self._targets[draft]
                if not draft.exists() and (old.exists() or len(self._targets) > 1):
                    target.rename(draft)
                if old.exists():
                    os.replace(old, target)
                    _remove(old)  # Renaming does nothing to two links to one file.
            raise
        for old in olds.values():
            with suppress(OSError):
                _remove(old)


@contextmanager
def _named(name: str, draft: Path) -> Iterator[None]:
    """Have an error name the target and the cause, in place of the draft and a library's words."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        cause = _lack_of_room(draft) or error
        if isinstance(cause, OSError) and (cause.errno or 0) > 0:
            if cause.filename is None or draft.name in str(cause.filename):
                raise OSError(cause.errno, os.strerror(cause.errno or 0), name) from error
        text = str(cause).replace(str(draft), name)
        kind = ValueError if isinstance(cause, ValueError | TypeError) else OSError
        raise kind(f"cannot write {name}: {text}") from error
