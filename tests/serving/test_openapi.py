"""The OpenAPI document: against real answers, through a generated client, and on its page."""

import copy
import importlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jsonschema_rs
import numpy as np
import pytest
from playwright.sync_api import expect

from sqi_ml import assess
from sqi_ml.simulate import Simulation
from tests.support import write_csv

GENERATOR_FOLDER = Path(__file__).parents[2] / ".venv-client/bin"

UNIT_OF_ENDING = {
    "_s": "seconds",
    "_ms": "in milliseconds",
    "_ms2": "in milliseconds squared",
    "_bpm": "per minute",
    "_fraction": "from 0 to 1",
    "_percent": "in percent",
    "_g": "in g",
}
ANY_UNIT = re.compile(
    r"in (milli)?seconds|per minute|from -?\d|in percent|in g\b|in the PPG's unit|in decibels"
    r"|in standard deviations|in pulse heights|per sample|logarithm|ratio|count|else 0"
    r"|without a unit"
)


@pytest.fixture(scope="module")
def document(client):
    return client.get("/openapi.json").json()


@pytest.fixture(scope="module")
def recording():
    return Simulation(40, fs=128, acc_fs=128, ecg_fs=128, motion_s=((20, 28),)).run().recording


def as_json(signal):
    return {"fs": signal.fs, "samples": signal.samples.tolist()}


@pytest.fixture(scope="module")
def answers(client, recording):
    """Real answers of both models in both layouts, which together hold every field."""
    signals = {name: as_json(getattr(recording, name)) for name in ("ppg", "acc", "ecg")}
    machine = {"fs": 32, "samples": np.sin(np.arange(32 * 60) / 4).tolist()}
    spans = [{"label": "a", "start_s": 0, "end_s": 35}, {"label": "b", "start_s": 90, "end_s": 99}]
    bodies = [
        signals | {"features": True, "ecg_guided": "k=3", "epochs": spans},
        signals | {"morphology": True, "start_time": "2024-01-31T09:30", "epochs": spans},
        signals | {"start_time": "2024-01-31T09:30", "timezone": "Asia/Tokyo", "epochs": spans},
        signals | {"features": True, "detector": "tracking"},
        {"ppg": signals["ppg"]},
        {"ppg": signals["ppg"], "detector": "tracking"},
        {"ppg": machine, "ecg": {"fs": 128, "samples": [0] * 128}},
        {"ppg": {"fs": 64, "samples": [None, 1]}, "features": True},
    ]
    answers = [
        client.post(f"/v1/assess?layout={layout}", json=body).raise_for_status().json()
        for body in bodies
        for layout in ("rows", "columns")
    ]
    assert {answer["model"]["name"] for answer in answers} == {"default", "classic"}
    return answers


def validator_of(name, schemas):
    reference = {"$ref": f"#/components/schemas/{name}"}
    return jsonschema_rs.Draft202012Validator(reference | {"components": {"schemas": schemas}})


def schemas_within(name, schemas):
    """The names of a schema and of all that it refers to."""
    inner = set(re.findall(r"#/components/schemas/(\w+)", str(schemas[name])))
    return {name}.union(*(schemas_within(one, schemas) for one in inner))


def keys_within(value):
    """Every key of a JSON value, at any depth."""
    if isinstance(value, dict):
        return set(value).union(*map(keys_within, value.values()))
    return set().union(*map(keys_within, value)) if isinstance(value, list) else set()


def test_real_answers_hold_exactly_the_fields_that_are_described(document, answers):
    schemas = copy.deepcopy(document["components"]["schemas"])
    described = {
        field for name in schemas_within("Result", schemas) for field in schemas[name]["properties"]
    }
    given = keys_within(answers) - {"k"}  # a constant of `ecg_guided`, which the request named
    assert given - described == set(), "describe these in sqi_ml_serving"
    assert described - given == set()

    for schema in schemas.values():
        schema["additionalProperties"] = False
    for answer in answers:
        faults = validator_of("Result", schemas).iter_errors(answer)
        assert [fault.instance_path for fault in faults] == []


def test_every_field_has_a_type_and_a_description(document):
    for name, schema in document["components"]["schemas"].items():
        assert schema["description"], name
        for field, about in schema["properties"].items():
            assert {"type", "anyOf", "$ref"} & set(about), f"{name}.{field}"
            assert about.get("description"), f"{name}.{field}"


