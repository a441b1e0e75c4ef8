"""The WebSocket routes and the live page, with real clients against one real server."""

import json
import socket
import time
from contextlib import ExitStack, suppress
from functools import cache

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from sqi_ml import Recording, Signal, Stream
from sqi_ml.simulate import Simulation
from sqi_ml_serving.live.replay import samples_of
from tests.report.browsing import as_phone, cut_off
from tests.serving.clients import metric
from tests.serving.conftest import service
from tests.serving.test_routes import problem
from tests.serving.test_upload_page import csv
from tests.support import until
from tests.test_docs import ROOT, run_examples

KEY = "open-sesame"
IDLE_S, MAX_STREAMS, MAX_SPEED = 4, 3, 40
LIMITS = {
    "api_key": KEY,
    "body_timeout_s": 1,  # so that a timer left over from the handshake would cut streams off
    "max_streams": MAX_STREAMS,
    "stream_idle_s": IDLE_S,
    "stream_max_speed": MAX_SPEED,
    "stream_max_message_kb": 128,
    "stream_max_chunk_s": 300,
    "stream_origins": "https://lab.example, https://ward.example/",
}
PATIENCE_S = 60

RECORDING = Simulation(26, dropouts_s=((12, 13),)).run().recording
PPG, ACC = RECORDING.ppg.samples.astype("<f4"), RECORDING.acc.samples.astype("<f4")
TWO_CHANNELS = np.c_[PPG, 2 * PPG]
COLOURS_DRAWN = """() => {
  const { width, height } = chart.canvas, found = new Set();
  const { data } = chart.canvas.getContext("2d").getImageData(0, 0, width, 0.8 * height);
  for (let i = 0; i < data.length; i += 4) {
    const rgb = (data[i] << 16) + (data[i + 1] << 8) + data[i + 2];
    if (data[i + 3] === 255) found.add(`#${rgb.toString(16).padStart(6, "0")}`);
  }
  return ["excellent", "fair", "bad", "none"].filter((name) => found.has(COLOURS[name]));
}"""


@pytest.fixture(scope="module")
def start_server(tmp_path_factory):
    with ExitStack() as stack:
        yield cache(lambda: stack.enter_context(service(tmp_path_factory.mktemp("live"), **LIMITS)))


@pytest.fixture
def server(start_server):
    """The server that these tests share, with no stream open. It is replaced if it was stopped."""
    server = start_server()
    server.headers.update({"X-API-Key": KEY, "Connection": "close"})
    until(lambda: metric(server, "sqi_ml_streams_open") == 0)
    yield server
    if server.process.poll() is not None:
        start_server.cache_clear()


def opened(server, query="fs=64", path="/v1/stream", key=KEY, **more):
    url = f"{server.url.replace('http', 'ws')}{path}?{query}"
    headers = {"X-API-Key": key} if key else {}
    return connect(url, additional_headers=headers, proxy=None, open_timeout=PATIENCE_S, **more)


def answer_of(client):
    return json.loads(client.recv(PATIENCE_S))


def ask(client, message):
    client.send(json.dumps(message) if isinstance(message, dict) else message)
    return answer_of(client)


def the_rest(client):
    """The messages up to the close, and its code."""
    messages = []
    try:
        while True:
            messages.append(answer_of(client))
    except ConnectionClosed as closed:
        return messages, closed.rcvd and closed.rcvd.code


def with_nulls(samples):
    return [None if np.isnan(one).all() else one.tolist() for one in samples]


def assert_rows_of_a_stream(answers, ppg, acc=None, **options):
    stream = Stream(64, None if acc is None else 32, **options)
    parts = [stream.push(ppg, acc), stream.close()]
    for name in ("pulses", "windows"):
        expected = pd.concat([getattr(part, name) for part in parts], ignore_index=True)
        tables = [pd.DataFrame(answer[name]) for answer in answers]
        got = pd.concat([table for table in tables if len(table)], ignore_index=True)
        assert len(expected) > 0
        pd.testing.assert_frame_equal(as_plain(got), as_plain(expected), rtol=1e-6)


