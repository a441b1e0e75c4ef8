import contextlib
import threading

import httpx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from rich.progress import Progress

from sqi_ml import InputError
from sqi_ml.io.corpus import read_corpus
from sqi_ml_training.labelling.draw import draw
from sqi_ml_training.labelling.server import open_server
from sqi_ml_training.labelling.store import Store
from tests.training.corpora import make_corpus


@contextlib.contextmanager
def labelling(folder, rater):
    with open_server(folder, rater, 2, 0, Progress(disable=True)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def press(page, keys_and_counts):
    for key, count in keys_and_counts:
        page.keyboard.press(key)
        expect(page.locator("#status")).to_contain_text(f"{count} of 4")


def test_raters_label_undo_and_resume(tmp_path, page):
    folder = make_corpus(tmp_path / "lab", 2, labels=False)
    with labelling(folder, "first") as url:
        page.goto(url)
        expect(page.locator("#pulse circle").first).to_be_visible()
        press(page, [("b", 1), ("f", 2), ("u", 1), ("E", 2)])
    with labelling(folder, "second") as url:
        page.goto(url)
        expect(page.locator("#status")).to_contain_text("0 of 4")
        press(page, [("f", 1)])
    with labelling(folder, "first") as url:
        page.goto(url)
        expect(page.locator("#status")).to_contain_text("2 of 4")
        press(page, [("Backspace", 1), ("e", 2), ("f", 3), ("f", 4)])
        expect(page.locator("#status")).to_contain_text("All done")
    labels = pd.read_csv(folder / "labels.csv")
    first, second = (labels[labels.rater == name] for name in ("first", "second"))
    assert first.label.tolist() == ["bad", "excellent", "fair", "fair"]
    assert second.start_s.tolist() == first.start_s.tolist()[:1]


def test_stale_and_foreign_answers_save_nothing(tmp_path):
    folder = make_corpus(tmp_path / "lab", 1, labels=False)
    with labelling(folder, "first") as url:
        answer = {"at": 0, "answer": "bad"}
        assert httpx.post(url + "state", json=answer | {"at": 1}).json()["done"] == 0
        assert httpx.post(url + "state", json=answer | {"answer": "x"}).status_code == 400
        assert httpx.post(url + "state", data=answer).status_code == 403
        assert httpx.get(url + "state", headers={"Host": "other.example"}).status_code == 403
    assert not (folder / "labels.csv").exists()


def test_a_spreadsheets_label_file_keeps_every_line(tmp_path):
    folder = make_corpus(tmp_path / "lab", 1)
    text = "Our labels\r\nLabel;Record;start_s;end_s;note\r\nbad;r0;1,5;2,5;Müller"
    (folder / "labels.csv").write_bytes(text.encode("cp1252"))
    Store(folder, "first").add(("r0", 3.25, 4.0), "fair")
    labels = read_corpus(folder).records[0].labels
    assert labels[["start_s", "label", "note", "rater"]].to_numpy().tolist() == [
        [1.5, "bad", "Müller", ""],
        [3.25, "fair", "", "first"],
    ]
    assert (folder / "labels.csv").read_text("utf-8-sig").startswith("Our labels\n")
    with pytest.raises(InputError, match="cannot name a rater"):
        Store(folder, "=1+1")


def test_quartiles_get_equal_numbers_even_if_the_rater_stops_early():
    index = np.exp(np.random.default_rng(0).standard_normal(4000))
    pulses = pd.DataFrame({"record": np.repeat(["a", "b"], [3000, 1000]), "activity_index": index})
    drawn = draw(pulses, 400)
    quartile = np.searchsorted(np.quantile(index, [0.25, 0.5, 0.75]), drawn.activity_index)
    assert np.bincount(quartile).tolist() == [100] * 4
    assert np.bincount(quartile[:40]).tolist() == [10] * 4
    assert drawn.record.value_counts().tolist() == [200, 200]
    assert len(draw(pulses.assign(activity_index=np.nan), 400)) == 400
