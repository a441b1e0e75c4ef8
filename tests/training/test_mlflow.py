"""MLflow models and the registry, on SQLite stores and a real server."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import httpx
import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

from sqi_ml import InputError, Recording, Signal, assess, load_model
from sqi_ml.model.folder import shipped_folder
from sqi_ml.simulate import Simulation
from sqi_ml_training import relocation, tracking
from sqi_ml_training.classifiers.folder import TrainedNetworks, write_with_new_networks
from sqi_ml_training.classifiers.settings import Settings
from tests.release.released import TRAINED_MODEL, restore_mlflow_store
from tests.serving.conftest import service
from tests.support import cli, free_port, serving
from tests.training.test_train import graphs, train

DEFAULT, CLASSIC = shipped_folder(), shipped_folder("classic")
RELEASED = "models:/released@champion"
PASSWORD = "hunter2"


def register(folder, uri="", name="own", **options):
    with tracking.start_run(uri, name) as run:
        return run.register(name, folder, **options)


def refusal(uri="", name="own"):
    with pytest.raises(InputError) as refused, tracking.start_run(uri, name):
        pytest.fail("training began")
    return str(refused.value)


def same_model(one, other):
    return load_model(one).describe() == load_model(other).describe()


def pulls(uri, expected, out, *options):
    done = cli("pull", uri, "--out", out, *options)
    assert done.code == 0, done.err
    return same_model(out, expected)


def client_of(folder):
    return MlflowClient(*[f"sqlite:///{folder}/mlflow.db"] * 2)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    for name in ("MLFLOW_TRACKING_URI", "SQI_ML_MODEL"):
        monkeypatch.setenv(name, "")  # so that what a command sets is undone too
        monkeypatch.delenv(name)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")


@pytest.fixture
def work(tmp_path, monkeypatch):
    """The working folder, with the store that the first release wrote."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return restore_mlflow_store(tmp_path / "work").parent


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The address of a real MLflow server that keeps the artifacts itself."""
    folder = tmp_path_factory.mktemp("server")
    restore_mlflow_store(folder)  # which is quicker than creating a database
    command = ["mlflow", "server", "--host", "127.0.0.1", "--workers", 1]
    command += ["--backend-store-uri", "sqlite:///mlflow.db"]
    env = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with serving(command, "/health", cwd=folder, env=env) as (_, url):
        yield url


@pytest.fixture(scope="module")
def recording():
    return Simulation(40, acc_fs=64, ecg_fs=64, motion_s=((20, 30),)).run().recording


@pytest.fixture(scope="module")
def table(recording):
    table = pd.DataFrame({"ppg": recording.ppg.samples, "ecg": recording.ecg.samples})
    table[["acc_x", "acc_y", "acc_z"]] = recording.acc.samples
    return table


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A folder as training writes it."""
    folder, settings = tmp_path_factory.mktemp("written"), Settings()
    write_with_new_networks(folder, settings, TrainedNetworks.of_base(settings))
    return folder


@pytest.fixture(scope="module")
def pyfunc(written):
    return mlflow.pyfunc.load_model(str(written))


def test_a_trained_folder_predicts_what_assess_gives(pyfunc, recording, table):
    pulses = pyfunc.predict(table, params={"fs": 64.0})
    pd.testing.assert_frame_equal(pulses, assess(recording).pulses)
    assert pyfunc.metadata.get_output_schema().input_names() == list(pulses)
    assert pyfunc.metadata.get_input_schema().required_input_names() == ["ppg"]

    alone = pyfunc.predict(table[["ppg"]], params={"fs": 64, "interval_threshold": 1})
    expected = assess(Recording(recording.ppg), interval_threshold=1)
    pd.testing.assert_frame_equal(alone, expected.pulses)
    assert alone.attrs["warnings"] == expected.summary["warnings"] != []


def test_signals_may_have_rates_of_their_own(pyfunc):
    recording = Simulation(30, acc_fs=32, ecg_fs=128).run().recording
    columns = {"ppg": recording.ppg.samples, "ecg": recording.ecg.samples}
    columns |= dict(zip(("acc_x", "acc_y", "acc_z"), recording.acc.samples.T, strict=True))
    padded = pd.DataFrame({name: pd.Series(samples) for name, samples in columns.items()})
    pulses = pyfunc.predict(padded, params={"fs": 64.0, "acc_fs": 32.0, "ecg_fs": 128.0})
    pd.testing.assert_frame_equal(pulses, assess(recording).pulses)


