"""A model with networks, as assessment runs it. Simulated signals test the code, not accuracy."""

import json
import pickle
import shutil
from dataclasses import replace
from unittest import mock

import httpx
import numpy as np
import pandas as pd
import pytest

import sqi_ml
from sqi_ml import ModelError, Recording, Signal, assess
from sqi_ml.detect.waveform import prepare
from sqi_ml.dsp.spans import nearest
from sqi_ml.features import FEATURE_SETS
from sqi_ml.model import scorer_of
from sqi_ml.model.network.channels import _try_each
from sqi_ml.model.network.graphs import Graphs, rows_of
from sqi_ml.model.network.scorer import NETWORKS
from sqi_ml.model.scorer import Channels
from sqi_ml.options import Options
from sqi_ml.physiology.tracked_rate import TrackedRate
from sqi_ml.pipeline.pulses import score_pulses
from sqi_ml.simulate import Simulation
from tests.support import assert_same_result, between, cli, serving, write_csv

CLEAN = Simulation(90, hr_bpm=84).run()
PPG = CLEAN.recording.ppg.samples
NOISE = np.random.default_rng(0).standard_normal(len(PPG))


def test_a_window_takes_the_mean_of_the_frames_inside_it():
    bpm = np.array([60, 60, 62, 64, 66, 68, 70, 90, 90, 90.0])
    rate = TrackedRate(bpm, np.array([1, 1, 0.9, 0.9, 0.5, 0.9, 0.9, 0, 0, 0]))
    means, p_hr = rate.of_windows(np.array([0.0, 0, 5, 15, 7]), np.array([8.0, 12, 6, 17, 19]))
    np.testing.assert_allclose(means, [62, 64, 63.5, 90, 70])
    np.testing.assert_allclose(p_hr, [0.9, 0.8, 0.9, 0, 0.45])
    assert rate.overall(0.95, 18) == pytest.approx((60, 3 / 18))
    assert rate.overall(0, 18)[1] == pytest.approx(13 / 18)


@pytest.mark.parametrize("hr_bpm", [25, 32, 55, 84, 150, 200, 235])
def test_the_rate_and_the_intervals_are_the_hearts(network, hr_bpm):
    made = Simulation(90, hr_bpm=hr_bpm, variability_ms=900 / hr_bpm).run()
    result = assess(made.recording, network)
    assert result.summary["hr_tracked_bpm"] == pytest.approx(hr_bpm, abs=1.5)
    assert result.summary["coverage"]["tracked_fraction"] > 0.8
    trusted = result.pulses.dropna(subset="ibi_ms")
    true_ms = (
        1000 * np.diff(made.peak_s, prepend=np.nan)[nearest(made.peak_s, trusted.peak_s.to_numpy())]
    )
    assert len(trusted) > 0.8 * len(made.peak_s)
    assert np.nanmedian(np.abs(trusted.ibi_ms - true_ms)) < 8


def test_motion_makes_pulses_bad(network, simulated):
    pulses = assess(simulated.recording, network).pulses
    assert between(pulses, 5, 35).basic_quality.all()
    assert between(pulses, 43, 57).ibi_ms.isna().mean() > 0.9


def with_gaps(*spans_s):
    time_s = np.arange(len(PPG)) / 64
    is_lost = np.any([(time_s >= start) & (time_s < end) for start, end in spans_s], axis=0)
    return Recording(Signal(np.where(is_lost, np.nan, PPG), 64))


def test_a_gap_gets_a_rate_only_if_the_threshold_is_zero(network):
    usual, forced = (
        assess(with_gaps((40, 47)), network, window_s=1, hr_threshold=least).windows
        for least in (None, 0)
    )
    assert usual.hr_tracked_bpm[41:46].isna().all()
    assert usual.hr_tracked_bpm[np.r_[5:35, 52:85]].notna().all()
    np.testing.assert_allclose(forced.hr_tracked_bpm, 84, atol=5)


@pytest.mark.parametrize("gap_s", [0.6, 1.6])
def test_beats_that_are_lost_in_dropouts_do_not_lower_the_rate(network, gap_s):
    recording = with_gaps(*((at, at + gap_s) for at in np.arange(3, 90, 7.3)))
    rates = assess(recording, network, window_s=8, step_s=2).windows.hr_tracked_bpm.dropna()
    assert len(rates) > 20
    np.testing.assert_allclose(rates, 84, atol=4)


