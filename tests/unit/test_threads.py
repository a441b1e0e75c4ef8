"""Threads change how long an assessment takes, and nothing else."""

import threading

import pandas as pd
import pytest

from sqi_ml import InputError, assess
from sqi_ml.errors import option, worded_for
from sqi_ml.simulate import Simulation
from sqi_ml.threads import map_parts, using_threads
from tests.support import cli


@pytest.mark.parametrize("model", [None, "classic"])
def test_any_number_of_threads_gives_the_same_result(model, monkeypatch):
    monkeypatch.setattr("sqi_ml.pipeline.pieces.PIECE_S", 30)
    monkeypatch.setattr("sqi_ml.pipeline.morphology._STRETCH_S", 60)
    monkeypatch.setattr("sqi_ml.ecg.heartbeats._PIECE_S", 60)
    recording = Simulation(200, ecg_fs=128, motion_s=((50, 70),)).run().recording
    alone, shared = (
        assess(recording, model, threads=count, morphology=True, features=True) for count in (1, 3)
    )
    assert shared.summary == alone.summary
    for name, table in alone.tables.items():
        pd.testing.assert_frame_equal(shared.tables[name], table, check_exact=True)


def test_parts_run_side_by_side_and_word_their_messages_for_the_caller():
    meeting = threading.Barrier(2, timeout=20)

    def work(name):
        meeting.wait()
        return option(name)

    with worded_for("command line"), using_threads(2):
        assert map_parts(work, ["fs", "ppg"]) == ["--fs", "--ppg"]
    assert map_parts(lambda _: threading.get_ident(), range(2)) == [threading.get_ident()] * 2


@pytest.mark.parametrize("count", [0, -1, 1.5, True, "2", 10_000])
def test_a_wrong_number_of_threads_is_refused(simulated, count):
    with pytest.raises(InputError, match="`threads=` must be a whole number from 1"):
        assess(simulated.recording, threads=count)


def test_the_command_refuses_it_before_it_reads(tmp_path):
    assert "--threads must be" in cli("assess", "none.csv", "--threads", 0, "--out", tmp_path).err
