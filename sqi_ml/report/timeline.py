"""The series that are charted over a whole recording, on the report page and in the figure.

A ``Track`` is one such chart, as of heart rate or activity. Long tables are averaged down to
``MAX_POINTS``, so that the page stays small and quick however long the recording is.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.assessment import Assessment
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.spans import covered_s
from sqi_ml.report.packing import pack

MAX_POINTS = 10_000
COLOURS = {"excellent": "#0058a0", "fair": "#56b4e9", "bad": "#d55e00"}
"""The colour of each quality. Keep them the same as those in templates/base.html."""


@dataclass(frozen=True, eq=False)
class Track:
    """One chart: a value for each time span, NaN where there is none.

    Attributes:
        label: The chart's title.
        unit: That of the values.
        from_s: The start of each span.
        to_s: The end of each.
        values: The value of each.
        least_range: The axis spans at least this, so that a steady series looks steady.
        area: Fill from zero, for an amount.
        merged: How many rows of the source each value averages.
        threshold: For a probability, the least that is trusted. It is drawn as a dashed line.
        chance: For each value, the probability that it is right.
    """

    label: str
    unit: str
    from_s: Floats
    to_s: Floats
    values: Floats
    least_range: float
    area: bool = False
    merged: int = 1
    threshold: float | None = None
    chance: Floats | None = None

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        column: str,
        label: str,
        unit: str,
        least_range: float = 1.0,
        *,
        area: bool = False,
    ) -> "Track":
        """A column of a table with ``start_s`` and ``end_s``, in time order.

        Rows of a long table are averaged in groups. A group that is mostly missing stays missing.
        """
        from_s, to_s, values = (table[n].to_numpy(np.float64) for n in ("start_s", "end_s", column))
        merged = max(1, math.ceil(len(table) / MAX_POINTS))
        if merged > 1:
            first = np.arange(0, len(table), merged)
            size = np.diff(first, append=len(table))
            known = np.add.reduceat(np.isfinite(values).astype(np.float64), first)
            mean = ratio(np.add.reduceat(np.nan_to_num(values), first), known)
            values = np.where(known >= size / 2, mean, np.nan)
            from_s, to_s = from_s[first], to_s[first + size - 1]
        return cls(label, unit, from_s, to_s, values, least_range, area, merged)

    @property
    def empty(self) -> bool:
        """Whether there is nothing to draw."""
        return not np.isfinite(self.values).any()

    def packed(self) -> dict[str, Any]:
        """What ``seriesChart`` in timeline.js draws."""
        arrays = {"from": self.from_s, "to": self.to_s, "values": self.values}
        if self.chance is not None:
            arrays["chance"] = self.chance
        style = {"unit": self.unit, "leastRange": self.least_range, "area": self.area}
        return (
            style
            | {"threshold": self.threshold}
            | {name: pack(array) for name, array in arrays.items()}
        )


def window_tracks(windows: pd.DataFrame, least_p_hr: float | None = None) -> dict[str, Track]:
    """The series in a result's table of windows, by name.

    Args:
        windows: The table.
        least_p_hr: The threshold above which the tracked rate was reported, to mark on its chart.
    """
    tracks = {
        "activity": Track.of(windows, "activity_index", "Activity index", "g", 0.5, area=True),
        "hr": Track.of(windows, "hr_bpm", "Heart rate", "bpm", 20),
        "pat": Track.of(windows, "pat_ms", "Pulse arrival time", "ms", 40),
        "breathing": Track.of(windows, "breathing_rate_bpm", "Breathing", "per min", 10),
    }
    if "p_hr" in windows and windows["p_hr"].notna().any():
        rate = Track.of(windows, "hr_tracked_bpm", "Tracked heart rate", "bpm", 20)
        chance = Track.of(windows, "p_hr", "Chance that it is right", "0 to 1", area=True)
        tracks["tracked"] = replace(rate, chance=chance.values)
        tracks["p_hr"] = replace(chance, threshold=least_p_hr)
    return tracks


def quality_shares(pulses: pd.DataFrame, edges_s: Floats) -> dict[str, Floats]:
    """The share of each bin that pulses of each quality cover. The rest of it has no pulse."""
    spans = pulses["onset_s"].to_numpy(), pulses["end_s"].to_numpy(), edges_s[:-1], edges_s[1:]
    has_quality = {
        name: np.asarray(pulses["quality"] == name, dtype=np.float64) for name in COLOURS
    }
    return {name: covered_s(*spans, has_quality[name]) / np.diff(edges_s) for name in COLOURS}


def quality_labels(result: Assessment) -> dict[str, str]:
    """What to call each quality. A model with no high-quality part says only "usable"."""
    if "high" in result.summary["model"]["thresholds"]:
        return {name: name for name in COLOURS}
    return {"fair": "usable", "bad": "bad"}