@pytest.mark.parametrize("samples", [NOISE, np.cumsum(NOISE), np.sign(NOISE)])
def test_noise_gets_a_rate_only_if_the_threshold_is_zero(network, samples):
    recording = Recording(Signal(samples, 64))
    result = assess(recording, network)
    assert result.windows.hr_tracked_bpm.isna().all()
    assert (result.summary["hr_tracked_bpm"], result.summary["hr_bpm"]) == (None, None)
    forced = assess(recording, network, hr_threshold=0)
    assert forced.windows.hr_tracked_bpm.notna().all()
    pd.testing.assert_series_equal(forced.windows.p_hr, result.windows.p_hr)
    assert forced.summary["warnings"] == result.summary["warnings"]


@pytest.mark.parametrize("change", [lambda x: 1e-6 * x, lambda x: 3e4 * x + 2e6, lambda x: -x])
def test_gain_offset_and_sign_change_nothing(network, change):
    plain, changed = (assess(Recording(Signal(x, 64)), network) for x in (PPG, change(PPG)))
    assert changed.pulses.quality.tolist() == plain.pulses.quality.tolist()
    np.testing.assert_allclose(changed.pulses.beat_s, plain.pulses.beat_s, atol=1e-4)
    np.testing.assert_allclose(changed.windows.p_hr, plain.windows.p_hr, atol=2e-3)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    "other",
    [0 * PPG, np.nan * PPG, NOISE, np.minimum(PPG, np.quantile(PPG, 0.1)), -PPG, np.roll(PPG, 14)],
    ids=["dead", "missing", "noise", "saturated", "inverted", "another site"],
)
def test_a_useless_channel_does_no_harm_wherever_it_stands(network, other, first):
    good, useless = Signal(PPG, 64, name="good"), Signal(other, 64, name="useless")
    main, extra = (useless, good) if first else (good, useless)
    result = assess(Recording(main, extra_ppg=(extra,)), network)
    alone = assess(Recording(good), network)
    assert result.summary["hr_tracked_bpm"] == pytest.approx(84, abs=1)
    assert result.summary["basic_fraction"] > 0.95
    rmssd_ms = alone.summary["hrv"]["rmssd_ms"]
    assert result.summary["hrv"]["rmssd_ms"] == pytest.approx(rmssd_ms, abs=2)
    assert result.recording.ppg.name == result.summary["ppg_channel"]


@pytest.mark.parametrize(
    ("good", "polarity"),
    [
        (Signal(PPG[:-9], 64), "auto"),
        (Signal(PPG, 64, start_s=0.01), "auto"),
        (Signal(PPG, 64), "normal"),
    ],
    ids=["shorter", "later", "polarity stated"],
)
def test_a_dead_first_channel_gives_way_even_to_one_without_a_name(
    network, good, polarity, tmp_path
):
    recording = Recording(Signal(0 * PPG, 64), extra_ppg=(good,))
    result = assess(recording, network, polarity=polarity)
    assert result.summary["hr_bpm"] == pytest.approx(84, abs=1)
    result.save(tmp_path, report=False)
    assert sqi_ml.load_result(tmp_path, recording).recording.ppg is good


def test_channels_that_take_turns_are_both_followed(network):
    early, late = with_gaps((45, 90)).ppg, with_gaps((0, 45)).ppg
    summary = assess(Recording(early, extra_ppg=(late,)), network).summary
    assert summary["coverage"]["tracked_fraction"] > 0.9


def test_a_second_channel_carries_the_rate_where_the_first_is_lost(network):
    time_s = np.arange(len(PPG)) / 64
    early, late = (Signal(np.where(kept, PPG, NOISE), 64) for kept in (time_s < 60, time_s > 30))
    alone, both = (assess(Recording(early, extra_ppg=extra), network) for extra in ((), (late,)))
    assert alone.windows.hr_tracked_bpm.isna().sum() >= 2
    np.testing.assert_allclose(both.windows.hr_tracked_bpm, 84, atol=3)


def test_one_warning_names_the_channels_of_a_file(tmp_path):
    table = pd.DataFrame({"green": PPG, "red": 0.01 * NOISE - PPG})
    table.to_csv(tmp_path / "a.csv", index=False)
    (warning,) = assess(sqi_ml.read(tmp_path / "a.csv", fs=64)).summary["warnings"]
    assert "The beats and the heart rate also draw on" in warning


@pytest.mark.parametrize(("unit", "warnings"), [(1, 0), (9.81, 1), (1000, 1)])
def test_acceleration_that_is_not_in_g_gets_a_warning(unit, warnings):
    acc = replace(CLEAN.recording.acc, samples=unit * CLEAN.recording.acc.samples)
    said = assess(replace(CLEAN.recording, acc=acc)).summary["warnings"]
    assert sum("not in g" in warning for warning in said) == warnings


