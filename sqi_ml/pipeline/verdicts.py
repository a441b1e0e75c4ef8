"""From probabilities to the table of pulses: verdicts, reasons and trusted intervals."""

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools, Columns
from sqi_ml.features.activity import Activity
from sqi_ml.physiology.intervals import near_median, trusted_ibi_ms
from sqi_ml.physiology.outliers import clean_amplitudes

QUALITIES = ("bad", "fair", "excellent")
REASONS = ("clipped", "flat", "gap", "motion", "shape")

_DIASTOLIC = ("notch_s", "diastolic_peak_s")
_HELD_SHARE = 0.1
_RAIL_SHARE = 0.25
_MOVING_SD_G = 0.03


def judge(found: Columns, thresholds: dict[str, float], activity: Activity) -> pd.DataFrame:
    """A row per pulse."""
    beat_s = found["beat_s"]
    basic = found["p_basic"] >= thresholds["basic"]
    high = basic & (found["p_high"] >= thresholds.get("high", np.inf))
    if "interval" in thresholds:
        accepted = found["p_interval"] >= thresholds["interval"]
    else:
        accepted = near_median(beat_s)
    ibi_ms = trusted_ibi_ms(beat_s, found["joined"], basic, accepted).round(2)
    return pd.DataFrame(
        {
            **{name: found[name] for name in ("onset_s", "peak_s", "end_s", "beat_s")},
            **{name: np.where(high, found.pop(name), np.nan) for name in _DIASTOLIC},
            "quality": pd.Categorical.from_codes(
                np.add(basic, high, dtype=np.int8), pd.Index(QUALITIES)
            ),
            "basic_quality": basic,
            "high_quality": pd.arrays.BooleanArray(high, np.isnan(found["p_high"])),
            **{name: found[name] for name in ("p_basic", "p_high", "p_interval")},
            "reason": _reasons(found, basic, activity),
            "ibi_ms": ibi_ms,
            "hr_bpm": (60_000 / ibi_ms).round(2),
            "amplitude": clean_amplitudes(np.where(basic, found["amplitude"], np.nan)).astype(
                np.float32
            ),
            "template_sqi": found["template_sqi"].astype(np.int8),
        },
        copy=False,
    )


def _reasons(found: Columns, basic: Bools, activity: Activity) -> "pd.Categorical[str]":
    """The first cause that applies. It explains a verdict and has no part in making it."""
    held = found["held_share"] >= _HELD_SHARE
    causes = {
        "clipped": (found["rail_share"] >= _RAIL_SHARE) & (found["held_share"] < 0.95),
        "flat": held,
        "gap": found["beside_gap"] > 0,
        "motion": activity.now_g(found["beat_s"]) >= _MOVING_SD_G,
    }
    codes = np.select([causes[name] for name in REASONS[:-1]], range(len(causes)), len(causes))
    return pd.Categorical.from_codes(np.where(basic, -1, codes), pd.Index(REASONS))
