"""Slow, plain twins of the package's work, which share no code with it."""

import functools
import math

import numpy as np


def unfold(tensor, rows, cols):
    height = math.prod(tensor.shape[m] for m in rows)
    return tensor.transpose(*rows, *cols).reshape(height, -1, order="F")


def fold(matrix, rows, cols, shape):
    order = (*rows, *cols)
    return matrix.reshape([shape[m] for m in order], order="F").transpose(np.argsort(order))


def unfoldings(shape, kind="ring", d=None):
    """All N unfoldings, as (row modes, column modes, weight)."""
    d = 1 if kind == "scaled" else d or len(shape) // 2
    rings = (np.roll(range(len(shape)), -k).tolist() for k in range(len(shape)))
    return [(r[:d], r[d:], math.sqrt(shape[r[0]]) if kind == "scaled" else 1.0) for r in rings]


def exponential_root(size, length):
    if not length:
        return np.eye(size)
    return np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(range(size), range(size))) / length))


def along_each_axis(tensor, matrices):
    for axis, matrix in enumerate(matrices):
        tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)
    return tensor


def project_sum(values, radius):
    """The nearest non-negative vector whose sum is at most `radius`."""
    ordered = np.sort(values)[::-1]
    threshold = max(0.0, ((np.cumsum(ordered) - radius) / np.arange(1, len(values) + 1)).max())
    return np.maximum(values - threshold, 0)


class DenseProblem:
    """The constrained problem on dense components, solved by accelerated projected gradient.

    `observed` is a mask, or the weight of each cell with 0 at the gaps.
    """

    def __init__(self, tensor, observed, beta, kind="ring", d=None, smooth=None):
        self.tensor, self.observed, self.beta = tensor, observed, beta
        self.cuts = unfoldings(tensor.shape, kind, d)
        lengths = smooth or [0] * tensor.ndim
        self.roots = [*map(exponential_root, tensor.shape, lengths)]

    def value(self, parts):
        shape = self.tensor.shape
        total = sum(w * fold(p, r, c, shape) for p, (r, c, w) in zip(parts, self.cuts, strict=True))
        return along_each_axis(total, self.roots)

    def pulls(self, x):
        back = along_each_axis(self.observed * (self.tensor - x), [r.T for r in self.roots])
        return [w * unfold(back, r, c) for r, c, w in self.cuts]

    def objective(self, x):
        return np.sum(self.observed * (self.tensor - x) ** 2) / 2

    def gap(self, x):
        sigma = max(np.linalg.norm(pull, 2) for pull in self.pulls(x))
        return self.beta * sigma - np.sum(self.observed * (self.tensor - x) * x)

    @functools.cached_property
    def optimum(self):
        """Bounds on the least objective: (lower, upper)."""
        gain = math.prod(np.linalg.norm(root, 2) ** 2 for root in self.roots)
        step = 1 / (gain * self.observed.max() * sum(w**2 for _, _, w in self.cuts))
        parts = ahead = [0 * unfold(self.tensor, r, c) for r, c, _ in self.cuts]
        for k in range(1, 4001):
            moved = [
                a + step * g for a, g in zip(ahead, self.pulls(self.value(ahead)), strict=True)
            ]
            svds = [np.linalg.svd(m, full_matrices=False) for m in moved]
            sizes = project_sum(np.concatenate([s for _, s, _ in svds]), self.beta)
            sizes = np.split(sizes, np.cumsum([len(s) for _, s, _ in svds]))
            new = [u * s @ vt for (u, _, vt), s in zip(svds, sizes, strict=False)]
            ahead = [n + (k - 1) / (k + 3) * (n - p) for n, p in zip(new, parts, strict=True)]
            parts, x = new, self.value(new)
            if k % 50 == 0 and self.gap(x) < 1e-7 * self.objective(0):
                break
        return self.objective(x) - self.gap(x), self.objective(x)


def component_matrices(model, shape):
    """Each component of `model` as (dense matrix, row modes, column modes)."""
    for part in model.components:
        sizes = (math.prod(shape[m] for m in modes) for modes in (part.row_modes, part.col_modes))
        matrix = np.zeros(tuple(sizes))
        matrix[np.ix_(part.rows, part.cols)] = part.U * part.s @ part.V.T
        yield matrix, part.row_modes, part.col_modes


def latent_norm(model, smooth=None):
    """The sum of the nuclear norms of the components, computed from their dense forms."""
    shape, total = model.shape, 0.0
    inverses = [np.linalg.inv(exponential_root(*x)) for x in zip(shape, smooth or [], strict=False)]
    for matrix, rows, cols in component_matrices(model, shape):
        white = along_each_axis(fold(matrix, rows, cols, shape), inverses)
        weight = math.sqrt(shape[rows[0]]) if model.unfoldings == "scaled" else 1.0
        total += np.linalg.norm(unfold(white, rows, cols), "nuc") / weight
    return total


def sum_of_components(model):
    """Fold each component back, for a model whose reshape needs no padding."""
    modes = model.reshape or model.shape
    modes += (1,) * (len(modes) == 1)
    total = np.full(modes, model.offset)
    for matrix, rows, cols in component_matrices(model, modes):
        total += fold(matrix, rows, cols, modes)
    return total.reshape(model.shape, order="F")


def burg(series, order):
    forward, backward, found = series, series, []
    for _ in range(order):
        f, b = forward[1:], backward[:-1]
        found.append(k := 2 * (f @ b) / (f @ f + b @ b))
        forward, backward = f - k * b, b - k * f
    return np.array(found)


