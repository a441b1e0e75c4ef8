"""``analyse``: the tables of one scored night."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml.assessment import Assessment
from sqi_ml.events import APNEAS, HYPOPNEAS, SLEEP, STAGES, Scoring
from sqi_ml.pipeline.tables import figure
from sqi_ml.recording import Signal
from sqi_ml.sleep import checks
from sqi_ml.sleep.arousals import DIRECTIONS, UNITS, responses, stable_sleep
from sqi_ml.sleep.figures import Figures
from sqi_ml.sleep.inclusion import EXCLUSIONS, TYPES, Rules, times
from sqi_ml.sleep.series import change_percent, locked_average, pat_series, values_at

TABLES = (
    "stages",
    "event_types",
    "pat_groups",
    "events",
    "arousals",
    "stable_sleep",
    "event_locked",
)

_AFTER_S = 30.0
_LOCKED_S = np.arange(-30.0, 61.0)


@dataclass(frozen=True, eq=False)
class Night:
    """What ``analyse`` found. docs/sleep.md describes every column.

    Attributes:
        tables: Each of ``TABLES``, by the name of its CSV file.
        summary: Counts and medians for the whole night, with warnings.
        scoring: The scoring, on the recording's clock.
    """

    tables: dict[str, pd.DataFrame] = field(repr=False)
    summary: dict[str, Any]
    scoring: Scoring = field(repr=False)
    spo2: Signal | None = field(repr=False)


def analyse(result: Assessment, scoring: Scoring, spo2: Signal | None = None) -> Night:
    """Measure quality, PAT and arousal responses by stage and event.

    A night without ECG, SpO2 or stages is no error: what needs them is empty.
    """
    recording, figures = result.recording, Figures(result)
    scoring = checks.aligned(scoring, recording)
    stages, events = scoring.stages, scoring.events
    by_type = {str(kind): own for kind, own in events.groupby("type")}
    event_types = figures.table("type", by_type)
    event_types.insert(1, "n", np.array([len(own) for own in by_type.values()], dtype=int))
    series = {"pat": pat_series(result), "spo2": spo2}
    breathing = events[events["type"].isin(APNEAS + HYPOPNEAS)]
    around_s = times(breathing)[1][:, None] + _LOCKED_S
    locked = [locked_average(n, _LOCKED_S, values_at(s, around_s)) for n, s in series.items()]
    arousals, averages = responses(result, Rules().select(scoring, spo2, recording.duration_s))
    tables = {
        "stages": figures.table("stage", {s: stages[stages["stage"] == s] for s in STAGES}),
        "event_types": event_types,
        "pat_groups": figures.table("group", figures.groups),
        "events": events.join(_changes(breathing, series)),
        "arousals": arousals,
        "stable_sleep": stable_sleep(result, scoring, arousals),
        "event_locked": pd.concat([*locked, averages]).query("n > 0").reset_index(drop=True),
    }
    asleep_s = tables["stages"].set_index("stage")["duration_s"][list(SLEEP)].sum()
    summary = {
        "sleep_s": None if stages.empty else figure(asleep_s),
        "events": {kind: len(own) for kind, own in by_type.items()},
        "arousals": _arousal_summary(arousals),
        "warnings": list(checks.warnings(scoring, recording, spo2)),
        "settings": asdict(Rules()),
    }
    return Night(tables, summary, scoring, spo2)


def _changes(breathing: pd.DataFrame, series: dict[str, Signal | None]) -> pd.DataFrame:
    start_s, end_s = times(breathing)
    spans = {"during": np.c_[start_s, end_s], "after": np.c_[end_s, end_s + _AFTER_S]}
    columns = {
        f"{name}_change_{when}_percent": [change_percent(signal, *span) for span in own]
        for name, signal in series.items()
        for when, own in spans.items()
    }
    return pd.DataFrame(columns, index=breathing.index, dtype=float).round(3)


def _arousal_summary(arousals: pd.DataFrame) -> dict[str, Any]:
    included = arousals[arousals["included"]]
    return {
        "n": len(arousals),
        "n_included": len(included),
        "n_bad_signal": int(included["bad_signal"].sum()),
        "excluded": {rule: int((arousals["excluded_by"] == rule).sum()) for rule in EXCLUSIONS},
        "types": {kind: _type_summary(included[included["type"] == kind]) for kind in TYPES},
    }


def _type_summary(arousals: pd.DataFrame) -> dict[str, Any]:
    summary: dict[str, Any] = {"n": len(arousals)}
    for name in DIRECTIONS:
        magnitudes = arousals[f"{name}_magnitude{UNITS[name]}"].dropna()
        summary[name] = {
            "n_responses": len(magnitudes),
            "n_recovered": int(arousals[f"{name}_recovered"].sum()),
            "delay_s": figure(arousals[f"{name}_delay_s"].dropna().median()),
            "magnitude": float(f"{magnitudes.median():.4g}") if len(magnitudes) else None,
        }
    return summary
