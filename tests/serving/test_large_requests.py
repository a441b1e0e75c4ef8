"""Large requests against a real server: their queue, their memory, and their being abandoned."""

import asyncio
import errno
import gzip
import json
import shutil
from types import SimpleNamespace

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest

from sqi_ml import Recording, Signal, assess
from sqi_ml_serving.app import create_app
from sqi_ml_serving.problems import Problem, explain
from tests.io import writers
from tests.release.released import TRAINED_MODEL
from tests.serving.clients import (
    BINARY,
    answer_on,
    begin,
    child_of,
    descendants,
    has_ended,
    hours,
    metric,
    wait_for,
)
from tests.serving.conftest import service
from tests.serving.test_routes import problem
from tests.support import until

ASSESSED = "sqi_ml_usable_fraction_count"


@pytest.fixture(scope="module")
def tight_server(tmp_path_factory):
    settings = {"queue": 2, "max_spool_mb": 120, "max_memory_mb": 700, "max_samples": 12_000_000}
    with service(tmp_path_factory.mktemp("tight"), **settings) as client:
        yield client


@pytest.fixture
def tight(tight_server):
    """That server, once it is done with what the last test abandoned."""
    until(lambda: metric(tight_server, "sqi_ml_requests_in_stage") == 0)
    return tight_server


def occupy(client):
    """Start a large request, and freeze the child that has it until the client hangs up."""
    connection = begin(client, BINARY, hours(24))
    wait_for(client, running=1)
    child_of(client).suspend()
    return connection


def test_large_bodies_wait_on_disk_and_small_requests_pass_them(tight, example):
    worker, day = psutil.Process(tight.process.pid), hours(24)
    with occupy(tight):
        memory_before = worker.memory_info().rss
        with begin(tight, BINARY, 2 * day), begin(tight, BINARY, 2 * day):
            wait_for(tight, queued=2)
            assert metric(tight, "sqi_ml_spooled_bytes") == 5 * len(day)
            assert worker.memory_info().rss - memory_before < len(day)
            assert "no room" in problem(tight.post(BINARY, content=day), 503)
            assert "no room" in problem(tight.post(BINARY, content=iter([day])), 503)
            for content in (hours(5), hours(2)):  # large by its bytes, and only by its work
                refused = tight.post(BINARY, content=content)
                assert "busy with large requests" in problem(refused, 503)
                assert refused.headers["retry-after"] == "5"
            assert tight.post("/v1/assess", json=example).status_code == 200
            assert tight.get("/health/ready").status_code == 200
    until(lambda: metric(tight, "sqi_ml_spooled_bytes") == 0)
    assert "120 MB" in problem(tight.post(BINARY, content=6 * day), 413)


def test_when_clients_hang_up_queued_work_is_dropped_and_running_work_stops(tight):
    assessed, left = metric(tight, ASSESSED), metric(tight, "sqi_ml_requests_total", status="499")
    with begin(tight, BINARY, hours(47)):
        child = child_of(tight)
        wait_for(tight, running=1)
        with begin(tight, BINARY, hours(2)):
            wait_for(tight, queued=1)
        wait_for(tight, queued=0)
        assert not has_ended(child)
    until(lambda: has_ended(child))
    until(lambda: metric(tight, "sqi_ml_requests_admitted") == 0)
    assert metric(tight, ASSESSED) == assessed
    until(lambda: metric(tight, "sqi_ml_requests_total", status="499") >= left + 2)
    assert descendants(tight, "child_main") == []
    assert list((tight.folder / "tmp").iterdir()) == []


def test_a_small_batch_stops_at_the_next_recording(tight):
    samples = np.frombuffer(hours(1 / 6), "<f4")[: 64 * 350].astype(float).round(2).tolist()
    batch = {"recordings": [{"ppg": {"fs": 64, "samples": samples}, "features": True}] * 10}

    def stops_half_way():  # a busy machine may let a whole batch slip by unseen
        assessed = metric(tight, ASSESSED)
        with begin(tight, "/v1/assess/batch", json.dumps(batch).encode()):
            until(lambda: metric(tight, ASSESSED) > assessed)
        wait_for(tight, running=0)
        return metric(tight, ASSESSED) - assessed < 10

    until(stops_half_way)


