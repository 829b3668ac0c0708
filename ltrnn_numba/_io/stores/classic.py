"""Find where the values of a classic NetCDF file end. Its library reads zeros past a lost end."""

import math
from pathlib import Path
from typing import IO

# The bytes of one value, by the number of its type in a header.
_ITEM_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def _padded(size: int) -> int:
    return -(-size // 4) * 4


class _Header:
    """Reads the fields of a header in turn. Their widths depend on its version: 1, 2 or 5."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._version = file, file.read(4)[3]

    def _integer(self, wide: bool) -> int:
        return int.from_bytes(self._file.read(8 if wide else 4), "big")

    def count(self) -> int:
        return self._integer(self._version == 5)

    def offset(self) -> int:
        return self._integer(self._version > 1)

    def item_size(self) -> int:
        return _ITEM_SIZES[self._integer(False)]

    def list_length(self) -> int:
        self._integer(False)  # The tag that says what is listed.
        return self.count()

    def skip_array(self, item_size: int = 1) -> None:
        self._file.seek(_padded(item_size * self.count()), 1)

    def skip_attributes(self) -> None:
        for _ in range(self.list_length()):
            self.skip_array()
            self.skip_array(self.item_size())


def end_of_values(path: Path) -> int:
    """Return the offset just past the last value that the header of a classic file promises."""
    with path.open("rb") as file:
        header = _Header(file)
        record_count, lengths = header.count(), []
        for _ in range(header.list_length()):
            header.skip_array()
            lengths.append(header.count())
        header.skip_attributes()
        fixed, in_records = list[tuple[int, int]](), list[tuple[int, int]]()
        for _ in range(header.list_length()):
            header.skip_array()
            shape = [lengths[header.count()] for _ in range(header.count())]
            header.skip_attributes()
            size = header.item_size() * math.prod(filter(None, shape))  # The record axis has 0.
            header.count()  # The stated size, which overflows for a large variable.
            (fixed if all(shape) else in_records).append((header.offset(), size))
    sizes = [size for _, size in in_records]
    record_size = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    ends = [start + size for start, size in fixed]
    if record_count:
        ends += [start + (record_count - 1) * record_size + size for start, size in in_records]
    return max(ends, default=0)
