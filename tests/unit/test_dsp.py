from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqi_ml import Signal
from sqi_ml.dsp import gaps
from sqi_ml.dsp.resample import Regrid
from sqi_ml.dsp.segments import Segments, argmax_between, best_stretches, windows
from sqi_ml.dsp.spans import covered_s, union, window_grid

spans = st.lists(st.tuples(st.integers(0, 80), st.integers(1, 19)), min_size=1, max_size=12)


@given(spans)
def test_segment_reductions_match_a_loop(pairs):
    x = np.random.default_rng(0).integers(0, 9, 100).astype(float)
    starts, stops = np.array([(start, start + length) for start, length in pairs]).T
    segments, cuts = Segments(starts, stops), [x[a:b] for a, b in zip(starts, stops, strict=True)]
    for name in ("sum", "mean", "max", "min", "median"):
        expected = [getattr(np, name)(cut) for cut in cuts]
        np.testing.assert_allclose(getattr(segments, name)(x[segments.index]), expected)
    assert (argmax_between(x, starts, stops) - starts).tolist() == [c.argmax() for c in cuts]


@given(spans, st.integers(0, 50), st.integers(0, 60))
def test_covered_time_matches_counting_seconds(pairs, start, length):
    seconds = {second for first, count in pairs for second in range(first, first + count)}
    merged = union(*np.array([(a, a + n) for a, n in pairs], dtype=float).T)
    covered = covered_s(*merged, np.array([start]), np.array([start + length]))
    assert covered[0] == len(seconds & set(range(start, start + length)))


def test_the_last_window_ends_with_the_recording():
    assert np.array(window_grid(25, 10, 10)).tolist() == [[0, 10, 20], [10, 20, 25]]
    assert np.array(window_grid(12, 8, 2)).tolist() == [[0, 2, 4], [8, 10, 12]]
    assert np.array(window_grid(2, 10, 10)).tolist() == [[0], [2]]


@pytest.mark.parametrize("fs", [16, 25, 99.7, 1000])
def test_regridding_keeps_time(fs):
    def wave(time_s):
        return np.sin(2 * np.pi * 1.5 * time_s)

    regrid = Regrid(Signal(wave(0.3 + np.arange(int(20 * fs)) / fs), fs, start_s=0.3), 64, 1200, 64)
    expected = wave(np.arange(64, 1200) / 64)
    np.testing.assert_allclose(regrid.smooth(regrid.samples)[32:-32], expected[32:-32], atol=2e-3)


def test_one_missing_sample_survives_downsampling():
    regrid = Regrid(Signal(np.zeros(1000), 1000), 0, 64, 64)
    for at in range(480, 520):
        assert regrid.touched(np.arange(len(regrid.samples)) == at).any()


def test_bridging_removes_the_step_across_a_gap():
    x = np.array([5, 6, np.nan, np.nan, 900, 902.0])
    assert gaps.bridge(x, np.isfinite(x)).tolist() == [0, 1, 1, 1, 1, 3]


@given(st.lists(st.integers(-4, 4), min_size=1, max_size=8), st.integers(0, 6), st.integers(0, 6))
def test_the_best_stretches_are_those_that_a_search_of_all_finds(values, cost, end_cost):
    evidence, end_cost = np.array(values, dtype=float), min(end_cost, cost)

    def gain(inside):
        inside = np.array(inside, dtype=int)
        costs = cost * np.abs(np.diff(inside)).sum() + end_cost * (inside[0] + inside[-1])
        return evidence @ inside - costs

    best = max(map(gain, product((0, 1), repeat=len(values))))
    assert gain(best_stretches(evidence, cost, end_cost)) == best


@pytest.mark.parametrize("least", [5, 14, 26, 96, 187])
def test_the_shortest_straight_line_is_found_wherever_it_lies(least):
    noise = np.random.default_rng(0).standard_normal(least + 40)
    for first, length in product(range(41), (least - 1, least)):
        x, is_line = noise.copy(), np.zeros(len(noise), dtype=bool)
        x[first : first + length] = 50 + 0.25 * np.arange(length)
        is_line[first : first + length] = length == least
        np.testing.assert_array_equal(gaps.straight(x, least), is_line)


@pytest.mark.parametrize("length", [3, 9, 400])
def test_many_windows_repeat_the_end_samples_as_a_few_do(length):
    x, starts = np.arange(float(length)), np.resize(np.arange(-12, length + 5), 5000)
    expected = np.clip(starts[:, None] + np.arange(9), 0, length - 1)
    np.testing.assert_array_equal(windows(x, starts, 9), expected)
