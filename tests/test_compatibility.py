"""What version 0.1 stored, and the names that it promised. Never edit tests/fixtures/v1."""

import json
from pathlib import Path

import pandas as pd
import pytest

import sqi_ml
from sqi_ml.features import NAMES
from sqi_ml.io.corpus import read_corpus
from tests.support import cli

V1 = Path(__file__).parent / "fixtures/v1"
SUMMARY = json.loads((V1 / "result/summary.json").read_text())


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    out, file = tmp_path_factory.mktemp("today"), V1 / "corpus/recording.csv.gz"
    assert cli("assess", file, "--model", V1 / "model", "--features", "--out", out).code == 0
    return out


def keys(value, prefix=""):
    inner = value.items() if isinstance(value, dict) else ()
    return {prefix}.union(*(keys(part, f"{prefix}.{name}") for name, part in inner))


def test_the_stored_model_gives_the_stored_verdicts(today):
    then, now = (pd.read_csv(folder / "pulses.csv") for folder in (V1 / "result", today))
    assert set(then.quality) >= {"bad", "excellent"}
    assert now.quality.tolist() == then.quality.tolist()


def test_no_feature_has_changed_its_meaning(today):
    then, now = (pd.read_csv(folder / "pulses.csv") for folder in (V1 / "result", today))
    features = [name for name in then if name in NAMES]
    assert len(features) > 110
    pd.testing.assert_frame_equal(now[features], then[features], rtol=1e-3, atol=1e-4)


def test_every_column_and_key_is_still_written(today):
    for name in SUMMARY["files"]:
        assert set(pd.read_csv(V1 / "result" / name)) <= set(pd.read_csv(today / name))
    assert keys(SUMMARY) <= keys(json.loads((today / "summary.json").read_text()))


def test_the_label_file_opens_whole():
    labels = read_corpus(V1 / "corpus").records[0].labels
    assert labels[["start_s", "end_s", "label", "rater"]].to_numpy().tolist() == [
        [2.7, 3.55, "excellent", "first"],
        [2.7, 3.55, "excellent", "second"],
        [13.5, 14.2, "bad", "first"],
    ]


def test_the_public_names():
    promised = "Assessment InputError Model ModelError Recording Signal assess load_model read"
    assert all(getattr(sqi_ml, name).__doc__ for name in promised.split())
    assert set(promised.split()) <= set(sqi_ml.__all__)
