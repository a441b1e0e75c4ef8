import errno
import json
import resource
import shutil
import subprocess

import edfio
import numpy as np
import pytest

from sqi_ml import read
from sqi_ml.errors import InputError
from sqi_ml.io.epochs import read_epochs
from sqi_ml.io.formats import e4
from sqi_ml.io.parsers import __main__ as parser
from sqi_ml.simulate import Simulation
from tests.io import writers


@pytest.fixture(scope="module")
def recording():
    return Simulation(20, ecg_fs=256).run().recording


@pytest.mark.parametrize("zipped", [False, True])
def test_e4_export(tmp_path, recording, zipped):
    folder = tmp_path / "export"
    folder.mkdir()
    counts = np.round(64 * recording.acc.samples)
    np.savetxt(folder / "BVP.csv", np.r_[1.6e9, 64, recording.ppg.samples], "%.6f")
    np.savetxt(folder / "ACC.csv", np.r_[[[1.6e9 + 1] * 3, [32] * 3], counts], "%.1f", ",")
    found = read(shutil.make_archive(folder, "zip", folder) if zipped else folder)
    assert (found.ppg.fs, found.acc.fs, found.acc.start_s) == (64, 32, 1)
    assert found.start_time.timestamp() == 1.6e9
    np.testing.assert_allclose(found.ppg.samples, recording.ppg.samples, atol=1e-6)
    np.testing.assert_array_equal(found.acc.samples, counts / 64)


def test_edf_signals_keep_their_own_rates(tmp_path, recording):
    signals = [
        edfio.EdfSignal(recording.ecg.samples, 256, label="ECG II"),
        edfio.EdfSignal(recording.ppg.samples, 64, label="Pleth"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    found = read(tmp_path / "a.edf")
    assert (found.ppg.fs, found.ecg.fs, found.acc) == (64, 256, None)
    np.testing.assert_allclose(found.ppg.samples, recording.ppg.samples, atol=1e-3)
    assert read(tmp_path / "a.edf", ecg="none").ecg is None


def test_a_jump_in_the_time_column_stays_a_gap(tmp_path, recording):
    rows = np.column_stack([np.arange(1280) / 64, recording.ppg.samples])
    kept = np.delete(rows, slice(320, 640), axis=0)
    np.savetxt(tmp_path / "a.csv", kept, delimiter=",", header="time_s,ppg", comments="")
    ppg = read(tmp_path / "a.csv").ppg
    assert (ppg.fs, len(ppg.samples)) == (64, 1280)
    assert np.isnan(ppg.samples[320:640]).all()
    np.testing.assert_allclose(ppg.samples[640:], recording.ppg.samples[640:])


def no_room(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_temporary_folder_is_not_taken_for_a_damaged_file(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("ppg\n1\n2\n")
    packed = shutil.make_archive(tmp_path / "a", "zip", tmp_path, "a.csv")
    monkeypatch.setattr(shutil, "copyfileobj", no_room)
    with pytest.raises(InputError, match=r"a\.zip: the temporary folder has no room"):
        read(packed)


@pytest.mark.parametrize(
    ("write", "failing"),
    [
        (writers.write_npz, "numpy.save"),
        (writers.write_npz, "pathlib.Path.write_text"),
        (writers.write_excel, "csv.writer"),
    ],
    ids=["an array", "the answer", "a sheet"],
)
def test_a_parser_that_finds_no_room_says_so(tmp_path, monkeypatch, write, failing):
    def run_here(command, **_):
        try:
            parser.main(**json.loads(command[-1]))
        except SystemExit as end:
            return subprocess.CompletedProcess(command, end.code)
        except OSError:
            return subprocess.CompletedProcess(command, 1)
        return subprocess.CompletedProcess(command, 0)

    path = write(tmp_path)
    monkeypatch.setattr(subprocess, "run", run_here)
    monkeypatch.setattr(resource, "setrlimit", lambda *_: None)
    monkeypatch.setattr(failing, no_room)
    with pytest.raises(InputError, match="the temporary folder has no room"):
        read(path)


def test_a_full_temporary_folder_does_not_cost_a_recording_its_acceleration(tmp_path, monkeypatch):
    def read_table(file, skip_lines, real=e4.read_table):
        return no_room() if file.path.name == "ACC.csv" else real(file, skip_lines)

    monkeypatch.setattr(e4, "read_table", read_table)
    with pytest.raises(InputError, match="the temporary folder has no room"):
        read(writers.write_e4(tmp_path))


def test_a_file_of_epochs_may_be_given_from_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "epochs.csv").write_text("label,start_s,end_s\nrest,0,10\n")
    assert read_epochs("~/epochs.csv").rows["label"].tolist() == ["rest"]
