"""``Stream``: what it gives, when, and that the cutting into chunks plays no part."""

import gc
import json
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sqi_ml import InputError, Recording, Signal, Stream, assess, read
from sqi_ml.dsp.spans import nearest
from sqi_ml.simulate import Simulation


def run(ppg, fs, acc=None, acc_fs=None, **options):
    """Push a second at a time. Each pulse gains ``final_s``, and each second gives its status."""
    stream, parts, statuses = Stream(fs, acc_fs, **options), [], []
    for second in range(int(np.ceil(len(ppg) / fs))):
        of_acc = None if acc is None else acc[round(second * acc_fs) : round((second + 1) * acc_fs)]
        parts.append(stream.push(ppg[round(second * fs) : round((second + 1) * fs)], of_acc))
        statuses.append(stream.now)
    parts.append(stream.close())
    pulses, windows, warnings = gather(parts)
    final_s = np.repeat(1 + np.arange(len(parts)), [len(rows.pulses) for rows in parts])
    return pulses.assign(final_s=final_s), windows, warnings, statuses


def gather(parts):
    pulses, windows = (
        pd.concat([getattr(rows, name) for rows in parts], ignore_index=True)
        for name in ("pulses", "windows")
    )
    return pulses, windows, [warning for rows in parts for warning in rows.warnings]


def agreement(pulses, whole):
    ours = pulses.iloc[nearest(pulses["beat_s"].to_numpy(), whole["beat_s"].to_numpy())]
    is_same = np.abs(ours["beat_s"].to_numpy() - whole["beat_s"]) < 0.1
    return np.mean(np.where(is_same, ours["quality"], "bad") == whole["quality"])


@pytest.fixture(scope="module")
def streamed(simulated):
    return run(simulated.recording.ppg.samples, 64, simulated.recording.acc.samples, 32)


def test_rows_have_the_names_types_and_values_of_assess(streamed, result):
    pulses, windows, warnings, _ = streamed
    assert pulses.drop(columns="final_s").dtypes.equals(result.pulses.dtypes)
    assert windows.dtypes.equals(result.windows.dtypes)
    assert agreement(pulses, result.pulses) >= 0.95
    pd.testing.assert_frame_equal(windows.iloc[:, :2], result.windows.iloc[:, :2])
    for name, tolerance in (("hr_bpm", 0.1), ("hr_tracked_bpm", 0.5), ("basic_fraction", 0.01)):
        clean = [0, 1, 2, 7, 10, 11]
        assert list(windows[name][clean]) == pytest.approx(
            list(result.windows[name][clean]), abs=tolerance
        )
    assert windows["breathing_rate_bpm"][2] == pytest.approx(15, abs=1)
    assert list(windows["activity_index"][4:6] > 0.5) == [True, True]
    assert warnings == []


def test_empty_rows_have_the_same_types_and_belong_to_their_caller(result):
    first = Stream(64).push([])
    first.pulses["mine"] = first.windows["mine"] = 0
    rows = Stream(64, window_s=5, hr_threshold=0).push([])
    pd.testing.assert_frame_equal(rows.pulses, result.pulses[:0])
    pd.testing.assert_frame_equal(rows.windows, result.windows[:0])


def test_each_pulse_comes_once_in_order_and_soon(streamed):
    pulses = streamed[0]
    assert (np.diff(pulses[["onset_s", "beat_s", "peak_s", "end_s"]].to_numpy().ravel()) >= 0).all()
    assert (pulses["final_s"] - pulses["end_s"])[pulses["end_s"] > 20].max() <= 6
    has_interval = pulses["ibi_ms"].notna()
    assert has_interval.sum() > 90
    assert (1000 * pulses["beat_s"].diff() - pulses["ibi_ms"]).abs().max() < 0.02
    assert (pulses["basic_quality"] & pulses["basic_quality"].shift())[has_interval].all()


def test_the_status_follows_the_signal_and_says_what_is_wrong(streamed):
    at = dict(enumerate(streamed[3], 1))
    assert (at[1].reason, at[1].quality, at[1].hr_bpm) == ("starting", None, None)
    assert at[10].hr_bpm == pytest.approx(70, abs=3)
    assert (at[30].quality, at[30].hint) == ("excellent", None)
    assert (at[52].quality, at[52].reason) == ("bad", "motion")
    assert (at[90].reason, at[90].hr_bpm) == ("gap", None)
    assert "missing" in at[90].hint
    waveform = at[84].waveform
    assert waveform["time_s"].iloc[[0, -1]].tolist() == [74, 84 - 1 / 64]
    assert waveform["ppg"].isna().equals(waveform["time_s"] >= 80)


