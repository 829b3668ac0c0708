"""Gaps as they come in practice: outages, clouds, mixed units, spikes and limits."""

import json
import pickle
import runpy

import numpy as np
import pytest
from scipy import ndimage

from ltrnn_numba import ConvergenceWarning, Interrupted, complete, datasets, load, solve

from .. import gappy, naive
from ..problems import entries, field, low_rank, rms, sensors


def outages(truth, run=10):
    """Each column loses one run of rows, at its own time."""
    holed = truth.copy()
    for k in range(truth.shape[1]):
        holed[8 + 2 * run * k : 8 + 2 * run * k + run, k] = np.nan
    return holed


def mixed_counts():
    """A table that needs most of the model: mixed units, square roots and several terms."""
    counts = np.random.default_rng(0).poisson(30 * np.exp(1.5 * sensors(130, 5)))
    return outages(counts * np.array([1, 1e-3, 50, 1e4, 3]))


def kept_model():
    return complete(mixed_counts(), return_model=True)[1]


@pytest.mark.filterwarnings("ignore:some slices")
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 3)) for seed in range(30)]
)
def test_never_foolish(seed):
    """No simple fill is ahead by more than chance: three standard errors, over the gaps."""
    truth, hidden, unit = gappy.case(seed)
    holed = np.where(hidden, np.nan, truth)
    ours, gap = complete(holed), ndimage.label(hidden)[0][hidden] - 1
    for simple in gappy.simple_fills(holed):
        behind = np.bincount(
            gap, (((ours - truth) / unit) ** 2 - ((simple - truth) / unit) ** 2)[hidden]
        )
        assert behind.sum() <= 3 * behind.std() * np.sqrt(len(behind))


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
@pytest.mark.slow
def test_whole_days_are_filled_from_other_days_and_sites(order):
    rng = np.random.default_rng(0)
    profiles = 1.5 + np.sin(np.arange(20) / 3 + 6 * rng.random((25, 1, 1)))
    truth = rng.lognormal(4, 0.6, (25, 1, 1)) * rng.uniform(0.5, 1.5, (14, 1)) * profiles
    hidden = np.broadcast_to(rng.random((25, 14, 1)) < 0.3, truth.shape).transpose(order)
    noisy, truth = rng.poisson(truth).transpose(order), truth.transpose(order)
    # An observed count is further from its rate than this.
    assert rms((complete(noisy, ~hidden) - truth)[hidden]) < rms(noisy - truth)


@pytest.mark.parametrize("period", [7, 24, 31])
@pytest.mark.slow
def test_an_outage_of_every_sensor_is_filled_from_the_cycle(period):
    rng = np.random.default_rng(period)
    truth = np.tile(
        ndimage.gaussian_filter1d(rng.normal(size=(period, 3)), 1, 0, mode="wrap"), (30, 1)
    )
    hidden = np.repeat(rng.random(30) < 0.2, period)
    filled = complete(truth + rng.normal(0, 0.03, truth.shape), ~hidden)
    assert rms((filled - truth)[hidden]) < 0.15 * truth.std()


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(
    ("sizes", "levels"), [([1e-9, 1, 20, 1e3, 1e12], 4), (1, [0, 1e3, -40, 1e6, 280])]
)
@pytest.mark.slow
def test_each_column_is_filled_as_well_in_any_units(sizes, levels, axis):
    plain = sensors(120, 5)
    truth = (plain + levels) * sizes
    holed = np.moveaxis(outages(truth), 0, axis)
    errors = (np.moveaxis(complete(holed), axis, 0) - truth) / sizes
    assert np.abs(errors).max() < 0.4 * plain.std()


@pytest.mark.slow
def test_variables_in_different_units_on_a_third_axis():
    plain = field((40, 9, 3), (3, 0, 0))
    observed = datasets.random_mask(plain.shape, 0.2)
    filled = complete(plain * [1e-3, 1, 1e4], observed)
    assert rms((filled / [1e-3, 1, 1e4] - plain)[~observed]) < 0.1


