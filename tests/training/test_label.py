import contextlib
import io
import shutil
import threading

import httpx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from rich.console import Console
from rich.progress import Progress

from sqi_ml import InputError
from sqi_ml.io.corpus import read_corpus
from sqi_ml_training.labelling.draw import draw, open_queue
from sqi_ml_training.labelling.server import open_server
from sqi_ml_training.labelling.store import Store
from tests.support import until
from tests.training.corpora import make_corpus


@contextlib.contextmanager
def labelling(folder, rater, per_record=2, *, same_port_as=None):
    port = httpx.URL(same_port_as).port if same_port_as else 0
    with open_server(folder, rater, per_record, port, Progress(disable=True)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


@pytest.fixture
def lab(tmp_path):
    return make_corpus(tmp_path / "lab", 2, labels=False)


@pytest.fixture
def page(page):
    page.clock.install()
    return page


def look(page):
    """Move the page's clock on until it takes answers."""
    until(lambda: page.clock.fast_forward(250) or page.locator("#keys[aria-busy=false]").count())


def answer(page, key):
    look(page)
    page.keyboard.press(key)


def press(page, keys_and_counts):
    for key, count in keys_and_counts:
        answer(page, key)
        expect(page.locator("#status")).to_contain_text(f"{count} of 4")


def saved_labels(folder):
    return pd.read_csv(folder / "labels.csv").label.tolist()


def queue_of(folder, per_record):
    queue, notes = open_queue(read_corpus(folder), per_record, Progress(disable=True))
    return queue, " ".join(notes)


def list_records(folder, count):
    rows = "".join(f"r{number},s{number},r{number}.csv\n" for number in range(count))
    (folder / "records.csv").write_text(f"record,subject,file\n{rows}")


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
        assert httpx.post(url + "state", json=answer | {"view": 3}).status_code == 400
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


# The second press comes as soon as the first one's reply is drawn, however loaded the machine is.
PRESS_TWICE = """(press) => new Promise((resolve) => {
  new MutationObserver((_, observer) => {
    observer.disconnect();
    setTimeout(() => resolve(eval(press)));
  }).observe(document.getElementById("status"), { childList: true });
  eval(press);
})"""


def keydown(key):
    return f"dispatchEvent(new KeyboardEvent('keydown', {{ key: '{key}' }}))"


@pytest.mark.parametrize(
    ("twice", "labels"),
    [
        ("document.querySelector('[data-answer=fair]').click()", ["bad", "bad", "fair"]),
        (keydown("f"), ["bad", "bad", "fair"]),
        (keydown("u"), ["bad"]),
    ],
    ids=["click", "key", "undo"],
)
def test_a_double_press_counts_once(lab, page, twice, labels):
    with labelling(lab, "first") as url:
        page.goto(url)
        press(page, [("b", 1), ("b", 2)])
        look(page)
        page.evaluate(PRESS_TWICE, twice)
        expect(page.locator("#ignored")).to_be_visible()
        look(page)
    assert saved_labels(lab) == labels


def test_a_slow_double_click_counts_once_and_a_slip_is_undone_at_once(lab, page):
    with labelling(lab, "first") as url:
        page.goto(url)
        look(page)
        page.click("[data-answer=bad]")
        look(page)
        page.mouse.down(click_count=2)
        page.mouse.up(click_count=2)
        expect(page.locator("#ignored")).to_be_visible()
        page.evaluate(f"() => {{ window.presses = [{keydown('f')!r}, {keydown('u')!r}]; }}")
        page.evaluate(PRESS_TWICE, "eval(presses.shift())")
        expect(page.locator("#saved")).to_have_text("Took back fair for pulse 2.")
    assert saved_labels(lab) == ["bad"]


def test_the_page_says_what_was_saved_or_undone(lab, page):
    with labelling(lab, "first") as url:
        page.goto(url)
        for key, outcome in [
            ("u", "There is nothing to undo."),
            ("e", "Saved pulse 1 as excellent."),
            ("u", "Took back excellent for pulse 1."),
        ]:
            answer(page, key)
            expect(page.locator("#saved")).to_have_text(outcome)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("rater", "for second, and this page belongs to first"),
        ("corpus", "on another corpus, <b>copy"),
        ("queue", "with another queue"),
    ],
)
def test_a_tab_from_another_run_saves_nothing_and_says_why(lab, page, change, reason):
    with labelling(lab, "first") as url:
        page.goto(url)
        look(page)
    folder = shutil.copytree(lab, lab.with_name("<b>copy")) if change == "corpus" else lab
    if change == "queue":
        pd.read_csv(lab / "label_queue.csv")[::-1].to_csv(lab / "label_queue.csv", index=False)
    with labelling(folder, "second" if change == "rater" else "first", same_port_as=url):
        for key in "bf":
            answer(page, key)
            look(page)
            expect(page.locator("#error")).to_contain_text(reason)
        assert not (folder / "labels.csv").exists()
        page.reload()
        press(page, [("e", 1)])
        expect(page.locator("#status")).to_contain_text(folder.name)


