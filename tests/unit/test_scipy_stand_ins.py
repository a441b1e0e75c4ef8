"""Our signal processing against the functions of SciPy that it stands in for."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.ndimage
from scipy import interpolate, signal, special

from sqi_ml.detect import refine
from sqi_ml.detect.waveform import SLOPE_KERNEL
from sqi_ml.dsp import ndimage, odds
from sqi_ml.dsp.filters import bandpass, exponential_mean, lowpass
from sqi_ml.dsp.peaks import find_peaks
from sqi_ml.dsp.splines import cubic_spline, modified_akima
from sqi_ml.morphology import contour

FILTERS = [  # the rate, the edges and the order
    (64, (0.5, 12), 2),
    (64, (0.4, 6), 4),
    (2, (0.13, 0.9), 2),
    (25, (0.7, 11.25), 3),
    (49, (7, 22), 2),
    (100, (9.9, 10.1), 2),
    (2000, (0.5, 8), 2),
    (2000, (0.5, 900), 4),
    (64, (1, 5.688), 1),  # its two poles all but coincide
    (64, (16,), 1),
    (64, (5,), 2),
    (64.01, (25.6,), 4),
    (10.1, (5,), 3),
    (2000, (0.5,), 4),
    (20_000, (25.6,), 4),
]


def ours(x, fs, edges_hz, order):
    return (lowpass if len(edges_hz) == 1 else bandpass)(x, fs, *edges_hz, order)


def scipys(x, fs, edges_hz, order):
    kind, periods = ("lowpass", 4) if len(edges_hz) == 1 else ("bandpass", 1)
    sos = signal.butter(order, np.squeeze(edges_hz), kind, fs=fs, output="sos")
    pad = min(x.shape[-1] - 1, round(periods * fs / edges_hz[0]))
    return signal.sosfiltfilt(sos, x.astype(np.float64), padtype="even", padlen=pad)


@pytest.mark.parametrize("design", FILTERS)
def test_filters_match_at_any_length(design):
    rng = np.random.default_rng(0)
    # SciPy's own rounding error grows with the square of the samples in a period.
    tolerance = 1e-13 + 1e-16 * (design[0] / design[1][0]) ** 2
    for length in (1, 2, 3, 16, 17, 32, 33, 48, 1537, 4609, 80_000):
        x = 5 + rng.standard_normal(length) + rng.standard_normal(length).cumsum() / 10
        error = ours(x, *design) - scipys(x, *design)
        assert np.abs(error).max() <= tolerance * np.abs(x).max(), length


@pytest.mark.parametrize("design", [FILTERS[0], FILTERS[11]])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
def test_each_row_is_filtered_as_if_alone_and_in_double_precision(design, dtype):
    x = np.random.default_rng(0).uniform(-30_000, 30_000, (5000, 3, 2)).astype(dtype).T
    x.flags.writeable = False
    y = ours(x, *design)
    assert (y.dtype, y.flags.c_contiguous) == (np.float64, True)
    np.testing.assert_allclose(y, scipys(x, *design), rtol=0, atol=1e-8)
    np.testing.assert_array_equal(y[1, 2], ours(x[1, 2], *design))
    assert ours(x[:0], *design).shape == (0, 3, 5000)


@pytest.mark.parametrize("design", [FILTERS[0], FILTERS[11]])
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("at", [0, 10_000, -1])
def test_one_value_that_is_no_number_spoils_its_whole_row_and_no_other(design, value, at):
    x = np.random.default_rng(0).standard_normal((2, 20_000))
    x[0, at] = value
    y = ours(x, *design)
    assert np.isnan(y[0]).all()
    np.testing.assert_array_equal(y[1], ours(x[1], *design))


def test_a_flat_signal_leaves_no_rounding_error_to_be_taken_for_pulses():
    flat = np.full(1000, 1234.567)
    assert not bandpass(flat, 64, 0.5, 12).any()
    np.testing.assert_array_equal(lowpass(flat, 64, 5), flat)


@pytest.mark.parametrize("edges_hz", [(32,), (0.5, 32), (8, 4), (-1, 4), (np.nan,)])
def test_impossible_edges_are_refused(edges_hz):
    with pytest.raises(ValueError, match="edges"):
        ours(np.zeros(100), 64, edges_hz, 2)


@pytest.mark.parametrize("length", [1, 2, 49, 64, 65, 70_000])
def test_the_exponential_mean_matches_a_recursive_filter(length):
    x = expected = np.random.default_rng(0).uniform(0.3, 2, length)
    for _ in range(2):
        start = 0.98 * expected[:50].mean()
        expected = signal.lfilter([0.02], [1, -0.98], expected, zi=[start])[0][::-1]
    np.testing.assert_allclose(exponential_mean(x, 0.02), expected, rtol=1e-13)


def test_peaks_match_with_plateaus_ties_and_missing_values():
    rng = np.random.default_rng(0)
    for _ in range(1000):
        x = rng.integers(0, rng.choice([2, 4, 1000]), rng.choice([0, 1, 2, 3, 5, 40, 300, 5000]))
        x = x.astype(rng.choice([np.float32, np.float64])) / 10
        x[rng.random(len(x)) < rng.choice([0, 0.1])] = rng.choice([np.nan, np.inf, -np.inf])
        limits = {"distance": rng.choice([1, 2, 2.5, 6, 30]), "height": rng.choice([-np.inf, 0.1])}
        np.testing.assert_array_equal(find_peaks(x, **limits), signal.find_peaks(x, **limits)[0])


def test_peaks_match_where_each_depends_on_the_one_before():
    fading = np.sin(np.arange(20_000.0)) * np.exp(-np.arange(20_000) / 50)
    np.testing.assert_array_equal(find_peaks(fading, 20), signal.find_peaks(fading, distance=20)[0])


@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 33, 5000])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_splines_match(count, has_gaps):
    rng = np.random.default_rng(count)
    for levels in (1, 3, 1000):  # few levels make level runs, in which Akima's weights are zero
        widths = rng.uniform(0.3, 1.5, count) * rng.choice([1, 200 if has_gaps else 1], count)
        knots, values = 1e5 + widths.cumsum(), 800.0 + rng.integers(0, levels, count)
        at = np.array([knots, rng.uniform(knots[0], knots[-1], count)])
        expected = interpolate.CubicSpline(knots, values)(at)
        tolerance = 1e-11 * np.abs(expected).max()
        np.testing.assert_allclose(cubic_spline(knots, values, at), expected, 0, tolerance)
        expected = interpolate.Akima1DInterpolator(knots, values, method="makima")(at)
        np.testing.assert_allclose(modified_akima(knots, values, at), expected, 0, tolerance)


@pytest.mark.parametrize("curve", [cubic_spline, modified_akima])
@pytest.mark.parametrize("knots", [[0], [0, 1, 1, 2], [0, 2, 1, 3], [0, np.nan, 2, 3]])
def test_knots_that_do_not_rise_are_refused(curve, knots):
    with pytest.raises(ValueError, match="rising"):
        curve(np.array(knots, float), np.ones(len(knots)), np.zeros(1))


def test_a_beat_is_refined_to_the_top_of_the_spline():
    x = np.sin(0.5 * np.arange(9) - 0.6) + np.random.default_rng(0).normal(0, 0.01, 9)
    turns = interpolate.CubicSpline(np.arange(9), x).derivative().roots(extrapolate=False)
    np.testing.assert_allclose(refine.spline(x, np.array([4])), turns)


def test_the_contours_low_pass_is_a_chebyshev_filter():
    hz = np.linspace(0, 13, 500)
    gain = signal.freqs(*signal.cheby2(4, 20, 12, analog=True), hz)[1]
    np.testing.assert_allclose(contour._chebyshev_power(hz), np.abs(gain) ** 2, atol=1e-13)


SHAPES = [(0,), (1,), (2,), (5,), (300,), (0, 9), (3, 1), (4, 50), (6, 7, 8)]
MODES = ["reflect", "mirror", "nearest", "constant"]


def arrays(shapes=SHAPES):
    rng = np.random.default_rng(0)
    for shape, dtype in product(shapes, (np.float32, np.float64)):
        yield rng.normal(3, 1, shape[::-1]).round(1).astype(dtype).T


def assert_as_scipy(name, *arguments, tolerance=0.0, **keywords):
    actual = getattr(ndimage, name)(*arguments, **keywords)
    expected = getattr(scipy.ndimage, name)(*arguments, **keywords)
    atol = tolerance * np.finfo(expected.dtype).eps
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, strict=True)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "weights", [(2,), (1, 2, 1), (1, 2, 2, 1), (0.3, 0, -1), (-1, -2, 0, 2, 1), np.ones(21) / 21]
)
def test_weighted_sums_match(weights, mode):
    for x in arrays():
        for axis in range(-x.ndim, x.ndim):
            assert_as_scipy("correlate1d", x, weights, axis=axis, mode=mode, tolerance=30)


def test_a_missing_value_spoils_only_the_sums_of_its_own_windows():
    x = np.ones((3, 20))
    x[0, -1], x[1, 9] = np.nan, np.inf
    assert_as_scipy("correlate1d", x, (-1, 0, 1))


def test_a_level_signal_has_a_slope_of_exactly_zero():
    assert not ndimage.correlate1d(np.full(50, 1234.567), SLOPE_KERNEL, mode="nearest").any()


def test_gaussian_smoothing_matches():
    for x, sd in product(arrays(), (0.25, 2.56)):
        assert_as_scipy("gaussian_filter1d", x, sd, radius=int(3 * sd) + 1, tolerance=30)


@pytest.fixture(params=[np.inf, 0], ids=["by NumPy", "by SciPy"])
def each_way(request, monkeypatch):
    monkeypatch.setattr(ndimage, "sys", SimpleNamespace(modules={}))
    monkeypatch.setattr(ndimage, "_patience_s", request.param)


@pytest.mark.usefixtures("each_way")
@pytest.mark.parametrize(("size", "origin"), [(1, 0), (2, 0), (5, 0), (5, -2), (8, 3), (41, 20)])
def test_running_means_and_extremes_match_to_the_last_bit(size, origin):
    for x in arrays():
        for axis in range(-1, x.ndim):
            assert_as_scipy("uniform_filter1d", x, size, axis=axis, origin=origin)
        for name, mode in product(("maximum_filter1d", "minimum_filter1d"), MODES):
            assert_as_scipy(name, x, size, mode=mode, origin=origin)
    assert_as_scipy("uniform_filter1d", np.r_[np.ones(50), np.inf, 1, np.nan], size, origin=origin)


@pytest.mark.usefixtures("each_way")
@pytest.mark.parametrize("size", [1, 2, 3, 8, 31])
def test_running_percentiles_match_to_the_last_bit(size):
    padding = dict(zip(MODES, ["symmetric", "reflect", "edge", "constant"], strict=True))
    for x, mode in product(arrays([(1,), (2,), (5,), (300,)]), MODES):
        x[4::9] = np.inf
        # SciPy's own mirroring goes wrong where a window is many times as long as the series.
        padded = np.pad(x, size, padding[mode])
        for name, percent in [("median", ()), *(("percentile", (p,)) for p in (0, 35, 100))]:
            actual = getattr(ndimage, f"{name}_filter")(x, *percent, size, mode)
            expected = getattr(scipy.ndimage, f"{name}_filter")(padded, *percent, size)[size:-size]
            np.testing.assert_array_equal(actual, expected, strict=True)


@pytest.mark.parametrize("length", [1, 2, 5, 100, 40_000])
def test_resampling_by_spline_matches(length):
    rng = np.random.default_rng(length)
    x, inside = rng.normal(3, 1, length), rng.uniform(-1, length, (1, length + 50))
    assert_as_scipy("map_coordinates", x, inside, order=3, mode="nearest", tolerance=1e5)
    beyond = np.array([[-1e6, -12.5, -3.2, length + 4.7, length + 30]])
    assert_as_scipy("map_coordinates", x, beyond, order=3, mode="nearest", tolerance=1e10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_log_odds_match(dtype):
    x = np.array([-np.inf, -1e4, -30, -1, 0, 0.3, 9, 1e4, np.inf, np.nan], dtype)
    p, eps = special.expit(x), np.finfo(dtype).eps
    np.testing.assert_allclose(odds.expit(x), p, rtol=4 * eps, strict=True)
    np.testing.assert_allclose(odds.logit(p), special.logit(p), 4 * eps, 4 * eps, strict=True)
