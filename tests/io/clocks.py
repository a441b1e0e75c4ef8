"""A PPG and its times, which the tests of clocks write into tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sqi_ml.simulate import Simulation

FS = 25
PPG = np.round(Simulation(600, fs=FS).run().recording.ppg.samples, 4)
ROWS = np.arange(len(PPG))
TIME_S = ROWS / FS
UNIX_S = 1_700_000_017 + TIME_S


def assert_right(recording, warning=None):
    assert recording.ppg.fs == pytest.approx(FS, rel=1e-6)
    assert_allclose(recording.ppg.samples, PPG, atol=1e-6)
    assert warning is None or any(warning in text for text in recording.warnings)


def stamps(start, shift_from_row=0, shift="0h"):
    times = pd.Timestamp(start) + pd.to_timedelta(40 * ROWS, "ms")
    return times + pd.Timedelta(shift) * (shift_from_row <= ROWS).astype(int)
