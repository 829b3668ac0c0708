"""What GDAL keeps of a raster: nodata and scales in its tags, and more in files beside it."""

from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..._base.packing import Packing

_METADATA, _NODATA = 42112, 42113


class Marks(NamedTuple):
    """A raster's `packing`, and any `colour` that marks a gap when all bands match it."""

    packing: Packing
    colour: list[float]


def beside(path: Path) -> list[Path]:
    """Return the files that describe the raster at `path`."""
    added = (path.with_name(path.name + suffix) for suffix in (".aux.xml", ".msk"))
    swapped = (path.with_suffix(suffix) for suffix in (".tfw", ".tifw", ".wld", ".prj"))
    return [file for file in (*added, *swapped) if file.is_file()]


def _number(text: str | None) -> float:
    return float((text or "").strip("\0 ").replace(",", "."))


def marks_of(page: Any, path: Path, bands: int) -> Marks:
    """Return how a `page` with this many `bands` marks its gaps and scales its values."""
    scaling = {"scale": np.ones(bands), "offset": np.zeros(bands)}
    nodata = [_number(text) for text in [page.tags.valueof(_NODATA)] if text]
    colour: list[float] = []
    for item in ElementTree.fromstring(page.tags.valueof(_METADATA) or "<none/>").iter("Item"):
        if item.get("role") in scaling and (band := int(item.get("sample", 0))) < bands:
            scaling[item.attrib["role"]][band] = _number(item.text)
        if item.get("name") == "NODATA_VALUES":
            colour = [*map(_number, (item.text or "").split())]
    for file in (file for file in beside(path) if file.suffix == ".xml"):
        for node in ElementTree.parse(file).iter("PAMRasterBand"):
            nodata += [_number(element.text) for element in node.findall("NoDataValue")]
            for role, numbers in scaling.items():
                if (text := node.findtext(role.title())) and (
                    band := int(node.get("band", 1))
                ) <= bands:
                    numbers[band - 1] = _number(text)
    scaling["scale"][scaling["scale"] == 0] = 1
    scale, offset = (
        by_band if np.ptp(by_band) else float(by_band[0]) for by_band in scaling.values()
    )
    return Marks(Packing(page.dtype, {"_FillValue": nodata}, (scale, offset)), colour)