def as_plain(table):
    return pd.DataFrame(json.loads(table.to_json(orient="records", double_precision=15)))


def test_json_chunks_give_the_rows_of_a_stream(server):
    pulses_before = metric(server, "sqi_ml_pulses_total")
    with opened(server, "", subprotocols=["sqi-ml", f"key.{KEY.encode().hex()}"], key="") as client:
        answers = [ask(client, {"fs": 64, "acc_fs": 32, "window_s": 8, "channels": 2})]
        for ppg, acc in zip(np.array_split(TWO_CHANNELS, 9), np.array_split(ACC, 9), strict=True):
            answers.append(ask(client, {"ppg": with_nulls(ppg), "acc": acc.tolist()}))
        answers.append(ask(client, {"end": True}))
        assert the_rest(client) == ([], 1000)
    assert_rows_of_a_stream(answers, TWO_CHANNELS, ACC, window_s=8)
    assert [answer["end"] for answer in answers] == [False] * 10 + [True]
    assert answers[0]["now"]["reason"] == "starting"
    assert answers[-1]["now"]["hr_bpm"] == pytest.approx(70, abs=3)
    assert answers[-1]["samples"] == len(PPG)
    counted = metric(server, "sqi_ml_pulses_total") - pulses_before
    assert counted == sum(len(answer["pulses"]) for answer in answers)


def test_binary_chunks_give_the_same_rows_and_a_watcher_sees_them(server):
    query = "fs=64&acc_fs=32&channels=2&acc_samples=100&layout=columns&name=bed-17"
    with opened(server, query) as client:
        answers = [ask(client, TWO_CHANNELS[:70].tobytes() + ACC[:100].tobytes())]
        with opened(server, "fs=64&name=bed-17") as namesake:
            assert answer_of(namesake)["status"] == 409
        with opened(server, "name=bed-17", "/v1/stream/watch") as watcher:
            until(lambda: metric(server, "sqi_ml_streams_open", role="watcher") == 1)
            answers.append(ask(client, {"acc_samples": len(ACC) - 100}))
            answers.append(ask(client, TWO_CHANNELS[70:].tobytes() + ACC[100:].tobytes()))
            answers.append(ask(client, {"end": True}))
            watched, code = the_rest(watcher)
    assert_rows_of_a_stream(answers, TWO_CHANNELS, ACC)
    peaks = [pulse["peak_s"] for answer in watched for pulse in answer["pulses"]]
    assert peaks == [peak_s for answer in answers for peak_s in answer["pulses"]["peak_s"]]
    assert (len(watched[-1]["now"]["waveform"]["ppg"]), code) == (640, 1000)
    assert "waveform" not in answers[-1]["now"]
    log = (server.folder / "log").read_text()
    assert '"role":"watcher"' in log
    assert [secret for secret in ("bed-17", KEY, KEY.encode().hex()) if secret in log] == []


@pytest.mark.parametrize(
    ("status", "how"),
    [
        (401, {"key": ""}),
        (401, {"key": "wrong"}),
        (401, {"key": "", "query": f"fs=64&api_key={KEY}"}),
        (401, {"key": "", "subprotocols": ["sqi-ml", "key.00"], "path": "/v1/stream/watch"}),
        (403, {"origin": "https://other.example"}),
        (403, {"origin": "null"}),
        (404, {"path": "/static-offline-docs/swagger-ui.css"}),
    ],
)
def test_a_handshake_is_refused_with_a_problem(server, status, how):
    with pytest.raises(InvalidStatus) as refused, opened(server, **how):
        pass
    response = refused.value.response
    assert (response.status_code, json.loads(response.body)["status"]) == (status, status)


def test_the_own_origin_and_the_listed_ones_are_let_in(server):
    for origin in (server.url, "https://ward.example"):
        with opened(server, origin=origin) as client:
            assert ask(client, {"ppg": [1, None]})["samples"] == 2
    assert "WebSocket" in problem(server.get("/v1/stream"), 426)
    problem(server.get("/live/simulated", headers={"X-API-Key": "wrong"}), 401)


