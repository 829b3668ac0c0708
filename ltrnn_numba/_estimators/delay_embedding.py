"""Low rank of a delay embedding: the block-Hankel matrix of all windows, across the channels.

It holds for sums of waves, such as seismic events, and for the k-space of several coils. After Shin
et al., "Calibrationless parallel imaging reconstruction based on structured low-rank matrix
completion" (2014), and Ongie and Jacob, "A fast algorithm for convolutional structured low-rank
matrix recovery" (2017).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._kernels.embedding import embed, filter_channels
from .._kernels.threads import idle_threads, side_by_side
from .._task.grid import lattice_steps, slices_seen
from .._task.task import Task
from .._types import Floats, Shape
from .estimator import Estimator, Fitted, Prediction, seconds
from .gaussian.conditioning import Gaussian

# Axes are channels while they have at most this many cells together. The others are embedded.
_MOST_CHANNELS, _MOST_EMBEDDED = 32, 3
# A window has at most this many cells in all, this many in a channel, and a third of each axis.
_COLUMNS, _PER_CHANNEL = 300, 100
# The eigenvalues are raised by a share of their mean, which falls from the first to the second.
_FIRST_RIDGE, _LAST_RIDGE = 0.1, 1e-5
_ROUNDS = 10
# Products are circular convolutions, so a margin of this many windows keeps opposite edges apart.
_MARGIN = 3
# With this share of its slices empty, an axis is embedded even if it shows no order.
_MANY_EMPTY = 0.1
_STEPS, _TOL = 15, 1e-4
_BYTES_PER_CELL, _WINDOWS_AT_ONCE = 600, 4096


@dataclass(frozen=True)
class DelayEmbedding(Estimator):
    """Minimise ``log det(H* H + e I)`` for a falling e, by iteratively reweighted least squares.

    A row of H is a `window` over the `embedded` axes, with all the channels of the other axes.
    """

    name, has_variants, always_tried = "low-rank delay embedding", False, True
    embedded: Shape
    window: Shape

    @classmethod
    def candidates(cls, task: Task) -> Iterable[Estimator]:
        """Take complex arrays, and real ones that lack whole slices, such as seismic traces."""
        shape = task.shape[: len(task.shape) - task.complex_parts]
        if not (task.bytes_per_cell and task.lattice.plain):
            return []
        embedded, channels = sorted(range(len(shape)), key=shape.__getitem__), 1
        while len(embedded) > 1 and channels * shape[embedded[0]] <= _MOST_CHANNELS:
            if shape[embedded[0]] * 2 > shape[embedded[-1]]:
                break
            channels *= shape[embedded.pop(0)]
        side = int(min(_COLUMNS / channels, _PER_CHANNEL) ** (1 / len(embedded)) + 1e-9)
        window = tuple(min(side, shape[axis] // 3) for axis in sorted(embedded))
        empty = {axis: 1 - slices_seen(task.known, axis).mean() for axis in embedded}
        linked = [k for k in embedded if k in task.ordered or empty[k] > _MANY_EMPTY]
        suits = task.complex_parts or (
            task.ordered and len(linked) > 1 and any(map(empty.get, linked))
        )
        # On a regular lattice a wave cannot be told from its aliases.
        aliased = any(lattice_steps(task.known)[axis] > 1 for axis in embedded) if suits else False
        able = len(embedded) <= _MOST_EMBEDDED and min(window) > 1 and not aliased
        return [cls(tuple(sorted(embedded)), window)] if suits and able else []

    def cost(self, task: Task, start: Fitted | None = None) -> float:
        """See `Estimator`."""
        sides = [task.shape[axis] for axis in self.embedded]
        if task.bytes_per_cell < _BYTES_PER_CELL or np.greater(self.window, sides).any():
            return math.inf
        channels = task.size // math.prod(sides)
        columns = channels * math.prod(self.window)
        growth = math.prod(1 + _MARGIN * w / n for w, n in zip(self.window, sides, strict=True))
        transforms = (_STEPS + channels / 2) * task.size * growth * (6 + channels / 4)
        return _ROUNDS * seconds(20 * _STEPS, transforms, math.prod(sides) * columns**2 / 12)

    def shortest_sides(self, task: Task) -> Shape:
        """See `Estimator`. The energy of k-space lies in its middle, so complex data is not cut."""
        sides = dict(zip(self.embedded, self.window, strict=True)) if not task.complex_parts else {}
        return tuple(min(n, 8 * sides.get(axis, n)) for axis, n in enumerate(task.shape))

    def fit(self, task: Task, start: Fitted | None = None) -> Fitted:
        """See `Estimator`."""
        # The common mean that was taken from both parts would add to the rank.
        mean = task.scale.offset / task.scale.unit if task.complex_parts else 0.0
        values: Any = (task.grid.values + mean).astype(np.float32)
        values = values.view(np.complex64)[..., 0] if task.complex_parts else values
        moved = np.moveaxis(values, self.embedded, range(len(self.embedded)))
        filled = _fill(moved.reshape(*moved.shape[: len(self.window)], -1), self.window)
        filled = np.moveaxis(filled.reshape(moved.shape), range(len(self.embedded)), self.embedded)
        parts = np.stack([filled.real, filled.imag], -1) if task.complex_parts else filled
        fill = np.where(np.isnan(task.grid.values), parts - mean, task.grid.values)
        return Fitted(self, prediction=Prediction.of(task, task.table(fill)))


def _fill(values: Any, window: Shape) -> Any:
    """Fill real or complex `values`, (..., channels), in single precision."""
    from scipy.fft import next_fast_len

    sides = values.shape[:-1]
    margins = [
        (0, next_fast_len(n + _MARGIN * w, True) - n) for n, w in zip(sides, window, strict=True)
    ]
    padded = np.ascontiguousarray(np.pad(values, [*margins, (0, 0)], constant_values=np.nan))
    unknown = np.isnan(padded)
    gaps = np.repeat(unknown, padded.itemsize // 4, axis=-1).astype(np.float32)
    completed, variance = np.where(unknown, 0, padded), 0.0
    for ridge in np.geomspace(_FIRST_RIDGE, _LAST_RIDGE, _ROUNDS):
        gram = _gram(completed, sides, window)
        variance = variance or np.trace(gram).real / len(gram) + 1e-30
        weights = np.linalg.inv(gram / variance + ridge * np.eye(len(gram)))
        gaussian = _stationary(weights.astype(padded.dtype), padded.shape, window)
        completed = gaussian.condition(completed.view(np.float32), gaps, _STEPS, _TOL)
        completed = completed.view(padded.dtype)
    return completed[tuple(map(slice, sides))]


def _gram(completed: Any, sides: Shape, window: Shape) -> Any:
    """Return the sum of ``h h*`` over the windows h that lie within these `sides`."""
    strides = np.array(completed.strides) // completed.itemsize
    starts = (
        np.indices((np.subtract(sides, window) + 1).tolist()).reshape(len(sides), -1).T
        @ strides[:-1]
    )
    offsets = np.indices((*window, completed.shape[-1])).reshape(len(strides), -1).T @ strides

    def part(first: int) -> Any:
        corners = starts[first : first + _WINDOWS_AT_ONCE]
        windows = np.empty((len(corners), len(offsets)), completed.dtype)
        embed(completed.ravel(), corners, offsets, windows)
        return windows.T @ (windows.conj() if np.iscomplexobj(windows) else windows)

    parts = side_by_side(part, range(0, len(starts), _WINDOWS_AT_ONCE))
    return sum(parts, np.zeros(parts[0].shape, np.promote_types(completed.dtype, np.float64)))


def _stationary(weights: Any, shape: Shape, window: Shape) -> Gaussian:
    """Return the field whose energy is the sum of ``h* weights h`` over all circular windows h."""
    from scipy import fft

    (*sides, channels), axes, cells = shape, range(len(window)), math.prod(window)
    forward, back = (fft.fftn, fft.ifftn) if np.iscomplexobj(weights) else (fft.rfftn, fft.irfftn)
    forward, back = (partial(f, axes=axes, workers=idle_threads()) for f in (forward, back))
    places = np.indices(window).reshape(len(window), cells)
    lags = (places[:, :, None] - places[:, None]) % np.reshape(sides, (-1, 1, 1))
    taps = np.zeros((*sides, channels, channels), weights.dtype)
    np.add.at(taps, tuple(lags), weights.reshape(cells, channels, cells, channels).swapaxes(1, 2))
    responses = forward(taps).reshape(-1, channels, channels)

    def precision(parts: Floats) -> Floats:
        spectra = forward(parts.view(weights.dtype))
        filtered = np.empty_like(spectra)
        filter_channels(responses, spectra.reshape(-1, channels), filtered.reshape(-1, channels))
        return back(filtered, sides, overwrite_x=True).view(np.float32)

    return Gaussian(precision, np.copy)
