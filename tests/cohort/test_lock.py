"""One run at a time in an output folder, and what becomes of a killed run's work."""

import errno
import fcntl
import os
import socket
import threading
from types import SimpleNamespace

import pytest

from sqi_ml import Assessment
from sqi_ml.cohort import job, lock
from tests.cohort.support import contents, recordings, rows
from tests.support import cli, until


@pytest.fixture
def held(monkeypatch):
    """Holds the first job in this process after it has written a table, until ``go`` is set."""
    held = SimpleNamespace(waits=threading.Event(), go=threading.Event(), ended=threading.Event())
    save, run = Assessment.save, job.Job._run

    def slow_save(result, folder, report, **options):
        if not held.waits.is_set():
            folder.mkdir()
            (folder / "pulses.csv").write_text("half")
            held.thread = threading.current_thread()
            held.waits.set()
            held.go.wait(240)
        save(result, folder, report, **options)

    def watched_run(self):
        try:
            return run(self)
        finally:
            if threading.current_thread() is getattr(held, "thread", None):
                held.ended.set()

    monkeypatch.setattr(Assessment, "save", slow_save)
    monkeypatch.setattr(job.Job, "_run", watched_run)
    yield held
    held.go.set()


@pytest.fixture
def first_run(start, scheduler, held, tmp_path):
    """A process that is in the middle of a run from ``in`` to ``out``."""
    source, out = recordings(tmp_path / "in", "a"), tmp_path / "out"
    command = ("cohort", source, "--out", out, "--scheduler", scheduler, "--no-report")
    process = start("sqi_ml", *command)
    until(held.waits.is_set)
    return process


def test_a_second_run_is_refused_and_the_first_is_not_disturbed(first_run, held, run, tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    (tmp_path / "link").symlink_to(out)
    before = contents(out)
    for same_folder in (out, tmp_path / "link"):
        second = run(source, same_folder, "--window", 5)
        assert second.code == 2
        assert f"Another cohort run is writing to {same_folder}" in second.err
        assert f"process {first_run.pid} on {socket.gethostname()}" in second.err
        assert "--out" in second.err
    assert contents(out) == before
    held.go.set()
    assert first_run.wait(120) == 0
    assert rows(out).status.to_dict() == {"a": "ok"}
    assert not list(out.rglob(".*"))


def test_a_killed_run_does_not_block_and_its_worker_cannot_write(first_run, held, run, tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    first_run.kill()
    first_run.wait()
    assert [path.read_text() for path in out.rglob("pulses.csv")] == ["half"]
    assert run(source, out, "--window", 5, "--no-report").code == 0
    assert not list(out.rglob(".*"))
    finished = contents(out)
    held.go.set()
    until(held.ended.is_set)
    assert contents(out) == finished


def test_a_run_that_is_told_to_stop_leaves_no_lock(first_run, tmp_path):
    first_run.terminate()
    assert first_run.wait(120) == 130
    assert not (tmp_path / "out/.cohort.lock").exists()


def test_only_what_a_run_left_is_cleared(run, tmp_path):
    out = tmp_path / "out"
    left = [
        *(".partial/run-0123456789abcdef/tmp1/results/pulses.csv", ".partial/tmpab_12345/x"),
        *(".partial-ab_12345/cohort.csv", "recordings/x/.partial-ab_12345/receipt.json"),
        *("recordings/x/summary.json", "recordings/x/.receipt.json", ".cohort.lock"),
    ]
    users = [
        *(".partial/mine/notes.txt", ".partial-analysis/notes.txt", ".partial_old/cohort.csv"),
        *("recordings/x/notes.txt", "recordings/mine/summary.json"),
        ".partial-cd_12345/pulses.csv",  # as while `assess` saves into the same folder
    ]
    for name in (*left, *users):
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_text("x")
    assert run(recordings(tmp_path / "in", "a"), out, "--no-report").code == 0
    assert [name for name in (*left, *users) if (out / name).exists()] == users


def test_a_file_system_without_locks_still_admits_one_run(run, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    source, out = recordings(tmp_path / "in", "a"), tmp_path / "out"
    monkeypatch.setattr(lock, "_LEASE_WAIT_S", 0.1)
    with lock.claimed(out):
        assert f"process {os.getpid()} on" in run(source, out).err
    assert run(source, out, "--no-report").code == 0
    assert not list(out.rglob(".*"))


def test_a_run_that_has_lost_its_folder_stops(run, tmp_path, monkeypatch):
    """As when a file system's locks do not reach from one machine to another."""
    source, out, save = recordings(tmp_path / "in", "a"), tmp_path / "out", Assessment.save

    def overtaken(result, folder, report, **options):
        lock._clear_leftovers(out)
        save(result, folder, report, **options)

    monkeypatch.setattr(Assessment, "save", overtaken)
    finished = run(source, out, "--no-report")
    assert (finished.code, "another run took it over" in finished.err) == (2, True)
    assert not list(out.rglob("*.csv"))


def test_a_lock_that_cannot_be_made_is_explained(tmp_path):
    (tmp_path / "out/.cohort.lock").mkdir(parents=True)
    finished = cli("cohort", recordings(tmp_path / "in", "a"), "--out", tmp_path / "out")
    assert finished.code == 2
    assert f"Cannot write to {tmp_path}/out/.cohort.lock" in finished.err