@pytest.mark.parametrize("model", [None, "classic"])
def test_the_cutting_into_chunks_plays_no_part(model):
    made = Simulation(33.3, 25.6, 51.2, motion_s=((22, 26),), dropouts_s=((9, 11),)).run().recording
    ppg, acc = np.column_stack([made.ppg.samples, -2 * made.ppg.samples]), made.acc.samples
    options = {"model": model, "window_s": 4, "step_s": 1.5}
    at_once, cut = Stream(25.6, 51.2, **options), Stream(25.6, 51.2, **options)
    expected = gather([at_once.push(ppg, acc), at_once.close()])
    rng = np.random.default_rng(0)
    edges = [np.r_[0, np.sort(rng.integers(0, len(x), 200)), len(x)] for x in (ppg, acc)]
    parts = []
    for of_ppg, of_acc in zip(*map(pairwise, edges), strict=True):
        buffer = ppg[slice(*of_ppg)].copy()
        parts.append(cut.push(buffer, acc[slice(*of_acc)].tolist()))
        buffer[:] = 0  # as a driver would, to fill it again
    found = gather([*parts, cut.close()])
    assert len(expected[0]) > 25
    pd.testing.assert_frame_equal(found[0], expected[0], check_exact=True)
    pd.testing.assert_frame_equal(found[1], expected[1], check_exact=True)
    assert list(found[1]["end_s"]) == list(assess(made, **options).windows["end_s"])


def test_it_learns_the_polarity_and_follows_a_turn():
    made = Simulation(duration_s=130, acc_fs=None).run()
    ppg = made.recording.ppg.samples * np.where(np.arange(130 * 64) < 50 * 64, -1, 1)
    pulses, _, warnings, statuses = run(ppg, 64)
    assert (statuses[10].polarity, statuses[-1].polarity) == ("inverted", "normal")
    assert ["taken to point up" in warning for warning in warnings] == [True]
    peak_s = pulses["peak_s"][~pulses["peak_s"].between(48, 110)].to_numpy()
    assert np.abs(peak_s - made.peak_s[nearest(made.peak_s, peak_s)]).max() < 0.02


def test_a_noisy_first_channel_gives_way_to_a_clear_one(simulated):
    pulse = simulated.recording.ppg.samples[: 30 * 64]
    noise = np.random.default_rng(0).standard_normal(len(pulse))
    pulses, windows, _, _ = run(np.column_stack([noise, -pulse]), 64)
    assert pulses["basic_quality"].mean() > 0.9
    assert list(windows["hr_tracked_bpm"]) == pytest.approx([70] * 3, abs=2)


@pytest.mark.parametrize(("polarity", "dead"), [("auto", np.nan), ("normal", 0.0)])
def test_a_channel_that_dies_is_left_at_once(simulated, polarity, dead):
    pulse = simulated.recording.ppg.samples[: 38 * 64]
    dying = np.where(np.arange(len(pulse)) < 25 * 64, pulse, dead)
    pulses, _, warnings, _ = run(np.column_stack([dying, -pulse]), 64, polarity=polarity)
    assert pulses.query("beat_s > 20")["basic_quality"].sum() >= 19
    assert ["channel 1" in warning for warning in warnings] == [True]


def test_rows_stay_right_once_it_has_begun_to_forget(simulated, streamed, monkeypatch):
    monkeypatch.setattr("sqi_ml.stream.ledger._REMEMBERED_S", 60)
    made = simulated.recording
    pulses, windows, _, _ = run(made.ppg.samples, 64, made.acc.samples, 32)
    pd.testing.assert_frame_equal(
        pulses.drop(columns="amplitude"), streamed[0].drop(columns="amplitude")
    )
    steady = ["start_s", "basic_fraction", "hr_bpm", "hr_tracked_bpm", "p_hr", "activity_index"]
    pd.testing.assert_frame_equal(windows[steady], streamed[1][steady])