@pytest.mark.parametrize(
    ("query", "message", "status", "words"),
    [
        ("", '{"ppg": [1]}', 422, "sampling rate"),
        ("", b"\0\0\0\0", 422, "sampling rate"),
        ("fs=2", None, 422, "8 Hz"),
        ("fs=5000", None, 413, "2,048 Hz"),
        ("fs=64&detector=slope", None, 422, "detector"),
        ("fs=64", "{", 400, "not valid JSON"),
        ("fs=64", "[1]", 422, "JSON object"),
        ("fs=64", '{"ppg": ["1"]}', 422, "ppg.0"),
        ("fs=64", '{"ppg": [1, [1, 2]]}', 422, "Each sample"),
        ("fs=64", '{"fs": 32}', 422, "too late"),
        ("fs=64", '{"acc": [[0, 0, 1]]}', 422, "acc_fs"),
        ("fs=64", b"123", 422, "3 bytes"),
        ("fs=64&acc_fs=32", bytes(16), 422, "acc_samples"),
        pytest.param("fs=8", bytes(4 * 8 * 301), 413, "300 s", id="too long"),
        pytest.param("fs=2000", bytes(129 * 1024), 413, "128 kB", id="too large"),
    ],
)
def test_what_is_wrong_gets_a_problem(server, query, message, status, words):
    with opened(server, query) as client:
        if message:
            client.send(message)
        (refusal, *_), code = the_rest(client)
    assert (refusal["status"], code) == (status, 1009 if status == 413 else 1008)
    assert words in refusal["detail"]


def test_the_client_of_the_docs_works(server):
    names = run_examples((ROOT / "docs/live-service.md").read_text())
    pulses = names["stream_a_recording"](server.url.replace("http", "ws"), KEY)
    assert len(pulses) == pytest.approx(24 * 70 / 60, abs=3)


def test_a_bad_message_ends_its_own_stream_with_the_last_rows(server):
    with opened(server) as bystander, opened(server) as client:
        for message in (PPG[:640].tobytes(), b"odd"):
            client.send(message)
        with suppress(ConnectionClosed):
            client.send(PPG[700:].tobytes())
        assert ask(bystander, {"ppg": [1]})["samples"] == 1
        (first, refusal, last), code = the_rest(client)
        assert ask(bystander, {"ppg": [1]})["samples"] == 2
    assert (refusal["status"], last["samples"], last["end"], code) == (422, 640, True, 1008)
    assert_rows_of_a_stream([first, last], PPG[:640])


def test_a_watcher_can_join_at_once_and_hears_that_the_stream_broke_off(server):
    with (
        opened(server, "fs=64&name=brief") as sender,
        opened(server, "name=brief", "/v1/stream/watch") as watcher,
    ):
        ask(sender, {"ppg": [0.0] * 128})
        assert answer_of(watcher)["samples"] == 128
        sender.close()
        assert "broken off" in answer_of(watcher)["warnings"][-1]


def test_a_long_chunk_is_held_to_the_speed_limit_and_holds_up_nobody(server):
    judged_s = metric(server, "sqi_ml_stream_signal_seconds_total")
    started = time.monotonic()
    with opened(server) as replay, opened(server) as live:
        replay.send(np.tile(PPG, 11).tobytes())
        while (ahead_s := metric(server, "sqi_ml_stream_signal_seconds_total") - judged_s) < 40:
            assert ask(live, {"ppg": [1]})["warnings"] == []
        assert time.monotonic() - started > (ahead_s - 15) / MAX_SPEED
        with pytest.raises(TimeoutError):
            replay.recv(0)
    until(lambda: metric(server, "sqi_ml_streams_open") == 0)
    assert metric(server, "sqi_ml_stream_signal_seconds_total") - judged_s < 11 * 26


