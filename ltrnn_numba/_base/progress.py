"""Progress bars that leave the caller's process as they found it."""

import functools
import threading
from typing import Any


@functools.cache
def _bar_class() -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        pass

    # tqdm's default lock is from multiprocessing, and making one fixes the start method for good.
    Bar.set_lock(threading.RLock())
    return Bar


def progress_bar(**options: Any) -> Any:
    """Return a bar on stderr, with these `options` of tqdm."""
    return _bar_class()(**options)
