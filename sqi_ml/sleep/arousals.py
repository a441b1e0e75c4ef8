"""The tables of the PPG's response to each arousal, and of stable sleep to compare it with.

An arousal constricts the vessels and speeds up the heart, so the PPG's amplitude falls and its
frequency rises (Luukinen et al. 2024). For each arousal that ``inclusion`` selects,
``frequency_amplitude`` computes both series, ``step_fit`` fits steps to them, and ``response``
reads the delay and size of the change from that fit. This module runs those steps.
"""

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.assessment import Assessment, recording_of
from sqi_ml.dsp.spans import union
from sqi_ml.events import SLEEP, SleepScoring
from sqi_ml.sleep.frequency_amplitude import FrequencyAmplitude
from sqi_ml.sleep.inclusion import InclusionRules, starts_and_ends
from sqi_ml.sleep.response import FALL, RISE, Response, read_response
from sqi_ml.sleep.series import locked_average
from sqi_ml.sleep.span_statistics import passed_s
from sqi_ml.sleep.step_fit import fit_each

DIRECTIONS = {"frequency": RISE, "amplitude": FALL}
UNITS = {"frequency": "_hz", "amplitude": ""}
LEVELS = ("magnitude", "before", "after", "fit_magnitude", "fit_before", "fit_after")
LEAST_USABLE = 0.9
"""A window with less of its time in basic quality is marked as bad signal."""

_STABLE_S = 10.0
_LOCKED_S = np.arange(-7.5, 20.1, 0.25)


def responses(result: Assessment, selected: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Measure the response to each arousal.

    Args:
        result: The assessment of the night.
        selected: The table of arousals from ``InclusionRules.select``.

    Returns:
        That table with the columns of the responses, and the quartiles of frequency and amplitude
        around the arousals' starts.
    """
    (start_s, end_s), margin_s = starts_and_ends(selected), InclusionRules().margin_s
    from_s, to_s = start_s - margin_s, end_s + margin_s
    windows = {
        int(row): window
        for row in np.flatnonzero(selected["excluded_by"].isna())
        if (window := FrequencyAmplitude.between(recording_of(result), from_s[row], to_s[row]))
    }
    included = selected.index.isin(list(windows))
    table = selected.assign(excluded_by=selected["excluded_by"].fillna("no_signal").mask(included))
    table.insert(3, "included", included)
    parts, averages = [table, _quality(result, from_s, to_s)[included]], []
    series = {
        (name, row): (window.time_s - start_s[row], getattr(window, name))
        for name in DIRECTIONS
        for row, window in windows.items()
    }
    fits = dict(zip(series, fit_each(list(series.values())), strict=True))
    for name, direction in DIRECTIONS.items():
        by_arousal = {
            row: read_response(fits[name, row], *series[name, row], direction) for row in windows
        }
        parts.append(_response_columns(name, by_arousal))
        rows = [np.interp(_LOCKED_S, *series[name, row], right=np.nan) for row in windows]
        averages.append(locked_average(name, _LOCKED_S, np.array(rows)))
    return pd.concat(parts, axis=1), pd.concat(averages)


def stable_sleep(result: Assessment, scoring: SleepScoring, arousals: pd.DataFrame) -> pd.DataFrame:
    """The mean frequency and amplitude in periods of 10 s without any event.

    Each stage gets as many periods as it has included respiratory arousals, if it has room for
    them. They are drawn at random with a fixed seed, so a night always gives the same table.
    """
    wanted = arousals["stage"][arousals["included"] & (arousals["type"] != "spontaneous")]
    rng = np.random.default_rng(0)
    rows: list[tuple[float, str, float, float]] = []
    for stage in SLEEP:
        periods_s = rng.permutation(
            _quiet_periods_s(scoring, stage, recording_of(result).duration_s)
        )
        stop = len(rows) + int((wanted == stage).sum())
        for start_s in periods_s:
            if len(rows) == stop:
                break
            if period := FrequencyAmplitude.between(
                recording_of(result), start_s, start_s + _STABLE_S
            ):
                rows.append((start_s, stage, period.frequency.mean(), period.amplitude.mean()))
    kinds = {
        "start_s": "float64",
        "stage": "str",
        "frequency_hz": "float32",
        "amplitude": "float32",
    }
    table = pd.DataFrame(sorted(rows), columns=list(kinds)).astype(kinds)
    from_s = table["start_s"].to_numpy()
    return table.join(_quality(result, from_s, from_s + _STABLE_S))


def _quiet_periods_s(scoring: SleepScoring, stage: str, duration_s: float) -> Floats:
    """The starts of as many periods as fit in a stage, between its events."""
    busy_from_s, busy_to_s = union(
        *starts_and_ends(scoring.events[scoring.events["type"] != "marker"])
    )
    start_s, end_s = starts_and_ends(scoring.stages[scoring.stages["stage"] == stage])
    from_s = np.maximum(start_s[:, None], np.r_[0, busy_to_s]).clip(min=0)
    to_s = np.minimum(end_s[:, None], np.r_[busy_from_s, duration_s]).clip(max=duration_s)
    counts = (to_s - from_s).round(6) // _STABLE_S
    runs = zip(from_s[counts > 0], counts[counts > 0], strict=True)
    return np.array([first_s + _STABLE_S * n for first_s, count in runs for n in range(int(count))])


def _quality(result: Assessment, from_s: Floats, to_s: Floats) -> pd.DataFrame:
    share = passed_s(result.pulses, "basic_quality", from_s, to_s) / (to_s - from_s)
    bad = pd.array(share < LEAST_USABLE, dtype="boolean")
    return pd.DataFrame({"basic_fraction": share.round(4), "bad_signal": bad})


def _response_columns(name: str, by_arousal: dict[int, Response]) -> pd.DataFrame:
    def column(field: str, kind: str) -> "pd.Series[float]":
        return pd.Series({row: getattr(one, field) for row, one in by_arousal.items()}, dtype=kind)

    return pd.DataFrame(
        {
            f"{name}_response": column("found", "boolean"),
            f"{name}_class": column("number", "Int8"),
            f"{name}_delay_s": column("delay_s", "float64").round(2),
            **{f"{name}_{level}{UNITS[name]}": column(level, "float32") for level in LEVELS},
            f"{name}_recovered": column("recovered", "boolean"),
        }
    )
