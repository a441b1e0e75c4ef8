import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sqi_ml import assess
from sqi_ml.simulate import Simulation
from tests.io.writers import write_e4, write_edf
from tests.support import as_table, cli, serving, write_csv


def test_demo_says_that_it_is_simulated(tmp_path):
    done = cli("demo", "--out", tmp_path)
    assert done.code == 0
    assert "simulated" in done.out
    assert {"pulses.csv", "windows.csv", "report.html"} <= {p.name for p in tmp_path.iterdir()}
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["format_version"] == 1
    assert summary["hr_bpm"] == pytest.approx(70, abs=1)


def test_python_the_command_line_and_http_agree(tmp_path):
    import httpx

    simulation = Simulation(acc_fs=64, motion_s=((30, 50),), dropouts_s=((70, 75),))
    recording = simulation.run().recording
    expected = assess(recording).pulses
    cli("assess", write_csv(tmp_path / "in.csv", recording), "--out", tmp_path)
    body = {
        "ppg": {"fs": 64, "samples": [None if np.isnan(x) else x for x in recording.ppg.samples]},
        "acc": {"fs": 64, "samples": recording.acc.samples.tolist()},
    }
    with serving(["sqi_ml", "serve"], "/health/ready") as (_, url):
        answer = httpx.post(f"{url}/v1/assess", json=body, timeout=60).json()
        assert answer["model"]["id"] == httpx.get(f"{url}/v1/model").json()["id"]
    for pulses in (pd.read_csv(tmp_path / "pulses.csv"), pd.DataFrame(answer["pulses"])):
        assert list(pulses) == list(expected)
        assert pulses.quality.tolist() == expected.quality.tolist()
        np.testing.assert_allclose(pulses.ibi_ms, expected.ibi_ms, atol=0.02)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "No such file"), ("", "empty"), ("ppg\n1\n2\n3\n", "--fs")],
)
def test_input_to_correct_exits_with_2_and_writes_nothing(tmp_path, content, message):
    if content is not None:
        (tmp_path / "in.csv").write_text(content)
    done = cli("assess", tmp_path / "in.csv", "--out", tmp_path / "out")
    assert done.code == 2
    assert message in done.err
    assert not (tmp_path / "out").exists()


def write_with_ecg(folder):
    """Six minutes at a rate that must be resampled, which is long enough for every table."""
    recording = (
        Simulation(360, fs=125, acc_fs=125, ecg_fs=125, motion_s=((30, 50),)).run().recording
    )
    table = as_table(recording).assign(ecg=recording.ecg.samples)
    table.to_csv(folder / "in.csv", index=False, float_format="%.5f")
    return folder / "in.csv"


@pytest.mark.parametrize(
    ("script", "is_missing", "is_quick"),
    [("sqi-ml", False, True), ("sqi-ml", True, False), ("host.py", False, False)],
)
def test_the_quick_exit_loses_no_output_failure_or_caller(tmp_path, script, is_missing, is_quick):
    (tmp_path / script).write_text(
        "import atexit, sqi_ml.__main__ as command\n"
        "atexit.register(print, 'handled', end='')\n"
        "try: command.run()\n"
        "finally: print('returned')"
    )
    file = tmp_path / "missing.csv" if is_missing else write_e4(tmp_path)
    done = subprocess.run(
        [sys.executable, tmp_path / script, "assess", file, "--out", tmp_path / "out"],
        env=os.environ | {"PYTHONUNBUFFERED": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == (2 if is_missing else 0)
    assert done.stdout.endswith("handled")
    assert ("Results" in done.stdout, "returned" in done.stdout) == (not is_missing, not is_quick)


@pytest.mark.parametrize("write", [write_with_ecg, write_e4, write_edf])
def test_a_short_file_is_assessed_without_the_slow_imports(tmp_path, write):
    slow = ["scipy", "matplotlib", "wfdb", "dask", "sqi_ml_training", "sqi_ml_serving"]
    slow.append("sqi_ml.sleep")
    program = (
        f"import gc, sys, sqi_ml.cli; sys.modules.update(dict.fromkeys({slow}))\n"
        "try: sqi_ml.cli.main()\n"
        "finally: assert gc.isenabled()"
    )
    arguments = ["assess", write(tmp_path), "--out", tmp_path / "out"]
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/report.html").exists()
    assert ("PAT" in done.stdout) == (write is write_with_ecg)


def test_a_flat_signal_is_a_result_with_a_warning(tmp_path):
    (tmp_path / "flat.csv").write_text("ppg\n" + "5\n" * 2000)
    done = cli("assess", tmp_path / "flat.csv", "--fs", 64, "--out", tmp_path / "out")
    assert done.code == 0
    assert "the PPG is flat" in done.err
    pulses = pd.read_csv(tmp_path / "out/pulses.csv")
    assert pulses.empty
    assert "p_basic" in pulses


def test_an_input_is_never_replaced(tmp_path):
    path = write_csv(tmp_path / "pulses.csv", Simulation(20, acc_fs=None).run().recording)
    before = path.read_bytes()
    done = cli("assess", path, "--out", tmp_path)
    assert (done.code, path.read_bytes()) == (2, before)
    assert list(tmp_path.iterdir()) == [path]


def test_an_earlier_report_does_not_outlive_a_new_result(tmp_path):
    path = write_csv(tmp_path / "in.csv", Simulation(20, acc_fs=None).run().recording)
    cli("assess", path, "--out", tmp_path / "out")
    assert (tmp_path / "out/report.html").exists()
    (tmp_path / "out/pat.csv").write_text("the user's own")
    cli("assess", path, "--out", tmp_path / "out", "--no-report")
    assert (tmp_path / "out/pat.csv").exists()
    assert not (tmp_path / "out/report.html").exists()
    assert ",true," in (tmp_path / "out/pulses.csv").read_text()
