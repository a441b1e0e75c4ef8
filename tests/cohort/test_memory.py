"""Workers that pause for memory, or are killed for it, on real clusters.

To pause a worker, a test lowers its limit instead of filling it. Dask's own monitor does the rest.
"""

import contextlib
import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import pytest
from distributed import Client, LocalCluster, get_worker

from sqi_ml.cohort import cluster, dispatch, workers
from sqi_ml.cohort.dispatch import Dispatcher, Failure
from sqi_ml.simulate.night import NightSimulation
from tests.cohort.support import LOOPBACK, MISHAPS, recordings, rows
from tests.support import cli, until


@pytest.fixture(autouse=True)
def short_patience(monkeypatch):
    monkeypatch.setattr(workers, "_IDLE_PAUSE_S", 1)
    monkeypatch.setattr(dispatch, "_ALL_STALLED_S", 1)


@contextlib.contextmanager
def cluster_of(n_workers, **options):
    options = {"threads_per_worker": 1, "memory_limit": "2GB", **LOOPBACK, **options}
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=n_workers, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def bounded(function, *arguments):
    """A stalled run fails the test, and then ends with its cluster."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(function, *arguments).result(180)
    finally:
        pool.shutdown(wait=False)


def cohort(client, source, out):
    command = ("cohort", source, "--out", out, "--scheduler", client.scheduler.address)
    return bounded(cli, *command, "--no-report")


def results(dispatcher, *calls):
    return [result for _, result in sorted(bounded(list, dispatcher.run(calls)))]


def pause(client, worker):
    worker.memory_manager.memory_limit = 1
    until(lambda: client.cluster.scheduler.workers[worker.address].status.name == "paused")


@contextlib.contextmanager
def in_this_process(n_workers):
    """Such workers have no nanny. They count the memory of the whole test run, so have no limit."""
    with cluster_of(n_workers, processes=False) as client:
        for worker in client.cluster.workers.values():
            worker.memory_manager.memory_limit = 1e15
        until(lambda: len(client.cluster.scheduler.running) == n_workers)
        yield client


def test_a_single_worker_that_stays_paused_is_restarted(tmp_path):
    source, out = recordings(tmp_path / "in", "leaky", "z"), tmp_path / "out"
    with cluster_of(1, preload=[MISHAPS]) as client:
        finished = cohort(client, source, out)
    assert rows(out).status.to_dict() == {"leaky": "ok", "z": "ok"}
    assert "Restarts of workers that stayed paused for lack of memory: 1." in finished.err


def test_a_call_that_the_nanny_kills_is_tried_elsewhere_and_then_fails(tmp_path):
    def greedy():
        with (tmp_path / "tried").open("a") as file:
            file.write(f"{get_worker().name}\n")
        ballast = b"x" * 400_000_000
        time.sleep(120)
        return len(ballast)

    with cluster_of(2, memory_limit="350MB") as client:
        failure, *others = results(Dispatcher(client), greedy, int, str)
    assert "worker died each time" in failure.cause
    assert others == [0, ""]
    assert sorted((tmp_path / "tried").read_text().split()) == ["0", "1"]


def test_the_second_attempt_goes_to_another_worker_with_the_most_memory():
    def greedy():
        if get_worker().name == 0:
            raise MemoryError
        return get_worker().name

    with in_this_process(3) as client:
        for state in client.cluster.scheduler.workers.values():
            state.memory_limit = (9e9, 1e9, 2e9)[state.name]
        assert results(Dispatcher(client), greedy, greedy, greedy).count(2) == 2


def test_a_local_worker_returns_however_long_it_takes_to_start():
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        cluster.connected(None, workers=1, most=1) as client,
    ):
        failure, other = results(Dispatcher(client), partial(os._exit, 1), int)
    assert "worker died each time" in failure.cause
    assert other == 0


def test_a_job_leaves_a_worker_that_pauses_before_it_begins(tmp_path, monkeypatch):
    source, out, submit = recordings(tmp_path / "in", "a", "b"), tmp_path / "out", Client.submit
    with in_this_process(2) as client:
        first = client.cluster.workers[0]

        def submit_to_paused(self, *arguments, **options):
            future = submit(self, *arguments, **options)
            if options["workers"] == [first.address]:
                until(lambda: future.key in first.state.tasks)
                first.memory_manager.memory_limit = 1
            return future

        first.state.nthreads = 0  # so that it accepts its job, but has not begun when it pauses
        monkeypatch.setattr(Client, "submit", submit_to_paused)
        assert cohort(client, source, out).code == 0
        assert (first.status.name, first.state.executed_count) == ("paused", 0)
    assert rows(out).status.to_dict() == {"a": "ok", "b": "ok"}


def test_when_every_worker_stays_paused_the_run_ends_and_says_why(tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    NightSimulation(duration_s=120, fs=64, n_arousals=0).write(source, "night")
    with in_this_process(1) as client:
        assert cohort(client, source, out).code == 0
        pause(client, client.cluster.workers[0])
        finished = cohort(client, recordings(source, "a"), out)
    assert rows(out).status.to_dict() == {"a": "failed", "night": "ok"}
    assert "Every worker stayed paused for lack of memory" in rows(out).cause["a"]
    assert "sleep statistics failed. Every worker stayed paused" in finished.err


def test_a_paused_worker_may_finish_its_call_but_not_for_ever(tmp_path, monkeypatch):
    def greedy(seconds):
        memory = get_worker().memory_manager
        memory.memory_limit, deadline = 1, time.monotonic() + seconds
        while time.monotonic() < deadline and not (tmp_path / "over").exists():
            time.sleep(0.1)
        memory.memory_limit = 1e15
        return get_worker().name

    with in_this_process(3) as client:
        assert results(Dispatcher(client), partial(greedy, 3))[0] in (0, 1, 2)
        assert sum(w.state.executed_count for w in client.cluster.workers.values()) == 1
        monkeypatch.setattr(workers, "_BUSY_PAUSE_S", 0.5)
        failure, other = results(Dispatcher(client), partial(greedy, 180), int)
        (tmp_path / "over").touch()
    assert "stayed paused for lack of memory each time" in failure.cause
    assert other == 0


def test_a_worker_that_holds_the_data_of_others_is_not_restarted(monkeypatch):
    monkeypatch.setattr(dispatch, "_NO_WORKER_S", 4)
    with cluster_of(1) as client:
        theirs, pids = client.scatter(7), client.run(os.getpid)
        client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_limit", 1))
        until(lambda: not client.cluster.scheduler.running)
        [failure] = results(Dispatcher(client), int)
        assert "Every worker stayed paused" in failure.cause
        assert (theirs.result(), client.run(os.getpid)) == (7, pids)


def test_the_first_worker_is_awaited_but_not_one_to_replace_the_last(monkeypatch):
    monkeypatch.setattr(dispatch, "_NO_WORKER_S", 0.5)
    with in_this_process(0) as client, ThreadPoolExecutor(1) as pool:
        dispatcher = Dispatcher(client)
        waiting = pool.submit(results, dispatcher, int)
        until(lambda: client.cluster.scheduler.tasks)  # which an adaptive cluster scales up for
        time.sleep(1.5)
        assert not waiting.done()
        monkeypatch.setattr(dispatch, "_NO_WORKER_S", 120)
        client.cluster.new_spec["options"]["memory_limit"] = 0
        client.cluster.scale(1)
        assert waiting.result() == [0]
        client.cluster.scale(0)
        until(lambda: not client.cluster.scheduler.workers)
        monkeypatch.setattr(dispatch, "_NO_WORKER_S", 0.5)
        assert results(dispatcher, int) == [Failure(dispatch._NO_WORKER)]
