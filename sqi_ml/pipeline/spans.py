"""The figures of any span of a recording. The summary, the epochs and the days all draw on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.dsp.segments import medians_between
from sqi_ml.dsp.spans import covered_s
from sqi_ml.features.activity import Activity
from sqi_ml.model.scorer import ScoredPulses
from sqi_ml.physiology.breathing import BreathingRates
from sqi_ml.physiology.hrv import Tachogram
from sqi_ml.physiology.intervals import Intervals
from sqi_ml.physiology.wear import Wear, find_wear, step_edges_s
from sqi_ml.pipeline.caveats import is_too_little
from sqi_ml.recording import Signal

SHORTEST_BREATHING_S = 30.0

_FEWEST_VALUES = 3  # for a heart rate or a median PAT


@dataclass(frozen=True)
class HeartRates:
    """The two heart rates of a span, NaN where there is none, and the seconds behind them."""

    bpm: float
    interval_s: float
    tracked_bpm: float
    tracked_s: float


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """What a recording gives over time. Most methods take the starts and the ends of many spans.

    Attributes:
        ppg: The channel that was assessed.
        pulses: The table of pulses.
        scored: The tracked rate and the vetoes.
        least_p_hr: The probability from which the tracked rate is reported.
        has_high: Whether the model tells high quality from basic.
        tachogram: The intervals, with those that are normal.
        breathing: The breathing rates.
        activity: How much the wearer moved.
    """

    ppg: Signal
    pulses: pd.DataFrame
    scored: ScoredPulses
    least_p_hr: float
    has_high: bool
    tachogram: Tachogram
    breathing: BreathingRates
    activity: Activity

    @property
    def duration_s(self) -> float:
        """That of the recording."""
        return self.ppg.end_s

    @property
    def has_tracker(self) -> bool:
        """Whether the model tracks the heart rate."""
        return len(self.scored.rate.bpm) > 0

    @cached_property
    def intervals(self) -> Intervals:
        """The trusted intervals."""
        return Intervals.of(self.pulses["beat_s"].to_numpy(), self.pulses["ibi_ms"].to_numpy())

    @cached_property
    def wear(self) -> Wear:
        """When the device was worn, moving and at rest."""
        edges_s = step_edges_s(self.duration_s)
        from_s, to_s, middle_s = edges_s[:-1], edges_s[1:], (edges_s[:-1] + edges_s[1:]) / 2
        return find_wear(
            self.ppg,
            usable=self.seconds_in_pulses("basic_quality", from_s, to_s) / (to_s - from_s),
            tracked=self.scored.rate.reported_s(self.least_p_hr, from_s, to_s) / (to_s - from_s),
            movement_g=self.activity.now_g(middle_s),
            vetoed_off_body=self.scored.vetoes.at(middle_s, "off_body"),
        )

    def heart_rates(self, from_s: float, to_s: float) -> HeartRates:
        """The rates of one span within the recording. An interval counts where it ends."""
        first, stop = np.searchsorted(self.pulses["beat_s"].to_numpy(), [from_s, to_s])
        ibi_ms = self.pulses["ibi_ms"].to_numpy()[first:stop]
        ibi_ms = ibi_ms[np.isfinite(ibi_ms)]
        bpm = 60_000 / ibi_ms.mean() if len(ibi_ms) >= _FEWEST_VALUES else np.nan
        length_s = to_s - from_s
        interval_s = min(ibi_ms.sum() / 1000, length_s)
        tracked_bpm, tracked_s = self.scored.rate.of_span(self.least_p_hr, from_s, to_s)
        # A model without a tracker gives what the first release gave.
        if self.has_tracker and is_too_little(max(interval_s, tracked_s) / length_s, length_s):
            bpm = tracked_bpm = np.nan
        return HeartRates(bpm, interval_s, tracked_bpm, tracked_s)

    def quality_fractions(self, from_s: Floats, to_s: Floats) -> dict[str, Floats]:
        """The shares of each span in pulses of basic and of high quality."""

        def share(column: str) -> Floats:
            return (self.seconds_in_pulses(column, from_s, to_s) / (to_s - from_s)).round(4)

        high = share("high_quality") if self.has_high else np.full(len(from_s), np.nan)
        return {"basic_fraction": share("basic_quality"), "high_fraction": high}

    def seconds_in_pulses(self, column: str, from_s: Floats, to_s: Floats) -> Floats:
        """The time of each span in those pulses that have a true value or a number in a column."""
        values = self.pulses[column]
        counts: pd.Series[Any] = values.notna() if values.dtype.kind == "f" else values
        spans = (self.pulses["onset_s"].to_numpy(), self.pulses["end_s"].to_numpy(), from_s, to_s)
        return covered_s(*spans, counts.to_numpy(np.float64, na_value=0.0))

    def median_pat_ms(self, from_s: Floats, to_s: Floats) -> Floats:
        """The median pulse arrival time of each span."""
        if "pat_ms" not in self.pulses:
            return np.full(len(from_s), np.nan)
        beat_s, pat_ms = self.pulses[["beat_s", "pat_ms"]].dropna().to_numpy().T
        first, stop = np.searchsorted(beat_s, [from_s, to_s])
        return medians_between(pat_ms, first, stop, fewest=_FEWEST_VALUES)


def digits_of(column: str) -> int:
    """To how many decimals a figure is given."""
    return 2 if column.endswith(("_s", "_bpm", "_ms", "_nu", "_percent")) else 4
