"""A TIFF is read as GDAL means it, and keeps its form."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from ..files import DOME, GAPS, ROUGH, dense, holed

pytestmark = pytest.mark.usefixtures("fits_once")
GREY = (20 + 200 * DOME).astype("u1")
RGB = np.dstack([GREY, GREY // 2, 255 - GREY])
PLACED = [(33550, "d", 3, (10.0, 10.0, 0.0)), (33922, "d", 6, (0, 0, 0, 3e5, 5e6, 0))]


def tagged(code, text):
    return [*PLACED, (code, "s", 0, text)]


@pytest.mark.parametrize(
    ("text", "mark", "dtype"),
    [
        ("-3.40282e+38", np.finfo("f4").min, "f4"),
        ("3.4028235e38", np.finfo("f4").max, "f8"),
        ("-1.79769e+308", np.finfo("f8").min, "f8"),
        ("-99,9", -99.9, "f4"),
        ("255.0", 255, "u1"),
        ("nan", np.nan, "f4"),
    ],
)
def test_nodata_as_it_is_spelt(text, mark, dtype, command):
    tifffile.imwrite(
        "in.tif", holed(GREY, np.array(mark, dtype), dtype), extratags=tagged(42113, text)
    )
    assert_array_equal(dense("in.tif"), holed(GREY))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turned_picture_is_read_as_shown_and_stays_turned(orientation, command):
    tags = [(274, "H", 1, orientation), (42113, "s", 0, "0")]
    tifffile.imwrite("in.tif", holed(GREY, 0, "u1"), extratags=tags)
    picture = Image.fromarray(holed(GREY, 0, "u1"))
    picture.getexif()[274] = orientation
    assert_array_equal(np.nan_to_num(dense("in.tif")), ImageOps.exif_transpose(picture))
    command(f"complete in.tif -o out.tif {ROUGH}")
    back = tifffile.imread("out.tif")
    assert back.all() and (back == GREY)[~GAPS].all()


def test_white_as_zero(command):
    tifffile.imwrite("in.tif", GREY, photometric="miniswhite", compression="zlib")
    tifffile.imwrite("mask.tif", GAPS)  # Booleans are saved that way too.
    for output in ("out.tif", "out.png"):
        command(f"complete in.tif -o {output} --mask mask.tif {ROUGH}")
    assert_array_equal(holed(tifffile.imread("out.tif")), holed(GREY))
    assert_array_equal(Image.open("out.tif"), Image.open("out.png"))


@pytest.mark.parametrize("planar", [False, True])
def test_a_mask_marks_gaps_until_they_are_filled(planar, command):
    pixels = RGB * ~GAPS[..., None]
    options = {
        "photometric": "rgb",
        "planarconfig": "separate" if planar else "contig",
        "metadata": None,
    }
    with tifffile.TiffWriter("in.tif") as file:
        for step in (1, 2):
            subsampled = pixels[::step, ::step]
            file.write(
                subsampled.transpose(2, 0, 1) if planar else subsampled,
                subfiletype=step - 1,
                **options,
            )
            file.write(
                ~GAPS[::step, ::step], photometric="mask", subfiletype=3 + step, metadata=None
            )
    assert_array_equal(dense("in.tif"), np.where(GAPS[..., None], np.nan, RGB))
    np.save("where.npy", DOME > 0.5)
    command(f"complete in.tif -o part.tif --where where.npy {ROUGH}")
    assert_array_equal(tifffile.imread("part.tif", key=1), ~GAPS | (DOME > 0.5))
    assert "warning" not in command(f"complete in.tif -o out.tif {ROUGH}")
    assert all(tifffile.imread("out.tif", key=k).all() for k in (1, 3))


def test_the_alpha_of_a_map_marks_gaps(command):
    pixels = np.dstack([RGB, holed(255, 0, "u1")])
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extrasamples=[2], extratags=PLACED)
    assert_array_equal(np.isnan(dense("in.tif")).all(axis=2), GAPS)
    command(f"complete in.tif -o out.tif {ROUGH}")
    assert (tifffile.imread("out.tif")[..., 3] == 255).all()


def test_one_colour_for_no_data(command):
    pixels = RGB * ~GAPS[..., None]
    pixels[4, 5, 0] = 0
    items = '<GDALMetadata><Item name="NODATA_VALUES">0 0 0</Item></GDALMetadata>'
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extratags=tagged(42112, items))
    assert_array_equal(dense("in.tif"), np.where(GAPS[..., None], np.nan, pixels))


def test_each_band_has_its_own_scale(command):
    item = '<Item name="{0}" sample="{1}" role="{0}">{2}</Item>'.format
    items = f"<GDALMetadata>{item('scale', 0, 0.5)}{item('offset', 2, -40)}</GDALMetadata>"
    tifffile.imwrite("in.tif", RGB, photometric="rgb", extratags=tagged(42112, items))
    assert_allclose(dense("in.tif"), RGB * [0.5, 1, 1] + [0, 0, -40])
    np.save("mask.npy", GAPS)
    command("complete in.tif -o out.tif --mask mask.npy --bounds 50,50")
    assert_array_equal(tifffile.imread("out.tif"), np.where(GAPS[..., None], [100, 50, 90], RGB))


def test_files_beside_a_raster(command):
    tifffile.imwrite("in.tif", holed(GREY, 7, "u1"))
    band = "<NoDataValue>7.0E+00</NoDataValue><Scale>2</Scale>"
    Path("in.tif.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
    )
    tifffile.imwrite("in.tif.msk", np.where(DOME > 0.9, 0, 255).astype("u1"))
    assert_array_equal(dense("in.tif"), np.where(DOME > 0.9, np.nan, holed(2.0 * GREY)))
    assert "does not keep what is beside it in in.tif.aux.xml" in command(
        f"complete in.tif -o out.tif {ROUGH}"
    )


def test_a_palette_holds_classes(command):
    codes, colours = np.where(DOME > 0.5, 90, 10), np.arange(768, dtype="u2").reshape(3, -1)
    options = {"photometric": "palette", "colormap": colours}
    tifffile.imwrite("in.tif", holed(codes, 0, "u1"), extratags=tagged(42113, "0"), **options)
    command("complete in.tif -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert {*file.asarray().ravel()} == {10, 90} and (
            file.pages.first.colormap == colours
        ).all()
    tifffile.imwrite("picture.tif", codes.astype("u1"), **options)
    assert "does not keep its palette" in command("complete picture.tif -o out.tif")


def test_a_picture_says_what_it_loses(command):
    Image.fromarray(np.dstack([RGB, GREY])).save("in.png")
    np.save("mask.npy", GAPS)
    said = command(f"complete in.png -o out.jpg --mask mask.npy {ROUGH}")
    assert "transparency" in said and "JPEG is lossy" in said
