import json
import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from sqi_ml import __version__
from sqi_ml_serving import server
from tests.serving.clients import metric
from tests.serving.conftest import service
from tests.serving.test_routes import problem
from tests.serving.test_upload_page import PPG, TIME_S, csv
from tests.support import cli


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    limits = {"max_body_mb": 1, "max_samples": 1000, "max_duration_s": 60}
    with service(tmp_path_factory.mktemp("guarded"), api_key="sésame", keu=1, **limits) as client:
        yield client


def test_the_upload_page_sends_a_key_that_is_not_ascii(guarded, page):
    page.goto(guarded.url)
    page.fill("#key", "sésame")
    with page.expect_response("**/v1/report") as sent:
        page.set_input_files("#file", csv("a.csv", time_s=TIME_S[:900], ppg=PPG[:900]))
    assert sent.value.status == 200


def test_the_key_and_the_limits(guarded, example):
    client = guarded
    assert "SQI_ML_KEU is no setting" in (client.folder / "log").read_text()
    for headers in ({}, {"X-API-Key": "wrong"}, {"Authorization": "Basic sesame"}):
        problem(client.post("/v1/assess", json=example, headers=headers), 401)
    problem(client.get("/metrics"), 401)
    assert [client.get(path).status_code for path in ("/", "/docs", "/health/live")] == [200] * 3
    client.headers["Authorization"] = "Bearer sésame"
    assert client.post("/v1/assess", json=example).status_code == 200

    assert "1 MB" in problem(client.post("/v1/assess", content=b" " * 1_100_000), 413)
    assert "1 MB" in problem(client.post("/v1/assess", content=iter([b" " * 100_000] * 11)), 413)
    assert "1,000" in problem(client.post("/v1/assess/binary?fs=64", content=bytes(8000)), 413)
    assert "limit" in problem(client.post("/v1/assess/binary?fs=8", content=bytes(3000)), 413)
    upload = {"files": {"file": "ppg\n" + "1\n2\n" * 900}, "data": {"fs": 64}}
    problem(client.post("/v1/assess/file", **upload), 413)
    assert "sésame" not in (client.folder / "log").read_text()


def test_metrics_add_up_over_workers_and_logs_carry_request_ids(start, example):
    client = start("--workers", 2)

    def send(number):
        headers = {"X-Request-ID": f"call-{number}"}
        return httpx.post(f"{client.url}/v1/assess", json=example, headers=headers, timeout=60)

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(send, range(40)))
    assert answers[7].headers["x-request-id"] == "call-7"
    for _ in range(4):
        text = httpx.get(f"{client.url}/metrics").text
        pulses = sum(map(float, re.findall(r"^sqi_ml_pulses_total\S* (\S+)", text, re.MULTILINE)))
        assert pulses == 40 * answers[0].json()["summary"]["n_pulses"]
        assert "sqi_ml_usable_fraction_count 40.0" in text
        model = answers[0].json()["model"]
        assert metric(client, "sqi_ml_pulses_total", model_id=model["id"]) == pulses
        labels = {"model_id": model["id"], "model_name": model["name"], "version": __version__}
        assert metric(client, "sqi_ml_model_info", **labels) == 1
    lines = [json.loads(line) for line in (client.folder / "log").read_text().splitlines()]
    assert [line["status"] for line in lines if line.get("request_id") == "call-7"] == [200]


def test_what_stops_the_start_is_named(tmp_path, monkeypatch, client):
    monkeypatch.setattr("os.environ", {})
    monkeypatch.setattr("logging.config.dictConfig", lambda _: None)
    assert "Change --host or --port" in cli("serve", "--port", client.base_url.port).err
    done = cli("serve", "--model", tmp_path)
    assert (done.code, "not a model folder" in done.err) == (2, True)
    monkeypatch.setattr("os.environ", {"SQI_ML_QUEUE": "many"})
    assert "SQI_ML_QUEUE must be a whole number" in cli("serve").err


@pytest.mark.parametrize(("loopback", "key", "warned"), [(0, "", 1), (0, "k", 0), (1, "", 0)])
def test_an_open_address_without_a_key_is_warned_of(monkeypatch, caplog, loopback, key, warned):
    monkeypatch.setenv("SQI_ML_API_KEY", key)
    monkeypatch.setattr("logging.config.dictConfig", lambda _: None)
    monkeypatch.setattr(server, "_probe", lambda *_: type("Address", (), {"is_loopback": loopback}))
    monkeypatch.setattr("uvicorn.run", lambda *_, **__: None)
    server.run("unused", 0, 1)
    assert ("no API key" in caplog.text) == warned