@pytest.mark.parametrize(
    ("columns", "params", "message"),
    [
        (["ppg"], None, "sampling rate is missing"),
        (["ppg"], {"fs": 1.0}, "needs 8 Hz"),
        (["ppg", "acc_x"], {"fs": 64.0}, "only acc_x"),
        (["ppg"], {"fs": 64.0, "polarity": "up"}, "not a choice"),
    ],
)
def test_predict_names_what_to_correct(pyfunc, table, columns, params, message):
    with pytest.raises(InputError, match=message):
        pyfunc.predict(table[columns], params=params)


def test_the_champion_moves_only_when_promoted(work, tmp_path):
    with tracking.start_run("", "own") as run:
        assert run.champion("own", tmp_path / "none") is None
        assert run.champion("unknown", tmp_path / "none") is None
        assert run.register("own", CLASSIC) == "models:/own/1"
        assert run.register("own", DEFAULT, promote=False) == "models:/own/2"
        assert run.champion("own", tmp_path / "champion") == "models:/own/1"
    assert same_model(tmp_path / "champion", CLASSIC)
    assert not (tmp_path / "none").exists()
    assert pulls("models:/own/2", DEFAULT, tmp_path / "second")
    assert client_of(work).get_run(run.id).info.status == "FINISHED"


@pytest.mark.parametrize("damage", [lambda path: shutil.rmtree(path.parent), Path.unlink])
def test_a_champion_that_cannot_be_had_is_an_error(work, tmp_path, damage):
    damage(next(work.rglob("basic.onnx")))
    with (
        pytest.raises(InputError, match="models:/released/1"),
        tracking.start_run("", "released") as run,
    ):
        run.champion("released", tmp_path / "champion")
    assert not (tmp_path / "champion").exists()
    assert client_of(work).get_run(run.id).info.status == "FAILED"


def test_a_released_version_is_pulled_as_an_mlflow_model(work, tmp_path, table):
    assert pulls(RELEASED, TRAINED_MODEL, tmp_path / "pulled")
    model = mlflow.pyfunc.load_model(str(tmp_path / "pulled"))
    assert len(model.predict(table, params={"fs": 64.0})) > 30


@pytest.mark.parametrize("name", ["renamed", "100%25 of a lab?"])
def test_a_renamed_folder_still_pulls_and_trains(work, tmp_path, monkeypatch, name):
    register(CLASSIC)
    renamed = work.rename(tmp_path / name)
    monkeypatch.chdir(renamed)
    assert pulls(RELEASED, TRAINED_MODEL, tmp_path / "a")
    assert pulls("models:/own@champion", CLASSIC, tmp_path / "b")
    assert register(DEFAULT, name="released") == "models:/released/2"
    assert pulls(RELEASED, DEFAULT, tmp_path / "c")
    assert len(list(renamed.rglob("manifest.json"))) == 3
    assert {path.name for path in tmp_path.iterdir()} == {name, "a", "b", "c"}


def test_a_new_name_trains_in_a_folder_that_looks_percent_encoded(work, tmp_path, monkeypatch):
    monkeypatch.chdir(work.rename(tmp_path / "my%20lab"))
    assert pulls(register(CLASSIC), CLASSIC, "pulled")
    assert [path.name for path in tmp_path.iterdir()] == ["my%20lab"]


def test_mlflows_own_tools_follow_once_the_store_was_opened(work, tmp_path, monkeypatch, table):
    register(CLASSIC)
    renamed = work.rename(tmp_path / "renamed")
    monkeypatch.chdir(tmp_path)
    assert pulls(RELEASED, TRAINED_MODEL, "a", "--tracking-uri", "sqlite:///renamed/mlflow.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{renamed}/mlflow.db")
    model = mlflow.pyfunc.load_model("models:/own@champion")
    assert len(model.predict(table, params={"fs": 64.0})) > 30


