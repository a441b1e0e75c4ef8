"""Every recording in a folder has a row, and nothing else does."""

import os
import shutil

import pandas as pd
import pytest

import sqi_ml
from sqi_ml.cohort.entries import find_entries
from tests.cohort.support import recordings, rows, write
from tests.io import writers

SAMPLES = writers.rows_of(writers.TIME_S, writers.PPG, separator=",")
PROSE = "Recorded in the lab on 3 May.\nThe PPG sensor was on the left wrist.\nAge: 41\n"


def found(folder):
    """For each row, what is missing from its recording."""
    return {entry.record: entry.missing for entry in find_entries(folder).entries}


def write_polar(folder):
    header = "Phone timestamp;sensor timestamp [ns];"
    names = {"s_101010_PPG.txt": "channel 0", "s_101012_ACC.txt": "X [mg]", "s_101012_HR.txt": "HR"}
    write(folder, {name: f"{header}{column}\n" for name, column in names.items()})


def write_siemens(folder):
    shutil.copy(writers.write_puls(folder), folder / "a.resp")


def write_prefixed_e4(folder):
    writers.write_e4(folder)
    for path in list(folder.iterdir()):
        path.rename(folder / f"S1_{path.name}")


def write_segments(folder):
    for name in ("m_0001", "m_0002"):
        writers.write_wfdb(folder, name)
    master = "whole/3 2 64 2560\nm_layout 0\nm_0001 1280\nm_0002 1280\n"
    write(folder, {"whole.hea": master, "m_layout.hea": "m_layout 1 64 0\n~ 0\n"})


def write_bids(folder):
    write(folder, {"sub-1_physio.json": "{}", "sub-1_physio.tsv": SAMPLES, "physio.json": "{}"})


def write_embrace(folder):
    write(folder, {"digital_biomarkers/aggregated_per_minute/a_eda.csv": "t,eda\n1,2\n"})
    (folder / "raw_data").mkdir()
    for start_s in (0, 20):
        writers.write_avro(folder / "raw_data", start_s)


@pytest.mark.parametrize(
    ("write_set", "lost", "named"),
    [
        (writers.write_e4, "BVP.csv", "no BVP.csv"),
        (write_prefixed_e4, "S1_BVP.csv", "no S1_BVP.csv"),
        (writers.write_wfdb, "a.hea", "a.dat but no a.hea"),
        (write_segments, "whole.hea", "lists its segments"),
        (writers.write_brainvision, "*.vhdr", ".vhdr, which"),
        (write_bids, "*.tsv", "no sub-1_physio.tsv.gz"),
        (write_embrace, "raw_data/*", "no Avro files"),
        (write_polar, "*PPG.txt", "_PPG.txt, which"),
        (writers.write_emotibit_parsed, "a_P?.csv", "no a_PI.csv"),
        (write_siemens, "*.puls", "no a.puls"),
    ],
)
def test_a_set_of_files_is_one_row_with_or_without_its_main_file(tmp_path, write_set, lost, named):
    folder = write(tmp_path / "s1", {"notes.txt": PROSE})
    write_set(folder)
    assert list(found(tmp_path).values()) == [""]
    for path in list(folder.glob(lost)):
        path.unlink()
    [cause] = found(tmp_path).values()
    assert named in cause


def test_an_export_does_not_hide_the_recordings_around_it(tmp_path):
    for name in ("e4", "mixed", "mixed/deep", "embrace"):
        (tmp_path / name).mkdir()
    for name in ("e4", "mixed", "mixed/deep"):
        writers.write_e4(tmp_path / name)
    shutil.move(shutil.make_archive(tmp_path / "copy", "zip", tmp_path / "e4"), tmp_path / "e4")
    writers.write_edf(tmp_path / "mixed", "night.edf")
    writers.write_avro(tmp_path / "embrace")
    write(tmp_path, {"embrace/lost.dat": "\1" * 99, "e4/watch.csv": f"t,ppg\n{SAMPLES}"})
    assert sorted(found(tmp_path)) == ["1-1-A_0", "BVP", "deep", "e4", "lost", "night", "watch"]


