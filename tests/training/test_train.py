import json
import shutil
import subprocess
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

import sqi_ml_training
from sqi_ml import InputError, ModelError, Recording, assess, evaluate_model, load_model
from sqi_ml.model.folder import shipped_folder
from sqi_ml.simulate import Simulation
from sqi_ml_training.classifiers.families import FAMILIES
from sqi_ml_training.classifiers.settings import Settings, read_settings
from sqi_ml_training.data.targets import VOTES
from sqi_ml_training.report.about import describe_labels
from tests.support import between, cli
from tests.training.corpora import make_corpus


def train(corpus, out, uri, *options, settings="folds = 2"):
    toml = out.with_suffix(".toml")
    toml.write_text(settings)
    arguments = ("--settings", toml, "--trials", 2, "--tracking-uri", uri, *options)
    done = cli("train", corpus, "--out", out, *arguments)
    assert done.code == 0, done.err
    return done


def graphs(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.onnx")}


def test_the_whole_study(corpus, tmp_path, in_store, simulated, page):
    out, name = tmp_path / "model", "whole"
    settings = 'folds = 2\n[credits]\nlab = "Our <b>lab</b> | CC0"'
    train(corpus, out, in_store, "--family", "all", "--name", name, settings=settings)

    for family in FAMILIES:
        pulses = assess(Recording(simulated.recording.ppg), out / "candidates" / family).pulses
        assert between(pulses, 2, 36).p_basic.mean() > between(pulses, 42, 58).p_basic.mean() + 0.3

    scores, manifest = json.loads((out / "scores.json").read_text()), load_model(out).manifest
    basic = [entry for entry in scores["compared"] if entry["task"] == "basic"]
    assert len(basic) == len(FAMILIES) + 2
    assert scores["model"][0]["cv_auc"] == max(entry["cv_auc"] for entry in basic[:-2])
    assert list(scores["model"][0]["by_subject"]) == manifest["training"]["test_subjects"]
    assert scores["model"][0]["pooled"]["auc"] > 0.9
    assert r"Our \<b\>lab\</b\> \| CC0" in (out / "MODEL_CARD.md").read_text()

    client = MlflowClient(in_store, in_store)
    run = client.get_run(manifest["mlflow_run"])
    children = client.search_runs(
        [run.info.experiment_id], f"tags.mlflow.parentRunId = '{run.info.run_id}'"
    )
    assert len(children) == len(FAMILIES) * 3 * 2
    assert manifest["training"]["corpora"][0]["sha256"] in run.data.params["corpus_0"]
    pulled = tmp_path / "pulled"
    cli("pull", f"models:/{name}@champion", "--out", pulled, "--tracking-uri", in_store)
    assert graphs(pulled) == graphs(out)

    page.goto((out / "report.html").as_uri())
    assert page.locator("tr.best").count() >= 3
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")


def test_it_builds_on_the_shipped_networks_without_torch(corpus, tmp_path, in_store, simulated):
    program = (
        "import sys, sqi_ml.cli\ntry: sqi_ml.cli.main()\nfinally: assert 'torch' not in sys.modules"
    )
    arguments = ["train", corpus, "--trials=1", "--tracking-uri", in_store, "--out", tmp_path / "m"]
    subprocess.run([sys.executable, "-c", program, *arguments], check=True)
    assert graphs(tmp_path / "m")["beats.onnx"] == graphs(shipped_folder())["beats.onnx"]
    assert "- troika: Zhang" in (tmp_path / "m/MODEL_CARD.md").read_text()
    result = assess(Recording(simulated.recording.ppg), tmp_path / "m")
    assert result.summary["hr_tracked_bpm"] == pytest.approx(70, abs=1.5)
    assert between(result.pulses, 2, 36).basic_quality.mean() > 0.9
    assert between(result.pulses, 42, 58).basic_quality.mean() < 0.2


def test_on_the_classic_detector_it_writes_what_the_first_release_reads(corpus, tmp_path, in_store):
    train(corpus, tmp_path / "m", in_store, "--model", "classic")
    manifest = load_model(tmp_path / "m").manifest
    assert (manifest["kind"], manifest["format_version"]) == ("classic", 1)
    assert set(graphs(tmp_path / "m")) == {"basic.onnx", "high.onnx"}
    assert "troika" not in (tmp_path / "m/MODEL_CARD.md").read_text()


def test_what_the_inherited_networks_saw_is_no_fair_test(data, tmp_path, in_store):
    done = train(data / "troika", tmp_path / "m", in_store)
    assert "were trained on test subjects of troika" in done.out
    seen = evaluate_model(data / "welltory", tmp_path / "m").scores["welltory"]
    assert len(seen["subjects_seen_in_training"]) == 10


def test_a_seed_gives_the_same_model(corpus, tmp_path, in_store):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train(corpus, tmp_path / name, in_store, "--seed", seed)
    assert graphs(tmp_path / "a") == graphs(tmp_path / "b") != graphs(tmp_path / "c")


def test_test_subjects_shape_nothing(corpus, tmp_path, in_store):
    options = ("--family", "svm", "--feature-set", "paper")
    train(corpus, tmp_path / "a", in_store, *options)
    held = load_model(tmp_path / "a").manifest["training"]["test_subjects"]
    changed = shutil.copytree(corpus, tmp_path / "lab")
    for path in (changed / f"r{subject[1:]}.parquet" for subject in held):
        table = pd.read_parquet(path)
        table.assign(ppg=9 * table.ppg).to_parquet(path)
    train(changed, tmp_path / "b", in_store, *options)
    assert graphs(tmp_path / "a") == graphs(tmp_path / "b")


def test_usable_labels_give_a_basic_model_that_refuses_a_missing_accelerometer(
    tmp_path, in_store, simulated
):
    corpus = make_corpus(tmp_path / "lab", 4, graded=False)
    done = train(corpus, tmp_path / "m", in_store, "--feature-set", "paper", settings="")
    assert "no 'excellent' labels" in done.out
    assert assess(simulated.recording, tmp_path / "m").pulses.p_high.isna().all()
    with pytest.raises(ModelError, match="needs an accelerometer"):
        assess(Recording(simulated.recording.ppg), tmp_path / "m")


def test_a_model_copes_without_a_signal_that_some_records_lacked(
    corpus, tmp_path, in_store, simulated
):
    finger = make_corpus(tmp_path / "finger", acc=False, kind="parquet")
    train(corpus, tmp_path / "m", in_store, finger, "--feature-set", "selected")
    assert len(load_model(tmp_path / "m").features) < 19
    pulses = assess(Recording(simulated.recording.ppg), tmp_path / "m").pulses
    assert between(pulses, 2, 36).basic_quality.mean() > 0.8


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("labels.csv", "r1,31,59,bad", "r1,31,59,awful", "labels.csv, row 6: label 'awful'"),
        ("labels.csv", "r1,31,59", "r1,31,x", "labels.csv, row 6: end_s 'x' is not a number"),
        ("labels.csv", "r1,31,59", "r1,59,31", "row 6: end_s '31' is before"),
        ("labels.csv", "r1,31", "r99,31", "row 6: record 'r99' is not in records.csv"),
        ("labels.csv", "r1,31,59", 'r1,31,"1,059"', "row 6: end_s '1,059' has a thousands mark"),
        ("labels.csv", "bad", "fair", "one class"),
        ("records.csv", "r2.parquet", "gone.csv", "records.csv, row 4: file 'gone.csv' does not"),
        ("records.csv", "r2,s2", "r1,s2", "row 4: record 'r1' is listed twice"),
        ("records.csv", "r2,s2", "r2,", "row 4: subject '' is empty"),
    ],
)
def test_a_faulty_corpus_is_refused_before_any_work(corpus, tmp_path, file, old, new, message):
    folder = shutil.copytree(corpus, tmp_path / "lab")
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    done = cli("train", folder, "--out", tmp_path / "m")
    assert done.code == 2
    assert message in done.err
    assert not (tmp_path / "m").exists()


