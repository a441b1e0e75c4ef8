"""Figures per window and for the whole recording, from the table of pulses."""

from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.dsp.segments import medians_between
from sqi_ml.dsp.spans import covered_s
from sqi_ml.features.activity import Activity, activity_range
from sqi_ml.physiology.breathing import Rates
from sqi_ml.physiology.intervals import Intervals

_MIN_INTERVALS = 3
_MIN_BREATHING_S = 30.0


def windows(
    pulses: pd.DataFrame,
    activity: Activity,
    breathing: Rates,
    from_s: Floats,
    to_s: Floats,
    *,
    has_high: bool,
) -> pd.DataFrame:
    """A row per window."""
    intervals = Intervals.of(pulses["beat_s"].to_numpy(), pulses["ibi_ms"].to_numpy())
    index_g = activity.index((from_s + to_s) / 2)
    return pd.DataFrame(
        {
            "start_s": from_s.round(5),
            "end_s": to_s.round(5),
            **_fractions(pulses, from_s, to_s, has_high=has_high),
            "hr_bpm": intervals.hr_bpm(from_s, to_s).round(2),
            "pat_ms": _median_pat_ms(pulses, from_s, to_s).round(2),
            "breathing_rate_bpm": breathing.mean_bpm(from_s, to_s).round(2),
            "activity_index": index_g.round(4),
            "activity_range": activity_range(index_g),
        }
    )


def overall(
    pulses: pd.DataFrame, breathing: Rates, duration_s: float, *, has_high: bool
) -> dict[str, Any]:
    """The headline figures of ``summary.json``."""
    whole = np.zeros(1), np.array([duration_s])
    fractions = _fractions(pulses, *whole, has_high=has_high)
    ibi_ms = pulses["ibi_ms"].dropna()
    return {
        "duration_s": round(duration_s, 5),
        "n_pulses": len(pulses),
        **{name: figure(share[0], 4) for name, share in fractions.items()},
        "hr_bpm": figure(60_000 / ibi_ms.mean()) if len(ibi_ms) >= _MIN_INTERVALS else None,
        "pat_ms": figure(_median_pat_ms(pulses, *whole)[0]),
        "amplitude_variation": figure(_amplitude_variation(pulses), 4),
        "breathing_rate_bpm": figure(breathing.mean_bpm(*whole, _MIN_BREATHING_S / duration_s)[0]),
        "breathing_fraction": figure(breathing.share(*whole)[0], 4),
    }


def coverage(pulses: pd.DataFrame, duration_s: float) -> dict[str, Any]:
    """The share of time in trusted intervals. The other figures need an ECG."""
    unknown = dict.fromkeys(("pulse_rate", "pat", "amplitude", "energy_artifact_fraction"))
    return {"interval_fraction": figure(pulses["ibi_ms"].sum() / 1000 / duration_s, 4), **unknown}


def figure(value: float, digits: int = 2) -> float | None:
    """A number as a summary holds it: rounded, and None if it is not known."""
    return round(float(value), digits) if np.isfinite(value) else None


def _median_pat_ms(pulses: pd.DataFrame, from_s: Floats, to_s: Floats) -> Floats:
    if "pat_ms" not in pulses:
        return np.full(len(from_s), np.nan)
    beat_s, pat_ms = pulses[["beat_s", "pat_ms"]].dropna().to_numpy().T
    first, stop = np.searchsorted(beat_s, [from_s, to_s])
    return medians_between(pat_ms, first, stop, fewest=_MIN_INTERVALS)


def _amplitude_variation(pulses: pd.DataFrame) -> float:
    """The median change of amplitude from one pulse to the next, as a share of their mean."""
    amplitude = pulses["amplitude"].astype(np.float64)
    change = (2 * amplitude.diff() / (amplitude + amplitude.shift())).abs()
    return float(change[pulses["ibi_ms"].notna()].dropna().median())


def _fractions(
    pulses: pd.DataFrame, from_s: Floats, to_s: Floats, *, has_high: bool
) -> dict[str, Floats]:
    spans = (pulses["onset_s"].to_numpy(), pulses["end_s"].to_numpy(), from_s, to_s)

    def share(column: str) -> Floats:
        passed = pulses[column].to_numpy(np.float64, na_value=0.0)
        return (covered_s(*spans, passed) / (to_s - from_s)).round(4)

    return {
        "basic_fraction": share("basic_quality"),
        "high_fraction": share("high_quality") if has_high else np.full(len(from_s), np.nan),
    }