@pytest.mark.parametrize(
    ("name", "text", "may_be_recording"),
    [
        *((name, PROSE, False) for name in ("README_first.txt", "00readme.txt", "COPYING.txt")),
        ("LICENSE", PROSE, False),
        ("session notes.txt", "", False),
        ("checksums.txt", "d41d8cd98f00b204e9800998ecf8427e  a.csv\n" * 3, False),
        ("$RECYCLE.BIN/old.csv", f"t,ppg\n{SAMPLES}", False),
        ("._a.csv", "x", False),
        ("my list.csv", "file,ppg,fs\na.csv,ppg,64\n", False),
        ("unused.csv", "name,start_s,duration_s\nHypopnea,1,10\n", False),
        ("protocol.txt", PROSE, True),
        ("people.csv", "subject,age,heart rate\n1,30,60\n2,41,70\n", True),
        ("b.bin", "\1\2", True),
        ("out/b.csv", f"t,ppg\n{SAMPLES}", True),
    ],
    ids=lambda value: str(value)[:16],
)
def test_other_files_are_passed_over_with_a_reason(tmp_path, name, text, may_be_recording):
    write(tmp_path, {"a.csv": f"t,ppg\n{SAMPLES}", name: text})
    inventory = find_entries(tmp_path, tmp_path / "out")
    assert [entry.record for entry in inventory.entries] == ["a"]
    [(path, reason)] = inventory.passed_over.items()
    assert (tmp_path / name).is_relative_to(path)
    assert reason.is_doubtful == may_be_recording
    warned = [warning for warning in inventory.warnings if "may be recordings" in warning]
    assert [path.name in warning for warning in warned] == [True] * may_be_recording


def test_a_file_that_is_read_with_its_recording_is_not_passed_over(tmp_path):
    writers.write_e4(write(tmp_path / "e4", {"notes.txt": PROSE}))
    writers.write_wfdb(tmp_path)
    assert list(find_entries(tmp_path).passed_over) == [tmp_path / "e4/notes.txt"]


def test_damaged_and_oddly_named_recordings_keep_their_rows(tmp_path):
    files = {"empty.txt": "", "junk.csv": "junk", "cut.txt": "time\tppg\n", "few.txt": "1\n2\n"}
    files |= dict.fromkeys(("notes.csv", "reference_1.csv", "text.dat"), f"t,ppg\n{SAMPLES}")
    files |= {
        "info.edf": "",
        "bad.zip": "PK",
        "lab.adicht": "x",
        "plain.csv": f"n,signal\n{SAMPLES}",
    }
    files |= {"own/summary.json": "{}", "own/pulses.csv": f"t,ppg\n{SAMPLES}"}
    files |= {"biopac.acq": "x", "biopac.txt": PROSE * 50}
    write(tmp_path, files)
    (tmp_path / "gone.edf").symlink_to("nowhere")
    os.mkfifo(tmp_path / "pipe.csv")
    rowed = {
        entry.file.relative_to(tmp_path).as_posix() for entry in find_entries(tmp_path).entries
    }
    assert rowed == {*files, "gone.edf"} - {"own/summary.json", "biopac.txt"}


def test_a_study_folder_from_the_command_line(run, tmp_path):
    source = write(recordings(tmp_path / "study", "a"), {"read me.txt": PROSE, "empty.edf": ""})
    (source / "S2").mkdir()
    writers.write_e4(source / "S2").unlink()
    expected = {"S2": "failed", "a": "ok", "empty": "failed"}
    finished = run(source, source / "first", "--no-report")
    assert rows(source / "first").status.to_dict() == expected
    assert "has ACC.csv but no BVP.csv" in rows(source / "first").cause["S2"]
    assert "Passed over 2: the files without a row" in finished.out
    passed_over = pd.read_csv(source / "first/cohort_passed_over.csv")
    assert list(passed_over.file) == [str(source / "S2/ACC.csv"), str(source / "read me.txt")]

    (source / "first/cohort.html").unlink()
    for path in [p for p in (source / "first").rglob("*.*") if p.suffix != ".json"]:
        shutil.copy(path, source / f"old {path.name}")
    shutil.make_archive(source / "sent", "zip", source / "first")
    run(source, source / "second", "--no-report")
    assert rows(source / "second").status.to_dict() == expected

    check = sqi_ml.make_corpus(source)
    assert list(check.table.record) == ["a"]
    assert "S2 was left out. This Empatica E4" in " ".join(check.warnings)