def test_too_few_subjects_are_refused(tmp_path):
    done = cli("train", make_corpus(tmp_path / "lab", 2), "--out", tmp_path / "m")
    assert done.code == 2
    assert "records.csv: only 2 subject" in done.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trails = 3", "'trails' is not a setting"),
        ("trials = 'many'", "trials must be like 30"),
        ("trials = 0", "trials must be from 1"),
        ("family = 'forest'", "'forest' is not a family"),
        ("feature_set = ['SigSim', 'Skew']", "'Skew' is neither"),
        ("[start]\nbasic = { trees = 'many' }", "[start.basic] needs"),
        ("[thresholds]\nbasic = 2", "at most 1"),
        ("trials = ", "not valid TOML"),
    ],
)
def test_wrong_settings_are_named(corpus, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    done = cli("train", corpus, "--settings", tmp_path / "s.toml", "--out", tmp_path / "m")
    assert done.code == 2
    assert message in done.err


def test_a_model_that_reads_the_ecg_says_so_when_it_gets_none(tmp_path, in_store):
    corpus = make_corpus(tmp_path / "lab", 4, ecg=True)
    train(corpus, tmp_path / "m", in_store, "--feature-set", "ecg,template")
    recording = Simulation(ecg_fs=256, motion_s=((40, 60),)).run().recording
    pulses = assess(recording, tmp_path / "m").pulses
    assert between(pulses, 2, 29).p_basic.mean() > between(pulses, 42, 58).p_basic.mean() + 0.3
    with pytest.raises(ModelError, match="needs an ECG"):
        assess(Recording(recording.ppg), tmp_path / "m")


def test_r_peaks_alone_train_basic_quality_and_intervals(tmp_path, in_store, simulated):
    corpus = make_corpus(tmp_path / "lab", 6, labels=False, r_peaks=True, kind="parquet")
    train(corpus, tmp_path / "m", in_store, settings="folds = 2\naugment = true")
    assert set(load_model(tmp_path / "m").thresholds) == {"basic", "interval", "hr"}
    pulses = assess(simulated.recording, tmp_path / "m").pulses
    assert between(pulses, 2, 36).ibi_ms.notna().mean() > 0.9
    assert between(pulses, 42, 58).ibi_ms.notna().mean() < 0.1


def test_the_function_trains_in_silence_and_leaves_mlflow_as_it_was(
    corpus, tmp_path, monkeypatch, capfd
):
    folder = tmp_path / "100% of a lab?"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    (folder / "settings.toml").write_text('name = "from-file"\ntrials = 50\nfolds = 2\n')
    training = sqi_ml_training.train(
        str(corpus), "model", settings="settings.toml", family=["tree"], trials=np.int64(1)
    )
    assert capfd.readouterr() == ("", "")
    assert (folder / "mlflow.db").exists()
    assert (folder / "mlruns").exists()
    assert not mlflow.is_tracking_uri_set()
    assert training.registered == "models:/from-file/1"
    assert training.model.manifest["kind"] == "network"
    assert training.model.manifest["training"]["settings"]["trials"] == 1
    assert training.families == {"basic": "tree", "high": "tree"}
    scores = training.scores.set_index(["task", "method"])
    assert scores.test_auc["basic", "tree"] > 0.9
    assert "Jang 2018" in repr(training)
    assert load_model(training.folder).describe() == training.model.describe()


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"trials": "3"}, "trials must be like 30"), ({"feature_set": "shape"}, "`features=`")],
)
def test_the_function_refuses_a_wrong_setting(corpus, tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        sqi_ml_training.train(corpus, tmp_path, **setting)


def test_the_published_selections_of_moscato():
    common = {"MedianPulse", "StdPulse_noZ", "Npeaks", "ZDR"}
    settings = read_settings(Path("moscato"), feature_set="moscato-selected")
    assert {task: set(settings.features_of(task)) - common for task in ("basic", "hq1", "hq2")} == {
        "basic": {"Peak2peakACC", "SigSim", "TroughDepth", "SNR_Moody"},
        "hq1": {"Peak2peakACC", "SigSim", "Kurtosis", "RelPower", "Skewness"},
        "hq2": {"Entropy", "Kurtosis", "RelPower", "Skewness", "SNR_Moody"},
    }
    assert [len(settings.features_of(task)) for task in ("basic", "hq1", "hq2")] == [8, 9, 9]
    protocol = read_settings(Path("moscato"))
    assert (protocol.trials, protocol.folds, protocol.test_share) == (30, 10, 0.3)
    assert (len(protocol.features), len(protocol.families), protocol.has_networks) == (19, 6, False)


def test_moscatos_protocol_trains_each_task_on_its_own_selection(tmp_path, in_store, page):
    corpus = make_corpus(tmp_path / "lab", r_peaks=True, kind="parquet")
    out, quick = tmp_path / "model", ("--trials", 1, "--family", "tree", "--tracking-uri", in_store)
    protocol = ("--settings", "moscato", "--feature-set", "moscato-selected")
    assert cli("train", corpus, "--out", out, *protocol, *quick).code == 0
    outputs, settings = (
        load_model(out).manifest["outputs"],
        Settings(feature_set="moscato-selected"),
    )
    assert outputs["basic"]["features"] == settings.features_of("basic")
    assert "interval" not in outputs
    high_task = "hq2" if outputs["high"]["cascade"] else "hq1"
    assert outputs["high"]["features"] == settings.features_of(high_task)
    page.goto((out / "report.html").as_uri())
    assert page.get_by_alt_text("The share of each label").count() == 1


def test_labels_are_counted_by_activity_range_and_by_agreement():
    votes = [[3, 0, 0, 0], [1, 0, 1, 1], [0, 0, 1, 2], [0, 0, 1, 0], [0, 0, 0, 0]]
    table = pd.DataFrame(votes, columns=VOTES).assign(real=True, activity_range=[3, 3, 0, None, 1])
    found = describe_labels(table)
    counts = {name: list(own.values()) for name, own in found.pop("by_activity_range").items()}
    assert counts == {"AR0": [0, 0, 0, 1], "AR3": [2, 0, 0, 0], "unknown": [0, 0, 1, 0]}
    assert found == {"with_several_raters": 3, "all_agree": 1, "all_differ": 1}
