"""The rows of the report's tables of epochs and of days, with their times and caveats in words."""

from typing import Any

import pandas as pd

from sqi_ml.report.html import records
from sqi_ml.report.overview import caveat_text
from sqi_ml.wall_clock import WallClock

MOST_EPOCH_ROWS = 200
"""A recording's own marks can number thousands. The charts and epochs.csv have them all."""


def epoch_rows(epochs: pd.DataFrame | None) -> list[dict[str, Any]]:
    """The first epochs, each with its ``caveats`` by the name of their figure."""
    rows = [] if epochs is None else records(epochs.head(MOST_EPOCH_ROWS))
    for row in rows:
        pairs = (part.split(" ") for part in (row["caveat"] or "").split("; ") if part)
        row["caveats"] = {figure: caveat_text(kind) for figure, kind in pairs}
    return rows


def epoch_spans(epochs: pd.DataFrame | None) -> list[dict[str, Any]]:
    """What ``epochs.js`` draws."""
    if epochs is None:
        return []
    spans = epochs[["label", "start_s", "end_s"]].itertuples(index=False)
    return [{"label": label, "from": start_s, "to": end_s} for label, start_s, end_s in spans]


def day_rows(days: pd.DataFrame | None, clock: WallClock | None) -> list[dict[str, Any]]:
    """The days, each with the time of day ``resting_at`` which its resting rate was found."""
    if days is None or clock is None:
        return []
    rows = records(days)
    for row in rows:
        at_s = row["resting_hr_at_s"]
        row["resting_at"] = None if at_s is None else f"{clock.at(at_s):%H:%M}"
    return rows
