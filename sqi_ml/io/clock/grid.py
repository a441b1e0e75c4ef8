"""Placing stamped rows on an even grid."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from sqi_ml._arrays import Floats, Ints
from sqi_ml.errors import LimitError
from sqi_ml.io.clock.fit import Fit, fit_clock
from sqi_ml.io.clock.order import in_order
from sqi_ml.io.clock.stamps import UnclearClockError
from sqi_ml.io.limits import Limits
from sqi_ml.recording import MAX_FS_HZ, check_duration

_GAP_STEPS = 2.75  # one lost sample is bridged, two are a gap
_LOCAL_STEPS = 9
_SNAP_S = 5e-4
_FREE_SAMPLES = 10_000_000
_MAX_SAMPLES_PER_ROW = 1000


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a table's rows fall among evenly spaced samples.

    Attributes:
        first_s: The earliest stamp, which is sample 0.
        rows: The table's rows in time order, and ``places`` their fractional sample numbers.
    """

    fs: float
    first_s: float
    rows: Ints
    places: Floats

    def resample(self, column: Floats) -> Floats:
        """A column's samples. A row on the grid keeps its value, and gaps are NaN."""
        values = column[self.rows]
        if np.array_equal(self.places, np.arange(len(values))):
            return values
        steps = np.diff(self.places)
        usual = np.maximum(median_filter(steps, _LOCAL_STEPS, mode="mirror"), 1)
        gaps = np.flatnonzero(steps > _GAP_STEPS * (usual if len(steps) > _LOCAL_STEPS else 1))
        places = np.insert(self.places, gaps + 1, self.places[gaps] + steps[gaps] / 2)
        grid = np.arange(round(self.places[-1]) + 1, dtype=np.float64)
        return np.asarray(np.interp(grid, places, np.insert(values, gaps + 1, np.nan)))


def make_grid(time_s: Floats, rows: Ints, columns: list[Floats], limits: Limits) -> Grid:
    """The grid for the given rows of a table. Nothing of the grid's size is allocated."""
    time_s = time_s[rows]
    first_s = float(time_s.min())
    check_duration(float(time_s.max()) - first_s, limits.duration_s)
    kept, time_s = in_order(time_s - first_s, [column[rows] for column in columns])
    if not time_s[-1] * MAX_FS_HZ * 2 > len(time_s):
        raise UnclearClockError("hardly advances")
    fit = fit_clock(time_s)
    fs = _plain_rate(fit)
    places = np.maximum.accumulate(fit.time_s - fit.time_s[0]) * fs
    if fit.even:
        nearest = np.round(places)
        close = np.abs(places - nearest) <= min(max(_SNAP_S, 2 * fit.jitter_s) * fs, 0.5)
        places = np.maximum.accumulate(np.where(close, nearest, places))
    _check_size(places[-1] + 1, len(places), fs, limits)
    return Grid(fs, first_s, rows[kept], places)


def _plain_rate(fit: Fit) -> float:
    """The rate with the fewest digits that drifts from the fitted one by less than the jitter."""
    fs = 1 / fit.step_s
    slack = max(fit.jitter_s, 1e-7) / max(float(np.ptp(fit.time_s)), fit.step_s)
    rounded = (round(fs, digits) for digits in range(7))
    return next((rate for rate in rounded if rate and abs(rate / fs - 1) <= slack), fs)


def _check_size(samples: float, n_rows: int, fs: float, limits: Limits) -> None:
    limits.check_channel(samples, fs)
    if samples > max(_FREE_SAMPLES, _MAX_SAMPLES_PER_ROW * n_rows):
        raise LimitError(
            f"Its {n_rows:,} rows at {fs:.4g} Hz are spread over {samples / fs / 3600:,.1f} hours, "
            "nearly all of it empty. Correct the timestamp that jumps, or split the file there."
        )
