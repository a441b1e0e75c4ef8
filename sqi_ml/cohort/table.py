"""The cohort's table: a row per recording, with the same columns and types in every run."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sqi_ml.cohort.entries import Entry, printable
from sqi_ml.cohort.job import Outcome
from sqi_ml.cohort.settings import RECORDINGS, Settings

_COLUMNS = {
    **dict.fromkeys(("record", "subject", "status", "cause"), "str"),
    "duration_s": "float64",
    "n_pulses": "Int64",
    **dict.fromkeys(("basic_fraction", "high_fraction", "interval_fraction"), "float64"),
    **dict.fromkeys(("hr_bpm", "rmssd_ms", "sdnn_ms", "pat_ms", "breathing_rate_bpm"), "float64"),
    **dict.fromkeys(("n_events", "n_arousals"), "Int64"),
    **dict.fromkeys(("start_time", "polarity", "warnings", "file", "events", "folder"), "str"),
    "work_s": "float64",
}


def cohort_table(outcomes: Mapping[Entry, Outcome], settings: Settings) -> pd.DataFrame:
    """The rows, in the order of ``outcomes``."""
    rows = [_row(entry, outcome, settings) for entry, outcome in outcomes.items()]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _row(entry: Entry, outcome: Outcome, settings: Settings) -> dict[str, Any]:
    folder = f"{RECORDINGS}/{entry.folder}"
    warnings = [entry.doubt, outcome.figures.get("warnings")]
    if outcome.cause and settings.folder(entry).exists():
        warnings.append(f"The results in {folder} are from an earlier run.")
    return outcome.figures | {
        "record": entry.record,
        "subject": entry.subject,
        "status": "failed" if outcome.cause else "ok",
        "cause": outcome.cause or None,
        "warnings": printable(" ".join(filter(None, warnings))) or None,
        "file": printable(entry.file),
        "events": printable(entry.events) if entry.events else None,
        "folder": None if outcome.cause else folder,
    }