@pytest.mark.parametrize("has_artifacts", [True, False])
@pytest.mark.parametrize("move", [shutil.copytree, shutil.move])
def test_training_leaves_the_old_folder_alone(work, tmp_path, monkeypatch, move, has_artifacts):
    if not has_artifacts:
        shutil.rmtree(work / "mlruns")
    monkeypatch.chdir(move(work, tmp_path / "new"))
    before = files_in(work)
    register(CLASSIC, name="released")
    assert files_in(work) == before
    assert pulls(RELEASED, CLASSIC, tmp_path / "pulled")


def test_a_store_apart_from_its_artifacts_keeps_them(work, tmp_path, monkeypatch):
    (work / "stores").mkdir()
    (work / "mlflow.db").rename(work / "stores/team.db")
    assert relocation.find_moves(work / "stores/team.db") == {}
    monkeypatch.chdir(work.rename(tmp_path / "renamed"))
    assert pulls(RELEASED, TRAINED_MODEL, "pulled", "--tracking-uri", "sqlite:///stores/team.db")


def test_a_renamed_store_that_is_read_only_still_pulls(work, tmp_path, monkeypatch):
    def refuse(*_):
        raise sqlite3.OperationalError("attempt to write a readonly database")

    monkeypatch.setattr("sqi_ml_training.store.record_moves", refuse)
    monkeypatch.chdir(work.rename(tmp_path / "renamed"))
    assert pulls(RELEASED, TRAINED_MODEL, tmp_path / "pulled")
    assert "readonly database" in refusal(name="released")


def test_s3_without_its_library_is_refused(work, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)  # so nothing can be sent, even if installed
    monkeypatch.setenv("MLFLOW_S3_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    client_of(work).create_experiment("own", "s3://bucket/models")
    message = refusal()
    assert all(part in message for part in ("s3://bucket/models", "boto", "Install"))


def test_places_that_cannot_be_written_are_refused(work):
    (work / "file").write_text("It is neither a folder nor a database. " * 9)
    client_of(work).create_experiment("own", str(work / "file/artifacts"))
    assert "file/artifacts" in refusal()
    assert "not a writable folder" in refusal("sqlite:///file/mlflow.db")
    assert "not a database" in refusal("sqlite:///file")


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="root may write anywhere")
@pytest.mark.parametrize("name", [".", "mlflow.db", "mlruns/1"])
def test_what_is_read_only_is_refused_but_pulls(work, tmp_path, name):
    (work / name).chmod(0o555)
    try:
        assert str(work) in refusal(name="released")
        assert pulls(RELEASED, TRAINED_MODEL, tmp_path / "pulled")
    finally:
        (work / name).chmod(0o755)