def test_a_tab_carries_on_after_a_restart_that_changes_nothing(lab, page):
    with labelling(lab, "Anna") as url:
        page.goto(url)
        look(page)
    answer(page, "b")
    expect(page.locator("#error")).to_contain_text("Not saved. The server does not answer")
    with labelling(lab, "anna", None, same_port_as=url):
        press(page, [("f", 1)])
        expect(page.locator("#error")).to_be_hidden()


def test_a_tab_that_is_behind_neither_labels_nor_undoes(lab):
    with labelling(lab, "first") as url:
        httpx.post(url, json={"at": 0, "answer": "bad"})
        behind = httpx.get(url + "state").json()
        httpx.post(url, json={"at": 1, "answer": "undo"})
        httpx.post(url, json={"at": 0, "answer": "fair"})
        for choice in ("undo", "bad"):
            reply = httpx.post(url, json={"at": 1, "view": behind["view"], "answer": choice})
            assert "another tab" in reply.json()["warning"]
    assert saved_labels(lab) == ["fair"]


def test_an_answer_to_a_replaced_recording_or_from_an_older_page_is_not_saved(lab):
    with labelling(lab, "first") as url:
        view = httpx.get(url + "state").json()["view"]
    (lab / "records.csv").write_text("record,subject,file\nr0,s0,r1.csv\nr1,s1,r0.csv\n")
    with labelling(lab, "first") as url:
        body = {"at": 0, "answer": "bad"}
        assert "has changed" in httpx.post(url, json=body | {"view": view}).json()["warning"]
        assert "Reload" in httpx.post(url, json=body, headers={"Origin": url}).json()["error"]
    assert not (lab / "labels.csv").exists()


def test_case_and_spacing_make_no_other_rater(tmp_path):
    text = "record,start_s,end_s,label,rater\nr0,1,2,bad,Anna Weiß\nr0,2,3,fair,anna  weiss\n"
    (tmp_path / "labels.csv").write_text(text + "r0,3,4,bad,Anna\n", encoding="utf-8")
    store = Store(tmp_path, " ANNA WEISS ")
    assert list(store.answered()) == [("r0", 1, 2), ("r0", 2, 3)]
    store.add(("r0", 3.0, 4.0), "fair")
    after = (tmp_path / "labels.csv").read_text("utf-8-sig")
    assert after == text + "r0,3,4,bad,Anna\nr0,3.0,4.0,fair,Anna Weiß\n"


def test_undo_takes_back_one_whole_row_of_a_pulse_labelled_twice(lab):
    span = ",".join(map(str, queue_of(lab, 2)[0].iloc[0]))
    kept = f"record,start_s,end_s,label,rater,note\n{span},bad,Anna,\n"
    (lab / "labels.csv").write_text(f'{kept}{span},fair,anna,"two\nlines"\n')
    with labelling(lab, "anna") as url:
        outcome = httpx.post(url, json={"at": 1, "answer": "undo"}).json()["outcome"]
    assert outcome == "Took back fair for pulse 1. Your earlier label, bad, remains."
    assert (lab / "labels.csv").read_text() == kept


