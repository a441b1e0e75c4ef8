"""Clients that send or read slowly, against a real server."""

import contextlib
import http.client
import json
import socket
import time
import urllib.error
import urllib.request

import pytest

from tests.serving.clients import answer_on, begin, metric, trickling, wait_for
from tests.serving.conftest import service
from tests.support import until


@pytest.fixture(scope="module")
def hasty(tmp_path_factory):
    settings = {"body_timeout_s": 2, "body_deadline_s": 5, "max_body_mb": 20}
    with service(tmp_path_factory.mktemp("hasty"), **settings) as client:
        yield client


@pytest.mark.parametrize("count", [24, 140])
def test_slow_uploads_keep_nobody_else_from_being_served(client, example, count):
    """Each announces 400 MB. Of 140, the slowest lose their places to those that come later."""
    slow = [begin(client, "/v1/assess", b"{", length=400_000_000) for _ in range(count)]
    with trickling(slow, every_s=1):
        wait_for(client, receiving=min(count, 128))
        assert [client.post("/v1/assess", json=example).status_code for _ in range(3)] == [200] * 3
        if count > 128:
            status, problem = answer_on(slow[0])
            assert (status, "was the slowest" in problem["detail"]) == (503, True)
    until(lambda: metric(client, "sqi_ml_requests_admitted") == 0)


def test_a_body_must_keep_the_least_rate_and_the_deadline(hasty):
    stalled = begin(hasty, "/v1/assess", b"{", length=10**7)
    slow = begin(hasty, "/v1/assess", b"{", length=10**7)
    slow_after_a_fast_start = begin(hasty, "/v1/assess", b" " * 10**6, length=10**7)
    steady = begin(hasty, "/v1/assess", b"{", length=10**7)
    with trickling([slow, slow_after_a_fast_start]), trickling([steady], part=b" " * 10_000):
        for connection in (stalled, slow, slow_after_a_fast_start):
            status, problem = answer_on(connection)
            assert (status, "slower than 4 kB a second" in problem["detail"]) == (408, True)
        status, problem = answer_on(steady)
        assert (status, "took over 5 s" in problem["detail"]) == (408, True)
    assert metric(hasty, "sqi_ml_spooled_bytes") == 0


def test_a_body_that_is_slow_but_fast_enough_is_served(hasty, example):
    content = b" " * 50_000 + json.dumps(example).encode()
    connection = begin(hasty, "/v1/assess", b"", length=len(content))
    for first in range(0, len(content), 10_000):
        time.sleep(0.5)
        connection.sendall(content[first : first + 10_000])
    assert answer_on(connection)[0] == 200


def test_headers_that_never_end_lose_their_connection(hasty):
    connection = socket.create_connection(("127.0.0.1", hasty.base_url.port), timeout=20)
    connection.sendall(b"POST /v1/assess HTTP/1.1\r\nX-Slow: ")
    with trickling([connection], part=b"x"), contextlib.suppress(ConnectionResetError):
        assert connection.recv(100) == b""


def test_an_answer_that_is_not_read_waits_on_disk_and_is_then_dropped(hasty, example):
    late = {"ppg": example["ppg"] | {"start_s": 100_000}, "step_s": 1}  # 100,000 windows
    with begin(hasty, "/v1/assess", json.dumps(late).encode()):
        wait_for(hasty, sending=1)
        assert metric(hasty, "sqi_ml_spooled_bytes") > 10**7
        wait_for(hasty, sending=0)
        assert metric(hasty, "sqi_ml_spooled_bytes") == 0
    until(lambda: metric(hasty, "sqi_ml_requests_total", status="499") == 1)


def test_a_client_that_reads_slowly_but_steadily_gets_its_whole_answer(start, example):
    client = start(body_timeout_s=2)
    late = {"ppg": example["ppg"] | {"start_s": 3000}, "step_s": 0.1}  # an answer of 6 MB
    with begin(client, "/v1/assess", json.dumps(late).encode()) as connection:
        response, parts = http.client.HTTPResponse(connection), []
        response.begin()
        for _ in range(30):
            parts.append(response.read(25_000))
            time.sleep(0.1)
        assert len(json.loads(b"".join([*parts, response.read()]))["windows"]) > 30_000


def test_a_client_that_sends_everything_before_it_reads_still_hears_the_refusal(hasty):
    request = urllib.request.Request(f"{hasty.url}/v1/assess", b" " * 25_000_000)
    with pytest.raises(urllib.error.HTTPError, match="413"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
