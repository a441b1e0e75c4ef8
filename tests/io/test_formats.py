import shutil
import tempfile
import tracemalloc
import zipfile

import edfio
import numpy as np
import pytest

from sqi_ml import read
from sqi_ml.errors import InputError, LimitError
from sqi_ml.io.folder import is_recording, may_be_recording
from sqi_ml.io.limits import Limits
from sqi_ml.io.reader import read_spo2, read_within
from tests.io import writers
from tests.io.writers import PPG, write_avro, write_bids, write_e4, write_edf, write_wfdb
from tests.support import cli

WRITERS = [*writers.FIRST_FORMATS, writers.write_zip, *writers.PARSED_APART, *writers.LAB_TEXTS]


@pytest.fixture
def scratch(tmp_path_factory, monkeypatch):
    """Where temporary files go. It must be empty afterwards."""
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_plain_and_zipped(tmp_path, scratch, write):
    (tmp_path / "study").mkdir()
    path = write(tmp_path / "study")
    (tmp_path / "study/README.txt").write_text("About")
    zipped = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "study")
    assert may_be_recording(path) if write in writers.CONTAINERS else is_recording(path)
    for found in (read(path), read_within(zipped, Limits(), alone=True)):
        assert (found.ppg.fs, found.warnings) == (64, ())
        np.testing.assert_allclose(found.ppg.samples, PPG, atol=1e-3)


@pytest.mark.parametrize("write", [*WRITERS, *writers.DEVICE_LOGS])
def test_limits_hold_in_every_format(tmp_path, scratch, write):
    path = write(tmp_path)
    for limits in (Limits(duration_s=2), Limits(samples=1000)):
        with pytest.raises(LimitError):
            read_within(path, limits)


@pytest.mark.parametrize("write", [*WRITERS, *writers.DEVICE_LOGS])
def test_damage_gives_a_recording_or_a_message(tmp_path, scratch, write):
    path = write(tmp_path)
    whole = np.fromfile(path, np.uint8)
    rng = np.random.default_rng(0)
    messages = []
    trials = 9 if write in writers.PARSED_APART else 60  # each of those starts a process
    for trial in range(trials):
        damaged = whole.copy()
        damaged[rng.integers(min(len(whole), 1100), size=3)] = rng.choice(list(b"09-. \0\xff"), 3)
        (damaged if trial % 3 else whole[: len(whole) * trial // trials]).tofile(path)
        try:
            read_within(path, Limits(samples=10**6))
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert all(path.name in message and str(scratch) not in message for message in messages)


@pytest.mark.parametrize("start", ["1600000000.0", "2020-09-13 12:26:40"])
def test_e4_start_and_parts(tmp_path, start):
    bvp = write_e4(tmp_path, start)
    assert read(bvp).start_time.timestamp() == 1.6e9
    assert read(bvp).acc.samples[0].tolist() == [0, 0, 1]
    (tmp_path / "ACC.csv").write_text("")
    assert "ACC.csv is empty" in read(tmp_path).warnings[0]
    bvp.write_text(f"{start}\n64.0\n")
    with pytest.raises(InputError, match=r"BVP\.csv is empty"):
        read(tmp_path)


def test_alone_reads_no_other_file(tmp_path):
    assert read_within(write_e4(tmp_path), Limits(), alone=True).acc is None
    for write, message in ((write_wfdb, "folder or zip"), (write_bids, "physio.json")):
        with pytest.raises(InputError, match=message):
            read_within(write(tmp_path), Limits(), alone=True)


def test_embraceplus_files_join_around_a_gap(tmp_path):
    for start_s in (0, 20, 60):
        write_avro(tmp_path, start_s)
    write_avro(tmp_path, 40).write_bytes(b"Obj\x01")
    found = read(tmp_path)
    np.testing.assert_allclose(found.ppg.samples, np.r_[PPG, PPG, PPG * np.nan, PPG], atol=1e-6)
    assert found.acc.samples[-1].tolist() == [0, 0, 1]
    assert "1-1-A_40.avro is damaged" in found.warnings[0]
    assert is_recording(tmp_path)
    write_avro(tmp_path, wearer="B")
    assert not is_recording(tmp_path)
    with pytest.raises(InputError, match="several participants"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("name", "library"), [("a.edf", edfio.read_edf), ("a.bdf", edfio.read_bdf)]
)
def test_edf_values_equal_those_of_edfio(tmp_path, name, library):
    path = write_edf(tmp_path, name)
    np.testing.assert_array_equal(read(path).ppg.samples, library(path).signals[1].data)


def test_edf_gaps_are_kept_in_every_channel(tmp_path):
    path = write_edf(tmp_path)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(10, 20):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 30))
    path.write_bytes(content)
    expected = np.r_[PPG[:640], np.full(30 * 64, np.nan), PPG[640:]]
    np.testing.assert_allclose(read(path).ppg.samples, expected, atol=1e-3)
    np.testing.assert_allclose(read_spo2(path).samples, np.repeat([96, np.nan, 88], [10, 30, 10]))


def test_edf_fill_is_missing_but_a_clipped_trough_is_not(tmp_path):
    clipped = np.maximum(PPG, np.percentile(PPG, 20))
    clipped[320:640] = clipped.min()
    missing = np.isnan(read(write_edf(tmp_path, ppg=clipped)).ppg.samples)
    assert missing[320:640].all()
    assert missing.sum() < 350


