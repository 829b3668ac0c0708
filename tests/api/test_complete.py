"""`complete`, smoothing, and the search for settings."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from skimage.restoration import inpaint_biharmonic

from ltrnn_numba import complete, datasets, metrics, solve
from ltrnn_numba._ring.entries import make_entries
from ltrnn_numba._task.neighbours import Neighbours
from ltrnn_numba._task.tiles import choose_held_out, gap_lengths

from ..problems import entries, field, low_rank

FIELD = field((24, 26, 3), (3, 3, 1))
OBSERVED = datasets.random_mask(FIELD.shape, 0.5)
HOLED = np.where(OBSERVED, FIELD, np.nan)


@pytest.mark.slow
@pytest.mark.usefixtures("fits_once")
def test_every_way_to_mark_gaps_agrees():
    before = HOLED.copy()
    filled = complete(HOLED)
    assert np.array_equal(HOLED, before, equal_nan=True)
    assert np.array_equal(filled[OBSERVED], FIELD[OBSERVED])
    assert metrics.rse(FIELD, filled) < 0.05
    junk = np.where(OBSERVED, FIELD, np.inf)
    assert np.array_equal(complete(junk, observed=OBSERVED), filled)
    assert np.array_equal(complete(np.ma.masked_array(junk, ~OBSERVED)), filled)
    assert np.array_equal(complete(HOLED.tolist()), filled)


@pytest.mark.slow
@pytest.mark.usefixtures("fits_once")
def test_one_mask_covers_all_channels():
    mask = OBSERVED[..., 0]
    expected = complete(FIELD, observed=np.dstack([mask] * 3))
    assert np.array_equal(complete(FIELD, observed=mask), expected)
    assert np.array_equal(complete(FIELD, observed=mask[..., None]), expected)


@pytest.mark.slow
def test_float32_stays():
    filled = complete(HOLED.astype(np.float32))
    assert filled.dtype == np.float32 and metrics.rse(FIELD, filled) < 0.05


@pytest.mark.slow
def test_integers_are_rounded_and_clipped():
    image = (FIELD * 150 + 128).clip(0, 255).astype(np.uint8)
    # With no bounds, only the dtype can keep the fill in its range.
    filled, model = complete(image, observed=OBSERVED, bounds=None, return_model=True)
    raw = solve(*entries(image, OBSERVED), **model.settings).to_dense()[~OBSERVED]
    assert raw.min() < -0.5 and raw.max() > 255.5
    assert filled.dtype == np.uint8
    assert np.array_equal(filled[~OBSERVED], np.rint(raw).clip(0, 255))


@pytest.mark.slow
def test_large_integers_are_untouched():
    array = (FIELD * 1e6).astype(np.int64) + 2**60 + 1
    assert np.array_equal(complete(array, observed=OBSERVED)[OBSERVED], array[OBSERVED])


@pytest.mark.slow
def test_a_value_that_many_observations_sit_on_is_a_bound():
    filled, model = complete(np.maximum(HOLED, 0), return_model=True)
    unbounded = solve(*entries(np.maximum(FIELD, 0), OBSERVED), **model.settings | {"bounds": None})
    assert unbounded.to_dense().min() < 0 and filled.min() == model.to_dense().min() == 0


@pytest.mark.slow
def test_xarray_keeps_its_labels():
    array = xr.DataArray(FIELD, {"c": list("rgb")}, ("y", "x", "c"), "sky", {"units": "K"})
    mask = xr.DataArray(OBSERVED[..., 0].T, dims=("x", "y"))
    expected = array.copy(data=complete(FIELD, observed=OBSERVED[..., 0]))
    xr.testing.assert_identical(complete(array, observed=mask), expected)


def test_dataframe_keeps_its_labels_and_dtypes():
    table = pd.DataFrame(np.round(100 * HOLED[..., 0]), pd.date_range("2024-01-01", periods=24))
    table = table.astype({0: "Int64", 1: "float32"}).add_prefix("s")
    filled = complete(table)
    assert table.isna().any(axis=None) and not filled.isna().any(axis=None)
    pd.testing.assert_frame_equal(filled.mask(table.isna()), table)
    assert metrics.rse(100 * FIELD[..., 0], filled.to_numpy(float)) < 0.1
    with pytest.raises(TypeError, match="column 'name'"):
        complete(pd.DataFrame({"name": ["a", None]}))


def test_series_is_interpolated():
    wave = pd.Series(np.sin(np.arange(400) / 15), name="level")
    filled = complete(wave.where(datasets.random_mask((400,), 0.5)))
    assert filled.name == "level" and np.abs(filled - wave).max() < 0.1


def test_no_gaps_comes_straight_back():
    back = complete(FIELD, callback=lambda _: pytest.fail("it solved"))
    assert np.array_equal(back, FIELD) and not np.shares_memory(back, FIELD)


@pytest.mark.parametrize(
    ("message", "array", "observed"),
    [
        ("no observed cell", np.full((3, 3), np.nan), None),
        (r"infinite at \[0, 1\]", [[1, np.inf], [np.nan, 2]], None),
        ("observed is complex", HOLED, np.full(HOLED.shape, 1j)),
        ("at least one axis", 3.0, None),
        ("does not broadcast", FIELD, np.ones((5, 5), bool)),
        ("observed must hold True or False", FIELD, 255 * OBSERVED),
    ],
)
def test_bad_arrays(message, array, observed):
    with pytest.raises((ValueError, TypeError), match=message):
        complete(array, observed=observed)


@pytest.mark.parametrize("options", [{}, {"smooth": (3, 3, 3)}, {"reshape": (4, 5, 20, 20)}])
@pytest.mark.slow
def test_missing_frame_is_filled_from_its_neighbours(options):
    video = field((20, 20, 20), 3)
    observed = datasets.random_mask(video.shape, 0.5)
    observed[:, :, 9] = False
    assert metrics.rse(video[..., 9], complete(video, observed, **options)[..., 9]) < 0.2


@pytest.mark.slow
def test_axis_with_no_order_gets_no_length():
    people = field((24, 24, 12), (2.5, 2.5, 0))
    _, model = complete(people, datasets.random_mask(people.shape, 0.7), return_model=True)
    assert model.smooth[0] > 0 and model.smooth[1] > 0 and model.smooth[2] == 0


@pytest.mark.parametrize("noise", [0.0, 0.5])
@pytest.mark.parametrize("missing", [0.5, 0.9])
@pytest.mark.slow
def test_never_worse_than_plain_solve_without_smoothness(noise, missing):
    tensor, observed = low_rank((23, 29, 31), rank=2, missing=missing, noise=noise)
    plain = np.where(observed, tensor, solve(*entries(tensor, observed)).to_dense())
    assert metrics.psnr(tensor, complete(tensor, observed)) > metrics.psnr(tensor, plain) - 0.2


@pytest.mark.slow
def test_settings_passed_back_give_the_same_result():
    filled, model = complete(HOLED, return_model=True)
    assert model.smooth is not None
    assert np.array_equal(complete(HOLED, **model.settings), filled)


def test_automatic_reshape_handles_prime_lengths():
    rng = np.random.default_rng(0)
    texture = np.kron(rng.standard_normal((11, 11)), rng.standard_normal((11, 11)))[:113, :113]
    smooth = field((113, 113), 6)
    for image in (texture, smooth):
        data = entries(image, datasets.random_mask(image.shape, 0.8))
        errors = [
            metrics.rse(image, solve(*data, terms=None, reshape=r).to_dense())
            for r in ("auto", None)
        ]
        assert errors[0] <= 1.02 * errors[1]


@pytest.mark.slow
def test_automatic_reshape_helps_a_real_cube():
    cube = datasets.indian_pines()[:61, :67, :53]
    data = entries(cube, datasets.random_mask(cube.shape, 0.97))
    split, plain = (solve(*data, terms=None, reshape=reshape) for reshape in ("auto", None))
    assert len(split.reshape) > 3
    assert metrics.rse(cube, split.to_dense()) < metrics.rse(cube, plain.to_dense())


def test_held_out_entries_follow_the_pattern_of_the_gaps():
    rng, shape = np.random.default_rng(0), (30, 40, 25)
    fibres = np.broadcast_to(rng.random((30, 1, 25)) > 0.4, shape)
    for observed, expected in ((fibres, [1, 40, 1]), (rng.random(shape) > 0.4, [1, 1, 1])):
        data = make_entries(*entries(rng.random(shape), observed), "error")
        assert gap_lengths(data, Neighbours(data, rng)) == expected
    data = make_entries(*entries(rng.random(shape), fibres), "error")
    held_out = data.idx[choose_held_out(data, [1, 40, 1], len(data) // 10, rng)]
    assert set(np.unique(held_out[:, ::2], axis=0, return_counts=True)[1]) == {40}


@pytest.mark.parametrize(("name", "target"), [("faces", 22.2), ("hsi", 40.2), ("video", 31.6)])
@pytest.mark.slow
def test_real_data(name, target, shared):
    """The targets are 0.2 dB under the published figures."""
    data = np.load(shared / "data" / f"{name}.npz")["data"]
    assert metrics.psnr(data, complete(data, datasets.random_mask(data.shape, 0.9))) >= target


@pytest.mark.parametrize("layout", ["colour", "channels first", "grey"])
@pytest.mark.slow
def test_scratched_photograph_beats_biharmonic_inpainting(layout):
    photo = datasets.astronaut()[60:188, 160:288, : 1 if layout == "grey" else 3]
    rows, cols = np.indices(photo.shape[:2])
    scratches = ((rows + 2 * cols) % 61 < 6) | (cols % 37 < 3)
    theirs = inpaint_biharmonic(photo * ~scratches[..., None], scratches, channel_axis=-1)
    holed = np.where(scratches[..., None], np.nan, photo)
    if layout == "channels first":
        ours = complete(holed.transpose(2, 0, 1)).transpose(1, 2, 0)
    else:
        ours = complete(holed.squeeze()).reshape(photo.shape)
    assert np.array_equal(ours[~scratches], photo[~scratches])
    assert metrics.psnr(photo, ours) > metrics.psnr(photo, theirs)


@pytest.mark.slow
def test_edges_are_left_alone_where_the_model_does_better():
    image = field((70, 70), 4)
    observed = datasets.random_mask(image.shape, 0.5)
    assert "along edges" not in repr(complete(image, observed, return_model=True)[1])


@pytest.mark.slow
def test_missing_frame_of_low_rank_data_is_not_left_at_the_mean():
    video = np.einsum("i,j,k->ijk", *(2 + np.sin(np.arange(n) / 5) for n in (20, 22, 30)))
    observed = datasets.random_mask(video.shape, 0.3)
    observed[:, :, 8] = False
    assert metrics.rse(video[..., 8], complete(video, observed)[..., 8]) < 0.03


def test_short_series_is_filled_from_its_neighbours():
    filled = complete([1, 2, np.nan, 4, 5, 6, 7, np.nan, 9, 10])
    assert filled[[2, 7]] == pytest.approx([3, 8], abs=0.3)
