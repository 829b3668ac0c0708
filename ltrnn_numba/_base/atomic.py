"""Write files atomically: write a draft, sync it, read it back, and only then rename it."""

import filecmp
import os
import shutil
import signal
import stat
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

Check = Callable[[], None]
"""Reads a draft back, and raises unless it holds what was meant."""
Writer = Callable[[Path], Check]
"""Writes a draft under the name that it is given."""
# The signals that end a process at once unless it handles them.
_FATAL_SIGNALS = [
    getattr(signal, x) for x in ("SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, x)
]


def expect(condition: Any, what: str) -> None:
    """Raise unless `condition` holds of a draft that was read back."""
    if not condition:
        raise ValueError(f"{what} did not read back as written")


def every(*checks: Check) -> Check:
    """Return the check that runs each of `checks`."""

    def check() -> None:
        for check_file in checks:
            check_file()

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
    return [file for file in (path, *path.rglob("*")) if file.is_file()]


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)


def _lack_of_room(draft: Path) -> OSError | None:
    """Return the error of appending to a failed draft. Libraries lose that of a full disk."""
    try:
        for largest in sorted(_files(draft), key=os.path.getsize)[-1:]:
            with largest.open("ab") as file:
                file.write(bytes(2**20))
    except OSError as error:
        return error
    return None


def _sync_folder(folder: Path) -> None:
    """Put the names in `folder` on the disk. Windows and some file systems cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _denied_by(sources: Iterable[Path]) -> int:
    """Return the permission bits of those who may not read all of the `sources`."""
    modes = [source.stat().st_mode for source in sources if source.exists()]
    classes = (stat.S_IRGRP, stat.S_IRWXG), (stat.S_IROTH, stat.S_IRWXO)
    return sum(bits for read, bits in classes if not all(mode & read for mode in modes))


def _given_to_group(draft: Path, group: int, mode: int) -> int:
    """Give a `draft` to the `group` of its target, and return its `mode`: less, if that fails."""
    try:
        if draft.stat().st_gid != group:
            os.chown(draft, -1, group)
    except OSError:  # The rights of that group must not pass to another.
        return mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3 & mode
    return mode


class Drafts:
    """Files and folders that replace their targets when the block ends: all of them, or none.

    A draft lies in a folder that only its owner may enter, and no signal but SIGKILL leaves it
    behind. An output keeps its target's mode and group; a new one is as private as its `sources`.
    """

    def __init__(self, sources: Iterable[Path] = ()) -> None:
        self._targets: dict[Path, Path] = {}
        self._denied, self._handled = _denied_by(sources), list[int]()

    def __enter__(self) -> "Drafts":
        if threading.current_thread() is threading.main_thread():
            self._handled = [x for x in _FATAL_SIGNALS if signal.getsignal(x) == signal.SIG_DFL]
        for number in self._handled:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        try:
            if failure is None:
                self._publish()
        finally:
            self.discard()
            for number in self._handled:
                signal.signal(number, signal.SIG_DFL)

    def discard(self) -> None:
        """Remove the drafts so far."""
        try:
            self._remove_drafts()
        finally:  # A signal may have cut that short.
            self._remove_drafts()
            self._targets.clear()

    def _remove_drafts(self) -> None:
        for draft in self._targets:
            shutil.rmtree(draft.parent, ignore_errors=True)

    def write(self, path: str | os.PathLike[str], writer: Writer, folder: bool = False) -> None:
        """Have `writer` make the draft of `path`, which may be a `folder`, and check that."""
        target, name = Path(os.path.realpath(path)), os.fspath(path)
        if not target.parent.is_dir():
            raise FileNotFoundError(f"cannot write {name}: its folder does not exist")
        if target.exists() and not (target.is_dir() if folder else target.is_file()):
            raise OSError(
                f"cannot write {name}: it is not a {'folder' if folder else 'regular file'}"
            )
        self._targets[draft := _hidden(target, "draft") / Path(path).absolute().name] = target
        with _named(name, draft):
            draft.parent.mkdir(stat.S_IRWXU)
            check = writer(draft)
            for part in (draft, *draft.rglob("*")):
                self._sync(part, target if part == draft and target.exists() else None)
            check()

    def _sync(self, part: Path, replaced: Path | None) -> None:
        """Give a file or folder of a draft its mode, and put it on the disk."""
        mode = replaced.stat().st_mode if replaced else part.stat().st_mode & ~self._denied
        with nullcontext() if part.is_dir() else part.open("rb+") as file:
            with suppress(PermissionError):  # Some file systems have no modes.
                if replaced and hasattr(os, "chown"):
                    mode = _given_to_group(part, replaced.stat().st_gid, mode)
                part.chmod(stat.S_IMODE(mode))
            os.fsync(file.fileno()) if file else _sync_folder(part)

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
        for folder in {target.parent for target in self._targets.values()}:
            _sync_folder(folder)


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
            if cause.filename is None or draft.parent.name in str(cause.filename):
                raise OSError(cause.errno, os.strerror(cause.errno or 0), name) from error
        text = str(cause).replace(str(draft), name)
        error_class = ValueError if isinstance(cause, ValueError | TypeError) else OSError
        raise error_class(f"cannot write {name}: {text}") from error
