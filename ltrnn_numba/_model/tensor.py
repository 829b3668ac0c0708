"""A fitted tensor: its values, its intervals and its summary."""

import copy
import functools
import html
import os
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.atomic import Drafts
from .._base.checks import check_indices, check_level
from .._data.frames import is_frame, named_columns
from .._ring.report import PathPoint, Step
from .._ring.smoothing import Smoothing
from .._types import Floats, Ints, Shape
from . import archive, cp_factors, design, ranking
from .cell_arguments import listed_cells
from .components import Component, components_of
from .errors import Error
from .labelled import LabelledAxis, axes_of
from .methods import RING, method_weights
from .parts import Parts
from .summary import by_label, gap_in_words, plain_words, ring_share
from .unknown_labels import limits_at, values_at

_Self = TypeVar("_Self", bound="CompletedTensor")


class CompletedTensor:
    """`Model` without `fill`, which needs the estimators. See there for the attributes."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        layout, report = parts.ring.layout, parts.report
        self.shape: Shape = parts.shape
        self.unfoldings: str = layout.scheme
        self.d: int = layout.d
        self.reshape: Shape | None = layout.reshape if layout.shape == parts.shape else None
        self.smooth: Smoothing | None = parts.ring.prior.smoothing
        self.offset: float = parts.scale.offset
        self.method: str = report.method
        self.center: bool = report.center
        self.beta: float = report.beta
        self.objective: float = report.objective
        self.gap: float = report.gap
        self.status: str = report.status
        self.history: tuple[Step, ...] = report.history
        self.path: tuple[PathPoint, ...] = report.path
        self.held_out_error: float | None = report.held_out_error

    @property
    def converged(self) -> bool:
        """Whether `gap` met the tolerance."""
        return self.status == "converged"

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.history)

    @property
    def settings(self) -> dict[str, Any]:
        """The options that skip the search: ``solve(idx, vals, shape, **model.settings)``."""
        ring = {name: getattr(self, name) for name in ("unfoldings", "d", "smooth")}
        ring["reshape"] = self._parts.ring.layout.reshape
        terms, bounds, kinds, resized, outliers = copy.deepcopy(self._parts.choices)
        if terms is None or not self.center:
            terms = (terms or {}) | {"center": self.center} | ({"resized": True} if resized else {})
        if terms and outliers:
            terms["outliers"] = outliers
        return ring | {"terms": terms, "bounds": bounds, "kinds": kinds}

    @property
    def methods(self) -> dict[str, float]:
        """The weight of each method that has any, under its usual name, the heaviest first."""
        return method_weights(self._parts.choices.terms)

    @property
    def ring(self: _Self) -> _Self | None:
        """The ring term alone, with its certificate; or None if it was not fitted."""
        parts = self._parts
        if parts.ring_alone is None:
            return self if parts.choices.terms is None else None
        facts = parts.ring_alone.facts._replace(
            entries=parts.facts.entries,
            empty=parts.facts.empty,
            first_shifted=parts.facts.first_shifted,
        )
        return type(self)(
            parts.ring_alone._replace(origin=parts.origin, facts=facts, measured=parts.measured)
        )

    @property
    def outliers(self) -> Ints:
        """The cells whose values were judged wrong and left out of the fit, (n, N)."""
        cells = self._parts.outliers
        return np.empty((0, len(self.shape)), np.int64) if cells is None else cells.copy()

    @property
    def errors(self) -> dict[Any, Error]:
        """The error to expect in the fills of each column or variable, by its name.

        A bare matrix in mixed units has the positions of its columns for names. Other data with no
        names has one entry, under None. Each has `rmse`, the name of the best simple fill as
        `baseline`, its `baseline_rmse`, and the `count` of held-out cells. For classes the errors
        are the shares that are wrong. A column with no gaps has no held-out cell, and NaN for both.
        """
        return {label: column.error for label, column in by_label(self._parts).items()}

    @property
    def ranks(self) -> Shape:
        """The rank in each distinct unfolding."""
        return self._parts.described.ranks

    @property
    def components(self) -> tuple[Component, ...]:
        """One `Component` per distinct unfolding. With `offset` they sum to the tensor.

        What other terms and bounds add is one more, which is worked out from the dense tensor.
        If the terms work in another shape than the caller's, that is the only one.
        """
        return components_of(self._parts)

    @property
    def labels(self) -> dict[str, np.ndarray] | None:
        """Each axis's name and its labels, in the order of its indices. None if it has none."""
        return {name: axis.labels for name, axis in self._axes.items()} or None

    @functools.cached_property
    def _axes(self) -> dict[str, LabelledAxis]:
        return axes_of(self._parts.origin)

    def _cells(self, idx: Any) -> Ints:
        if not (self._axes and is_frame(idx)) or self._holds_indices(idx):
            return self._unambiguous(check_indices(idx, self.shape))
        return listed_cells(idx, self._axes, self.shape, "idx")

    def _unambiguous(self, idx: Ints) -> Ints:
        first = self._parts.facts.first_shifted
        if first is not None and (idx[:, -1] >= first).any():
            raise ValueError(
                f"idx is ambiguous from column {first} on: the model counts only the frame's "
                "columns of numbers, and the frame has others before them. Use "
                "model.fill_interval(frame), model.fill(frame) or model.sample(frame, n), which "
                "keep the frame's labels"
            )
        return idx

    def _holds_indices(self, frame: Any) -> bool:
        """Return whether `frame` has integers, and none of the headings of the model's file."""
        if self._parts.origin.types or self._axes.keys() & named_columns(frame, "idx").keys():
            return False
        return np.asarray(frame).dtype.kind in "iu"

    def predict(self, idx: ArrayLike) -> Floats:
        """Return the model's values at some cells, without building the tensor.

        Parameters
        ----------
        idx : array_like of int, (m, N), or a frame of labels
            One cell per row, counted from 0, or the tuple of arrays that `numpy.nonzero` gives.
            A model with `labels` also takes a frame with a column for each axis. A label that it
            lacks gets the mean over that axis, which is what the other axes say.

        Returns
        -------
        ndarray, (m,)
        """
        return values_at(self._parts, self._cells(idx))

    def interval(self, idx: ArrayLike, level: float = 0.9) -> tuple[Floats, Floats]:
        """Return a prediction interval for each of some cells, with the coverage `level`.

        It is calibrated on the errors of held-out cells, so it holds for gaps that resemble those.

        Parameters
        ----------
        idx : array_like of int, (m, N), or a frame of labels
            The cells, as for `predict`. An unknown label widens the interval.
        level : float
            Above 0 and below 1.

        Returns
        -------
        low, high : ndarray, (m,)
            They lie within the model's bounds, and contain its prediction. For an angle they may
            pass the end of the range, as -10 to 30 does. For a class they are both the predicted
            class, or span all classes if that is uncertain. For complex values, their real parts
            bound the real part, and their imaginary parts the imaginary one.

        Raises
        ------
        ValueError
            If the fit held nothing out.
        """
        check_level(level)
        check_has_intervals(self._parts)
        return limits_at(self._parts, self._cells(idx), float(level))

    def top(
        self, fixed: Mapping[Any, Any], k: int = 10, *, exclude: ArrayLike | None = None
    ) -> tuple[np.ndarray, Floats]:
        """Return the highest values with some axes fixed, without building the tensor.

        Parameters
        ----------
        fixed : dict
            For some axes, by name or number: a label, or an index if the model has no `labels`. An
            unknown label is treated as in `predict`. An axis may have a list of m, and then the
            results have a row for each. With ``{}`` every axis is open.
        k : int
            How many to return, at most.
        exclude : array_like of int, (e, N), a frame of labels, or a sparse array, optional
            Cells to pass over, such as those that were observed. A frame that has no column for a
            fixed axis applies to all its slices.

        Returns
        -------
        best : ndarray, (k,) or (m, k); or cells, (k, N) or (m, k, N)
            The labels or indices on the one open axis, the best first. Values that a bound makes
            equal are ranked by what they were before. With several open axes they are whole cells,
            as `suggest` returns them. If those axes have over 4 million cells, a beam search finds
            them, which may miss a narrow peak.
        values : ndarray, (k,) or (m, k)
            A row with fewer than `k` cells left ends in NaN, and its `best` in -1 or None.
        """
        return ranking.top(self._parts, self._axes, fixed, k, exclude)

    def factors(self, rank: int | None = None) -> tuple[Floats, list[Floats]]:
        """Return the model as a sum of outer products: its CP, or PARAFAC, decomposition.

        It is fitted to a sample of the model's values, so no dense tensor is built. TensorLy's
        ``cp_to_tensor`` takes the result as it is, and `plots.factors` draws it.

        Parameters
        ----------
        rank : int, optional
            Up to 256. By default it is the least, up to 64, that matches the model to within its
            held-out error; or to within 5% of the values, if one more would not halve the rest.

        Returns
        -------
        sizes : ndarray, (rank,)
            Largest first.
        matrices : list of ndarray, (shape[k], rank)
            With columns of length 1. On all axes but the first, a column's peak is positive. For
            two axes they are the singular vectors.
        """
        return cp_factors.factors(self._parts, rank)

    def suggest(self, n: int, *, exclude: Any = None, among: Any = None) -> Any:
        """Return the `n` cells whose measurement, as a batch, should lower the error most.

        Parameters
        ----------
        n : int
            Up to 2,000. Fewer are returned if fewer are left.
        exclude, among : array_like of int, (m, N), a frame of labels, or a sparse array, optional
            Cells to pass over, such as those that were measured; and the only ones to choose from.

        Returns
        -------
        ndarray of int64, (n, N), or a frame
            As `predict` takes them, the most useful first. A model with `labels` gives a frame of
            those, if pandas, polars or PyArrow is installed.
        """
        return design.suggest(self._parts, self._axes, n, exclude, among)

    def to_dense(self) -> Floats:
        """Return the model's value at every cell, observed or not.

        Returns
        -------
        ndarray, `shape`

        Raises
        ------
        MemoryError
            If the array would not fit in memory.
        """
        return self._parts.dense()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to an ``.npz`` file that `load` reads.

        Parameters
        ----------
        path : str or path
            Used as given. A file that is there is replaced only once the new one is whole.
        """
        with Drafts() as drafts:
            drafts.write(path, lambda draft: archive.write(draft, self._parts))

    def _summary(self) -> dict[str, str]:
        described = self if self._parts.paper is None else CompletedTensor(self._parts.paper)
        rows = plain_words(self._parts) | {"shape": str(self.shape)}
        if not (self.n_iter or self.ring or RING in self.methods):
            return rows | {"status": self.status}
        return rows | {
            **ring_share(self._parts),
            "status": f"{self.status} after {self.n_iter} iterations ({self.method})",
            "beta": f"{self.beta:.6g}",
            "objective": f"{self.objective:.6g}",
            "gap": gap_in_words(self._parts),
            "ranks": str(self.ranks),
            "reshape": str(described.reshape),
            "smooth": str(described.smooth),
        }

    def __repr__(self) -> str:
        return "\n".join(["Model", *(f"  {k:<14} {v}" for k, v in self._summary().items())])

    def _repr_html_(self) -> str:
        cell = '<tr><th>{}</th><td style="text-align: left">{}</td></tr>'
        rows = (cell.format(html.escape(k), html.escape(v)) for k, v in self._summary().items())
        return f"<table><caption>Model</caption>{''.join(rows)}</table>"


def parts_of(model: CompletedTensor) -> Parts:
    """Return what `model` is made of, for the layers above."""
    return model._parts  # noqa: SLF001


def check_has_intervals(parts: Parts) -> None:
    """Raise unless `parts` were calibrated, as intervals and draws need."""
    if not parts.has_intervals:
        raise ValueError(
            "this model has no intervals, since its fit kept no held-out cells: beta was "
            "given, it was interrupted, it had under 30 entries, or it was saved in format "
            "version 1. Fit it again without beta; warm_start=model makes that quick"
        )
