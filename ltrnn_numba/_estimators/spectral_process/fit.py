"""The state of a spectral Gaussian process, and one round of its fit."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._kernels.coefficients import conjugate_step
from ..._kernels.descent import add_scaled
from ..._kernels.threads import thread_count
from ..._ring.covariance import cosines
from ..._types import Floats, Ints, Shape
from . import learning
from .transform import LINE, SINGLE, Fibres, along, blank, expanded, padded

# The first round has this many coefficients per entry, and the whole basis of an axis this short.
_FIRST, _SHORT = 1.0, 16
# Basis vectors are dropped if they explain less than this share of the error. If the last ones are
# needed, the basis grows by this factor.
_NEGLIGIBLE, _GROWTH = 0.002, 1.4
# Noise of at least this share of the error bounds the steps that conjugate gradients need.
_NUGGET = 0.5
MOST_TURNED = 1024
"""The most basis vectors of an axis to rotate. More would cost more than the rest of a round."""
# Single precision resolves no smaller variance, over that of the values or the noise.
_FLOOR = 1e-9


class SpectralFit:
    """Fits `target`, (n,), in units near 1, at the cells `idx`, (n, N), of a grid of `shape`.

    The entries at the positions `held_out` are left out until `rejoin`. An axis that is not
    `ordered` starts from its principal directions, and any other from cosines. An entry counts
    as its share of one in `weights`, (n,).
    """

    def __init__(
        self,
        idx: Ints,
        target: Floats,
        shape: Shape,
        ordered: Shape,
        held_out: Ints,
        weights: Floats | None = None,
    ):
        long = [axis for axis, size in enumerate(shape) if size >= LINE]
        last = long[-1] if long else int(np.argmax(shape))
        self._axes = [*(k for k in range(len(shape)) if k != last), last]
        self._shape = shape = tuple(shape[k] for k in self._axes)
        self._fibres = Fibres([idx[:, k] for k in self._axes], shape)
        places = np.empty(len(idx), np.int64)
        places[self._fibres.source] = np.arange(len(idx))
        self._target, self._held_out = target[self._fibres.source], places[held_out]
        self._weight = np.ones(len(idx)) if weights is None else weights[self._fibres.source]
        self._zeros, self._held_out_weight = np.zeros(len(idx)), self._weight[self._held_out]
        self._weight[self._held_out] = 0.0
        self._count, self._cells = float(self._weight.sum()), math.prod(shape)
        self._bases = [cosines(size).astype(SINGLE) for size in shape]
        self._begin([k in ordered for k in self._axes])

    def _begin(self, ordered: list[bool]) -> None:
        """Start from the low frequencies of the entries, with zeros in the gaps."""
        share, shape = self._count / self._cells, self._shape
        cut = [has_order and size > _SHORT for has_order, size in zip(ordered, shape, strict=True)]
        part = min(1.0, _FIRST * share) ** (1 / max(sum(cut), 1))
        self._counts = [
            math.ceil(n * part) if is_cut else n for is_cut, n in zip(cut, shape, strict=True)
        ]
        self._counts[-1] = min(shape[-1], -(-self._counts[-1] // LINE) * LINE)
        self._fibres.use(self._in_use())
        nothing = blank(self._counts)
        self._misses, seen = self._fibres.residuals_and_adjoint(nothing, self._target, self._weight)
        seen /= SINGLE(share)
        for axis in (k for k in self._turnable() if not ordered[k]):
            seen = self._turned(seen, learning.principal(seen, axis, self._counts), axis)
        falls = [(1.0 + np.arange(count, dtype=SINGLE)) ** -2 for count in self._counts]
        variances = padded(functools.reduce(np.multiply.outer, falls))
        variances *= self._cells / variances.sum()
        self._blur = max(1 / share - 1, 0.1)
        for _ in range(2):
            learning.rescale(variances, seen, self._blur, self._counts)
        self._variances = variances
        self._values = seen * variances / (variances + SINGLE(self._blur))
        self._noise = max(1 - float(np.vdot(self._values, seen)) / self._cells, 0.05)
        self._blur = self._noise / share

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self._values.size

    @property
    def residuals(self) -> Floats:
        """The target less the fit, at the held-out entries."""
        return self._misses[self._held_out]

    @property
    def error(self) -> float:
        """The weighted root mean square of the `residuals`."""
        return math.sqrt(np.average(self.residuals**2, weights=self._held_out_weight))

    @property
    def expected_error(self) -> float:
        """The error that the variances imply at a cell that was not seen."""
        return math.sqrt(self._blur * self._count / self._cells)

    def low_rank_share(self) -> float:
        """Return the share of the coarse coefficients that a low rank of axis pairs explains."""
        return learning.low_rank_share(self._values, self._variances, self._counts)

    def rejoin(self) -> None:
        """Take back the held-out entries."""
        self._weight[self._held_out] = self._held_out_weight
        self._count = float(self._weight.sum())

    def solve(self, steps: int, expired: Callable[[], bool]) -> None:
        """Move towards the posterior mean of the coefficients, by conjugate gradients."""
        fibres, values = self._fibres, self._values
        fibres.use(self._in_use())
        self._prices = precisions = SINGLE(self._noise) / np.maximum(self._variances, 1e-20)
        self._misses, gradient = fibres.residuals_and_adjoint(values, self._target, self._weight)
        gradient -= precisions * values
        density, sums = SINGLE(self._count / self._cells), np.empty(thread_count())
        step = gradient / (precisions + density)
        slope = float(np.vdot(gradient, step))
        for _ in range(steps):
            if not slope > _FLOOR**2 or expired():
                break
            change, image = fibres.residuals_and_adjoint(step, self._zeros, self._weight)
            blocks = (block.ravel() for block in (values, gradient, step, image, precisions))
            t, slope = conjugate_step(*blocks, density, slope, sums)
            add_scaled(self._misses, float(t), change)
        self._pull = gradient

    def learn(self) -> None:
        """After `solve`, update the noise, the variances and the bases, and the bases' sizes."""
        count, cells, variances = self._count, self._cells, self._variances
        # A coefficient's effective noise is that at which the degrees of freedom just use up the
        # entries.
        shares = np.empty_like(variances)
        for _ in range(3):
            np.divide(variances, np.add(variances, SINGLE(self._blur), shares), shares)
            spent = float(learning.marginal(shares, 0).sum())
            self._blur *= ((spent + self._noise * (cells - spent) / self._blur) / count) ** 1.3
        spent, gain = min(spent, 0.99 * count), self._blur / self._noise
        squares = float(self._misses @ (self._misses * self._weight)) + _FLOOR * count
        # A coefficient plus its share of the residual is like a direct measurement with that noise.
        seen = self._pull + self._prices * self._values
        seen *= SINGLE(gain)
        seen += self._values
        self._blur = blur = squares * gain**2 * (1 - spent / cells) ** -1 / cells
        self._noise = max(squares / (count - spent), _NUGGET * blur * count / cells)
        learning.rescale(variances, seen, blur, self._counts)
        for axis in self._turnable():
            if (
                rotation := learning.basis_rotation(variances, seen, blur, axis, self._counts)
            ) is not None:
                self._values = self._turned(self._values, rotation, axis)
        self._resize(_NEGLIGIBLE * blur * count)

    def _turnable(self) -> list[int]:
        """Return the axes that have at least one fibre for each basis vector."""
        most = min(MOST_TURNED, math.sqrt(math.prod(self._counts)))
        return [axis for axis, count in enumerate(self._counts) if 1 < count <= most]

    def _turned(self, block: Floats, rotation: Floats, axis: int) -> Floats:
        """Rotate the basis of `axis`, and return the coefficients `block` in the new basis."""
        rotation, bases = rotation.astype(SINGLE), self._bases[axis]
        bases[:, : len(rotation)] = bases[:, : len(rotation)] @ rotation
        return along(block, np.ascontiguousarray(rotation.T), axis)

    def _resize(self, negligible: float) -> None:
        """Keep the basis vectors that explain more than is `negligible`, and a few more."""
        old, counts = self._counts, []
        explained = self._variances + SINGLE(self._blur)
        np.divide(self._variances, explained, explained)
        explained *= self._variances
        for axis, size in enumerate(self._shape):
            tail = np.cumsum(learning.marginal(explained, axis).ravel()[::-1])
            needed = np.count_nonzero(tail > negligible)
            wanted = needed * (_GROWTH if needed >= 0.9 * old[axis] else 1.1) + 1
            counts.append(min(size, math.ceil(max(wanted, old[axis] * 0.8, _SHORT))))
        counts[-1] = min(self._shape[-1], max(LINE, (counts[-1] + LINE - 4) // LINE * LINE))
        kept = tuple(slice(min(pair)) for pair in zip(old, counts, strict=True))
        values, variances = (blank(counts) for _ in range(2))
        values[kept] = self._values[kept]
        np.maximum(self._variances[kept], 1e-5 * self._blur, out=variances[kept])
        for axis in (k for k, old_count in enumerate(old) if old_count < counts[k]):
            by_axis, new = np.moveaxis(variances, axis, -1), np.arange(old[axis], counts[axis])
            by_axis[..., new[0] : counts[axis]] = (
                by_axis[..., new[:1] - 1] * (new[0] / (new + 1)).astype(SINGLE) ** 3
            )
        self._values, self._variances = values, variances
        self._counts = counts

    def _in_use(self) -> list[Floats]:
        return [basis[:, :count] for basis, count in zip(self._bases, self._counts, strict=True)]

    def dense(self) -> Floats:
        """Return a value for every cell."""
        cells = expanded(self._values, self._in_use())
        return np.ascontiguousarray(cells.transpose(np.argsort(self._axes)), np.float64)
