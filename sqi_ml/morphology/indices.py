"""The indices of a pulse's shape: what each is, its unit and its source, and how it is measured.

Heights are taken over the straight line from a pulse's onset to its end, which removes a wandering
baseline, and as shares of the systolic peak's. So no index but perfusion depends on the gain.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Columns, Floats
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.segments import Segments
from sqi_ml.morphology.contour import Contour, Curve
from sqi_ml.morphology.points import Points
from sqi_ml.recording import Signal

WIDTH_PERCENTS = (10, 25, 50, 75)

_MOST_PERFUSION, _MOST_UPRIGHT_PERFUSION = 20.0, 5.0  # percent


@dataclass(frozen=True)
class Index:
    """One index, as results, the report and the service describe it.

    Attributes:
        title: Its name in words.
        unit: Its unit; empty for a ratio.
        definition: What it is, as a phrase.
        source: The work whose definition it follows.
    """

    title: str
    unit: str
    definition: str
    source: str


_CHARLTON, _ELGENDI, _TAKAZAWA = "Charlton et al. 2018", "Elgendi 2012", "Takazawa et al. 1998"

INDICES = {
    "rise_time_ms": Index("Rise time", "ms", "the time from onset to systolic peak", _ELGENDI),
    "systolic_time_ms": Index("Systolic time", "ms", "the time from onset to notch", _CHARLTON),
    "diastolic_time_ms": Index("Diastolic time", "ms", "the time from notch to end", _CHARLTON),
    **{
        f"width_{percent}_ms": Index(
            f"Width at {percent}%",
            "ms",
            f"the width around the systolic peak, at {percent}% of its height",
            _ELGENDI,
        )
        for percent in WIDTH_PERCENTS
    },
    "systolic_area_ms": Index(
        "Systolic area", "ms", "the area from onset to notch, over the pulse's height", _CHARLTON
    ),
    "diastolic_area_ms": Index(
        "Diastolic area", "ms", "the area from notch to end, over the pulse's height", _CHARLTON
    ),
    "area_ratio": Index("Area ratio", "", "the diastolic area over the systolic area", _ELGENDI),
    "reflection_index": Index(
        "Reflection index", "", "the diastolic peak's height over the systolic peak's", _CHARLTON
    ),
    "augmentation_index": Index(
        "Augmentation index", "", "the height of p2 less that of p1, over the pulse's", _CHARLTON
    ),
    "peak_delay_ms": Index(
        "Delay between the peaks", "ms", "the time from systolic to diastolic peak", _ELGENDI
    ),
    **{
        f"{wave}_over_a": Index(
            f"{wave}/a", "", f"the second derivative at {wave} over that at a", _TAKAZAWA
        )
        for wave in "bcde"
    },
    "ageing_index": Index("Ageing index", "", "(b - c - d - e) / a", _TAKAZAWA),
    "perfusion_index_percent": Index(
        "Perfusion index", "%", "the pulse's height over the raw PPG's mean level", "Elgendi 2016"
    ),
}
"""Every index by the name of its column. ``measure_indices`` gives all but the last."""


def measure_indices(contour: Contour, points: Points) -> Columns:
    """The indices of each pulse, with its ``height``. One that lacks a point is NaN."""
    ms = 1000 / contour.fs
    pulse = _Outline(contour, points)
    before_notch = pulse.area_until(points.notch)
    areas = np.array([before_notch, pulse.area_until(points.end) - before_notch])
    systolic, diastolic = np.where((areas > 0).all(axis=0), areas, np.nan)
    waves = {name: contour.bend.at(getattr(points, name)) for name in "abcde"}
    b, c, d, e = (ratio(waves[name], np.maximum(waves["a"], 0)) for name in "bcde")
    return {
        "rise_time_ms": ms * (points.peak - points.onset),
        "systolic_time_ms": ms * (points.notch - points.onset),
        "diastolic_time_ms": ms * (points.end - points.notch),
        **{f"width_{percent}_ms": ms * pulse.width(percent / 100) for percent in WIDTH_PERCENTS},
        "systolic_area_ms": ms * systolic,
        "diastolic_area_ms": ms * diastolic,
        "area_ratio": diastolic / systolic,
        "reflection_index": pulse.share_at(points.diastolic_peak),
        "augmentation_index": pulse.share_at(points.p2) - pulse.share_at(points.p1),
        "peak_delay_ms": ms * (points.diastolic_peak - points.peak),
        **dict(zip(("b_over_a", "c_over_a", "d_over_a", "e_over_a"), (b, c, d, e), strict=True)),
        "ageing_index": b - c - d - e,
        "height": pulse.height,
    }


def mean_levels(ppg: Signal, onset_s: Floats, end_s: Floats) -> Floats:
    """The mean of the samples of each pulse, just as they were recorded."""
    first, stop = (
        np.ceil((at_s - ppg.start_s) * ppg.fs).astype(np.intp) for at_s in (onset_s, end_s)
    )
    first = first.clip(0, len(ppg.samples) - 1)
    pulses = Segments(first, stop.clip(first + 1, len(ppg.samples)))
    with np.errstate(invalid="ignore"):
        return pulses.mean(ppg.samples[pulses.index])


def perfusion_index(height: Floats, level: Floats, is_inverted: bool) -> Floats:
    """Each pulse's height as a percentage of its level, if that level can be the light's.

    Most devices remove the level, or put a made-up one in its place. That is decided for the whole
    recording, by whether the result is one that skin gives. Less light comes back in a pulse, so
    a pulse that points away from zero has been turned over at least, and is believed less readily.
    """
    percent = 100 * ratio(height, np.abs(level))
    known = np.isfinite(percent)
    if not known.any():
        return percent
    most = _MOST_PERFUSION if is_like_light(level, is_inverted) else _MOST_UPRIGHT_PERFUSION
    return percent if np.quantile(percent[known], 0.75) <= most else np.full(len(percent), np.nan)


def is_like_light(level: Floats, is_inverted: bool) -> bool:
    """Whether the pulses point towards zero, as they do in raw light and in its negative."""
    return bool(np.mean(level > 0) > 0.5) == is_inverted


class _Outline:
    """The samples of each pulse over its own baseline, as shares of its height."""

    def __init__(self, contour: Contour, points: Points) -> None:
        self._contour, self._points = contour, points
        height = contour.height_at(points.peak, points.onset, points.end)
        self.height = np.where(height > 0, height, np.nan)

        # Each pulse is laid out with a sample of height zero beyond each of its ends.
        count = len(contour.ppg.values)
        first = np.floor(points.onset).astype(np.intp).clip(0, count - 3)
        stop = (np.ceil(points.end).astype(np.intp) + 1).clip(first + 3, count)
        self._laid = laid = Segments(first, stop)
        foot = contour.ppg.at(points.onset)
        drift = ratio(contour.ppg.at(points.end) - foot, points.end - points.onset, 0)
        baseline = laid.spread(foot) + laid.spread(drift) * (laid.index - laid.spread(points.onset))
        over = contour.ppg.values[laid.index] - baseline
        self._shares = over * laid.spread(np.nan_to_num(1 / self.height))
        self._shares[np.r_[laid.offsets, laid.offsets + laid.lengths - 1]] = 0
        self._running_area = Curve(np.cumsum(self._shares) - self._shares / 2)

    def share_at(self, place: Floats) -> Floats:
        """The height at one place of each pulse."""
        return self._contour.height_at(place, self._points.onset, self._points.end) / self.height

    def area_until(self, place: Floats) -> Floats:
        """The area from each onset to a place, in steps of the grid."""
        area = self._running_area.at(self._among_laid(place))
        return np.where(
            self.height > 0, area - self._running_area.values[self._laid.offsets], np.nan
        )

    def width(self, share: float) -> Floats:
        """The steps of the grid between the crossings of a height on either side of the peak."""
        shares, is_over = self._shares, self._shares >= share
        before = np.flatnonzero(is_over[1:] != is_over[:-1])
        crossings = before + (share - shares[before]) / (shares[before + 1] - shares[before])
        after_peak = np.searchsorted(crossings, self._among_laid(self._points.peak))
        widths = np.r_[np.nan, np.diff(crossings), np.nan][after_peak]
        return np.where(np.isfinite(self.height) & (after_peak % 2 == 1), widths, np.nan)

    def _among_laid(self, place: Floats) -> Floats:
        return np.asarray(place - self._laid.starts + self._laid.offsets)