def test_every_number_of_an_answer_has_its_unit(document):
    schemas = document["components"]["schemas"]
    for name in schemas_within("Result", schemas) - {"OptionsUsed"}:
        for field, about in schemas[name]["properties"].items():
            if re.search("number|integer", str(about.get("items", about).get("type"))):
                assert ANY_UNIT.search(about["description"]), f"{name}.{field}"
                ending = field[field.rfind("_") :]
                assert UNIT_OF_ENDING.get(ending, "") in about["description"], f"{name}.{field}"


def test_every_operation_describes_its_options_errors_and_headers(document):
    for path, by_method in document["paths"].items():
        for method, operation in by_method.items():
            for parameter in operation["parameters"]:
                assert parameter["description"], parameter["name"]
                assert parameter["schema"]["type"], parameter["name"]
            responses = operation["responses"]
            assert all("X-Request-ID" in one["headers"] for one in responses.values()), path
            assert "500" in responses, path
            if method == "post":
                assert sorted(map(int, responses)) == [200, 400, 401, 408, 413, 422, 500, 503]
                assert "Retry-After" in responses["503"]["headers"]


def test_schemathesis_finds_no_fault(client, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_headers_conformance,response_schema_conformance"
    command = [
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{client.url}/openapi.json"),
        *("--checks", checks, "--max-examples", "25", "--seed", "1"),
        *("--phases", "examples,coverage,fuzzing"),
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr
    assert "/v1/assess/binary" in (client.folder / "log").read_text()
    assert "generated" in done.stdout


def generate_client(url, folder):
    """Generate a package from a running service, which must give no warning, and import it."""
    command = ["openapi-python-client", "generate", "--url", f"{url}/openapi.json"]
    command += ["--meta", "none", "--output-path", "generated", "--fail-on-warning"]
    env = {"PATH": f"{GENERATOR_FOLDER}{os.pathsep}{os.defpath}"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    modules = [path.relative_to(folder) for path in folder.glob("generated/api/*/[!_]*.py")]
    names = {path.stem: ".".join(path.with_suffix("").parts) for path in modules}
    names |= {name: f"generated.{name}" for name in ("client", "models", "types")}
    return SimpleNamespace(**{key: importlib.import_module(name) for key, name in names.items()})


def test_a_generated_client_can_use_every_route(start, recording, tmp_path, monkeypatch):
    if not (GENERATOR_FOLDER / "openapi-python-client").exists():
        pytest.skip("there is no generator of clients; `make test` installs it")
    server = start(api_key="sesame", max_duration_s=100)
    monkeypatch.syspath_prepend(tmp_path)
    api = generate_client(server.url, tmp_path)

    with api.client.AuthenticatedClient(server.url, token="sesame") as caller:
        check_json(api, caller, recording)
        check_batch(api, caller, recording)
        check_binary(api, caller, recording)
        check_uploads(api, caller, write_csv(tmp_path / "a.csv", recording))
        check_errors(api, caller)
        assert api.get_model.sync(client=caller).thresholds.hr > 0
        assert "sqi_ml_requests_total" in api.get_metrics.sync(client=caller)
    check_keys(api, server)


def check_json(api, caller, recording):
    models = api.models
    body = models.Signals(
        ppg=models.Series(**as_json(recording.ppg)),
        acc=models.Axes(**as_json(recording.acc)),
        ecg=models.Series(**as_json(recording.ecg)),
        features=True,
    )
    body.ppg.samples[0] = body.acc.samples[0] = body.acc.samples[1][2] = None
    rows = api.assess.sync(client=caller, body=body, window_s=8)
    assert rows.summary.settings.window_s == 8, "a default of the body overrode the query"
    assert rows.summary.pat_ms == pytest.approx(assess(recording).summary["pat_ms"], abs=1)
    assert isinstance(rows.summary.coverage.pulse_rate, models.CoverageByPoint)
    assert rows.windows[3].activity_index > 0
    assert rows.pulses[0].ibi_ms is None
    assert rows.pulses[5].quality in (models.PulseQuality.FAIR, models.PulseQuality.EXCELLENT)
    assert rows.pulses[5].additional_properties == {}

    columns = api.assess.sync(client=caller, body=body, layout=models.AssessLayout.COLUMNS)
    assert columns.pulses.beat_height == [pulse.beat_height for pulse in rows.pulses]
    assert columns.heartbeats.rr_ms == [beat.rr_ms for beat in rows.heartbeats]
    assert columns.pat.filled == [sample.filled for sample in rows.pat]
    assert columns.hrv.reason == [window.reason for window in rows.hrv]


def check_batch(api, caller, recording):
    models = api.models
    sound = models.Signals(id="sound", ppg=models.Series(**as_json(recording.ppg)))
    slow = models.Signals(id="slow", ppg=models.Series(fs=2, samples=[1]))
    answer = api.assess_batch.sync(client=caller, body=models.Batch([sound, slow]))
    result, failure = answer.results
    assert (type(result), type(failure)) == (models.BatchResult, models.Failed)
    assert (result.id, result.summary.ecg, result.pat) == ("sound", None, api.types.UNSET)
    assert (failure.id, failure.error.status) == ("slow", 422)


def check_binary(api, caller, recording):
    samples = np.concatenate([recording.ppg.samples, recording.ecg.samples]).astype("<f4")
    body = api.types.File(io.BytesIO(samples.tobytes()))
    sizes = {"fs": 128, "ecg_fs": 128, "ecg_samples": len(recording.ecg.samples)}
    result = api.assess_binary.sync(client=caller, body=body, **sizes)
    assert result.windows.start_s == [0, 10, 20, 30]
    assert result.summary.ecg.n_heartbeats > 40


def check_uploads(api, caller, path):
    def file():
        return api.types.File(io.BytesIO(path.read_bytes()), path.name)

    options = {"ecg": "none", "step_s": 5, "detector": api.models.AssessFileDetector.ELGENDI}
    result = api.assess_file.sync(client=caller, body=api.models.AssessFileBody(file()), **options)
    assert (result.model.name, result.summary.ecg, result.windows[1].start_s) == (
        "classic",
        None,
        5,
    )
    report = api.make_report.sync(client=caller, body=api.models.MakeReportBody(file()))
    assert "<html" in report


def check_errors(api, caller):
    for status, samples in {422: [], 413: [0] * 64 * 101}.items():
        body = api.models.Signals(ppg=api.models.Series(fs=64, samples=samples))
        response = api.assess.sync_detailed(client=caller, body=body, x_request_id="call-7")
        assert (type(response.parsed), response.parsed.status) == (api.models.Problem, status)
        assert response.headers["X-Request-ID"] == "call-7"


def check_keys(api, server):
    """Each way of sending the key that the document names for a route does open it."""
    document = server.get("/openapi.json").json()
    ways = [name for one in document["paths"]["/v1/model"]["get"]["security"] for name in one]
    bearer, header = (document["components"]["securitySchemes"][way] for way in ways)
    for how in ({"prefix": bearer["scheme"]}, {"prefix": "", "auth_header_name": header["name"]}):
        with api.client.AuthenticatedClient(server.url, token="sesame", **how) as caller:
            assert api.get_model.sync(client=caller).name == "default"
    with api.client.Client(server.url) as stranger:
        assert api.get_model.sync(client=stranger).status == 401
        assert api.check_live.sync(client=stranger).status == "ok"
        assert api.check_ready.sync(client=stranger).status == "ok"


def try_out(page, path):
    """Open a route on the docs page for trying, and return its block."""
    block = page.locator(".opblock").filter(has=page.locator(f'[data-path="{path}"]'))
    block.locator(".opblock-summary-control").click()
    block.get_by_role("button", name="Try it out").click()
    return block


def execute(block):
    block.get_by_role("button", name="Execute").click()
    answer = block.locator(".live-responses-table .highlight-code")
    expect(answer).to_contain_text('"n_pulses"', timeout=30_000)
    return answer


def test_the_docs_page_runs_its_example_and_a_long_recording_offline(client, page, tmp_path):
    page.goto(f"{client.url}/docs")
    assert '"hr_bpm": 70' in execute(try_out(page, "/v1/assess")).inner_text()

    long = write_csv(tmp_path / "long.csv", Simulation(1200, fs=32, acc_fs=None).run().recording)
    upload = try_out(page, "/v1/assess/file")
    upload.locator("input[type=file]").first.set_input_files(long)
    answer = execute(upload)
    assert len(answer.text_content()) > 500_000
    # What freezes a browser is an element for each token, so that is counted and nothing is timed.
    assert answer.locator("*").count() < 100