@pytest.mark.parametrize("spike", [1000, -9999, 1e30, 40])
@pytest.mark.parametrize("sizes", [1, [1, 1e3, 1, 1e-3, 1, 1e6]])
@pytest.mark.slow
def test_a_spike_stays_and_spoils_nothing(spike, sizes):
    truth, observed = 10 + sensors(80, 6), datasets.random_mask((80, 6), 0.2)
    spiked = truth.copy()
    spiked[40, 2], observed[40, 2] = spike, True
    filled = complete(spiked * sizes, observed, missing_value=()) / sizes
    assert filled[40, 2] == spike and rms((filled - truth)[~observed]) < 0.15


@pytest.mark.slow
def test_a_small_bright_object_is_no_spike():
    truth = 0.02 * field((60, 60), 0)
    truth[20:27, 30:37] += 10
    observed = datasets.random_mask(truth.shape, 0.3)
    observed[23, 33] = False
    assert complete(truth, observed)[23, 33] > 5  # Without the object's cells it would be 0.


@pytest.mark.slow
def test_a_large_sparse_grid_falls_back_on_other_fills_where_the_ring_term_loses():
    truth = field((700, 500), 8)
    observed = datasets.random_mask(truth.shape, 0.9)
    holed = np.where(observed, truth, np.nan)
    filled, model = complete(holed, smooth=None, reshape=None, return_model=True)
    assert rms(filled - truth) < min(rms(x - truth) for x in gappy.simple_fills(holed))
    np.testing.assert_allclose(complete(holed, **model.settings), filled, atol=1e-9)


def test_only_the_column_that_cannot_be_negative_is_bounded():
    bases = sensors(150, 4)
    truth = np.column_stack([np.logaddexp(0, 8 * bases[:, 0]), 100 * bases[:, 1:]])
    filled = complete(truth, datasets.random_mask(truth.shape, 0.3))
    assert filled[:, 0].min() >= 0 and rms(filled[:, 1:] - truth[:, 1:]) < 8


@pytest.mark.parametrize("terms", [None, "auto"])
def test_given_bounds_hold_for_the_fill_and_leave_observations_alone(terms):
    truth, observed = sensors(60, 5), datasets.random_mask((60, 5), 0.3)
    filled, model = complete(truth, observed, bounds=(-0.5, None), terms=terms, return_model=True)
    assert filled[~observed].min() == model.to_dense().min() == -0.5 and filled.max() > 1
    assert np.array_equal(filled[observed], truth[observed])


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("bounds must be 'auto'", {"bounds": 0}),
        ("bounds must be 'auto'", {"bounds": "01"}),
        ("bounds must hold numbers", {"bounds": (np.nan, 1)}),
        ("values between them", {"bounds": (2, 1)}),
        ("terms must be 'auto'", {"terms": "all"}),
        ("terms must be 'auto'", {"terms": {"ring": 1}}),
        ("where has shape", {"where": np.ones((3, 3), bool)}),
        ("where must hold True or False", {"where": np.full(5, 2)}),
    ],
)
def test_bad_options(message, options):
    with pytest.raises((TypeError, ValueError), match=message):
        complete(outages(sensors(120, 5)), **options)


@pytest.mark.slow
def test_where_leaves_land_alone():
    truth, clouds = field((5, 30, 36), (1, 3, 3)), field((5, 30, 36), (0, 2, 2), 1) > 0.8
    sea = np.add(*np.indices((30, 36))) > 20
    sea[0] = False  # A row with no sea gets no warning either.
    holed = np.where(clouds | ~sea, np.nan, truth)
    filled = complete(holed, where=sea)
    assert np.array_equal(np.isnan(filled), np.broadcast_to(~sea, truth.shape))
    assert rms((filled - truth)[clouds & sea]) < 0.15
    masked = np.ma.masked_array(np.rint(100 * truth).astype(int), np.isnan(holed))
    assert np.array_equal(complete(masked, where=sea).mask, np.isnan(filled))
    assert np.array_equal(complete(holed, where=False), holed, equal_nan=True)