@pytest.mark.parametrize(
    "uri",
    [
        f"http://ann:{PASSWORD}@127.0.0.1:PORT",
        f"http://ann:a@{PASSWORD}@127.0.0.1:PORT",
        f"http://127.0.0.1:PORT/?token={PASSWORD}",
        f"postgresql://ann:a/{PASSWORD}@127.0.0.1:PORT/runs",
        f"postgresql://127.0.0.1:PORT/runs?password={PASSWORD}",
        f"unknown://ann:{PASSWORD}@127.0.0.1:PORT",
    ],
)
def test_a_server_that_is_down_is_named_without_its_password(uri, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    uri = uri.replace("PORT", str(free_port()))
    pulled = cli("pull", RELEASED, "--tracking-uri", uri)
    for message in (refusal(uri), pulled.err):
        assert "127.0.0.1" in message
        assert PASSWORD not in message
    assert PASSWORD not in str(capfd.readouterr())
    assert list(tmp_path.iterdir()) == []


def test_pull_creates_no_store(tmp_path):
    done = cli("pull", RELEASED, "--tracking-uri", f"sqlite:///{tmp_path}/typo.db")
    assert (done.code, "There is no typo.db" in done.err) == (2, True)
    assert list(tmp_path.iterdir()) == []


def test_a_server_registers_without_a_pickle_or_the_password(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    uri = server.replace("//", f"//ann:{PASSWORD}@")
    version = register(DEFAULT, uri, "private")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    stored = Path(mlflow.artifacts.download_artifacts(version, dst_path="a"))
    names = {path.name for path in DEFAULT.iterdir()}
    assert {path.name for path in stored.iterdir()} == {"MLmodel", *names}
    assert pulls(version, DEFAULT, "b", "--tracking-uri", uri)
    assert not any(PASSWORD.encode() in content for content in files_in(tmp_path).values())
    assert PASSWORD not in str(MlflowClient(server, server).get_model_version("private", "1"))


def test_tracking_on_a_real_server(server, corpus, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    train(corpus, tmp_path / "m", server)
    assert cli("pull", "models:/sqi-ml/1", "--out", "p", "--tracking-uri", server).code == 0
    missing = cli("pull", "models:/sqi-ml@nobody", "--out", "q", "--tracking-uri", server)
    assert graphs(tmp_path / "p") == graphs(tmp_path / "m") != {}
    assert missing.code == 2
    assert "nobody" in missing.err


def test_a_server_does_not_bring_a_lost_folder_back(server, tmp_path):
    MlflowClient(server).create_experiment("lost", str(tmp_path / "gone/mlruns/7"))
    assert "does not exist here" in refusal(server, "lost")
    assert list(tmp_path.iterdir()) == []


def test_mlflow_serves_a_registered_version(server, tmp_path, recording, table):
    register(DEFAULT, server, "scored")
    command = ["mlflow", "models", "serve", "-m", "models:/scored@champion"]
    command += ["--env-manager", "local", "--host", "127.0.0.1"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = os.environ | {"MLFLOW_TRACKING_URI": server, "PATH": path, "TMPDIR": str(tmp_path)}
    counts = (recording.ppg.samples * 1000).round().astype(int)
    body = {"inputs": {"ppg": [None, *counts.tolist()[1:]]}, "params": {"fs": 64}}
    with serving(command, "/ping", env=env, cwd=tmp_path) as (_, url):
        answer = httpx.post(f"{url}/invocations", json=body, timeout=60)
        refused = httpx.post(f"{url}/invocations", json={"inputs": body["inputs"]}, timeout=60)
    assert answer.status_code == 200, answer.text
    pulses = pd.DataFrame(json.loads(answer.text, parse_constant=pytest.fail)["predictions"])
    expected = assess(Recording(Signal(body["inputs"]["ppg"], 64))).pulses
    assert list(pulses.quality) == list(expected.quality)
    np.testing.assert_allclose(pulses.ibi_ms, expected.ibi_ms)
    assert (refused.status_code, "sampling rate is missing" in refused.text) == (400, True)


def test_workers_share_one_copy_of_a_model_from_a_server(server, tmp_path):
    register(CLASSIC, server, "team")
    arguments = ("--model", "models:/team@champion", "--tracking-uri", server, "--workers", 2)
    with service(tmp_path, *arguments) as client:
        assert client.get("/v1/model").json() == load_model(CLASSIC).describe()
        assert len(list(tmp_path.rglob("manifest.json"))) == 1
    assert (tmp_path / "log").read_text().count("Serving models:/team/1") == 1
    assert list(tmp_path.rglob("manifest.json")) == []


def test_the_variable_serves_a_released_version_from_a_renamed_folder(work, tmp_path, monkeypatch):
    monkeypatch.chdir(work.rename(tmp_path / "renamed"))
    with service(tmp_path, model=RELEASED) as client:
        assert client.get("/v1/model").json()["name"] == "released"
    assert list((tmp_path / "tmp").rglob("manifest.json")) == []


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("models:/released@nobody", "nobody"),
        ("models:/released", "neither"),
        (f"models://ann:{PASSWORD}@127.0.0.1/released/1", "neither"),
        (f"http://ann:{PASSWORD}@127.0.0.1/model", "begins with 'http:'"),
    ],
)
def test_serve_does_not_start_without_its_model(work, model, message):
    done = cli("serve", "--model", model, "--port", 0)
    assert (done.code, message in done.err, PASSWORD in done.err) == (2, True, False)


def test_serve_asks_for_the_train_extra():
    absent = ("mlflow", "sqlalchemy", "sklearn", "optuna", "lightgbm", "onnx", "skl2onnx")
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({absent})); "
        "import sqi_ml.cli; sqi_ml.cli.main()"
    )
    command = [sys.executable, "-c", program, "serve", "--model", RELEASED, "--port", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, 'pip install ".[train]"' in done.stderr) == (2, True)
