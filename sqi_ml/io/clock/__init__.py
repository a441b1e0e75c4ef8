"""From a table with a time column to evenly sampled channels."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Channel, Source
from sqi_ml.recording import check_duration

_GAP_STEPS = 2.5


def source_from_table(
    table: pd.DataFrame, limits: Limits, units: Mapping[str, str] | None = None
) -> Source:
    """Put a table's columns on an even grid."""
    clock = next((str(name) for name in table if str(name).lower().startswith("time")), None)
    if clock is None:
        return Source([Channel(str(name), None, table[name].to_numpy) for name in table])
    table = table.dropna(subset=clock)
    time_s = table.pop(clock).to_numpy()
    steps = np.diff(time_s)
    if len(steps) == 0 or steps.min() <= 0:
        raise InputError(f"the times in {clock!r} must rise from row to row.")
    check_duration(time_s[-1] - time_s[0])
    fs = 1 / steps[steps < _GAP_STEPS * np.median(steps)].mean()
    return Source(
        [Channel(str(n), fs, partial(_even, time_s, table[n].to_numpy(), fs)) for n in table]
    )


def _even(time_s: Floats, values: Floats, fs: float) -> Floats:
    grid = time_s[0] + np.arange(round((time_s[-1] - time_s[0]) * fs) + 1) / fs
    step = np.diff(time_s).take(np.searchsorted(time_s, grid, side="right") - 1, mode="clip")
    return np.where(step < _GAP_STEPS / fs, np.interp(grid, time_s, values), np.nan)
