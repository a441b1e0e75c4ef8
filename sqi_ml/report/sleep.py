"""The report of a sleep study: the values with which ``sleep.html`` extends the usual page."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.assessment import recording_of
from sqi_ml.errors import InputError
from sqi_ml.events import APNEAS, EPOCH_S, HYPOPNEAS
from sqi_ml.recording import Signal
from sqi_ml.report import sleep_plots
from sqi_ml.report.html import svg_points
from sqi_ml.report.page import render
from sqi_ml.report.timeline import Track
from sqi_ml.sleep import Night
from sqi_ml.sleep.arousals import LEAST_USABLE
from sqi_ml.sleep.inclusion import EXCLUSIONS
from sqi_ml.sleep.series import pat_series, raw_pat, values_at
from sqi_ml.sleep.span_statistics import is_as_published

_LOCKED = {
    "pat": ("PAT", "the end of an apnea or hypopnea"),
    "spo2": ("SpO2", "the end of an apnea or hypopnea"),
    "frequency": ("Instantaneous frequency", "the start of an arousal"),
    "amplitude": ("Instantaneous amplitude", "the start of an arousal"),
}
_LANES = {
    "OA": APNEAS[:1],
    "A": APNEAS[1:],
    "H": HYPOPNEAS,
    "Des": ("desaturation",),
    "Ar": ("arousal",),
}
_PLOT_X, _PLOT_Y = (46, 470), (150, 8)  # the ends of the axes, as in templates/sleep.html


def render_night(night: Night, **context: Any) -> str:
    """``report.html``, with the hypnogram and the sleep tables added to the usual page.

    Args:
        night: What to show.
        context: Further values for the template, as ``page.render`` takes them.
    """
    if night._sources is None:
        raise InputError(
            "A night's report shows its scoring and SpO2, which a loaded result lacks. Save with "
            "report=False, or run assess_night again."
        )
    duration_s = recording_of(night).duration_s
    by_series = night.event_locked.groupby("series", sort=False)
    is_recorded = (night.events["end_s"] > 0) & (night.events["start_s"] < duration_s)
    tables = ("stages", "event_types", "pat_groups")
    return render(
        night,
        "sleep.html",
        sleep=night.summary["sleep"],
        rows={name: night.tables[name].to_dict("records") for name in tables},
        hypnogram=night._sources.scoring.stages.to_numpy().tolist(),
        recorded_events=night.events["type"][is_recorded].value_counts().to_dict(),
        lanes=_lanes(night.events),
        by_ecg=_tracks_by_ecg(night, duration_s),
        plots=sleep_plots.draw(night, night._sources.spo2),
        as_published=is_as_published(night),
        pat=_track(pat_series(night), duration_s, "PAT after post-processing", "ms", 40),
        spo2=_track(night._sources.spo2, duration_s, "SpO2", "%", 8),
        averages=[_Average.of(str(name), rows) for name, rows in by_series],
        exclusions=EXCLUSIONS,
        least_usable=LEAST_USABLE,
        **context,
    )


@dataclass(frozen=True)
class _Average:
    """An event-locked average, in the coordinates of its SVG."""

    label: str
    anchor: str
    n: int
    band: str
    line: str
    x_ticks: dict[float, float]
    y_ticks: dict[float, float]

    @classmethod
    def of(cls, series: str, rows: pd.DataFrame) -> "_Average":
        columns = ["time_s", "q1_percent", "median_percent", "q3_percent"]
        time_s, low, median, high = rows[columns].to_numpy().T
        x_ticks = _ticks(min(time_s.min(), -1), max(time_s.max(), 1), _PLOT_X, 10)
        y_ticks = _ticks(min(low.min(), -1), max(high.max(), 1), _PLOT_Y, 5)

        def points(at_s: Floats, percent: Floats) -> str:
            x = np.interp(at_s, list(x_ticks), list(x_ticks.values()))
            y = np.interp(percent, list(y_ticks), list(y_ticks.values()))
            return svg_points(x, y)

        band = points(np.r_[time_s, time_s[::-1]], np.r_[low, high[::-1]])
        label, anchor = _LOCKED[series]
        return cls(label, anchor, rows["n"].max(), band, points(time_s, median), x_ticks, y_ticks)


def _ticks(low: float, high: float, ends: tuple[int, int], most: int) -> dict[float, float]:
    """Round values that enclose a range, and the position of each."""
    least = (high - low) / most
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10, 20])
    step = steps[steps >= least][0]
    values = step * np.arange(int(np.floor(low / step)), int(np.ceil(high / step)) + 1)
    return dict(zip(values, np.linspace(*ends, len(values)).round(1), strict=True))


def _track(signal: Signal | None, duration_s: float, label: str, unit: str, least: float) -> Track:
    start_s = np.arange(duration_s)
    table = pd.DataFrame({"start_s": start_s, "end_s": start_s + 1})
    return Track.of(table.assign(value=values_at(signal, start_s)), "value", label, unit, least)


def _lanes(events: pd.DataFrame) -> list[tuple[str, list[list[float]]]]:
    """The starts and ends of the events in each lane of the chart that has any."""
    spans = events[["start_s", "end_s"]].round(1)
    lanes = {name: spans[events["type"].isin(types)] for name, types in _LANES.items()}
    return [(name, own.to_numpy().tolist()) for name, own in lanes.items() if len(own)]


def _tracks_by_ecg(night: Night, duration_s: float) -> list[Track]:
    """What Figures 9 and 11 of Rinkevicius et al. 2023 set beside PAT."""
    beats = night.heartbeats
    if beats is None or beats.empty:
        return []
    start_s = np.arange(0, duration_s, EPOCH_S)
    judged = beats[["ecg_guided_sqi", "irregular_rhythm"]].astype(float)
    shares = judged.groupby(beats["r_peak_s"] // EPOCH_S).mean().reindex(range(len(start_s)))
    epochs = shares.assign(start_s=start_s, end_s=np.minimum(start_s + EPOCH_S, duration_s))
    time_s, pat_ms = raw_pat(night)
    raw = pd.DataFrame({"start_s": time_s, "end_s": time_s + 1, "pat_ms": pat_ms})
    unit = "share of the heartbeats in 30 s"
    return [
        Track.of(epochs, "ecg_guided_sqi", "ECG-guided high quality", unit, area=True),
        Track.of(epochs, "irregular_rhythm", "Irregular rhythm", unit, area=True),
        Track.of(raw, "pat_ms", "PAT before post-processing", "ms", 40),
    ]
