import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from sqi_ml import assess
from sqi_ml.simulate import Simulation

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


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


@pytest.fixture
def page():
    """A page in headless Chromium. Script errors and requests beyond loopback fail the test."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    faults = []
    local = ("file:", "data:", "blob:", "about:", "http://127.0.0.1:")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda r: None if r.url.startswith(local) else faults.append(r.url))
        yield page
        browser.close()
    assert faults == []
