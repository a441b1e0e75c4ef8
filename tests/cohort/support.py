"""Helpers that the tests of cohorts share."""

from pathlib import Path

import pandas as pd

from sqi_ml.simulate import Simulation
from tests.support import write_csv

MISHAPS = str(Path(__file__).with_name("mishaps.py"))
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}


def recordings(folder, *names, **options):
    folder.mkdir(exist_ok=True)
    for name in names:
        simulation = Simulation(duration_s=30, acc_fs=None, **options)
        write_csv(folder / f"{name}.csv", simulation.run().recording)
    return folder


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def rows(out):
    return pd.read_parquet(out / "cohort.parquet").set_index("record")


def contents(folder):
    """Every path under a folder, with the bytes of each file."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
