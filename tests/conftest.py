import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from sqi_ml import assess
from sqi_ml.cli.support import one_thread_each
from sqi_ml.simulate import Simulation

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """Keep the workers of ``-n`` to one thread each: threads that share a core only spin."""
    if config.getoption("numprocesses", None):
        one_thread_each()


def pytest_collection():
    """The imports of the test files leave next to no garbage."""
    gc.disable()


def pytest_collection_finish():
    """Spare the garbage collector from walking through every imported library again and again."""
    gc.freeze()
    gc.enable()


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    if not os.environ.get("SQI_ML_DATA"):
        pytest.skip("SQI_ML_DATA is not set, so there are no real recordings")
    return Path(os.environ["SQI_ML_DATA"]).resolve()


@pytest.fixture(scope="session")
def simulated():
    """Two minutes at 70 bpm, with motion from 40 to 60 s and a dropout from 80 to 90 s."""
    return Simulation(motion_s=((40, 60),), dropouts_s=((80, 90),)).run()


@pytest.fixture(scope="session")
def result(simulated):
    return assess(simulated.recording)


@pytest.fixture(scope="module")
def scheduler():
    """The address of a Dask cluster in this process, which spares each test a cluster's start."""
    from distributed import LocalCluster

    from tests.cohort.support import LOOPBACK

    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **LOOPBACK) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. It ends with its module, since ``asyncio.run`` fails while it is open."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=Path(__file__).with_name("chromium.sh"),
            args=["--disable-gpu", "--disable-quic", "--disable-background-networking"],
            env=os.environ | {"CHROMIUM": chromium},
        )
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """A page in a new profile. Script errors and requests beyond loopback fail the test."""
    faults = []
    local = ("file:", "data:", "blob:", "about:", "http://127.0.0.1:")
    with browser.new_context(viewport={"width": 1200, "height": 900}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda r: None if r.url.startswith(local) else faults.append(r.url))
        yield page
    assert faults == []
