"""The table of days: wear, usable time, and the heart rate and its variability at rest.

The resting heart rate follows Speed et al. 2023: it is the day's lowest rate, once the wearer has
been still for four minutes. That it is the mean over five minutes, so that no single wrong value
can be the lowest, is our own addition. Resting HRV is the median over five-minute stretches of the
same rest. docs/studies.md describes each column.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sqi_ml._arrays import Columns, Floats
from sqi_ml.dsp.filters import ratio
from sqi_ml.physiology import hrv
from sqi_ml.physiology.wear import STEP_S
from sqi_ml.pipeline.spans import TimeSeries, digits_of
from sqi_ml.wall_clock import WallClock

MEAN_OVER_S = 300.0
LEAST_REST_S = 120.0
"""Of the five minutes, so much must be rest that has a heart rate."""


def day_table(clock: WallClock, series: TimeSeries) -> pd.DataFrame:
    """A row for each date that the recording touches, from midnight to midnight."""
    dates, midnights_s = clock.days(series.duration_s)
    from_s, to_s = np.array(midnights_s[:-1]), np.array(midnights_s[1:])
    day_s, wear = to_s - from_s, series.wear
    wear_s, rest_s = (wear.seconds(from_s, to_s, where) for where in (wear.worn, wear.resting))
    usable_s = series.seconds_in_pulses("basic_quality", from_s, to_s)
    has_acc = series.activity.over(from_s, to_s)[1] > 0
    rates, variability = _resting_rates(series, from_s, to_s), _resting_hrv(series, from_s, to_s)
    figures = {
        "start_s": from_s,
        "end_s": to_s,
        "recorded_s": wear.seconds(from_s, to_s),
        "wear_s": wear_s,
        "wear_fraction": wear_s / day_s,
        "off_body_s": wear.seconds(from_s, to_s, wear.off_body),
        "unknown_s": wear.seconds(from_s, to_s, wear.unknown),
        "motion_s": np.where(has_acc, wear.seconds(from_s, to_s, wear.moving), np.nan),
        "usable_s": usable_s,
        "basic_fraction": usable_s / day_s,
        "rest_s": rest_s,
        **rates,
        **variability,
    }
    table = pd.DataFrame({name: one.round(digits_of(name)) for name, one in figures.items()})
    table.insert(0, "date", pd.Series([day.isoformat() for day in dates], dtype="str"))
    causes = {
        "": table["resting_hr_bpm"].notna() & table["resting_rmssd_ms"].notna(),
        "gap": table["recorded_s"] == 0,
        "off the body": (wear_s == 0) & (table["unknown_s"] == 0),
        "no pulse": wear_s == 0,
        "too little rest": rest_s < LEAST_REST_S,
        "no heart rate at rest": table["resting_hr_bpm"].isna(),
    }
    otherwise = "too few normal intervals at rest"
    reason = pd.Series(np.select(list(causes.values()), list(causes), otherwise), dtype="str")
    return table.assign(resting_reason=reason.where(reason != ""))


def _resting_rates(series: TimeSeries, from_s: Floats, to_s: Floats) -> Columns:
    """Each day's lowest mean rate at rest, the time behind it, and the middle of its minutes."""
    starts_s, ends_s = series.wear.edges_s[:-1], series.wear.edges_s[1:]
    tracked_bpm, _ = series.scored.rate.of_windows(starts_s, ends_s)
    is_tracked = series.scored.rate.reported_s(series.least_p_hr, starts_s, ends_s) > 0.99 * STEP_S
    bpm = series.intervals.hr_bpm(starts_s, ends_s)
    bpm = np.where(np.isnan(bpm) & is_tracked, tracked_bpm, bpm)
    counted_s = (ends_s - starts_s) * (series.wear.resting & np.isfinite(bpm))
    beats, box = np.nan_to_num(bpm) * counted_s, np.ones(round(MEAN_OVER_S / STEP_S))
    found = np.full((3, len(from_s)), np.nan)
    found[1] = 0
    firsts, stops = np.searchsorted(starts_s, [from_s, to_s])
    for day, (first, stop) in enumerate(zip(firsts, stops, strict=True)):
        if first == stop:
            continue
        behind_s, total, moment = (
            np.convolve(values[first:stop], box)
            for values in (counted_s, beats, counted_s * (starts_s + ends_s) / 2)
        )
        mean_bpm = np.where(behind_s >= LEAST_REST_S, ratio(total, behind_s), np.inf)
        if np.isfinite(mean_bpm[lowest := mean_bpm.argmin()]):
            found[:, day] = mean_bpm[lowest], behind_s[lowest], moment[lowest] / behind_s[lowest]
    return dict(zip(("resting_hr_bpm", "resting_hr_s", "resting_hr_at_s"), found, strict=True))


def _resting_hrv(series: TimeSeries, from_s: Floats, to_s: Floats) -> Columns:
    """Each day's median RMSSD and SDNN over its five-minute stretches, of their rest alone."""
    whole = series.tachogram
    at_rest = series.wear.resting.take((whole.beat_s / STEP_S).astype(np.intp), mode="clip")
    nn_ms, ibi_ms = (np.where(at_rest, ms, np.nan) for ms in (whole.nn_ms, whole.ibi_ms))
    resting = replace(whole, nn_ms=nn_ms, ibi_ms=ibi_ms)
    day, starts_s, ends_s = hrv.five_minutes_of(from_s.clip(0), to_s.clip(None, series.duration_s))
    rows = pd.DataFrame(dict(resting.time_domain(starts_s, ends_s)))
    rows = rows.assign(day=day, behind_s=rows["adjacent_fraction"] * (ends_s - starts_s))
    by_day, days = rows.dropna(subset="rmssd_ms").groupby("day"), range(len(from_s))
    return {
        "resting_rmssd_ms": by_day["rmssd_ms"].median().reindex(days).to_numpy(),
        "resting_sdnn_ms": by_day["sdnn_ms"].median().reindex(days).to_numpy(),
        "resting_hrv_s": by_day["behind_s"].sum().reindex(days, fill_value=0.0).to_numpy(),
    }