@pytest.mark.parametrize("known", [np.s_[5:], np.s_[:, :-5], np.s_[3:-3, 3:-3]])
@pytest.mark.slow
def test_a_missing_border_keeps_the_level_beside_it(known):
    y, x = np.mgrid[:40, :40]
    truth = 128 + 100 * np.tanh((x - 20) / 4) + 8 * np.sin(y / 3 + x / 5)
    holed = np.full(truth.shape, np.nan)
    holed[known] = truth[known]
    assert rms((complete(holed) - truth)[np.isnan(holed)]) < 12


def test_ratings_get_levels_and_no_grid():
    rng, shape = np.random.default_rng(0), (3000, 4000)
    idx = np.column_stack(np.unravel_index(rng.choice(12 * 10**6, 40_000, replace=False), shape))
    truth = 3 + sum(rng.normal(0, 0.5, n)[idx[:, k]] for k, n in enumerate(shape))
    vals = truth + rng.normal(0, 0.3, len(idx))
    with pytest.warns(UserWarning, match="no observation"):
        model = solve(idx[:36_000], vals[:36_000], (3001, 4000), terms="auto")
    # Each level is a mean of about ten ratings, so the two together are off by about 0.14.
    assert rms(model.predict(idx[36_000:]) - truth[36_000:]) < 0.17
    assert len(pickle.dumps(model)) < 12 * 10**6


@pytest.mark.filterwarnings("ignore:some slices")
def test_a_vast_shape_gets_no_grid():
    rng = np.random.default_rng(0)
    idx = np.column_stack([rng.choice(10**12, 600, replace=False), rng.integers(3, size=600)])
    sizes = np.array([1, 1e3, 1e-3])[idx[:, 1]]
    model = solve(idx, sizes * rng.normal(10, 1, 600), (10**12, 3), terms="auto")
    assert model.predict([[5, 0], [5, 1], [5, 2]]) == pytest.approx([10, 1e4, 1e-2], rel=0.03)
    low, high = model.interval([[5, 1]])
    assert high - low == pytest.approx(2 * 1645, rel=0.3)


@pytest.mark.slow
def test_low_rank_data_is_still_recovered_exactly():
    tensor, observed = low_rank((15, 16, 17))
    assert rms(complete(tensor, observed) - tensor) < 1e-4


def test_with_beta_or_without_terms_the_model_is_the_ring_term_alone():
    holed = outages(sensors(120, 5))
    for options in ({"beta": 20}, {"terms": None}):
        _, model = complete(holed, return_model=True, bounds=None, **options)
        known = ~np.isnan(holed)
        assert model.ring is model and len(model.components) == len(model.ranks)
        assert model.objective == pytest.approx(np.sum((model.to_dense() - holed)[known] ** 2) / 2)


@pytest.mark.parametrize("where", [None, np.arange(5) != 1])
@pytest.mark.slow
def test_settings_and_a_saved_model_give_the_same_fill(where, tmp_path):
    holed = mixed_counts()
    filled, model = complete(holed, where=where, return_model=True)
    assert model.settings["terms"]["transform"] and "square roots" in repr(model)
    model.save(tmp_path / "model.npz")
    saved, gaps = load(tmp_path / "model.npz"), np.isnan(holed) & ~np.isnan(filled)
    assert (saved.settings, saved.held_out_error) == (model.settings, model.held_out_error)
    settings = model.settings | json.loads(json.dumps({"terms": model.settings["terms"]}))
    again = solve(*entries(holed, ~np.isnan(holed)), **settings)
    for fit in (saved, again):
        np.testing.assert_allclose(fit.predict(np.argwhere(gaps)), filled[gaps], rtol=1e-9)
    np.testing.assert_allclose(naive.sum_of_components(saved), saved.to_dense(), atol=1e-5)


@pytest.mark.slow
def test_settings_serve_a_longer_record_and_a_warm_start():
    truth, model = sensors(200, 5), complete(outages(sensors(120, 5)), return_model=True)[1]
    gaps = np.isnan(outages(truth))
    assert rms((complete(outages(truth), **model.settings) - truth)[gaps]) < 0.2 * truth.std()
    resumed = complete(outages(truth[:120]), warm_start=model)
    assert rms((resumed - truth[:120])[gaps[:120]]) < 0.2 * truth.std()
    with pytest.raises(ValueError, match="terms were chosen for 2 axes"):
        complete(outages(truth)[..., None], terms=model.settings["terms"])


