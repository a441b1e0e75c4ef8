"""Is the new model better, and does it take the alias ``champion``?"""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sqi_ml
from sqi_ml_training import registry, train
from sqi_ml_training.report import contest, standing
from tests.support import cli

QUICK = {"trials": 1, "folds": 2, "model": "classic"}


def confusion(error_share, subjects=3, minutes=10):
    rng = np.random.default_rng(round(1000 * error_share))
    missed, passed = rng.binomial(30, error_share, (2, subjects * minutes))
    index = pd.MultiIndex.from_product([range(subjects), range(minutes)])
    return pd.DataFrame({"tp": 30 - missed, "fp": passed, "fn": missed, "tn": 30 - passed}, index)


@pytest.mark.parametrize(
    ("own_errors", "seen_share", "outcome"),
    [
        (0.02, 0, "better"),
        (0.101, 0, "level"),
        (0.16, 0, "worse"),
        (0.16, 1, "level"),
        (0.4, 1, "worse"),
    ],
)
def test_only_a_difference_beyond_the_noise_counts(own_errors, seen_share, outcome):
    found = contest.difference("basic", "MCC", confusion(own_errors), confusion(0.1))
    assert found.ours == pytest.approx(1 - 2 * own_errors, abs=0.03)
    assert standing.Rival("the champion", [found], seen_share).outcome == outcome


def test_yields_are_compared_at_the_rivals_precision():
    def intervals(*right_and_reported):
        index = pd.MultiIndex.from_product([["anna"], [0]])
        return pd.DataFrame([[100, *right_and_reported]], index)

    ours, theirs = intervals(80, 100, 80, 100, 38, 40), intervals(57, 60, 70, 100, 57, 60)
    found = contest.difference("intervals", "yield", ours, theirs)
    assert (found.measure, found.ours, found.theirs) == ("yield at precision 0.95", 0.38, 0.57)


def test_labels_of_one_class_decide_nothing():
    usable = confusion(0.1).assign(fp=0, tn=0)
    assert contest.difference("basic", "MCC", usable, usable) is None


def test_a_weak_model_is_registered_but_does_not_take_the_alias(corpus, in_store, tmp_path):
    def champion():
        registry.fetch("models:/contest@champion", tmp_path / "pulled", in_store)
        return sqi_ml.load_model(tmp_path / "pulled").manifest["mlflow_run"]

    first = train(corpus, tmp_path / "first", name="contest", **QUICK)
    assert first.is_champion
    (tmp_path / "weak.toml").write_text(
        'name = "contest"\ntrials = 1\nfolds = 2\nmodel = "classic"\nfamily = "naive-bayes"\n'
        'feature_set = "Kurtosis"\n[thresholds]\nbasic = 0.0001'
    )
    weak = ("train", corpus, "--out", tmp_path / "weak", "--settings", tmp_path / "weak.toml")
    done = cli(*weak)
    assert done.code == 0
    assert "registered as models:/contest/2." in done.out
    assert "worse than the champion" in done.out
    assert "does not take the alias" in (tmp_path / "weak/report.html").read_text()
    assert champion() == first.model.manifest["mlflow_run"]

    cli(*weak, "--promote", "always")
    assert champion() == sqi_ml.load_model(tmp_path / "weak").manifest["mlflow_run"]
    again = train(corpus, tmp_path / "first", name="contest", **QUICK)
    assert "better than the champion" in again.verdict
    assert champion() == again.model.manifest["mlflow_run"]


def test_a_wrong_promote_is_refused(corpus):
    assert "auto, always or never" in cli("train", corpus, "--promote", "yes").err


@pytest.mark.parametrize("reference", ["own ECG", "late R peaks"])
def test_troika_trains_without_labels(reference, data, in_store, tmp_path):
    lab = tmp_path / "lab"
    lab.mkdir()
    for file in (data / "troika/records.csv", *(data / "troika").glob("*.edf")):
        shutil.copyfile(file, lab / file.name)
    if reference == "late R peaks":
        peaks = pd.read_csv(data / "troika/reference_r_peaks.csv")
        peaks["time_s"] = 1.0001 * peaks["time_s"] + 7.3
        peaks.to_csv(lab / "reference_r_peaks.csv", index=False)
    train(lab, tmp_path / "model", name="troika", trials=1, folds=3, promote="never")
    scores = json.loads((tmp_path / "model/scores.json").read_text())["standing"]
    assert scores["interval_precision"] >= 0.95
    assert scores["interval_yield"] >= 0.3


def test_a_champion_that_cannot_be_fetched_keeps_the_alias():
    missing = standing.Rival(standing.CHAMPION, problem="The server is down.", is_missing=True)
    assert standing.promotion([missing], "auto")[0] is False
    assert standing.promotion([missing], "always")[0] is True


def test_a_model_that_passes_everything_loses_even_if_one_of_two_subjects_is_clean():
    index = pd.MultiIndex.from_product([["clean", "moving"], range(5)])
    ours = pd.DataFrame([[70, 70, 70]] * 5 + [[70, 65, 70]] * 5, index)
    theirs = pd.DataFrame([[70, 45, 45]] * 5 + [[70, 30, 30]] * 5, index)
    found = contest.difference("intervals", "yield", ours, theirs)
    assert standing.Rival(standing.CHAMPION, [found]).outcome == "worse"


@pytest.mark.parametrize(("seen_share", "high", "is_said"), [(1, -0.09, True), (1, 0.02, False)])
def test_a_loss_that_a_head_start_excuses_is_still_told(seen_share, high, is_said):
    found = contest.Difference("MCC", 0.53, 0.70, (-0.27, high))
    rival = standing.Rival(standing.SHIPPED, [found], seen_share)
    assert rival.outcome == "level"
    assert rival.describe()["differences"][0]["is_excused"] == is_said
    assert ("score lower than the shipped model" in standing.verdict([rival], 2)) == is_said
