import json
import os
import shutil
from importlib import resources

import pandas as pd
import psutil
import pytest
from distributed import Client

from sqi_ml import load_result
from sqi_ml.cohort import job
from sqi_ml.simulate import Simulation
from sqi_ml.simulate.night import NightSimulation
from tests.cohort.support import MISHAPS, recordings, rows
from tests.support import cli, free_port, until


def written(out):
    return {p.parent.name: p.stat().st_mtime_ns for p in out.glob("recordings/*/summary.json")}


def test_a_sleep_cohort_with_bad_files(run, tmp_path, page):
    source, out = recordings(tmp_path / "in", "=<b>clean"), tmp_path / "in" / "out"
    recordings(source, "moving", motion_s=((5, 25),))
    for seed in range(2):
        night = NightSimulation(duration_s=900, fs=128, n_arousals=5, seed=seed)
        edf, _ = night.write(source, f"night{seed}")
    shutil.copy(edf, source / "unscored.edf")
    (source / "unscored-nsrr.xml").write_text("<PSGAnnotation><Sco")
    (source / "empty.edf").touch()
    assert run(source, out).code == 0
    table = rows(out)
    assert list(table.index[table.status == "failed"]) == ["empty", "unscored"]
    assert "empty" in table.cause["empty"]
    assert "unscored-nsrr.xml" in table.cause["unscored"]
    assert table.n_arousals["night0"] == 5
    assert pd.read_csv(out / "cohort.csv").record[0] == "'=<b>clean"
    assert pd.read_csv(out / "paired_tests.csv").n_subjects.max() == 2
    assert pd.read_csv(out / "arousal_responses.csv").n_subjects.max() == 2
    page.goto((out / "cohort.html").as_uri())
    assert page.locator("#failed td:first-child").all_inner_texts() == ["empty", "unscored"]
    assert page.locator("#assessed a").first.inner_text() == "moving"
    page.get_by_role("link", name="=<b>clean").click()
    assert "=<b>clean" in page.locator("h1").inner_text()

    before = written(out)
    with (source / "night1-nsrr.xml").open("a") as scoring:
        scoring.write("\n")
    (source / "night0-nsrr.xml").unlink()
    assert "2 finished earlier" in run(source, out).out
    assert {name for name, _ in written(out).items() - before.items()} == {"night0", "night1"}
    assert not (out / "recordings/night0/arousals.csv").exists()


def test_a_rerun_repeats_only_what_changed(run, tmp_path, monkeypatch):
    source, out = recordings(tmp_path / "in", "a", "b"), tmp_path / "out"

    def redone(*options):
        before = written(out)
        assert run(source, out, "--no-report", *options).code == 0
        return "".join(sorted(name for name, _ in written(out).items() - before.items()))

    assert redone() == "ab"
    first = (out / "cohort.csv").read_text()
    (out / "recordings/a/notes.txt").write_text("mine")
    (source / "a.csv").touch()
    assert redone() == ""
    assert (out / "cohort.csv").read_text() == first
    recordings(source, "a", hr_bpm=90)
    assert redone() == "a"
    assert rows(out).hr_bpm["a"] == pytest.approx(90, abs=2)
    assert (out / "recordings/a/notes.txt").read_text() == "mine"
    (out / "recordings/b/pulses.csv").unlink()
    assert redone() == "b"
    monkeypatch.setattr(job, "__version__", "99")
    assert redone() == "ab"
    model = shutil.copytree(resources.files("sqi_ml_models") / "default", tmp_path / "model")
    assert redone("--model", model) == ""
    manifest = json.loads((model / "manifest.json").read_text())
    manifest["outputs"]["basic"]["threshold"] = 0.9
    (model / "manifest.json").write_text(json.dumps(manifest))
    assert redone("--model", model) == "ab"
    assert redone("--model", model, "--window", 5) == "ab"


def test_morphology_reaches_the_table_and_results_can_be_compressed(run, tmp_path):
    source, out = recordings(tmp_path / "in", "a"), tmp_path / "out"
    assert run(source, out, "--no-report", "--morphology").code == 0
    assert run(source, out, "--no-report", "--morphology", "--compress").code == 0
    names = {path.name for path in (out / "recordings/a").glob("[mp]*")}
    assert names == {"morphology.csv.gz", "pulses.csv.gz"}
    shape = load_result(out / "recordings/a").summary["morphology"]
    assert rows(out).rise_time_ms["a"] == shape["rise_time_ms"] > 50