def test_edf_holds_only_the_channel_that_it_needs(tmp_path):
    samples = np.tile(PPG, 180)
    labels = ["Pleth", *(f"EEG {i}" for i in range(79))]
    edfio.Edf([edfio.EdfSignal(samples, 64, label=x) for x in labels]).write(tmp_path / "a.edf")
    tracemalloc.start()
    read(tmp_path / "a.edf")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.edf").stat().st_size / 3


@pytest.mark.parametrize(("write", "data"), [(write_edf, "a.edf"), (write_wfdb, "a.dat")])
def test_a_truncated_file_is_read_with_a_warning(tmp_path, write, data):
    path = write(tmp_path)
    (tmp_path / data).write_bytes((tmp_path / data).read_bytes()[:-301])
    found = read(path)
    assert 17 <= found.duration_s < 19
    assert "truncated" in found.warnings[0]
    np.testing.assert_allclose(found.ppg.samples[:1000], PPG[:1000], atol=1e-3)


def test_wfdb_segments_with_a_gap_and_changing_signals(tmp_path):
    write_wfdb(tmp_path, "m_0001")
    write_wfdb(tmp_path, "m_0002", ["PLETH"])
    (tmp_path / "m.hea").write_text("m/4 2 64 2624\nm_layout 0\nm_0001 1280\n~ 64\nm_0002 1280\n")
    for path in (tmp_path / "m", tmp_path):
        found = read(path)
        np.testing.assert_allclose(found.ppg.samples, np.r_[PPG, [np.nan] * 64, PPG], atol=1e-3)
        assert np.isnan(found.ecg.samples[1280:]).all()
    assert [path.name for path in tmp_path.iterdir() if is_recording(path)] == ["m.hea"]
    assert read(tmp_path / "m_0002.dat").duration_s == 20


def test_a_wfdb_header_stays_in_its_folder(tmp_path):
    text = write_wfdb(tmp_path).read_text()
    (tmp_path / "in").mkdir()
    for name in ("../a.dat", str(tmp_path / "a.dat")):
        (tmp_path / "in/a.hea").write_text(text.replace("a.dat", name))
        with pytest.raises(InputError, match="not a plain file name"):
            read(tmp_path / "in/a.hea")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"../a.csv": "1"}, "points outside"),
        ({"a.csv": "1\n" * 1000}, "unpacks to over"),
        ({"a.csv": "1", "b.csv": "1"}, "'a.csv', 'b.csv'"),
        ({"ACC.csv": "1", "EDA.csv": "1"}, "no BVP.csv"),
        ({}, "no recording"),
    ],
)
def test_zips_that_are_refused(tmp_path, scratch, members, message):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match=message):
        read_within(tmp_path / "a.zip", Limits(unpacked_bytes=1000))


def test_info_lists_the_channels_even_when_it_cannot_choose(tmp_path):
    done = cli("info", write_edf(tmp_path))
    assert (done.code, "SpO2" in done.out, "Pleth at 64 Hz" in done.out) == (0, True, True)
    done = cli("info", write_wfdb(tmp_path, labels=["II", "ABP"]))
    assert (done.code, "ABP" in done.out, "--ppg" in done.err) == (2, True, True)


@pytest.mark.parametrize(
    ("file", "ppg", "fs", "acc", "ecg"),
    [
        ("e4/1635148245_A00204.zip", "BVP", 64, True, None),
        ("embraceplus", "BVP", 64, True, None),
        ("edf/nox/subject1.edf", "Pulse Waveform", 75, True, "ECG"),
        ("edf/s9_walk.edf", "wrist_ppg", 256, True, "chest_ecg"),
        ("wfdb/a103l.mat", "PLETH", 250, False, "II"),
        ("wfdb/mixedsignals", "Pleth", 124.945, False, "II"),
        ("bids/sub-01/func/sub-01_task-rest_run-01_physio.tsv.gz", "cardiac", 50, False, None),
        ("polar/Polar_Sense_PPG.txt", "channel", 54.75, True, None),
        ("shimmer/pair_consensys.csv", "PPG_A13", 504, False, None),
        ("opensignals/OSmontagePPG.txt", "PPG", 125, False, None),
    ],
)
def test_device_files(data, file, ppg, fs, acc, ecg):
    found = read(data / "files" / file)
    assert ppg in found.ppg.name
    assert found.ppg.fs == pytest.approx(fs, rel=0.01)
    assert (bool(found.acc), found.ecg and found.ecg.name) == (acc, ecg)
    if acc:
        assert np.nanmedian(np.linalg.norm(found.acc.samples, axis=1)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("file", ["Polar_Sense_ACC.txt", "Polar_Sense_PPI.txt"])
def test_the_other_polar_files_hold_no_ppg(data, file):
    with pytest.raises(InputError, match="cannot tell which is the PPG"):
        read(data / "files/polar" / file)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (write_e4, "BVP.csv"),
        (write_e4, "ACC.csv"),
        (writers.write_biopac, "a.txt"),
        (writers.write_labchart, "a.txt"),
        (writers.write_tics, "a_PULS.log"),
        (writers.write_emotibit_parsed, "a_PI.csv"),
        (writers.write_emotibit_parsed, "a_PR.csv"),
    ],
)
def test_a_garbled_cell_is_told_in_each_format_of_text(tmp_path, write, name):
    path = write(tmp_path)
    lines = (tmp_path / name).read_text().splitlines()
    lines[300] = lines[300].rstrip() + "x!"
    (tmp_path / name).write_text("\n".join([*lines, ""]))
    (warning,) = (text for text in read(path).warnings if "is not a number" in text)
    assert "x!" in warning
    assert warning.startswith("ACC.csv: ") == (name == "ACC.csv")