def test_uploads_that_fill_the_disk_budget_leave_room_for_small_requests(tight):
    with begin(tight, BINARY, bytes(120 * 2**20 - 1), length=120 * 2**20):
        until(lambda: metric(tight, "sqi_ml_spooled_bytes") > 119.9 * 2**20)
        assert tight.post(BINARY, content=hours(1)).status_code == 200


@pytest.mark.parametrize("kind", ["many channels with a gap", "much text"])
def test_a_short_body_that_is_much_work_never_swells_the_worker(tight, kind):
    wave = np.frombuffer(hours(1 / 6), "<f4")[:2500].round(2)
    time_s = np.r_[np.arange(1250), 885_000 + np.arange(1250)] / 250
    wide = pd.DataFrame({"time": time_s} | {f"ppg{number}": wave for number in range(200)})
    text = wide.to_csv(index=False) if "gap" in kind else "ppg\n" + "1\n2\n" * 4_000_000
    upload = {"file": ("a.csv.gz", gzip.compress(text.encode()))}
    request = tight.build_request("POST", "/v1/assess/file", files=upload)
    worker, kind = psutil.Process(tight.process.pid), request.headers["content-type"]
    peak = before = worker.memory_info().rss
    with occupy(tight), begin(tight, "/v1/assess/file?fs=250", request.read(), kind=kind):
        while metric(tight, "sqi_ml_requests_in_stage", stage="queued") == 0:
            peak = max(peak, worker.memory_info().rss)
            assert peak - before < 150 * 2**20


def test_an_answer_that_could_never_fit_beside_its_body_is_no_reason_to_retry(tight, example):
    late = {"ppg": example["ppg"] | {"start_s": 30_000}, "step_s": 1}  # an answer of 6 MB
    content = json.dumps(late).encode() + b" " * 116 * 2**20
    assert "120 MB" in problem(tight.post("/v1/assess", content=content), 413)


def test_unknown_keys_are_not_answered_one_by_one(tight):
    body = {f"k{number}": 0 for number in range(300_000)}
    assert "300,000 keys" in problem(tight.post("/v1/assess", json=body), 422)


def test_a_request_that_needs_too_much_memory_is_refused_and_harms_no_other(tight):
    rows = b'{"ppg":{"fs":64,"samples":[1]},"acc":{"fs":64,"samples":[%b]}}'
    content = rows % b",".join([b"[0.5,0.5,0.5]"] * 5_000_000)
    assert "over 700 MB of memory" in problem(tight.post("/v1/assess", content=content), 413)
    assert "not valid JSON" in problem(tight.post("/v1/assess", content=b"x" * 5_000_000), 400)
    assert "`file`" in problem(tight.post("/v1/assess/file", content=b"x" * 5_000_000), 422)
    assert tight.post(BINARY, content=hours(1.5)).status_code == 200


def test_the_parser_of_a_workbook_stops_with_its_request(tight, tmp_path):
    workbook = writers.write_excel(tmp_path, {"Anna": {"PPG": writers.PPG}}).read_bytes()
    request = tight.build_request("POST", "/v1/assess/file", files={"file": ("a.xlsx", workbook)})
    kind = request.headers["content-type"]
    with begin(tight, "/v1/assess/file?fs=64", request.read(), kind=kind):
        parser = until(lambda: descendants(tight, "sqi_ml.io.parsers"))[0]
        parser.suspend()
    until(lambda: has_ended(parser))
    until(lambda: metric(tight, "sqi_ml_requests_admitted") == 0)
    assert list((tight.folder / "tmp").iterdir()) == []


def test_a_killed_child_costs_one_request(tight):
    connection = occupy(tight)
    child_of(tight).kill()
    status, answer = answer_on(connection)
    assert (status, "died" in answer["detail"]) == (503, True)
    assert tight.post(BINARY, content=hours(1.5)).status_code == 200