def test_a_clearer_channel_is_named_and_found_again_by_a_loaded_result(network, tmp_path):
    recording = Recording(Signal(NOISE, 64, name="red"), extra_ppg=(Signal(PPG, 64, name="ir"),))
    result = assess(recording, network, features=True)
    assert result.summary["ppg_channel"] == "ir"
    assert result.summary["warnings"] == [
        "Shapes and amplitudes are those of the PPG channel 'ir'. The model left out 'red', where "
        "it saw no matching pulse."
    ]
    assert set(assess(recording, "classic", features=True).pulses) < set(result.pulses)
    result.save(tmp_path)
    loaded = sqi_ml.load_result(tmp_path, recording)
    assert_same_result(loaded, result)
    assert loaded.recording.ppg.name == "ir"
    assert "tracked over" in repr(loaded)
    assert loaded.plot().axes


@pytest.mark.parametrize("count", [1, 2, 3, 31, 128, 129, 700])
@pytest.mark.parametrize("samples", [PPG, 0 * PPG, np.nan * PPG, 1e28 * PPG])
def test_short_flat_and_missing_signals_give_a_result(network, samples, count, tmp_path):
    acc = Signal(np.where(np.arange(40)[:, None] < 20, np.ones((40, 3)), np.nan), 32)
    result = assess(Recording(Signal(samples[:count], 64), acc), network, features=True)
    assert result.windows.p_hr.between(0, 1).all()
    if not np.ptp(samples) > 0:
        assert result.summary["hr_tracked_bpm"] is None


@pytest.mark.parametrize("duration_s", [600, 601.3])
def test_pieces_give_the_same_rate_as_the_whole(network, monkeypatch, duration_s):
    simulation = Simulation(duration_s, motion_s=((190, 230),), dropouts_s=((395, 410),))
    recording, columns = simulation.run().recording, ["hr_tracked_bpm", "p_hr"]
    whole = assess(recording, network, step_s=2, hr_threshold=0).windows
    monkeypatch.setattr("sqi_ml.pipeline.pieces.PIECE_S", 100)
    pieces = assess(recording, network, step_s=2, hr_threshold=0).windows
    pd.testing.assert_frame_equal(pieces[columns], whole[columns], rtol=2e-3, atol=0.02)


def test_the_last_frame_is_kept_when_the_rate_is_off_by_a_rounding_error(network):
    samples = Simulation(60).run().recording.ppg.samples
    for fs in (64, 64 * (1 - 1e-12)):
        channels = Channels(Recording(Signal(samples, fs)))
        assert len(score_pulses(channels, scorer_of(network), Options()).scored.rate.bpm) == 31


def test_the_spectra_that_are_skipped_without_acceleration_change_nothing(network_folder):
    graphs = Graphs(*((network_folder / f"{name}.onnx").read_bytes() for name in NETWORKS))
    (rows,) = rows_of([prepare(Recording(Simulation(60).run().recording.ppg))])
    beat_map = graphs.beats(rows)[0]
    skipped = graphs.rate(rows, beat_map)[0]
    rows[-1, 0] = 1e-20
    np.testing.assert_allclose(graphs.rate(rows, beat_map)[0], skipped, atol=1e-5)
    rows[-1] = rows[0]
    assert not np.allclose(graphs.rate(rows, beat_map)[0], skipped, atol=0.1)


@pytest.mark.parametrize("duration_s", [1.5, 60, 62, 151.3])
def test_the_networks_answer_alike_in_cuts_and_in_one_run(network_folder, monkeypatch, duration_s):
    files = ((network_folder / f"{name}.onnx").read_bytes() for name in NETWORKS)
    graphs = Graphs(*files)
    recording = Simulation(160, motion_s=((40, 70),)).run().recording
    wave = prepare(recording, 0, round(64 * duration_s))
    whole = graphs.answers([wave])
    monkeypatch.setattr("sqi_ml.model.network.graphs._FRAMES_AT_ONCE", 15)
    for name, in_cuts in vars(graphs.answers([wave])).items():
        np.testing.assert_allclose(in_cuts, getattr(whole, name), atol=1e-4, err_msg=name)


def test_a_still_wrist_has_no_remainder_of_rounding_for_trees_to_split_on(network):
    recording = Simulation(300, motion_s=((20, 60),)).run().recording
    still = recording.acc.samples.copy()
    still[round(80 * recording.acc.fs) :] = [0, 0, 1]
    recording = replace(recording, acc=replace(recording.acc, samples=still))
    pulses = assess(recording, network, features=True).pulses
    assert (pulses.remainder[pulses.beat_s.between(30, 50)] != 0).all()
    assert (pulses.remainder[pulses.beat_s > 120] == 0).all()


