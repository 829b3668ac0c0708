"""Read the input of a command, with the gaps that its flags mark."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._base.arrays import broadcast_mask
from .._base.warn import warn
from .._io.contents import Contents, Hints
from .._io.formats import read_contents
from .._types import Bools


def read_input(args: Namespace) -> Contents:
    """Return the contents of the input, in which marked cells count as not observed."""
    contents = read_contents(args.input, Hints(args.base, args.variable))
    if args.invert_mask and args.mask is None:
        raise ValueError("--invert-mask needs --mask")
    values = contents.array if contents.entries is None else contents.entries[1]
    gaps = np.zeros(values.shape, bool)
    if args.missing_value is not None:
        # Compare in the file's precision, in which -999.9 is another number.
        gaps |= values == (values.dtype.type if values.dtype.kind == "f" else float)(
            args.missing_value
        )
    if args.mask is not None:
        marked = _read_mask(args, contents.shape)
        marked = marked if contents.entries is None else marked[tuple(contents.entries[0].T)]
        if not args.invert_mask and _blank(values[~marked]) and not _blank(values[marked]):
            warn(f"{args.input} is blank where {args.mask} is 0, so those cells are the gaps")
            marked = ~marked
        gaps |= marked
    if contents.entries is None:
        contents.array = np.ma.masked_array(values, gaps)
    else:
        values[gaps] = np.nan
    return contents


def _blank(values: Any) -> bool:
    known = values[values == values]
    return bool(values.size) and (not known.size or known.min() == known.max())


def _read_mask(args: Namespace, shape: tuple[int, ...]) -> Bools:
    """Return where the mask marks a gap, in the input's `shape`."""
    contents = read_contents(args.mask, Hints(args.base))
    mask = np.nan_to_num(contents.dense("last"))
    if args.mask.suffix.lower() in (".jpg", ".jpeg"):
        mask = mask > 127  # Compression leaves no pixel exactly black.
    marked = mask != 0
    if contents.format == "image" and marked.ndim == 3 and marked.shape != shape:
        marked = marked.any(axis=2)
    try:
        marked = broadcast_mask(marked, shape, "mask")
    except ValueError:
        raise ValueError(f"the mask has shape {marked.shape}, but the input has {shape}") from None
    return ~marked if args.invert_mask else marked
