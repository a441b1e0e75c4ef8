"""The HTTP service of release 0.1: its routes, parameters, answers, settings and metrics."""

import contextlib
import gzip
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.release.released import (
    SURFACE,
    TRAINED_MODEL,
    V1,
    assert_same_figures,
    keys_of,
    missing,
)
from tests.support import serving

SERVICE = SURFACE["service"]
FILE = V1 / "corpus/recording.csv.gz"  # 30 s of PPG, acceleration and ECG at 100 Hz
TABLE = pd.read_csv(FILE)
PPG, ACC, ECG = TABLE.ppg.to_numpy(), TABLE.filter(like="acc").to_numpy(), TABLE.ecg.to_numpy()
SIGNALS = {
    name: {"fs": 100, "samples": samples.tolist(), "start_s": 0}
    for name, samples in {"ppg": PPG, "acc": ACC, "ecg": ECG}.items()
}
UPLOAD = {"file": (FILE.name, FILE.read_bytes())}
UNNAMED_UPLOAD = {
    "file": ("unnamed.csv", pd.DataFrame({"a": ECG, "b": PPG, "c": -PPG}).to_csv(index=False))
}

OPTIONS = {
    "window_s": 8,
    "step_s": 4,
    "polarity": "normal",
    "detector": "elgendi",
    "refinement": "spline",
    "interval_threshold": 0.6,
    "ppg_delay_ms": 20,
    "ecg_guided": "k=3,median_order=3",
    "features": True,
}
STRICT_SETTINGS = {
    "SQI_ML_MODEL": str(TRAINED_MODEL),
    "SQI_ML_API_KEY": "sesame",
    "SQI_ML_CONCURRENCY": "1",
    "SQI_ML_QUEUE": "0",
    "SQI_ML_MAX_BODY_MB": "1",
    "SQI_ML_MAX_UNPACKED_MB": "1",
    "SQI_ML_MAX_SAMPLES": "4000",
    "SQI_ML_MAX_DURATION_S": "60",
    "SQI_ML_MAX_WINDOWS": "50",
    "SQI_ML_MAX_BATCH": "2",
    "SQI_ML_BODY_TIMEOUT_S": "2",
    "SQI_ML_WORKERS": "1",
}


