import contextlib
import os

import httpx
import pytest

from tests.support import serving


@contextlib.contextmanager
def service(folder, *arguments, **variables):
    """A real server whose log and temporary files are in ``folder``."""
    (folder / "tmp").mkdir()
    env = os.environ | {f"SQI_ML_{name.upper()}": str(value) for name, value in variables.items()}
    with (folder / "log").open("w") as log:
        command = ["sqi_ml", "serve", *arguments]
        env |= {"TMPDIR": str(folder / "tmp")}
        with (
            serving(command, "/health/ready", env=env, stderr=log) as (process, url),
            httpx.Client(base_url=url, timeout=120) as client,
        ):
            client.process, client.folder, client.url = process, folder, url
            yield client


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    with service(tmp_path_factory.mktemp("service")) as client:
        yield client


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **env: stack.enter_context(service(tmp_path, *arguments, **env))


@pytest.fixture(scope="session")
def example(client):
    return client.get("/openapi.json").json()["components"]["schemas"]["Signals"]["examples"][0]
