"""Timing the R and T waves of complexes that are already found, finer than a sample.

In some leads these waves point down. So ``qrs_waves`` and ``t_waves`` first measure both the
highest peak and the deepest trough of every beat. ``r_peaks`` and ``t_peaks`` then choose one
direction for the whole lead, because a mark that hopped between two waves would add jitter to the
intervals. Times are in seconds, and heights in the ECG's unit.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.segments import windows


@dataclass(frozen=True)
class WaveRules:
    """Where the waves are sought, from the middle of the complex, and how tall they must be.

    Attributes:
        r_reach_s: How far to each side the R wave is sought.
        r_smoothing_s: SD of the Gaussian that smooths the complex. Likewise ``t_smoothing_s``.
        r_height: The least height of a lead's R wave, as a share of the opposite wave.
        own_r_height: The same for one beat. Below it, the opposite wave is marked.
        t_from_s: The earliest start of the search in a fast rhythm, and the latest in a slow one.
        t_until_s: The latest end of the search.
        t_until_share: It also ends at this share of the interval, to keep the next P wave out.
        t_height: The least height of a T wave, as a share of its complex.
    """

    r_reach_s: float = 0.08
    r_smoothing_s: float = 0.005
    r_height: float = 0.35
    own_r_height: float = 0.05
    t_smoothing_s: float = 0.02
    t_from_s: tuple[float, float] = (0.07, 0.12)
    t_until_s: float = 0.52
    t_until_share: float = 0.7
    t_height: float = 0.02


RULES = WaveRules()


@dataclass(frozen=True, eq=False)
class Waves:
    """Each beat's highest wave (row 0) and deepest (row 1), until the lead's direction is known."""

    time_s: Floats
    height: Floats

    def __getitem__(self, beats: Ints) -> "Waves":
        return Waves(self.time_s[:, beats], self.height[:, beats])


def qrs_waves(x: Floats, fs: float, at: Ints, start_s: float) -> Waves:
    """The highest and the deepest wave of each complex.

    Args:
        x: A gap-free stretch of ECG.
        fs: Its rate in Hz.
        at: The index of the middle of each complex.
        start_s: The time of ``x[0]`` in the recording.
    """
    reach = round(RULES.r_reach_s * fs)
    rows = _smoothed(x, at - reach, 2 * reach + 1, RULES.r_smoothing_s * fs)
    column, height = _extremes(rows, rows - (rows[:, :1] + rows[:, -1:]) / 2)
    return Waves(start_s + (at - reach + column) / fs, height)


def t_waves(x: Floats, fs: float, at: Ints, start_s: float) -> Waves:
    """Like ``qrs_waves``, for the region after each complex in which its T wave lies.

    Heights are measured from the straight line across that region, which removes baseline drift.
    """
    interval = np.diff(at, append=2 * at[-1] - at[-2])
    first = np.rint(np.clip(interval / 4, *np.multiply(RULES.t_from_s, fs))).astype(np.intp)
    until = np.minimum(RULES.t_until_share * interval, RULES.t_until_s * fs)
    last = np.maximum(until.astype(np.intp) - first, 2)[:, None]
    rows = _smoothed(x, at + first, int(last.max()) + 1, RULES.t_smoothing_s * fs)
    along = np.arange(rows.shape[1]) / last
    chord = rows[:, :1] + along * (np.take_along_axis(rows, last, axis=1) - rows[:, :1])
    column, height = _extremes(rows, np.where(along < 1, rows - chord, 0))
    return Waves(start_s + (at + first + column) / fs, height)


def r_peaks(qrs: Waves) -> Floats:
    """The same wave of every beat: the lead's larger one, or the earlier if both are large."""
    heights = np.median(qrs.height, axis=1)
    side = int(np.argmax(heights))
    if heights.min() > RULES.r_height * heights.max():
        side = int(np.median(qrs.time_s[0] - qrs.time_s[1]) > 0)
    present = qrs.height[side] > RULES.own_r_height * qrs.height[1 - side]
    return np.asarray(np.where(present, qrs.time_s[side], qrs.time_s[1 - side]))


def t_peaks(t: Waves, qrs: Waves) -> Floats:
    """The wave that points as most of the lead's T waves do. NaN where it is too low."""
    side = int(np.argmax(np.median(t.height, axis=1)))
    least = np.maximum(RULES.t_height * qrs.height.sum(axis=0), t.height[1 - side] / 3)
    return np.asarray(np.where(t.height[side] > least, t.time_s[side], np.nan))


def _smoothed(x: Floats, starts: Ints, size: int, sd: float) -> Floats:
    pad = int(3 * sd) + 1
    rows = windows(x, starts - pad, size + 2 * pad)
    return ndimage.gaussian_filter1d(rows, sd, radius=pad)[:, pad:-pad]


def _extremes(rows: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Column and height of each row's best peak, and of its best trough. Height 0 if none."""
    steps = np.diff(rows, axis=1)
    beat = np.arange(len(rows))
    columns, best = [], []
    for sign in (1, -1):
        turns = (sign * steps[:, :-1] > 0) & (sign * steps[:, 1:] <= 0)
        tall = np.where(turns, sign * heights[:, 1:-1], 0)
        at = np.argmax(tall, axis=1)
        before, after = steps[beat, at], steps[beat, at + 1]
        columns.append(at + 0.5 + np.clip(ratio(before, before - after, 0.5), 0, 1))
        best.append(np.maximum(tall[beat, at], 0))
    return np.array(columns), np.array(best)
