"""The rules, the two characteristics, the fit and its classes."""

import numpy as np
import pytest
from scipy.signal import spectrogram

from sqi_ml import Signal, read
from sqi_ml.events import Mark, SleepScoring
from sqi_ml.sleep.frequency_amplitude import FrequencyAmplitude
from sqi_ml.sleep.inclusion import InclusionRules
from sqi_ml.sleep.response import FALL, RISE, read_response
from sqi_ml.sleep.step_fit import Steps, fit_each, fit_steps
from tests.sleep.oracles import errors, plain_residual, planted_arousals

T = np.arange(-8, 16, 1 / 64)
AROUSAL = ("Arousal", 100, 5)
APNEA = ("Obstructive apnea", 80, 18)


def verdict(*marks, spo2=None):
    stages = [Mark("N2", 0, 300), Mark("W", 300, 100)]
    scoring = SleepScoring.of([*stages, *(Mark(*mark) for mark in marks)])
    return (
        InclusionRules().select(scoring, spo2, 400)[["excluded_by", "type"]].iloc[0].dropna().item()
    )


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ([AROUSAL], "spontaneous"),
        ([AROUSAL, APNEA], "apnea"),
        ([AROUSAL, APNEA, ("Desaturation", 95, 20, 3)], "apnea_desaturation"),
        ([AROUSAL, APNEA, ("Desaturation", 95, 20, 2)], "apnea"),
        ([AROUSAL, APNEA, ("Desaturation", 70, 40, 5)], "apnea"),
        ([AROUSAL, ("Hypopnea", 85, 10)], "hypopnea"),
        ([AROUSAL, ("Hypopnea", 90, 15), ("Desaturation", 110, 9)], "hypopnea_desaturation"),
        ([("Arousal", 100, 2.9)], "duration"),
        ([("Arousal", 100, 15.1)], "duration"),
        ([("Arousal", 320, 5)], "spontaneous"),
        ([("Arousal", 340, 5)], "awake"),
        ([AROUSAL, ("Arousal", 114, 5)], "near_arousal"),
        ([AROUSAL, APNEA, ("Hypopnea", 90, 12)], "unclear_cause"),
        ([("Arousal (ARO RES)", 100, 5)], "unclear_cause"),
        ([AROUSAL, ("Hypopnea", 80, 14)], "near_event"),
        ([AROUSAL, APNEA, ("Hypopnea", 110, 14)], "near_event"),
        ([AROUSAL, ("Central apnea", 80, 18)], "other_cause"),
        ([("Arousal (PLM)", 100, 5)], "other_cause"),
        ([AROUSAL, ("Hypopnea", 90, 9)], "short_event"),
        ([("Arousal", 5, 5)], "outside_recording"),
    ],
)
def test_inclusion_and_type(marks, expected):
    assert verdict(*marks) == expected


@pytest.mark.parametrize(("later", "expected"), [(91, "apnea_desaturation"), (99, "apnea")])
def test_without_scored_desaturations_the_spo2_decides(later, expected):
    spo2 = Signal(np.where(np.arange(400) < 105, 95, later), 1)
    assert verdict(AROUSAL, APNEA, spo2=spo2) == expected


def test_the_frequency_is_the_centroid_of_the_papers_spectrogram():
    x = np.random.default_rng(0).standard_normal(640).cumsum()
    hz, _, power = spectrogram(x, 64, "boxcar", nperseg=128, noverlap=127, nfft=1024)
    expected = np.convolve(hz @ power / power.sum(axis=0), np.ones(128) / 128, "valid")
    found = FrequencyAmplitude.of(x, 50)
    np.testing.assert_allclose(found.frequency, expected, rtol=1e-9)
    ranges = np.ptp(np.lib.stride_tricks.sliding_window_view(x, 128), axis=1)
    np.testing.assert_allclose(found.amplitude, np.convolve(ranges, np.ones(128) / 128, "valid"))
    np.testing.assert_allclose(found.time_s[[0, -1]], [52, 58], atol=1 / 64)


def exact(level, heights, times_s, direction):
    curve = Steps(level, np.array(heights), np.array(times_s))(T)
    return read_response(fit_steps(T, curve), T, curve, direction)


def test_both_examples_of_the_papers_figure_2():
    rise = exact(1.44, [0.12, -0.136, 0.263], [-4.45, -2.53, 4.23], RISE)
    fall = exact(10.7, [0.47, -4.25, 2.58], [-2.05, 4.37, 14.2], FALL)
    assert (rise.delay_s, rise.fit_magnitude) == pytest.approx((4.23, 0.247), abs=0.002)
    assert (fall.delay_s, fall.fit_magnitude) == pytest.approx((4.37, 3.77), abs=0.02)
    assert (rise.recovered, fall.recovered) == (False, True)


@pytest.mark.parametrize(
    ("heights", "number", "delay_s", "recovered"),
    [
        ([0.02, -0.02, 0.02], 1, np.nan, None),
        ([0.02, -0.02, 0.2], 2, 10, False),
        ([0.02, -0.2, 0.2], 4, np.nan, None),
        ([0.2, -0.2, 0.02], 7, -3, True),
        ([-0.02, 0.2, -0.02], 11, 4, False),
        ([-0.02, 0.2, -0.2], 12, 4, True),
        ([-0.2, 0.02, -0.02], 13, np.nan, None),
    ],
)
def test_classes(heights, number, delay_s, recovered):
    found = exact(1.0, heights, [-3, 4, 10], RISE)
    assert (found.number, found.recovered) == (number, recovered)
    assert found.delay_s == pytest.approx(delay_s, abs=0.01, nan_ok=True)


def test_a_slow_change_is_one_response_timed_at_its_middle():
    y = np.interp(T, [2, 6], [1, 0.6])
    found = read_response(fit_steps(T, y), T, y, FALL)
    assert (found.delay_s, found.magnitude) == pytest.approx((4, 0.4), rel=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_the_fit_is_as_close_as_27_plain_starts(seed):
    t = T[::4]
    y = 5 + 0.05 * np.random.default_rng(seed).standard_normal(len(t)).cumsum()
    assert np.sum((fit_steps(t, y)(t) - y) ** 2) <= 1.0001 * plain_residual(t, y)


def test_series_that_are_fitted_together_get_the_fits_that_they_get_alone():
    rng = np.random.default_rng(0)
    times = [T, T[:1300] + 0.3, T, T[::2]]
    series = [(t, 9 + 0.05 * rng.standard_normal(len(t)).cumsum()) for t in times]
    for together, (t, y) in zip(fit_each(series), series, strict=True):
        np.testing.assert_allclose(together(t), fit_steps(t, y)(t), rtol=1e-9)


def test_rounding_in_a_steps_time_does_not_decide_which_samples_give_its_levels():
    y = 1 + (T > 4) + T / 100
    fits = (Steps(1, np.array([0, 0, 1]), np.array([-3, 0, 4.1 + n * 1e-13])) for n in range(40))
    found = [read_response(fit, T + 0.1, y, RISE) for fit in fits]
    assert len({(one.before, one.after) for one in found}) == 1


@pytest.mark.parametrize("record", ["non_af_002", "non_af_003"])
def test_responses_planted_in_a_real_ppg_come_back(data, record):
    arousals = planted_arousals(read(data / f"perform_af/{record}.edf").ppg, 0.2, 0.35)
    for name in ("frequency", "amplitude"):
        delay_s, size = errors(arousals, name)
        assert delay_s.notna().mean() >= 0.8
        assert abs(delay_s.median()) <= 0.5
        assert abs(size.median()) <= 0.1
