"""Our own parsers give a result or a clear error, whatever the bytes."""

import random
import re

import numpy as np
import pytest

from ltrnn_numba._base.atomic import Drafts
from ltrnn_numba._data.hints import Hints
from ltrnn_numba._io import writing
from ltrnn_numba._io.contents import Filled
from ltrnn_numba._io.reading import read_arrays

WIDE = "".join(f"{k + 9}/01/2024;{k}:00;{k},5;{k % 3 or ''};-{k}\n" for k in range(10))
LONG = "".join(f'"s {i}",2024-01-0{j + 1},{i}.{j}5\n' for i, j in np.ndindex(3, 3) if i or j)
BUOY = "".join(f"2019 02 2{k} 0{k} {k}.5 {k % 3 or 'MM'}\n" for k in range(8))
SEEDS = {
    "wide.csv": f"Date;Time;a;b;c\n;;mg;%;K\n{WIDE}Total;;1;2;3\n",
    "long.csv": f"# note\nsite,day,value\n{LONG}",
    "spaced.txt": 'a b v\n"1" x 1 2.5\n"2" y 2 NA\n"3" y 1 4\n',
    "buoy.txt": "#YY MM DD hh a b\n#yr mo dy hr m K\n" + BUOY,
    "years.tsv": "unit,geo\t2019 \t2020 \t2021 \nPC,AT\t: \t2.5 b\t3 \nPC,BE\t1.5 \t: c\t4 e\n",
    "ratings.dat": "1::1::5::978300760\n1::2::3::978302109\n2::1::4::978301968\n",
    "plain.tns": "# note\n1 1 1 1.5\n2 3 1 0\n1 2 2 -2.25\n",
    "toolbox.tns": "sptensor\n2\n3 4\n2\n1 1 5\n3 4 6\n",
    "matrix.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 3 0\n",
}
PIECES = [*"\n\r\t ,;|\"#-.:/%0eE\0\xa0\xb2\u0663\ufeff\u2028='", "", "", "\n\n", "9" * 30, "1e999"]
PIECES += ["nan", "inf", "Jan", "Total", "sep=", "31/02/2024", "25:61", "Q3 2024", "Mon", "year"]


def mutated(text, rng):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at = rng.randrange(len(parts) + 1)
        copied = parts[rng.randrange(len(parts) + 1) :][: rng.randrange(12)]
        parts[at : at + rng.choice([0, 1, 1, 1, 5, 999])] = rng.choice(
            [[rng.choice(PIECES)]] * 4 + [copied]
        )
    return "".join(parts).encode(rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), "replace")


def check(path):
    try:
        (contents,) = read_arrays(path, Hints())
    except (ValueError, MemoryError) as error:
        assert not re.search("unpack|literal|is empty|zip|operand|not in list", str(error))
        assert not isinstance(error.__cause__, TypeError | OverflowError)
        return False
    idx, vals = contents.observed()
    assert np.isfinite(vals).all() and ((idx >= 0) & (idx < contents.shape)).all()
    if contents.labels and path.suffix != ".mtx" and np.prod(contents.shape, dtype=float) < 1e4:
        gaps = np.isnan(array := contents.dense("last"))
        filled = Filled(contents, np.where(gaps, 1.25, array), gaps, np.zeros_like(gaps))
        with Drafts() as drafts:  # A draft that does not read back as meant is an error.
            writing.write(drafts, path.with_stem("out"), [filled])
    return True


@pytest.mark.parametrize("name", SEEDS)
@pytest.mark.parametrize("count", [100, pytest.param(1500, marks=pytest.mark.slow)])
def test_mutated_files(name, count, tmp_path):
    rng, path, results = random.Random(count), tmp_path / name, 0
    for _ in range(count):
        path.write_bytes(mutated(SEEDS[name], rng))
        results += check(path)
    assert 0 < results < count