def test_a_larger_per_record_gives_the_queue_that_it_would_have_given_at_first(lab):
    with labelling(lab, "first", 4) as url:
        httpx.post(url, json={"at": 0, "answer": "bad"})
    before = (lab / "label_queue.csv").read_bytes()
    assert "grew from 8 to 20" in queue_of(lab, 10)[1]
    extended = (lab / "label_queue.csv").read_bytes()
    assert extended.startswith(before)
    with labelling(lab, "first", None) as url:
        state = httpx.get(url + "state").json()
    assert (state["done"], state["at"], state["total"]) == (1, 1, 20)
    (lab / "label_queue.csv").unlink()
    queue_of(lab, 10)
    assert (lab / "label_queue.csv").read_bytes() == extended


def test_a_spreadsheets_queue_keeps_its_lines_and_gains_no_pulse_twice(lab):
    every, notes = queue_of(lab, 1000)
    assert f"have only {len(every)}" in notes
    recut = every[:8].assign(start_s=every.start_s + 0.01, note="ours").iloc[:, ::-1]
    text = recut.to_csv(sep=";", decimal=",", index=False)
    (lab / "label_queue.csv").write_text(text)
    pd.testing.assert_frame_equal(queue_of(lab, 1000)[0][8:], every[8:])
    assert (lab / "label_queue.csv").read_text().startswith(text)


@pytest.mark.parametrize(
    ("per_record", "share", "total"), [(None, 6, 18), (6, 6, 18), (3, 3, 15), (9, 9, 27)]
)
def test_a_record_added_later_joins_the_end_of_the_queue(tmp_path, per_record, share, total):
    folder = make_corpus(tmp_path / "lab", 3, labels=False)
    list_records(folder, 2)
    before, _ = queue_of(folder, 6)
    list_records(folder, 3)
    after, notes = queue_of(folder, per_record)
    pd.testing.assert_frame_equal(after[:12], before)
    assert ((after.record == "r2").sum(), len(after)) == (share, total)
    assert not after.duplicated().any()
    assert "joined it: r2" in notes
    pd.testing.assert_frame_equal(queue_of(folder, per_record)[0], after)


def test_a_smaller_per_record_keeps_the_queue_and_says_so(lab):
    before, _ = queue_of(lab, 6)
    printed = io.StringIO()
    with open_server(lab, "first", 2, 0, Progress(console=Console(file=printed), disable=True)):
        assert "never shrinks, so it keeps its 12" in printed.getvalue()
    pd.testing.assert_frame_equal(queue_of(lab, None)[0], before)


def test_the_smallest_draw_has_every_record(tmp_path):
    queue, notes = queue_of(make_corpus(tmp_path / "lab", 6, labels=False), 1)
    assert (len(queue), queue.record.nunique(), notes) == (6, 6, "")


def test_a_record_that_a_small_draw_passed_over_is_not_new(lab):
    (lab / "label_queue.csv").write_text("record,start_s,end_s\nr0,1,2\nr1,1,2\nr0,3,4\n")
    shutil.copy(lab / "r0.csv", lab / "r2.csv")
    list_records(lab, 3)
    for per_record in (None, 1):
        queue, notes = queue_of(lab, per_record)
        assert (len(queue), notes) == (3, "")


@pytest.mark.parametrize(("width", "height"), [(320, 568), (390, 844), (667, 375)])
def test_the_page_fits_a_phone(lab, page, width, height):
    page.set_viewport_size({"width": width, "height": height})
    with labelling(lab, "W" * 60) as url:
        page.goto(url)
        press(page, [("e", 1)])
    size = "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
    assert page.evaluate(size) == [width, height]
    assert page.locator("#context path").bounding_box()["width"] > 0.5 * width
    assert page.locator("#pulse path").bounding_box()["height"] > 60
