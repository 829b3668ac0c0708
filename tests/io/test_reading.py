"""`read`, on clean files and on files as people save them."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from ltrnn_numba import read, solve
from ltrnn_numba._data import keys
from ltrnn_numba._io.text import read_text
from ltrnn_numba.metrics import rse

TNS = "1 1 1 1.5\n2 3 1 0\n1 2 2 -2.25\n"
TNS_READ = [[0, 0, 0], [1, 2, 0], [0, 1, 1]], [1.5, 0, -2.25], (2, 3, 2)
CSV = "site,day,value\nZürich,10,1.5\nBern,9,0\nBern,10,\nZürich,9,-1200.25\n"
CSV_READ = [[1, 1], [0, 0], [1, 0]], [1.5, 0, -1200.25], (2, 2)
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
MTX = "%%MatrixMarket matrix coordinate real symmetric\n% note\n3 3 2\n2 1 1.5e+00\n3 3 0\n"


@pytest.fixture
def reading(tmp_path):
    def write_and_read(name, content, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        idx, vals, shape = read(path, **options)
        assert (idx.dtype, vals.dtype) == (np.int64, np.float64)
        return idx.tolist(), vals.tolist(), shape

    return write_and_read


SAVED = {
    "clean": str.encode,
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last newline": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_encodings_and_line_ends(way, reading):
    assert reading("a.tns", SAVED[way](TNS)) == TNS_READ
    assert reading("a.csv", SAVED[way](CSV)) == CSV_READ
    assert reading("a.mtx", SAVED[way](MTX)) == reading("b.mtx", MTX)


@pytest.mark.parametrize(
    "text",
    [
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace("1200", "1.200"),
        CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        CSV.replace(",", "\t").replace(".", ","),
        CSV.replace(",", " , "),
        CSV.replace("-1200.25", '"-1,200.25"'),
        CSV.replace("\n", ",\n"),
        CSV.replace(",", ",,"),
        CSV.replace("Bern", '"Bern"', 1),
        CSV.replace("-", "\u2212"),
        CSV.partition("\n")[2],
        "Readings for May\n\n" + CSV,
        "Readings, May\n" + CSV,
        "Readings,,\n,,\n" + CSV + ",,\n",
        "# exported\n" + CSV + "# end\n",
        *(
            CSV.replace("10,\n", f"10,{word}\n")
            for word in ("NA", "n/a", "NaN", "#N/A", "null", "-")
        ),
    ],
)
def test_tables_as_people_save_them(text, reading):
    assert reading("a.csv", text) == CSV_READ


def test_guesses_are_announced(reading):
    with pytest.warns(UserWarning, match="it is not UTF-8"):
        assert reading("a.csv", CSV.encode("cp1252")) == CSV_READ
    with pytest.warns(UserWarning, match="'Bern' and 'bern' look alike"):
        assert reading("a.csv", CSV + "bern,9,1\n")[2] == (3, 2)
    numbered = "".join(f"{k or ''},{line}\n" for k, line in enumerate(CSV.splitlines()))
    with pytest.warns(UserWarning, match="row numbers"):
        assert reading("a.csv", numbered) == CSV_READ


@pytest.mark.parametrize(
    "ordered",
    [
        ["-1", "2", "2.5", "10", "1e3"],
        ["2023-12-31", "2024-01-02T08:00", "2024-01-02 09:30:00"],
        ["13/01/2024", "02/02/2024", "01/03/2024"],
        ["12/31/2023", "1/2/2024", "1/10/2024"],
        ["30.12.2023 23:00", "02.01.2024 9:00", "02.01.2024 10:00"],
        ["9 Jan 2024", "1 Feb 2024", "3 Apr 2024"],
        ["9:00", "10:30", "23:10"],
        ["Jan", "Feb", "Mar", "Apr"],
        ["Mon", "Tue", "Fri"],
        ["NA", "s2", "s10"],
    ],
)
def test_keys_are_ordered_by_meaning(ordered, reading):
    rows = "".join(f"a,{key},{k}\n" for k, key in reversed(list(enumerate(ordered))))
    idx, vals, shape = reading("a.csv", "x,y,value\n" + rows)
    assert [cell[1] for cell in idx] == vals and shape == (1, len(ordered))


@given(st.text("'=+-@a1 ", min_size=1).map(str.strip))
def test_labels_survive_protection_from_spreadsheets(label):
    written = keys.protect(label)
    assert keys.clean(written) == label
    assert not written.startswith(("=", "@", "+a", "-a"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", CSV + "Bern,11,high\n", "line 6: the value 'high'"),
        ("a.csv", "Title\n\n" + CSV + "Bern,11,inf\n", "line 8: the value 'inf'"),
        ("a.csv", CSV + "Bern,11,1_0\n", "line 6"),
        ("a.csv", CSV + "Bern,11,1,5\n", "line 6 has 4 fields"),
        ("a.csv", CSV + "Bern,11\n", "line 6 has 2 fields"),
        ("a.csv", CSV + "Basel,,3\n", "line 6 has an empty key"),
        ("a.csv", 'a,b,v\nx,1,"1,234"\n', "line 2.*decimal or a thousands"),
        ("a.csv", "a;b;v\nx;1;12\nx;2;1.234\n", "line 3.*decimal or a thousands"),
        ("a.csv", "a;b;v\nx;1;1,5\nx;2;1.5\n", "line 3.*another decimal mark"),
        ("a.csv", "a,b,v\nx,01/02/2024,1\nx,02/01/2024,2\n", "line 2.*day or the month"),
        ("a.csv", "a,b,v\n", "no rows"),
        ("a.csv", "", "no rows"),
        ("a.tns", "# nothing\n", "no entries"),
        ("a.tns", "# note\n" + TNS + "1 1 2\n", "line 5 has 3 fields"),
        ("a.tns", TNS + "1 1.5 2 3\n", "line 4: 1 1.5 2 is not a cell"),
        ("a.tns", TNS + "1 -1 2 3\n", "line 4"),
        ("a.tns", TNS + "1 1e30 2 3\n", "line 4"),
        ("a.tns", "sptensor\n3\n2 3 2\n4\n" + TNS, "promises 4 entries"),
        ("a.tns", "sptensor\n3\n2 2 2\n3\n" + TNS, "line 6.*inside shape"),
        ("a.tns", "sptensor\n3\n", "order, the sizes and the count"),
        ("a.tns.gz", gzip.compress(TNS.encode(), mtime=0)[:-9], "gzip data is damaged"),
        ("a.mtx", MTX.replace("3 3 0", "4 3 0"), "line 5"),
        ("a.mtx", MTX.replace("3 3 0\n", ""), "cannot read"),
        ("a.mtx", MTX.replace("real", "complex"), "line 4 has 3 fields, not 4"),
        ("a.npy", b"junk", "not a readable NumPy"),
        ("a.mat", b"junk", "not a readable MATLAB"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "not a readable MATLAB"),
        ("a.png", b"junk", "not a readable image"),
        ("a.xlsx", b"junk", "not a readable Excel"),
        ("a.parquet", b"junk", "not a readable Parquet"),
        ("a.nc", b"junk", "not a readable NetCDF"),
        ("a.h5", b"junk", "not a readable HDF5"),
        ("a.tif", b"junk", "not a readable TIFF"),
        ("a.zarr", b"junk", "not a Zarr store"),
        ("a.docx", b"junk", "must end in one of"),
    ],
)
def test_bad_files_name_the_cause(name, content, message, reading):
    with pytest.raises(ValueError, match=message):
        reading(name, content)


def test_one_base_holds_for_the_whole_file(reading):
    with pytest.warns(UserWarning, match="line 2 has an index 0"):
        assert reading("a.tns", "1 2 5\n2 0 6\n") == ([[1, 2], [2, 0]], [5, 6], (3, 3))
    assert reading("a.tns", "1 2 5\n", base=0) == ([[1, 2]], [5], (2, 3))
    with pytest.raises(ValueError, match="line 1"):
        reading("a.tns", "1 0 5\n", base=1)


def test_decimal_commas_in_coordinate_files(reading):
    assert reading("a.tns", TNS.replace(".", ",")) == TNS_READ
    assert reading("a.mtx", MTX.replace(".", ",")) == reading("b.mtx", MTX)


def test_matrix_market_mirrors_and_keeps_zeros(reading):
    idx, vals, shape = reading("a.mtx", MTX)
    assert dict(zip(map(tuple, idx), vals, strict=True)) == {(1, 0): 1.5, (0, 1): 1.5, (2, 2): 0}
    assert shape == (3, 3)


def test_arrays_with_nan_gaps(tmp_path):
    array = np.array([[1.0, np.nan, 0.0], [np.nan, 5.0, 6.0]])
    np.save(tmp_path / "a.npy", array)
    np.savez(tmp_path / "a.npz", cube=array, version=2)
    scipy.io.savemat(tmp_path / "a.mat", {"cube": array, "note": "text"})
    scipy.io.mmwrite(tmp_path / "a.mtx", array)
    for path in tmp_path.iterdir():
        idx, vals, shape = read(path)
        assert (idx.tolist(), vals.tolist()) == ([[0, 0], [0, 2], [1, 1], [1, 2]], [1, 0, 5, 6])
        assert shape == (2, 3)


def test_choosing_a_variable(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": np.eye(2), "y": scipy.sparse.eye(3).tocsc()})
    with pytest.raises(ValueError, match=r"several arrays \(x, y\)"):
        read(tmp_path / "a.mat")
    assert read(tmp_path / "a.mat", variable="y")[0].tolist() == [[0, 0], [1, 1], [2, 2]]


@pytest.mark.parametrize(
    ("name", "shape", "count"),
    [
        ("splatt_small.tns", (2, 3, 2), 6),
        ("splatt_med.tns", (2425, 10816, 29567), 100_000),
        ("splatt_small4_zeroidx.tns", (3, 3, 4, 3), 8),
        ("pyttb_sptensor.tns", (5, 4, 3), 18),
        ("pyttb_sptensor_0_based.tns", (5, 4, 3), 18),
        ("genten_aminoacid.txt", (5, 201, 61), 61_305),
    ],
)
@pytest.mark.filterwarnings("ignore:.*0-based")
def test_other_tools_files(name, shape, count, shared):
    idx, vals, found = read(shared / "formats" / name)
    assert (found, idx.shape, vals.shape) == (shape, (count, len(shape)), (count,))


@pytest.mark.filterwarnings("ignore:some slices")
@pytest.mark.slow
def test_sparse_ratings_are_no_worse_than_their_mean(shared):
    idx, vals, shape = read(shared / "formats" / "splatt_med.tns")
    train = np.random.default_rng(0).random(len(vals)) < 0.95
    model = solve(idx[train], vals[train], shape)
    mean = np.full(np.count_nonzero(~train), vals[train].mean())
    ours, means = (rse(vals[~train], x) for x in (model.predict(idx[~train]), mean))
    assert ours <= 1.001 * means


@given(st.lists(st.sampled_from("Zürich São °C µg/m³ 5€ œuf ½".split()), min_size=1, max_size=3))
def test_a_tiny_table_keeps_its_labels_in_every_encoding(tmp_path_factory, words):
    path, text = tmp_path_factory.getbasetemp() / "tiny.csv", f"{' '.join(words)};1,5\n"
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"):
        path.write_bytes(text.encode(encoding))
        assert read_text(path, []).plain == text
