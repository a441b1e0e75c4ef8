"""Training tiny networks, to check the code. These tests need the ``network`` extra."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

import sqi_ml_training
from sqi_ml import InputError, ModelError, Recording, Signal, assess, load_model
from sqi_ml.dsp.spans import nearest
from sqi_ml.io.corpus import read_corpus
from sqi_ml.model.network import inputs
from sqi_ml.model.network.graphs import Graphs
from sqi_ml.model.network.scorer import NETWORKS
from sqi_ml.simulate import Simulation
from sqi_ml_training.data.aligned import align
from sqi_ml_training.data.sources import Lookalikes, with_sources
from sqi_ml_training.data.stretches import Stretches
from tests.release.released import restore_mlflow_store
from tests.support import cli
from tests.training.corpora import make_corpus

pytest.importorskip("torch", reason="the network extra is not installed")

import torch

from sqi_ml_training.network import export, fitting, tracker
from sqi_ml_training.network.layers import Networks, RateNetwork
from sqi_ml_training.network.paired_rates import PairedRateNetwork


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return make_corpus(tmp_path_factory.mktemp("corpora") / "lab", 6, r_peaks=True, kind="parquet")


@pytest.fixture(scope="module")
def rates_alone(lab):
    """The same recordings as other people's, with a heart rate for each 8 s and nothing else."""
    folder = shutil.copytree(
        lab, lab.with_name("straps"), ignore=shutil.ignore_patterns("la*", "ref*")
    )
    records = pd.read_csv(folder / "records.csv")
    records.assign(subject="other " + records.subject).to_csv(folder / "records.csv", index=False)
    rows = [(f"r{n}", at, at + 8, 62 + 4 * n) for n in range(6) for at in range(0, 82, 2)]
    table = pd.DataFrame(rows, columns=["record", "start_s", "end_s", "hr_bpm"])
    table.to_csv(folder / "reference_hr.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def labels_alone(lab):
    return make_corpus(lab.with_name("labelled"), 4, kind="parquet")


@pytest.fixture(scope="module")
def aligned(lab):
    return [align(record) for record in read_corpus(lab).records]


@pytest.fixture(scope="module")
def stretches(aligned):
    return Stretches(aligned, {})


@pytest.fixture(scope="module")
def lookalikes(aligned):
    return Lookalikes(aligned)


@pytest.fixture
def in_store(tmp_path, monkeypatch):
    """Work in a folder that has an MLflow store already, since one is slow to create."""
    monkeypatch.chdir(restore_mlflow_store(tmp_path).parent)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture
def brief_calibration(monkeypatch):
    """For tests that do not ask what ``p_hr`` makes of a signal without a pulse."""
    monkeypatch.setattr(tracker, "_FEWEST_STRETCHES", 100)
    monkeypatch.setattr(tracker, "_STRETCHES_PER_RECORD", 10)


def test_r_peaks_on_another_clock_are_moved_onto_the_upstrokes(lab):
    record = read_corpus(lab).records[0]
    late = replace(record, r_peaks=record.r_peaks.assign(time_s=record.r_peaks.time_s - 1.3))
    upstroke_s = assess(record.read()).pulses.query("basic_quality").beat_s.to_numpy()
    for beat_s in (align(record).beat_s, align(late).beat_s):
        assert np.median(np.abs(beat_s[nearest(beat_s, upstroke_s)] - upstroke_s)) < 0.005


def test_targets_stay_on_the_upstrokes_and_at_their_rate_through_every_distortion(stretches):
    batch = stretches.batch(np.random.default_rng(0), 300)
    assert np.isfinite(batch.inputs).all()
    slope, off_s = batch.inputs[1], np.abs(batch.to_beat_s)
    by_shift = [np.roll(slope, shift, axis=0)[off_s < 0.016].mean() for shift in range(-4, 5)]
    assert np.argmax(by_shift) == 4
    whole = np.isfinite(off_s).all(axis=0)
    counted_bpm = (off_s <= 0.5 / inputs.FS).sum(axis=0) * 60 / 32
    error_bpm = np.abs(counted_bpm - batch.rate_bpm.mean(axis=0))[whole]
    assert whole.sum() > 100
    assert np.percentile(error_bpm, 95) < 3
    assert 5 < (batch.has_pulse == 0).all(axis=0).sum() < 50


def test_lookalikes_of_every_source_are_drawn_even_from_a_corpus_at_rest(lookalikes):
    batch = lookalikes.batch(np.random.default_rng(0), 120)
    assert np.isfinite(batch.inputs).all()
    assert set(batch.source.ravel()) == set(range(len(inputs.SOURCES)))


def test_a_frame_is_ruled_by_movement_only_where_its_line_is_not_the_hearts(stretches):
    batch = stretches.batch(np.random.default_rng(0), 40)
    skin, movement = (inputs.SOURCES.index(name) for name in ("skin", "movement"))
    is_skin = with_sources(batch).source == skin
    assert is_skin.mean() > 0.4
    elsewhere = with_sources(replace(batch, rate_bpm=1.45 * batch.rate_bpm)).source[is_skin]
    # A pulse spreads its power over harmonics, so many frames are left without a target.
    assert (elsewhere == movement).mean() > 0.2
    assert (elsewhere == skin).mean() < 0.4


def test_an_interrupted_run_ends_as_an_unbroken_one(stretches, lookalikes, tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "_SAVE_EVERY", 2)
    heard = []

    def fit(name, stop_at=0):
        def on_step(done, _):
            heard.append(done)
            if done == stop_at:
                raise KeyboardInterrupt

        networks = fitting.fit_networks(stretches, lookalikes, 4, 0, tmp_path / name, on_step)
        return fitting.weights_of(networks)

    unbroken = fit("unbroken.npz")
    with pytest.raises(KeyboardInterrupt):
        fit("broken.npz", stop_at=3)
    resumed = fit("broken.npz")
    assert heard == [1, 2, 3, 4, 1, 2, 3, 3, 4]
    for name, weights in unbroken.items():
        np.testing.assert_array_equal(resumed[name], weights, err_msg=name)


def test_the_graphs_give_what_torch_gives_and_others_are_refused(network_folder, stretches):
    rows = np.ascontiguousarray(stretches.batch(np.random.default_rng(1), 1).inputs[..., 0])
    graphs = Graphs(*((network_folder / f"{n}.onnx").read_bytes() for n in NETWORKS))
    networks = Networks().eval()
    with pytest.raises(ModelError, match="differs from the trained ones"):
        export.check_parity(networks, graphs, rows)
    with np.load(network_folder / "networks.npz") as weights:
        fitting.load_weights(networks, weights)
    export.check_parity(networks, graphs, rows)


@pytest.mark.parametrize("has_acc", [False, True])
def test_pairing_the_rates_changes_no_answer_even_at_the_ends(has_acc):
    torch.manual_seed(0)
    network = RateNetwork()
    rows, beat_map = torch.randn(2, len(inputs.ROWS), 640), torch.rand(2, 640)
    if not has_acc:
        rows[:, 2:4], rows[:, 5:] = rows[:, :2], 0
    with torch.no_grad():
        for _ in range(30):  # so that each normalisation has means and variances of its own
            network(rows, beat_map)
        paired = PairedRateNetwork(network)(rows, beat_map)
        torch.testing.assert_close(paired, network.eval()(rows, beat_map), atol=1e-4, rtol=0)


@pytest.mark.usefixtures("brief_calibration", "in_store")
def test_tiny_networks_learn_from_nothing_and_are_tracked_and_pulled(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "_BATCH", 8)
    monkeypatch.setattr(fitting, "_LOOKALIKES", 4)
    done = cli(
        "train",
        lab,
        "--network",
        "--from-scratch",
        "--network-steps=120",
        "--trials=1",
        "--out",
        "model",
    )
    assert done.code == 0, done.err
    assert "the tracked rate is off by" in done.out
    assert "builds on" not in (tmp_path / "model/MODEL_CARD.md").read_text()
    assert "The tracked heart rate" in (tmp_path / "model/MODEL_CARD.md").read_text()
    assert cli("pull", "models:/sqi-ml@champion", "--out", "pulled").code == 0
    model = load_model("pulled")
    assert (model.manifest["kind"], model.manifest["format_version"]) == ("network", 2)
    summary = assess(Simulation(hr_bpm=77, seed=9).run().recording, model, hr_threshold=0).summary
    assert summary["hr_tracked_bpm"] == pytest.approx(77, abs=2)
    assert summary["hr_bpm"] == pytest.approx(77, abs=1)
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    losses = client.get_metric_history(model.manifest["mlflow_run"], "beats_loss")
    assert [loss.step for loss in losses] == [100, 120]
    assert losses[1].value < losses[0].value


@pytest.mark.usefixtures("brief_calibration", "in_store")
def test_fine_tuning_takes_heart_rates_too_and_no_test_subject(
    lab, rates_alone, network_folder, monkeypatch
):
    drawn_from = []

    def spy(records, weights):
        drawn_from.extend(record.corpus for record in records)
        return Stretches(records, weights)

    monkeypatch.setattr("sqi_ml_training.network.run.Stretches", spy)
    settings = {"network_steps": 3, "trials": 1, "folds": 2, "tracking_uri": "sqlite:///mlflow.db"}
    training = sqi_ml_training.train(
        [lab, rates_alone], "model", network=True, model=network_folder, **settings
    )
    about = training.model.manifest["training"]
    assert len(drawn_from) == 12 - len(about["test_subjects"]) == 8
    assert set(drawn_from) == {"lab", "straps"}
    assert about["corpora"][1]["subjects"] == 6
    assert str(network_folder) not in json.dumps(training.model.manifest)
    scores = json.loads((training.folder / "scores.json").read_text())["tracked_rate"]
    assert scores["straps"]["tracked_error_bpm"] < 2  # three steps from nothing could not do this


@pytest.mark.usefixtures("in_store")
def test_heart_rates_alone_train_the_tracker_and_leave_the_rest(
    rates_alone, network, network_folder, tmp_path, page
):
    (tmp_path / "refit.toml").write_text("refit = true")
    flags = ("--network", "--network-steps", 4, "--settings", "refit.toml", "--out", "model")
    done = cli("train", rates_alone, *flags)
    assert done.code == 0, done.err
    assert "only the rate tracker was trained" in done.out
    assert "Before fine-tuning it was off by" in done.out
    changed = {
        path.name
        for path in (tmp_path / "model").glob("*.onnx")
        if path.read_bytes() != (network_folder / path.name).read_bytes()
    }
    # The same weights may be exported otherwise.
    assert changed - {"beats.onnx", "source.onnx"} == {"rate.onnx"}
    recording = Simulation(hr_bpm=77).run().recording
    before, after = assess(recording, network), assess(recording, "model")
    np.testing.assert_allclose(after.pulses.beat_s, before.pulses.beat_s, atol=1e-4)
    assert after.summary["hr_tracked_bpm"] == pytest.approx(77, abs=1.5)
    for noise in np.cumsum(np.random.default_rng(0).standard_normal((3, 64 * 200)), axis=1):
        assert assess(Recording(Signal(noise, 64)), "model").summary["hr_tracked_bpm"] is None
    page.goto((tmp_path / "model/report.html").as_uri())
    assert page.locator("table", has_text="Error before fine-tuning").count() == 1
    with pytest.raises(InputError, match="not where the beats are"):
        sqi_ml_training.train(rates_alone, "other", network=True, from_scratch=True)


@pytest.mark.usefixtures("in_store")
def test_labels_and_heart_rates_cannot_teach_new_networks_the_beats(lab, rates_alone, tmp_path):
    folder = shutil.copytree(rates_alone, tmp_path / "labelled")
    shutil.copy(lab / "labels.csv", folder)
    with pytest.raises(InputError, match="cannot learn where the beats are"):
        sqi_ml_training.train(folder, "out", network=True, from_scratch=True, network_steps=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"feature_set": "network", "model": "classic"}, "no networks to compute"),
        ({"from_scratch": True}, "needs `network=`"),
        ({"thresholds": {"hr": 0.5}, "model": "classic"}, "'hr' is not an output"),
        ({"network": True, "model": "classic"}, "no networks to fine-tune"),
        ({"network": True, "model": "nowhere"}, "not a model folder"),
        ({"network": True}, "no training subject has rows in either"),
    ],
)
@pytest.mark.usefixtures("in_store")
def test_what_cannot_work_is_refused(labels_alone, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        sqi_ml_training.train(labels_alone, "out", **settings)
    assert not (tmp_path / "out").exists()