def test_no_time_still_gives_a_fill_as_good_as_interpolation():
    truth = sensors(120, 5)
    holed = outages(truth, 4)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        filled = complete(holed, max_time=1e-9)
    assert rms(filled - truth) < 1.1 * min(rms(x - truth) for x in gappy.simple_fills(holed))


def test_an_interrupted_blend_claims_no_error_in_mixed_units():
    def press(step):
        if step.iteration > 5:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        complete(mixed_counts(), callback=press)
    assert caught.value.model.held_out_error is None


@pytest.mark.slow
def test_an_interrupted_blend_resumes():
    def press(step):
        raise KeyboardInterrupt

    holed = mixed_counts()
    with pytest.raises(Interrupted) as caught:
        complete(holed, callback=press)
    assert np.isfinite(caught.value.model.to_dense()).all()
    resumed, spread = complete(holed, warm_start=caught.value.model), np.nanstd(holed, axis=0)
    assert rms(((resumed - complete(holed)) / spread)[np.isnan(holed)]) < 0.2


@pytest.mark.parametrize(
    "shape", [(9,), (40,), (1, 50), (2, 30), (30, 1, 2), (3, 3, 3), (2,) * 7, (6, 5)]
)
@pytest.mark.parametrize("kind", ["constant", "zeros", "binary", "ramp", "huge", "tiny"])
@pytest.mark.filterwarnings("ignore:some slices")
@pytest.mark.slow
def test_odd_arrays_get_a_fill_near_their_range(shape, kind):
    ramp = np.indices(shape).sum(axis=0) + 1.0
    truth = {
        "constant": 0 * ramp + 7,
        "zeros": 0 * ramp,
        "binary": 1.0 * (ramp % 5 == 0),
        "ramp": ramp,
        "huge": 1e150 * ramp**4 / ramp.max() ** 4,
        "tiny": -1e-150 * ramp,
    }[kind]
    filled = complete(truth, np.arange(truth.size).reshape(shape) % 7 != 3)
    assert np.abs(filled - truth).max() <= 1.5 * np.ptp(truth) + 1e-9 * np.abs(truth).max()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:some slices")
@pytest.mark.parametrize(
    ("name", "most"),
    [("gas", 0.21), ("modis", 1.53), ("aqi36", 10.5), ("taxi days 40%", 4.55), ("sst", 0.24)]
    + [("metro days 30%", 47.3), ("metro black-out", 25.7)],
)
def test_real_gaps(name, most, shared):
    """The limits are 1 to 6% over the figures in the manual."""
    build, score = runpy.run_path(shared / "data" / "gaps.py")["CASES"][name]
    given, truth, test = build()
    assert score(complete(given), truth, test) <= most


@pytest.mark.slow
def test_smoothing_is_chosen_on_the_whole_if_a_crop_shows_nothing(shared):
    build, score = runpy.run_path(shared / "data" / "gaps.py")["CASES"]["metro days 70%"]
    given, truth, test = build()
    assert score(complete(given, terms=None), truth, test) < 70


@pytest.mark.slow
@pytest.mark.parametrize("steps", [(2, 2, 2), (4, 1, 1), (1, 3, 3)])
def test_samples_on_a_lattice_are_filled_as_well_as_by_lines(steps):
    from scipy.interpolate import RegularGridInterpolator
    from scipy.ndimage import gaussian_filter

    truth = gaussian_filter(np.random.default_rng(1).normal(size=(25, 13, 13)), 2.5, mode="wrap")
    holed, samples = np.full(truth.shape, np.nan), tuple(np.s_[::step] for step in steps)
    holed[samples] = truth[samples]
    places = [np.arange(size)[sampled] for size, sampled in zip(truth.shape, samples, strict=True)]
    lines = RegularGridInterpolator(places, truth[samples])(np.argwhere(np.ones(truth.shape)))
    assert np.std(complete(holed) - truth) < 1.02 * np.std(lines - truth.ravel())