@contextlib.contextmanager
def service(settings, headers=None):
    command = ["sqi_ml", "serve", "--host", "127.0.0.1"]
    # The strict service closes an idle connection after 2 s, and a request sent just then is lost.
    limits = httpx.Limits(keepalive_expiry=1)
    with (
        serving(command, "/health/ready", env=os.environ | settings) as (_, url),
        httpx.Client(base_url=url, headers=headers, timeout=60, limits=limits) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with service({}) as client:
        yield client


@pytest.fixture(scope="module")
def strict():
    """A client, with the key, of a service that has every setting."""
    with service(STRICT_SETTINGS, {"X-API-Key": "sesame"}) as client:
        yield client


def answer(response):
    assert response.status_code == 200, response.text
    return response.json()


def assert_problem(response, status):
    assert response.status_code == status
    assert response.headers["content-type"] == "application/problem+json"
    assert missing(SERVICE["problem"], response.json()) == []
    assert response.json()["status"] == status


def in_json_query(client, options):
    return answer(client.post("/v1/assess", json=SIGNALS, params=options))


def in_json_body(client, options):
    return answer(client.post("/v1/assess", json=SIGNALS | options))


def in_batch_query(client, options):
    body = {"recordings": [SIGNALS]}
    return answer(client.post("/v1/assess/batch", json=body, params=options))["results"][0]


def in_batch_body(client, options):
    body = {"recordings": [SIGNALS | options]}
    return answer(client.post("/v1/assess/batch", json=body))["results"][0]


def in_binary_query(client, options):
    query = {"fs": 100, "acc_fs": 100, "acc_samples": 3000, "ecg_fs": 100, "ecg_samples": 3000}
    dtype = np.dtype(options.get("dtype", "float32")).newbyteorder("<")
    content = np.concatenate([PPG, ACC.ravel(), ECG]).astype(dtype).tobytes()
    return answer(client.post("/v1/assess/binary", content=content, params=query | options))


def in_file_query(client, options):
    return answer(client.post("/v1/assess/file", files=UPLOAD, params=options))


def in_file_form(client, options):
    return answer(client.post("/v1/assess/file", files=UPLOAD, data=options))


every_way_to_send_options = pytest.mark.parametrize(
    "send",
    [
        *(in_json_query, in_json_body, in_batch_query, in_batch_body),
        *(in_binary_query, in_file_query, in_file_form),
    ],
)


@pytest.mark.parametrize("route", SERVICE["routes"])
def test_every_route_is_documented_with_its_parameters(client, route):
    method, path = route.split()
    operation = answer(client.get("/openapi.json"))["paths"][path][method.lower()]
    parameters = [parameter["name"] for parameter in operation.get("parameters", [])]
    assert missing(SERVICE["routes"][route], parameters) == []


def test_every_field_of_a_body_is_documented(client):
    schemas = answer(client.get("/openapi.json"))["components"]["schemas"]
    for name, fields in SERVICE["bodies"].items():
        assert missing(fields, schemas[name]["properties"]) == []


@pytest.mark.parametrize("path", SERVICE["pages"])
def test_the_pages_are_served(client, path):
    response = client.get(path)
    assert response.status_code == 200
    assert response.headers["content-type"].startswith("text/html")


def test_health_and_the_model_answer_with_their_keys(client):
    for path in ("/health/live", "/health/ready"):
        assert answer(client.get(path))["status"] == "ok"
    assert missing(SERVICE["model"], keys_of(answer(client.get("/v1/model")))) == []


@every_way_to_send_options
def test_every_option_takes_effect_and_the_answer_has_every_key(client, send):
    result = send(client, OPTIONS)
    settings = OPTIONS | {"ecg_guided": {"k": 3, "median_order": 3}}
    assert_same_figures(result["summary"]["settings"], settings)
    assert result["summary"]["pat_ms"] == pytest.approx(350, abs=10)
    assert missing(SERVICE["result"], result) == []
    assert missing(SERVICE["model"], keys_of(result["model"])) == []
    released_summary = SURFACE["files"]["assess"]["summary.json"]
    assert missing(released_summary, keys_of(result["summary"])) == ["files"]
    for name, columns in SURFACE["tables"].items():
        assert missing(columns, pd.DataFrame(result[name])) == [], name
    assert missing(SURFACE["features"], pd.DataFrame(result["pulses"])) == []


@every_way_to_send_options
def test_window_and_step_are_short_for_window_s_and_step_s(client, send):
    settings = send(client, {"window": 8, "step": 4})["summary"]["settings"]
    assert (settings["window_s"], settings["step_s"]) == (8, 4)


@every_way_to_send_options
def test_the_options_keep_their_defaults(client, send):
    released = {"window_s": 10, "step_s": 10, "polarity": "auto", "refinement": "parabola"}
    released |= {"interval_threshold": None, "ppg_delay_ms": None, "features": False}
    assert_same_figures(send(client, {})["summary"]["settings"], released)


@pytest.mark.parametrize("send", [in_json_query, in_batch_query, in_file_query, in_file_form])
def test_tables_come_as_rows_unless_columns_are_asked_for(client, send):
    for options in ({}, {"layout": "rows"}):
        assert [row["start_s"] for row in send(client, options)["windows"]] == [0, 10, 20]
    assert send(client, {"layout": "columns"})["windows"]["start_s"] == [0, 10, 20]


def test_binary_takes_doubles_and_answers_in_columns(client):
    assert in_binary_query(client, {"dtype": "float64"})["windows"]["start_s"] == [0, 10, 20]


def test_the_body_wins_over_the_query_and_a_signal_may_start_late(client):
    body = {"ppg": SIGNALS["ppg"] | {"start_s": 20}, "window_s": 8}
    summary = answer(client.post("/v1/assess?window_s=5", json=body))["summary"]
    assert (summary["settings"]["window_s"], summary["duration_s"]) == (8, 50)


@pytest.mark.parametrize("where", ["params", "data"], ids=["query", "form"])
def test_an_upload_is_read_with_the_rate_and_channels_given(client, where):
    request = {"files": UNNAMED_UPLOAD, where: {"fs": 100, "ppg": "b", "ecg": "a"} | OPTIONS}
    summary = answer(client.post("/v1/assess/file", **request))["summary"]
    assert summary["pat_ms"] == pytest.approx(350, abs=10)
    report = client.post("/v1/report", **request)
    assert report.status_code == 200
    assert report.headers["content-type"].startswith("text/html")
    assert_problem(client.post("/v1/report", files=UNNAMED_UPLOAD), 422)


def test_a_batch_names_each_result_and_each_error(client):
    recordings = [SIGNALS | {"id": "good"}, {"id": "bad", "ppg": {"fs": 0, "samples": [1]}}]
    good, bad = answer(client.post("/v1/assess/batch", json={"recordings": recordings}))["results"]
    assert (good["id"], bad["id"], bad["error"]["status"]) == ("good", "bad", 422)
    assert missing(SERVICE["problem"], bad["error"]) == []


def test_errors_are_problem_documents(client):
    assert_problem(client.post("/v1/assess", content=b"{"), 400)
    assert_problem(client.post("/v1/assess", json=SIGNALS | {"polarity": "sideways"}), 422)


def test_a_request_id_comes_back(client):
    response = client.get("/v1/model", headers={"X-Request-ID": "call-7"})
    assert response.headers["X-Request-ID"] == "call-7"


def test_every_metric_is_reported_with_its_labels(client):
    in_json_body(client, {})
    families = text_string_to_metric_families(client.get("/metrics").text)
    labels = {sample.name: sample.labels for family in families for sample in family.samples}
    assert missing(SERVICE["metrics"], labels) == []
    for name, released in SERVICE["metrics"].items():
        assert missing(released, labels[name]) == [], name


def test_the_service_starts_with_every_setting_and_serves_the_model_named(strict):
    assert missing(SERVICE["settings"], STRICT_SETTINGS) == []
    assert in_binary_query(strict, {})["model"]["name"] == "released"


def test_the_key_is_taken_in_either_header_and_health_needs_none(strict):
    url = strict.base_url.join("/v1/model")
    assert_problem(httpx.get(url), 401)
    for headers in ({"X-API-Key": "sesame"}, {"Authorization": "Bearer sesame"}):
        assert httpx.get(url, headers=headers).status_code == 200
    for path in ("/health/live", "/health/ready", "/", "/docs", "/openapi.json"):
        assert httpx.get(strict.base_url.join(path)).status_code == 200


def padded_file():
    """The recording as a small upload that unpacks to over a megabyte."""
    text = TABLE[["time_s", "ppg"]].assign(note="x" * 400).to_csv(index=False)
    return {"file": ("padded.csv.gz", gzip.compress(text.encode()))}


# Each of these is over one limit of `STRICT_SETTINGS`, and within the others.
OVER_THE_LIMIT = {
    "SQI_ML_MAX_BODY_MB": {
        "url": "/v1/assess",
        "content": b'{"ppg": {"fs": 64, "samples": [1, 2, 3]}}' + b" " * 1_100_000,
    },
    "SQI_ML_MAX_UNPACKED_MB": {"url": "/v1/assess/file", "files": padded_file()},
    "SQI_ML_MAX_SAMPLES": {"url": "/v1/assess/binary?fs=100", "content": bytes(4 * 5000)},
    "SQI_ML_MAX_DURATION_S": {"url": "/v1/assess/binary?fs=25", "content": bytes(4 * 25 * 70)},
    "SQI_ML_MAX_WINDOWS": {"url": "/v1/assess?step_s=0.5", "json": {"ppg": SIGNALS["ppg"]}},
    "SQI_ML_MAX_BATCH": {
        "url": "/v1/assess/batch",
        "json": {"recordings": [{"ppg": {"fs": 64, "samples": [1, 2, 3]}}] * 3},
    },
}


@pytest.mark.parametrize("setting", OVER_THE_LIMIT)
def test_a_limit_refuses_what_the_default_admits(client, strict, setting):
    assert client.post(**OVER_THE_LIMIT[setting]).status_code == 200
    assert_problem(strict.post(**OVER_THE_LIMIT[setting]), 413)


def test_a_stalled_body_counts_as_admitted_until_it_times_out(strict):
    """This shows SQI_ML_BODY_TIMEOUT_S."""
    head = b"POST /v1/assess HTTP/1.1\r\nHost: x\r\nX-API-Key: sesame\r\nContent-Length: 2\r\n\r\n"
    with socket.create_connection(("127.0.0.1", strict.base_url.port), timeout=15) as stalled:
        stalled.sendall(head)
        deadline = time.monotonic() + 10
        while "sqi_ml_requests_admitted 1.0" not in strict.get("/metrics").text:
            assert time.monotonic() < deadline, "the request was never admitted"
        assert stalled.recv(12) == b"HTTP/1.1 408"


def test_a_request_is_refused_while_another_has_the_only_place(strict):
    """This shows SQI_ML_CONCURRENCY and SQI_ML_QUEUE."""
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: strict.post("/v1/report", files=UPLOAD), range(8)))
    assert {response.status_code for response in answers} == {200, 503}
    refused = next(response for response in answers if response.status_code == 503)
    assert_problem(refused, 503)
    assert "Retry-After" in refused.headers


def test_the_number_of_workers_is_read_from_the_environment():
    command = [sys.executable, "-m", "sqi_ml", "serve", "--host", "127.0.0.1", "--port", "0"]
    done = subprocess.run(command, env=os.environ | {"SQI_ML_WORKERS": "0"}, timeout=30)
    assert done.returncode == 2
