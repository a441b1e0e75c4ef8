"""Helpers that several test files share."""

import contextlib
import io
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from unittest import mock

import httpx
import numpy as np
import pandas as pd
import pytest

from sqi_ml import Recording, Signal, assess
from sqi_ml.cli import main


@dataclass
class Finished:
    code: int
    out: str
    err: str


def cli(*arguments):
    """Run the command line in this process. Any exception but an exit fails the test."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["sqi-ml", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    return Finished(stopped.value.code or 0, out.getvalue(), err.getvalue())


def assess_ppg(samples, fs=64, **options):
    return assess(Recording(Signal(samples, fs)), **options)


def assert_same_result(actual, expected):
    """The same tables, with the same values and column types, and the same summary."""
    assert list(actual.tables) == list(expected.tables)
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(actual.tables[name], table, check_exact=True, obj=name)
    assert actual.summary == expected.summary


def between(pulses, from_s, to_s):
    return pulses[(pulses.onset_s >= from_s) & (pulses.end_s <= to_s)]


def as_table(recording):
    """A recording whose signals all have one rate, as a table with a time column."""
    ppg = recording.ppg
    table = pd.DataFrame({"time_s": np.arange(len(ppg.samples)) / ppg.fs, "ppg": ppg.samples})
    if recording.acc:
        table[["acc_x", "acc_y", "acc_z"]] = recording.acc.samples
    if recording.ecg:
        table["ecg"] = recording.ecg.samples
    return table


def write_csv(path, recording):
    as_table(recording).to_csv(path, index=False)
    return path


def until(condition, seconds=120, every_s=0.02):
    """Wait for a function to return something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(every_s)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def serving(module_and_arguments, ready_path, **popen):
    """Start ``python -m ... --port N`` on loopback; yield the process and its address."""
    port = free_port()
    command = [sys.executable, "-m", *map(str, module_and_arguments), "--port", str(port)]
    url = f"http://127.0.0.1:{port}"
    process = subprocess.Popen(command, **popen)
    try:
        with httpx.Client() as client:  # one for all tries, since each loads the certificates
            for _ in range(2400):
                assert process.poll() is None, "the server stopped while starting"
                with contextlib.suppress(httpx.TransportError):
                    if client.get(url + ready_path).status_code == 200:
                        break
                time.sleep(0.05)
            else:
                pytest.fail("the server did not become ready")
        yield process, url
    finally:
        process.terminate()
        process.wait(60)
