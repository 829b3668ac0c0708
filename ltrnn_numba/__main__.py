"""The ``ltrnn`` command, which is also ``python -m ltrnn_numba``."""

import gc
import sys

from ._cli.main import main


def run() -> int:
    """Run the command line in a process of its own, and return its exit status."""
    # The oldest objects come from imports. Collecting them, now or at exit, takes time and frees
    # nothing.
    gc.set_threshold(*gc.get_threshold()[:2], 10**6)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(run())
