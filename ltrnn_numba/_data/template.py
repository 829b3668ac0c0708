"""The layout of a model's table, by which later rows are read alike, however few they are."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from .columns import Column
from .layout import TableLayout, is_numeric
from .marks import Extremes
from .times import with_calendar_joined

# An error lists this many names.
_LISTED = 12


class Template(NamedTuple):
    """The layout of a table, in lists of names and numbers that JSON can hold.

    Attributes
    ----------
    keys, values, others : list of str
        The names of the columns that were keys, values, and neither.
    classes, ranges : list of list
        For each column of values: its classes, and its least value, greatest value and count.
    in_series : bool
        Whether its series shared no times, and were concatenated.
    """

    keys: list[str]
    values: list[str]
    others: list[str]
    classes: list[list[Any]]
    ranges: list[list[float]]
    in_series: bool

    @classmethod
    def of(
        cls, table: list[Column], layout: TableLayout, numbers: Floats, in_series: bool
    ) -> "Template":
        """Return that of a `table` with this `layout`, whose values are `numbers`, (rows, V)."""
        keys = [part for key in layout.keys for part in key.parts]
        others = [column.name for column in table if column not in (*keys, *layout.values)]
        classes = [[*map(_plain, column.classes)] for column in layout.values]
        ends = np.fmin.reduce(numbers), np.fmax.reduce(numbers), (numbers == numbers).sum(axis=0)
        ranges = np.nan_to_num(np.transpose(ends)).tolist()
        names = [[column.name for column in columns] for columns in (keys, layout.values)]
        return cls(names[0], names[1], others, classes, ranges, in_series)

    def layout_of(self, table: list[Column]) -> TableLayout:
        """Return the layout of another `table`, with the values in their old order."""
        named = {column.name: column for column in table}
        if (
            len(named) < len(table)
            and [x.name for x in table if x.name in self.values] == self.values
        ):
            values = [column for column in table if column.name in self.values]
        else:
            values = [named[name] for name in self.values if name in named]
        keys = [named[name] for name in self.keys if name in named]
        rest = [x for x in table if x not in (*keys, *values) and x.name not in self.others]
        if len(self.keys) == 1 and not keys:  # An index has no name, and rows need no key.
            keys = [column for column in rest if column.content == "date"][:1]
        unknown = [column for column in rest if is_numeric(column) and column.content != "empty"]
        if (
            not values
            and len(unknown) == len(self.values) == 1
            and "value" in (*self.values, *named)
        ):
            values, unknown = unknown, []  # A series need not have a name either.
        absent = [name for name in self.values if name not in named] * (
            len(values) < len(self.values)
        )
        absent += [name for name in self.keys if name not in named] * (len(self.keys) > 1)
        check_labels("columns", absent, [column.name for column in unknown])
        for column, classes in zip(values, self.classes, strict=True):
            if classes:
                column.take_as_classes()
                by_text = {str(label): label for label in column.classes}
                column.classes = [by_text.pop(str(label), label) for label in classes] + [
                    *by_text.values()
                ]
        return TableLayout(with_calendar_joined(keys), values)

    def marks_in(self, numbers: Floats) -> list[list[float]]:
        """Return the customary marks in each column of `numbers`, (rows, V), by its old range."""
        return [
            Extremes(Counter(), low, high, int(count)).marks_among(column) if count else []
            for (low, high, count), column in zip(self.ranges, numbers.T, strict=True)
        ]


def _plain(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float) else str(label)


def check_labels(what: str, absent: list[str], unknown: list[str]) -> None:
    """Raise if data lacks some of a model's columns or other slices, or has `unknown` ones."""
    causes = [
        f"{verb} {', '.join(names[:_LISTED])}" + ", ..." * (len(names) > _LISTED) + end
        for verb, names, end in (("lacks", absent, ""), ("has", unknown, ", which the model lacks"))
        if names
    ]
    if causes:
        raise ValueError(f"the data has other {what} than the model: it {'; and it '.join(causes)}")