def toeplitz(covariances):
    lags = np.arange(len(covariances))
    return np.asarray(covariances)[np.abs(lags[:, None] - lags)]


def autoregression(covariances, order):
    """The coefficients of that order, by Yule and Walker."""
    return np.linalg.solve(toeplitz(covariances[:order]), covariances[1 : order + 1])


def conditional(covariance, values):
    """The mean and the covariance of `values`, given those that are not NaN."""
    known = ~np.isnan(values)
    gain = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known]).T
    return gain @ values[known], covariance - gain @ covariance[known]


def kriged_row(row, donors, seen, covariance, reach, nugget):
    """What the `donors` add to the Gaussian's fill of `row`."""
    gaps, out = np.isnan(row), np.zeros(len(row))
    left = np.array(
        [donor - conditional(covariance, np.where(gaps, np.nan, donor))[0] for donor in donors]
    )
    points = np.vstack([row, donors])[:, ~gaps]
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    alike = np.exp(-apart / (reach * max(apart[0].max(), 1e-9))) + nugget * np.eye(len(points))
    for k in np.flatnonzero(gaps):
        out[k] = conditional(alike, np.append(np.nan, np.where(seen[:, k], left[:, k], np.nan)))[0][
            0
        ]
    return out


def core_value(rows, form):
    """The value of a cell whose slices have these `rows`, before any link."""
    cores, levels = (
        [row[: form.size].astype(float) for row in rows],
        sum(x[form.size] for x in rows),
    )
    if form.diagonal:
        return np.prod(cores, axis=0).sum() + levels
    product = np.eye(form.rank)
    for core in cores:
        product = product @ core.reshape(form.rank, form.rank)
    return np.trace(product) + levels


def row_posterior(row, table, rows, values, form, prior, ends, variance, weights=None):
    """The mean and the precision of one row of `table`, given the others and normal noise.

    `rows` has the rows of every entry, and `ends` the first and last of this row's axis.
    """
    size, count = form.size + 1, ends[1] - ends[0] + 1
    steps = np.eye(count * size) - np.kron(np.eye(count, k=-1), np.diag(prior.autocorrelation))
    steps[:size, :size] *= np.sqrt(1 - prior.autocorrelation**2)
    joint = steps.T @ np.kron(np.eye(count), prior.precision) @ steps
    span = slice((row - ends[0]) * size, (row - ends[0] + 1) * size)
    away = (table[ends[0] : ends[1] + 1, :size] - prior.mean).ravel()
    away[span] = -prior.mean
    precision, pull = joint[span, span].copy(), -joint[span] @ away
    variances = variance / (np.ones(len(values)) if weights is None else weights)
    for cell, value, variance in zip(rows, values, variances, strict=True):
        if row in cell:
            base, *units = (
                core_value([unit if k == row else table[k] for k in cell], form)
                for unit in (np.zeros(size), *np.eye(size))
            )
            design = np.array(units) - base
            precision += np.outer(design, design) / variance
            pull += design * (value - base) / variance
    return np.linalg.solve(precision, pull), precision


def tree_fit(features, target, draws, fewest):
    """Return the fitted values of an extra tree whose nodes take the `draws` in preorder."""
    thresholds = features.min(axis=0) + next(draws) * np.ptp(features, axis=0)
    splits = [x for x in (features <= thresholds).T if fewest <= x.sum() <= len(x) - fewest]
    fitted = np.full(len(target), target.mean())
    if splits:
        left = min(splits, key=lambda x: sum(target[side].var() * side.sum() for side in (x, ~x)))
        for side in (left, ~left):
            fitted[side] = tree_fit(features[side], target[side], draws, fewest)
    return fitted


def nearest_patches(image, offsets, corner, candidates, count):
    """The `count` corners, `corner` first, whose patches of a flat `image` are nearest to it."""
    others = [x for x in candidates if x != corner]
    distances = [np.sum((image[x + offsets] - image[corner + offsets]) ** 2) for x in others]
    return [corner, *(others[k] for k in np.argsort(distances)[: count - 1])]


def noise_of_groups(image, offsets, groups, variance):
    """The sum at each cell of the weak principal components of the groups' patches."""
    sums = np.zeros(len(image))
    for group in groups:
        cells = np.add.outer(offsets, group)
        patches = image[cells] - image[cells].mean(axis=1, keepdims=True)
        u, s, vt = np.linalg.svd(patches, full_matrices=False)
        np.add.at(sums, cells, u * (s / (1 + (s**2 / variance / len(offsets)) ** 2)) @ vt)
    return sums


def block_hankel(array, window):
    """A row for each `window` over the leading axes of `array`, with all of its last axis."""
    corners = np.ndindex(*(n - w + 1 for n, w in zip(array.shape, window, strict=False)))
    boxes = (tuple(slice(a, a + w) for a, w in zip(at, window, strict=True)) for at in corners)
    return np.array([array[box].ravel() for box in boxes])


def left_out(covariance, noise, deviations, cell):
    """A cell's residual given the others, its variance, and the others' Mahalanobis distance."""
    others, noisy = np.arange(len(noise)) != cell, covariance + np.diag(noise)
    solved = np.linalg.solve(
        noisy[np.ix_(others, others)], np.c_[deviations, covariance[cell]][others]
    )
    mean, explained = covariance[cell, others] @ solved
    distance = deviations[others] @ solved[:, 0]
    return deviations[cell] - mean, covariance[cell, cell] - explained, distance