def test_clients_that_send_nothing_or_read_nothing_lose_their_places(server):
    left_before = metric(server, "sqi_ml_streams_total", status="499")
    small = socket.socket()
    small.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    small.connect(("127.0.0.1", server.base_url.port))
    with ExitStack() as stack:
        deaf = stack.enter_context(opened(server, sock=small, max_queue=1, close_timeout=0))
        for number in range(1000):
            deaf.send('{"ppg": [1]}' if number % 50 == 0 else "{}")
        silent = [stack.enter_context(opened(server, query)) for query in ("", "fs=64")]
        with opened(server) as one_too_many:
            (refusal,), code = the_rest(one_too_many)
        assert (refusal["status"], code) == (503, 1013)
        for client in silent:
            (refusal, *_), code = the_rest(client)
            assert (refusal["status"], code) == (408, 1008)
        until(lambda: metric(server, "sqi_ml_streams_open") == 0)
        assert metric(server, "sqi_ml_streams_total", status="499") == left_before + 1


def test_a_replay_starts_every_signal_at_second_0():
    acc = Signal([[0, 0, 1], [0, 0, 2], [0, 0, 3]], 4, start_s=-0.25)
    other_rate = Signal([5, 5], 16)
    recording = Recording(Signal([1, 2], 8, start_s=0.25), acc, extra_ppg=(other_rate,))
    replayed = json.loads(samples_of(recording))
    assert replayed["ppg"] == [[None], [None], [1], [2]]
    assert replayed["acc"] == [[0, 0, 2], [0, 0, 3]]


def test_the_page_replays_and_watches(page, server):
    page.set_default_timeout(1000 * PATIENCE_S)

    def wait_until(selector, text):
        expect(page.locator(selector)).to_contain_text(text, timeout=1000 * PATIENCE_S)

    as_phone(page)
    page.goto(server.url)
    page.get_by_role("link", name="Live").click()
    page.click("#simulate")
    wait_until("#status", "The API key is missing or wrong")
    page.fill("#key", KEY)
    page.select_option("#speed", "20")
    page.click("#simulate")
    page.wait_for_function("byId('hint').textContent.includes('Movement')")
    page.click("#stop")

    page.set_input_files("#file", csv("<b>rest.csv", ppg=PPG[900:]))
    page.fill("#question [name=fs]", "64")
    page.press("#question [name=fs]", "Enter")
    wait_until("#status", "The stream has ended.")
    assert page.inner_text("#name") == "<b>rest.csv"
    assert int(page.inner_text("#rate")) == pytest.approx(70, abs=3)
    assert "excellent" in page.evaluate(COLOURS_DRAWN)
    assert cut_off(page) == []

    page.fill("#stream-name", "<i>bed 3")
    page.press("#stream-name", "Enter")
    wait_until("#status", "No stream of that name is open")
    with opened(server, "fs=64&name=%3Ci%3Ebed+3") as device:

        def keep_sending():
            return ask(device, {"ppg": [0]})

        ask(device, PPG[:400].tobytes())
        page.press("#stream-name", "Enter")
        until(lambda: keep_sending() and metric(server, "sqi_ml_streams_open", role="watcher"))
        ask(device, PPG[400:528].tobytes())
        until(lambda: keep_sending() and page.evaluate(COLOURS_DRAWN))
        assert page.evaluate(COLOURS_DRAWN) == ["none"]  # nothing is final yet
    wait_until("#status", "The stream has ended.")
    assert page.inner_text("#name") == "<i>bed 3"
    assert "excellent" in page.evaluate(COLOURS_DRAWN)


def test_a_shutdown_sends_the_last_rows(server):
    """This stops the server that the file shares, so it comes last."""
    with opened(server, "fs=64&name=last") as client:
        first = ask(client, PPG[:640].tobytes())
        with opened(server, "name=last", "/v1/stream/watch") as watcher:
            until(lambda: metric(server, "sqi_ml_streams_open", role="watcher") == 1)
            server.process.terminate()
            (refusal, last), code = the_rest(client)
            (watched, _), watcher_code = the_rest(watcher)
    assert (refusal["status"], code, watcher_code) == (503, 1012, 1012)
    assert_rows_of_a_stream([first, last], PPG[:640])
    assert watched["pulses"] == last["pulses"]
    server.process.wait(PATIENCE_S)
    assert '"level":"error"' not in (server.folder / "log").read_text()