def test_a_large_request_gets_the_librarys_result_and_is_counted(tight):
    """The file is a few kB, and only shows itself to be large as it is read."""
    samples = np.tile(np.frombuffer(hours(1 / 6), "<f4")[:640].round(2), 1600).astype(float)
    text = "ppg\n" + "\n".join(map(str, samples))
    upload = {"file": ("long.csv.gz", gzip.compress(text.encode()))}
    pulses_before = metric(tight, "sqi_ml_pulses_total")
    answer = tight.post("/v1/assess/file", files=upload, data={"fs": 64, "window": 20}).json()
    expected = assess(Recording(Signal(samples, 64)), window_s=20)
    for name in ("pulses", "windows"):
        table, rows = expected.tables[name].select_dtypes("number"), pd.DataFrame(answer[name])
        np.testing.assert_allclose(rows[table.columns].astype(float), table.astype(float), 1e-6)
    assert metric(tight, "sqi_ml_pulses_total") - pulses_before == len(expected.pulses)
    assert list((tight.folder / "tmp").iterdir()) == []


def test_a_child_serves_the_model_of_the_start_even_if_its_folder_is_gone(start, tmp_path):
    folder = shutil.copytree(TRAINED_MODEL, tmp_path / "model")
    client = start("--model", folder, concurrency=1, queue=0)
    shutil.rmtree(folder)
    answer = client.post(BINARY, content=hours(1.5)).json()
    assert answer["model"] == client.get("/v1/model").json()
    assert answer["model"]["name"] == "released"
    with occupy(client):  # with one place, a large request leaves none for small ones
        refused = client.post(BINARY, content=hours(1 / 6))
        assert (problem(refused, 503), refused.headers["retry-after"]) == (
            "The server is busy. Try again shortly.",
            "1",
        )


@pytest.mark.parametrize(
    ("fs", "start_s", "step_s", "unit"),
    [(25, 170_000, 10, "seconds"), (25, 20_000, 0.25, "windows"), (1000, 5000, 10, "samples")],
)
def test_the_limits_count_for_a_whole_batch(tight, example, fs, start_s, step_s, unit):
    item = {"ppg": example["ppg"] | {"fs": fs, "start_s": start_s}, "step_s": step_s}
    assessed = metric(tight, ASSESSED)
    detail = problem(tight.post("/v1/assess/batch", json={"recordings": [item] * 3}), 413)
    assert "whole batch" in detail
    assert unit in detail
    assert metric(tight, ASSESSED) == assessed


def test_a_recording_that_is_over_a_limit_by_itself_spares_its_batch(tight, example):
    late = {"ppg": example["ppg"] | {"start_s": 1e6}}
    results = tight.post("/v1/assess/batch", json={"recordings": [late, example]}).json()["results"]
    assert [one.get("error", {}).get("status") for one in results] == [413, None]


def test_the_small_batch_with_a_huge_answer_is_refused_without_waiting_for_a_child(tight, data):
    content = (data / "cases/service/small_batch_huge_answer.json").read_bytes()
    with occupy(tight):
        assert "whole batch" in problem(tight.post("/v1/assess/batch", content=content), 413)


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (MemoryError(), 503),
        (OSError(errno.ENOSPC, "No space left on device"), 503),
        (RuntimeError("Exception during initialization: std::bad_alloc"), 503),
        (KeyError("private"), 500),
    ],
)
def test_a_shortage_is_no_fault(error, status):
    described = Problem.of(explain(error, "call-1"))
    assert described.status == status
    assert "private" not in described.detail


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EMFILE])
def test_a_shortage_while_an_upload_is_read_is_not_the_clients_fault(tmp_path, monkeypatch, code):
    def unpack(*_):
        raise OSError(code, "A shortage")

    async def upload():  # to a service in this process, which the mock reaches
        async with httpx.AsyncClient(transport=httpx.ASGITransport(create_app())) as here:
            return await here.post("http://localhost/v1/assess/file", files=files)

    files = {"file": ("a.zip", writers.write_zip(tmp_path).read_bytes())}
    monkeypatch.setattr("sqi_ml.io.archive.shutil", SimpleNamespace(copyfileobj=unpack))
    answer = asyncio.run(upload())
    assert "short of memory or disk space" in problem(answer, 503)
    assert answer.headers["Retry-After"]