def test_a_model_that_can_read_an_ecg_works_without_one(simulated, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/v1/model", tmp_path / "model")
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["outputs"]["basic"]["features"][0] = "ecg_envelope"
    (folder / "manifest.json").write_text(json.dumps(manifest))
    ppg, acc = (
        simulated.recording.ppg.samples[: 24 * 64],
        simulated.recording.acc.samples[: 24 * 32],
    )
    whole = assess(Recording(Signal(ppg, 64), Signal(acc, 32)), folder).pulses
    assert agreement(run(ppg, 64, acc, 32, model=folder)[0], whole) > 0.9


@pytest.mark.parametrize(("scale", "words"), [(9.81, "not in g"), (np.nan, "only missing")])
def test_useless_acceleration_is_warned_of_once(simulated, scale, words):
    acc = scale * simulated.recording.acc.samples[: 24 * 32]
    acc[: 4 * 32] = np.nan
    warnings = (
        Stream(64, 32, "classic").push(simulated.recording.ppg.samples[: 24 * 64], acc).warnings
    )
    assert [words in warning for warning in warnings] == [True]


@pytest.mark.parametrize(
    ("ppg", "reason"),
    [
        (np.sign(np.sin(np.arange(1920) / 8)), "artificial"),
        (np.random.default_rng(0).standard_normal(1920), "shape"),
        (np.zeros(1920), "flat"),
        (np.full(1920, np.nan), "gap"),
    ],
)
def test_no_heart_gets_no_rate(ppg, reason):
    _, windows, _, statuses = run(ppg, 64)
    assert windows[["hr_bpm", "hr_tracked_bpm"]].isna().all(axis=None)
    assert (statuses[-1].reason, statuses[-1].quality) == (reason, "bad")
    assert [status.hr_bpm for status in statuses] == [None] * 30


def test_it_goes_on_when_the_acceleration_stops(simulated):
    stream, ppg = Stream(64, 32), simulated.recording.ppg.samples
    assert stream.push(ppg[: 34 * 64], simulated.recording.acc.samples[: 5 * 32]).pulses.empty
    assert (stream.now.reason, stream.now.quality, stream.now.hr_bpm) == (
        "no_acceleration",
        None,
        None,
    )
    rows = stream.push(ppg[34 * 64 : 36 * 64])
    assert stream.now.quality == "excellent"
    assert "acceleration stopped at 5 s" in rows.warnings[0]
    assert rows.pulses["end_s"].max() > 31
    later = stream.push(ppg[36 * 64 : 38 * 64])
    assert (later.pulses["end_s"].max() > 33, later.warnings) == (True, [])


def test_what_it_holds_does_not_grow():
    def held_bytes(stream):
        seen, queue, total = {id(stream._scorer)}, [stream], 0
        while queue:
            one = queue.pop()
            if id(one) not in seen and not callable(one):
                seen.add(id(one))
                total += one.nbytes if isinstance(one, np.ndarray) else 8
                queue += [one.base] if isinstance(one, np.ndarray) else gc.get_referents(one)
        return total

    made = Simulation(duration_s=360, fs=16, acc_fs=8).run().recording
    stream, sizes = Stream(16, 8, "classic"), []
    for ppg, acc in zip(np.split(made.ppg.samples, 2), np.split(made.acc.samples, 2), strict=True):
        stream.push(ppg, acc)
        sizes.append(held_bytes(stream))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.05)


@pytest.mark.parametrize(
    ("ppg", "acc", "words"),
    [
        (["a", "b"], None, "real numbers"),
        (np.zeros((2, 64)), None, "a row for each sample"),
        (np.zeros((64, 2)), None, "earlier ones had 1"),
        (np.zeros((4, 4, 4)), None, "shape"),
        (np.zeros(64), np.zeros((32, 2)), "x, y and z"),
        (np.zeros(64), np.zeros((32 * 700, 3)), "ahead of the PPG"),
    ],
)
def test_a_bad_chunk_is_refused_and_leaves_the_stream_as_it_was(ppg, acc, words):
    stream = Stream(64, 32, "classic")
    stream.push(1.0, [0, 0, 1])
    with pytest.raises(InputError, match=words):
        stream.push(ppg, acc)
    assert list(stream.close().windows["end_s"]) == [pytest.approx(1 / 64, abs=1e-5)]


def test_misuse_names_its_cause(result):
    for arguments, words in (({"fs": 1}, "8 Hz"), ({"fs": 64, "window_s": 900}, "600 s")):
        with pytest.raises(InputError, match=words):
            Stream(**arguments)
    stream = Stream(64)
    with pytest.raises(InputError, match="acc_fs"):
        stream.push([0], [[0, 0, 1]])
    for rows in (stream.push([]), stream.close(), stream.close()):
        pd.testing.assert_frame_equal(rows.pulses, result.pulses[:0])
        pd.testing.assert_frame_equal(rows.windows, result.windows[:0])
    with pytest.raises(InputError, match="closed"):
        stream.push([0])


def test_a_real_run_agrees_with_assess(data):
    whole = read(data / "troika/t04.edf", ecg="none")
    ppg, acc = whole.ppg.samples[: 100 * 125], whole.acc.samples[: 100 * 125]
    pulses, windows, _, _ = run(ppg, 125, acc, 125, hr_threshold=0)
    result = assess(Recording(Signal(ppg, 125), Signal(acc, 125)), hr_threshold=0)
    assert agreement(pulses, result.pulses) >= 0.95
    assert (windows["hr_tracked_bpm"] - result.windows["hr_tracked_bpm"]).abs().mean() < 1


def test_a_runners_rate_is_remembered_beyond_the_last_minute(data):
    """Here the swing of the arm is long clearer than the pulse, and at half its rate."""
    ppg = read(data / "galaxy/P04.csv.gz").ppg
    cut = ppg.samples[round(3200 * ppg.fs) : round(3370 * ppg.fs)]
    windows = run(cut, ppg.fs, window_s=8, step_s=2, hr_threshold=0, polarity="inverted")[1]
    assert windows.query("start_s > 100")["hr_tracked_bpm"].min() > 130