def test_a_manifest_says_how_to_read_each_row(run, tmp_path):
    samples = Simulation(duration_s=30).run().recording.ppg.samples
    pd.DataFrame({"ppg": samples}).to_csv(tmp_path / "x.csv", index=False)
    manifest = tmp_path / "list.csv"
    manifest.write_text("file,record,subject,fs\nx.csv,../007,01,64\nx.csv,bare,,\ngone.edf,,,\n")
    assert run(manifest, tmp_path / "out").code == 0
    table = rows(tmp_path / "out")
    assert table.status.to_dict() == {"../007": "ok", "bare": "failed", "gone": "failed"}
    assert (table.subject["../007"], table.duration_s["../007"]) == ("01", 30)
    assert "--fs" in table.cause["bare"]
    manifest.write_text("file\ngone.edf\n")
    assert run(manifest, tmp_path / "out").code == 2
    assert "gone.edf" in rows(tmp_path / "out").cause["gone"]


def test_a_manifest_gives_each_person_of_one_file_a_row(run, tmp_path):
    samples = Simulation(duration_s=50).run().recording.ppg.samples
    table = pd.DataFrame({"subject": ["A"] * 1280 + ["B"] * 1920, "ppg": samples})
    table.to_csv(tmp_path / "x.csv", index=False)
    manifest = tmp_path / "list.csv"
    manifest.write_text("file,record,fs,select\nx.csv,a,64,subject=A\nx.csv,b,64,B\n")
    assert run(manifest, tmp_path / "out").code == 0
    assert rows(tmp_path / "out").duration_s.to_dict() == {"a": 20, "b": 30}


@pytest.mark.parametrize(
    "options",
    [
        ("--window", 0),
        ("--detector", "mine"),
        ("--model", "nowhere"),
        ("--fs", 2),
        ("--workers", 0),
        ("--workers", 2, "--scheduler", "tcp://127.0.0.1:1"),
        ("--scheduler", "no-such-protocol://127.0.0.1:1"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(tmp_path, options):
    finished = cli("cohort", recordings(tmp_path / "in", "a"), "--out", tmp_path / "out", *options)
    assert (finished.code, finished.err.count("Error:")) == (2, 1)
    assert not (tmp_path / "out").exists()


def test_results_never_replace_the_manifest(tmp_path):
    (recordings(tmp_path, "a") / "cohort.csv").write_text("file\na.csv\n")
    assert cli("cohort", tmp_path / "cohort.csv", "--out", tmp_path).code == 2
    assert (tmp_path / "cohort.csv").read_text() == "file\na.csv\n"


def test_a_killed_driver_and_a_file_that_kills_its_worker(start, tmp_path):
    source, out = recordings(tmp_path / "in", "a", "slow", "z"), tmp_path / "out"
    command = ("sqi_ml", "cohort", source, "--out", out, "--workers", 1, "--no-report")
    env = os.environ | {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([MISHAPS])}
    driver = start(*command, env=env)
    until((tmp_path / "slow.csv.held").exists)
    worker = psutil.Process(int((tmp_path / "slow.csv.held").read_text()))
    sockets = [*driver.net_connections(), *worker.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
    driver.kill()
    until(lambda: not worker.is_running() or worker.status() == "zombie")
    assert [path.name for path in out.glob("recordings/*")] == ["a"]

    before = written(out)
    recordings(source, "fatal")
    assert start(*command, env=env).wait(180) == 0
    assert rows(out).status.to_dict() == {"a": "ok", "fatal": "failed", "slow": "ok", "z": "ok"}
    assert "worker died" in rows(out).cause["fatal"]
    assert written(out)["a"] == before["a"]
    assert not list(out.rglob(".partial*"))


def test_a_real_cluster_loses_a_worker(start, tmp_path):
    source, out = recordings(tmp_path / "in", "a", "b", "c", "slow", "y", "z"), tmp_path / "out"
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
    start("dask", "scheduler", "--port", port, *local)
    single = ("--nthreads", 1, "--no-nanny", "--preload", MISHAPS, "--local-directory", tmp_path)
    workers = [start("dask", "worker", address, *single, *local) for _ in range(2)]
    with Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    driver = start("sqi_ml", "cohort", source, "--out", out, "--scheduler", address, "--no-report")
    until(lambda: (tmp_path / "slow.csv.held").exists() and len(written(out)) == 5)
    before = written(out)
    assert not (out / "recordings/slow").exists()
    [held] = [w for w in workers if w.pid == int((tmp_path / "slow.csv.held").read_text())]
    held.kill()
    assert driver.wait(120) == 0
    assert list(rows(out).status) == ["ok"] * 6
    assert before.items() < written(out).items()
    assert len({path.read_bytes() for path in out.glob("recordings/*/pulses.csv")}) == 1
    assert not list(out.rglob(".partial*"))
