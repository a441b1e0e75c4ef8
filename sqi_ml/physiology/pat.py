"""Cleaning pulse arrival times (PAT), and making an evenly sampled series of them.

PAT is the time in milliseconds from an R peak to a point of the pulse that it caused, and includes
any delay of the device. ``ecg.results`` measures it and cleans it here, in two steps. ``valid``
drops the values that are not physiological or are outliers (Armanac-Julian et al. 2022).
``PostProcessing`` fills short holes, smooths, and resamples to 5 Hz (Rinkevicius et al. 2023).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sqi_ml._arrays import Bools, Columns, Floats, Ints
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.segments import Segments, runs
from sqi_ml.dsp.spans import nearest
from sqi_ml.dsp.splines import modified_akima
from sqi_ml.features.neighbours import Neighbours
from sqi_ml.physiology.outliers import MadRule

RANGE_MS = (50.0, 650.0)
"""What is physiological, from R to the systolic peak (Armanac-Julian et al. 2022)."""

_ROOM_MS = 200.0
_OUTLIERS = MadRule(least=40.0)


def assumed_delay_ms(median_ms: float) -> float:
    """The device's delay to assume when none is stated.

    It is the least shift of ``RANGE_MS`` that leaves 200 ms on both sides of the median PAT.
    """
    low_ms, high_ms = RANGE_MS
    return float(median_ms - np.clip(median_ms, low_ms + _ROOM_MS, high_ms - _ROOM_MS))


def valid(
    pat_ms: Mapping[str, Floats], counted: Bools, delay_ms: float, *, by_own_range: bool = False
) -> dict[str, Floats]:
    """The PAT values, with NaN for those that are out of range or are outliers.

    Args:
        pat_ms: For each fiducial point by name, the PAT of every pulse. The one named ``peak``
            decides which pulses are in range.
        counted: Which pulses may keep a value at all.
        delay_ms: The device's delay, by which ``RANGE_MS`` is shifted.
        by_own_range: Whether each point must itself be in range instead, as in the paper.
    """
    low_ms, high_ms = np.add(RANGE_MS, delay_ms)
    cleaned = {}
    for name, own_ms in pat_ms.items():
        judged_ms = own_ms if by_own_range else pat_ms["peak"]
        kept = counted & (judged_ms >= low_ms) & (judged_ms <= high_ms)
        cleaned[name] = _OUTLIERS.clean(np.where(kept, own_ms, np.nan))
    return cleaned


@dataclass(frozen=True)
class PostProcessing:
    """The steps from a PAT per heartbeat to a series, after Rinkevicius et al. 2023, section 2.5.

    Attributes:
        following: A missing value becomes the mean of this many trusted ones after it.
        median_order: Beats in the median filter.
        rate_hz: The rate of the series, which is interpolated by a modified Akima spline.
        longest_fill_s: Ours. Longer stretches without a trusted value stay empty.
    """

    following: int = 5
    median_order: int = 15
    rate_hz: float = 5.0
    longest_fill_s: float = 10.0

    def as_published(
        self, r_peak_s: Floats, raw_ms: Floats, is_low_quality: Bools, duration_s: float
    ) -> Columns:
        """The ``series`` by the paper's equation 4, from the PAT of every heartbeat that has one.

        A PAT of low quality becomes the mean of those that follow, whatever their own quality.
        """
        padded = np.pad(raw_ms, (0, self.following + 1), constant_values=np.nan)
        ahead = sliding_window_view(padded[1:], self.following)[: len(raw_ms)]
        mean_ms = ratio(np.nansum(ahead, axis=1), np.isfinite(ahead).sum(axis=1))
        is_replaced = is_low_quality & np.isfinite(raw_ms)
        return self.series(
            r_peak_s, np.where(is_replaced, mean_ms, raw_ms), duration_s, is_replaced
        )

    def series(
        self, r_peak_s: Floats, pat_ms: Floats, duration_s: float, replaced: Bools | bool = False
    ) -> Columns:
        """Make the series from a PAT, or NaN, for every heartbeat.

        Args:
            r_peak_s: The time of every heartbeat.
            pat_ms: The PAT of each, or NaN where it cannot be trusted.
            duration_s: The recording's length, which the series spans.
            replaced: The heartbeats that have a value, but not their own.

        Returns:
            The columns ``time_s``, ``pat_ms`` and ``filled``. The last marks the samples whose
            nearest heartbeat had no trusted value, or is over 1.5 s away.
        """
        time_s = np.arange(int(np.ceil(duration_s * self.rate_hz))) / self.rate_hz
        values, filled = np.full(len(time_s), np.nan), np.zeros(len(time_s), dtype=bool)
        trusted = np.isfinite(pat_ms)
        trusted_s = r_peak_s[trusted]
        starts, stops = runs(np.diff(trusted_s) <= self.longest_fill_s)
        if len(starts):
            spans = trusted_s[starts], trusted_s[stops]
            beats, at = _within(r_peak_s, *spans), _within(time_s, *spans).index
            stretch = np.repeat(np.arange(len(starts)), beats.lengths)
            whole = self._fill(pat_ms[trusted], np.cumsum(trusted)[beats.index] - 1, stops[stretch])
            whole = np.where(trusted[beats.index], pat_ms[beats.index], whole)
            smooth = Neighbours(stretch, apart=0.5).median(whole, self.median_order)
            beat_s = r_peak_s[beats.index]
            values[at] = modified_akima(beat_s, smooth, time_s[at])
            beat = nearest(r_peak_s, time_s[at])
            filled[at] = (~trusted | replaced)[beat] | (np.abs(r_peak_s[beat] - time_s[at]) > 1.5)
        return {"time_s": time_s, "pat_ms": values, "filled": filled}

    def _fill(self, trusted_ms: Floats, previous: Ints, last: Ints) -> Floats:
        """The mean of the trusted values that follow, up to the last of the same stretch."""
        before = np.r_[0, np.cumsum(trusted_ms)]
        first, stop = (
            np.minimum(previous + 1, last),
            np.minimum(previous + self.following, last) + 1,
        )
        return np.asarray((before[stop] - before[first]) / (stop - first))


def _within(time_s: Floats, from_s: Floats, to_s: Floats) -> Segments:
    return Segments(np.searchsorted(time_s, from_s), np.searchsorted(time_s, to_s, side="right"))