def test_verdicts_hardly_change_when_the_future_is_cut_off_after_four_seconds(network, simulated):
    whole, agree = assess(simulated.recording, network).pulses, []
    for end_s in range(14, 120, 3):
        ppg, acc = (
            replace(one, samples=one.samples[: round(one.fs * end_s)])
            for one in (simulated.recording.ppg, simulated.recording.acc)
        )
        early = assess(Recording(ppg, acc), network, polarity="normal").pulses
        due = whole[whole.end_s.between(end_s - 6, end_s - 4)]
        twins = early.iloc[nearest(early.beat_s.to_numpy(), due.beat_s.to_numpy())]
        same = twins.basic_quality.to_numpy() == due.basic_quality.to_numpy()
        agree += list(same & (twins.ibi_ms.isna().to_numpy() == due.ibi_ms.isna().to_numpy()))
    assert len(agree) > 50
    assert np.mean(agree) >= 0.95
    assert set(network.features) <= set(FEATURE_SETS["network"])


def test_a_copy_with_a_results_settings_gives_that_result_again(network):
    first = assess(CLEAN.recording, network)
    copy = pickle.loads(pickle.dumps(network))
    assert_same_result(assess(CLEAN.recording, copy, **first.summary["settings"]), first)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m["networks"]["rate"].update(sha256="0"), r"damaged rate\.onnx"),
        (lambda m: m["tracker"].update(threshold=3), "threshold of 3"),
        (lambda m: m["tracker"]["weights"]["counted"].popitem(), "is damaged"),
        (lambda m: m.update(kind="classic"), "which this version lacks"),
    ],
)
def test_a_damaged_folder_is_refused(network_folder, tmp_path, change, message):
    folder = shutil.copytree(network_folder, tmp_path / "model")
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ModelError, match=message):
        sqi_ml.load_model(folder)


def test_the_command_the_page_a_cohort_and_the_service_give_the_tracked_rate(
    network_folder, tmp_path, page, scheduler
):
    (tmp_path / "in").mkdir()
    file = write_csv(tmp_path / "in/a.csv", replace(CLEAN.recording, acc=None))
    done = cli("assess", file, "--model", network_folder, "--hr-threshold", 0, "--out", tmp_path)
    assert "Heart rate  84." in done.out or "Heart rate  83." in done.out
    expected = pd.read_csv(tmp_path / "windows.csv")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#tracked canvas").count() == 2
    assert "hidden Markov model" in page.locator("#methods").inner_text()

    cohort = sqi_ml.assess_cohort(
        file.parent, tmp_path / "all", network_folder, scheduler=scheduler, hr_threshold=0
    )
    assert cohort.table.hr_tracked_bpm[0] == pytest.approx(84, abs=1)
    assert cohort.table.tracked_fraction[0] == 1

    with serving(["sqi_ml", "serve", "--model", network_folder], "/health/ready") as (_, url):
        body = {"ppg": {"fs": 64, "samples": PPG.tolist()}, "hr_threshold": 0}
        answer = httpx.post(f"{url}/v1/assess?layout=columns", json=body, timeout=60).json()
    for column in ("hr_tracked_bpm", "p_hr"):
        np.testing.assert_allclose(answer["windows"][column], expected[column], atol=0.02)


@pytest.mark.parametrize(
    ("signs", "polarity", "tries_more"),
    [
        ((1, 1), "normal", False),
        ((-1, -1), "inverted", False),
        ((1, 1, -1), "normal", True),
        ((0, -1), "inverted", True),
    ],
)
def test_two_clear_excerpts_that_agree_settle_the_polarity(network, signs, polarity, tries_more):
    """Each sign holds for a part of the recording. With 0, that part is noise."""
    ppg = Simulation(600, acc_fs=None).run().recording.ppg
    sign = np.repeat(signs, len(ppg.samples) // len(signs))
    noise = np.random.default_rng(0).normal(0, ppg.samples.std(), len(sign))
    samples = np.where(sign, sign * (ppg.samples - ppg.samples.mean()), noise)
    with mock.patch("sqi_ml.model.network.channels._try_each", wraps=_try_each) as try_each:
        summary = assess(Recording(Signal(samples, ppg.fs)), network).summary
    assert (summary["polarity"], try_each.called) == (polarity, tries_more)
