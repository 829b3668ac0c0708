"""The columns of an Arrow table, which need the ``tables`` extra."""

import json
import os
import re
import sys
from collections.abc import Set
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.memory import addresses_are_capped
from ..._data.columns import Column
from ..._data.dates import spell_duration, without_midnight
from ..._data.keys import clean
from ..._extras import require
from ..._types import Floats, Ints

_SAMPLE = 200
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def library() -> Any:
    """Return pyarrow, with the modules that tables need."""
    if "pyarrow" not in sys.modules and addresses_are_capped():
        # Its own pool sets a gigabyte aside.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    require("pyarrow.parquet", "tables")
    require("pyarrow.compute", "tables")
    return require("pyarrow", "tables")


def is_number(arrow_type: Any) -> bool:
    """Return whether an Arrow type is numeric."""
    types = library().types
    return bool(
        types.is_integer(arrow_type)
        or types.is_floating(arrow_type)
        or types.is_decimal(arrow_type)
    )


def workable(arrow_type: Any) -> Any:
    """Return a type for the same values on which Arrow supports `take` and comparison."""
    arrow = library()
    wider = {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}
    return (wider | {"halffloat": arrow.float32()}).get(str(arrow_type), arrow_type)


def plain(column: Any) -> Any:
    """Return a table's `column` as one Arrow array of its values."""
    array = column.combine_chunks()
    array = array.dictionary_decode() if library().types.is_dictionary(array.type) else array
    array = getattr(array, "storage", array)
    return array if (arrow_type := workable(array.type)) == array.type else array.cast(arrow_type)


def frequency_of(field: Any) -> str | None:
    """Return the frequency of a column of pandas' periods, whether pandas is loaded or not."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return field.type.freq
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(about[b"ARROW:extension:metadata"])["freq"]
    return None


def _periods(ordinals: list[int | None], frequency: str) -> list[str]:
    pandas = require("pandas", "demo")
    periods = (x is not None and pandas.Period(ordinal=x, freq=frequency) for x in ordinals)
    return [
        str(period).partition("/")[0] if period else "" for period in periods
    ]  # A week's first day.


def _bytes(cell: bytes) -> str:
    try:
        text = cell.decode()
    except UnicodeDecodeError:
        return cell.hex()
    return text if text.isprintable() else cell.hex()


def _times(array: Any) -> list[str]:
    """Return times as their zone's clock shows them, with its offset."""
    arrow = library()
    try:
        texts = array.cast(arrow.string())
    except arrow.ArrowInvalid:  # This machine does not know the zone.
        texts = array.cast(arrow.timestamp(array.type.unit, "+00:00")).cast(arrow.string())
    cells = (re.sub(r"(:\d\d)\.0+(?!\d)", r"\1", text or "") for text in texts.to_pylist())
    return without_midnight([re.sub(r"(?<=:\d\d)(.*[-+]\d\d)(\d\d)$", r"\1:\2", x) for x in cells])


def _spellings(array: Any, frequency: str | None) -> list[str]:
    arrow, arrow_type = library(), array.type
    if frequency:
        return _periods(array.to_pylist(), frequency)
    if arrow.types.is_timestamp(arrow_type) or arrow.types.is_time(arrow_type):
        return _times(array)
    if arrow.types.is_duration(arrow_type):
        counts = array.cast(arrow.int64()).to_pylist()
        return [
            "" if x is None else spell_duration(x * _NANOSECONDS[arrow_type.unit]) for x in counts
        ]
    if "binary" in str(arrow_type):
        return [clean(_bytes(text or b"")) for text in array.to_pylist()]
    return [clean(text or "") for text in array.cast(arrow.string()).to_pylist()]


class _Typed(Column):
    """A column that stays in Arrow's arrays: only its distinct cells are ever spelt out."""

    def __init__(self, field: Any, place: int, array: Any, words: Set[str]) -> None:
        heading = "" if field.name.startswith("__index_") else field.name
        super().__init__(heading, place, (), lambda row: f"line {row + 1}", words)
        self._array, self._frequency = array, frequency_of(field)
        self._numeric = is_number(array.type) and not self._frequency
        self.whole = library().types.is_integer(array.type)

    def __len__(self) -> int:
        return len(self._array)

    @cached_property
    def _encoded(self) -> Any:
        return self._array.dictionary_encode(null_encoding="encode")

    @cached_property
    def codes(self) -> Ints:
        """See `Column`."""
        return self._encoded.indices.to_numpy().astype(np.int64)

    @cached_property
    def coded(self) -> tuple[Ints, list[str]]:
        """See `Column`."""
        return self.codes, _spellings(self._encoded.dictionary, self._frequency)

    @property
    def distinct(self) -> int:
        """See `Column`."""
        return len(self._encoded.dictionary)

    @cached_property
    def sample(self) -> list[str]:
        """See `Column`."""
        valid = self._array.filter(library().compute.invert(self._array.is_null(nan_is_null=True)))
        some = valid.take(np.arange(0, len(valid), 1 + len(valid) // _SAMPLE))
        return [
            spelling for spelling in _spellings(some, self._frequency) if spelling not in self.words
        ]

    @cached_property
    def gappy(self) -> bool:
        """See `Column`."""
        if not self._numeric:
            return super().gappy
        return bool(self._array.is_null(nan_is_null=True).true_count)

    @cached_property
    def empty(self) -> bool:
        """See `Column`."""
        return self.gappy if self._numeric else super().empty

    def numbers(self, point: str | None, commas: bool = False) -> tuple[Floats, str | None]:
        """See `Column`."""
        if not self._numeric:
            return self._numbers_by_spelling(point, commas)
        values = self._array.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        for word in self.words & {"inf", "-inf"}:
            values = np.where(values == float(word), np.nan, values)
        if np.isinf(values).any():
            raise ValueError(f"row {np.argmax(np.isinf(values)) + 1} is not finite")
        return values, "."


def typed(field: Any, array: Any) -> Column:
    """Return the column of a `plain` array that was stored as `field`."""
    return _Typed(field, 0, array, frozenset())


def columns_of(table: Any, words: Set[str] = frozenset(), whole: bool = True) -> list[Column]:
    """Return the columns of an Arrow table: a pandas index first, and no lists or structures.

    Only a `whole` table, and no part of one, has an index that is stored as a range.
    """
    arrow, schema = library(), table.schema
    index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    columns: list[Column] = []
    for place, field in enumerate(schema):
        if not arrow.types.is_nested((array := plain(table.column(place))).type):
            columns.append(_Typed(field, place, array, words))
    columns.sort(key=lambda column: schema[column.place].name not in index)
    # pandas stores evenly spaced keys, such as years, as a range alone.
    for level in (
        x for x in index if isinstance(x, dict) and x["name"] not in (None, *schema.names)
    ):
        if len(keys := range(level["start"], level["stop"], level["step"])) == len(table) and whole:
            field = arrow.field(str(level["name"]), "int64")
            columns.insert(0, _Typed(field, len(schema), arrow.array(keys), words))
    return columns
