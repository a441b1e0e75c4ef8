"""Working in pieces gives the same tables as working whole."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from sqi_ml import Signal, assess, read
from sqi_ml.simulate import Simulation

span = st.tuples(st.integers(0, 700), st.integers(1, 200)).map(lambda s: ((s[0], s[0] + s[1]),))


def whole_and_in_pieces(recording, model, piece_s):
    whole = assess(recording, model, features=True)
    with (
        mock.patch("sqi_ml.pipeline.pieces.PIECE_S", piece_s),
        mock.patch("sqi_ml.physiology.breathing._PIECE_S", piece_s),
        mock.patch("sqi_ml.features.activity._PIECE_EPOCHS", piece_s // 5),
    ):
        return whole, assess(recording, model, features=True)


def assert_same_in_pieces(recording, piece_s):
    whole, pieces = whole_and_in_pieces(recording, "classic", piece_s)
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(pieces.tables[name], table, rtol=1e-3, atol=1e-3)

    # The networks work in single precision, and its last digits now and then tip a tree's split.
    whole, pieces = whole_and_in_pieces(recording, None, piece_s)
    for name in ("pulses", "windows"):
        ours, theirs = (one.tables[name].select_dtypes("float") for one in (pieces, whole))
        is_same = np.isclose(ours, theirs, rtol=0.01, atol=0.01, equal_nan=True)
        assert is_same.mean(axis=0).min() >= 0.98
    np.testing.assert_allclose(pieces.pulses.beat_s, whole.pulses.beat_s, atol=1e-3)
    np.testing.assert_allclose(pieces.windows.p_hr, whole.windows.p_hr, atol=0.01)


@settings(max_examples=12)
@given(
    fs=st.sampled_from([25, 64, 99.7, 256]),
    hr_bpm=st.integers(25, 180),
    motion_s=span,
    dropouts_s=span,
    ecg_fs=st.sampled_from([None, 128]),
    piece_s=st.integers(8, 35).map(lambda tens: 10 * tens),
)
def test_simulated(piece_s, **simulation):
    assert_same_in_pieces(Simulation(800, **simulation).run().recording, piece_s)


def test_real(data):
    recording = read(data / "e4/wesad/S2_E4_Data")
    half_hour = Signal(recording.ppg.samples[: 64 * 1800], 64)
    assert_same_in_pieces(replace(recording, ppg=half_hour), 150)
