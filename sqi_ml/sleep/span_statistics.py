"""Signal quality and pulse arrival time (PAT) within any set of time spans.

The tables by sleep stage, by type of event and by group of heartbeats all have the same columns,
and differ only in the spans behind each row. A row gives the share of that time which each quality
method passes, and the median and interquartile range of PAT in milliseconds. This follows
Rinkevicius et al. 2023, sections 3.2 to 3.4. They count pulses where we count time, and so does a
result that was assessed ``as_published``.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools, Floats
from sqi_ml.assessment import Assessment, recording_of
from sqi_ml.dsp.filters import ratio
from sqi_ml.dsp.spans import covered_s, union
from sqi_ml.ecg.results import flag_irregular
from sqi_ml.sleep.inclusion import starts_and_ends
from sqi_ml.sleep.series import raw_pat

_GROUPS = {
    "high_quality": ("ecg_guided_sqi", 1),
    "low_quality": ("ecg_guided_sqi", 0),
    "regular": ("irregular_rhythm", 0),
    "irregular": ("irregular_rhythm", 1),
}
_FRACTIONS = {
    "template_fraction": "template_sqi",
    "basic_fraction": "basic_quality",
    "high_fraction": "high_quality",
}
_LONGEST_RR_S = 3.0
_FEWEST_BEATS = 3


def is_as_published(result: Assessment) -> bool:
    """Whether a result was asked to follow the papers. Those of the first release were not."""
    return bool(result.summary["settings"].get("as_published"))


def passed_s(pulses: pd.DataFrame, verdict: str, from_s: Floats, to_s: Floats) -> Floats:
    """The seconds of each span that lie in pulses for which the column ``verdict`` is true."""
    passed = pulses[verdict].to_numpy(np.float64, na_value=0.0)
    return covered_s(pulses["onset_s"].to_numpy(), pulses["end_s"].to_numpy(), from_s, to_s, passed)


class SpanStatistics:
    """The tables of quality and PAT of one assessment, for whichever spans are asked for."""

    def __init__(self, result: Assessment, rhythm_until_s: float = np.inf) -> None:
        """The rhythm is judged on the heartbeats before ``rhythm_until_s`` alone."""
        self._result, self._rhythm_until_s = result, rhythm_until_s
        self._counts_pulses = is_as_published(result)

    def table(self, key: str, spans: dict[str, pd.DataFrame]) -> pd.DataFrame:
        """A table with a row for each set of spans.

        Args:
            key: The name of the first column, such as "stage".
            spans: For each value of that column, a table with ``start_s`` and ``end_s``.
        """
        rows = [self._row(*union(*starts_and_ends(group))) for group in spans.values()]
        table = pd.DataFrame(rows, columns=list(self._row(np.empty(0), np.empty(0))), dtype=float)
        table.insert(0, key, pd.Series(list(spans), dtype="str"))
        return table.round({name: 4 if "fraction" in str(name) else 2 for name in table})

    def _row(self, scored_from_s: Floats, scored_to_s: Floats) -> dict[str, float]:
        result = self._result
        from_s, to_s = np.clip([scored_from_s, scored_to_s], 0, recording_of(result).duration_s)
        shares = (self._shares_of_pulses if self._counts_pulses else self._shares_of_time)(
            from_s, to_s
        )
        if result.summary["high_fraction"] is None:
            shares["high_fraction"] = np.nan
        row = {
            "duration_s": float(np.sum(scored_to_s - scored_from_s)),
            "recorded_s": float(np.sum(to_s - from_s)),
            **shares,
        }
        for name, (time_s, pat_ms) in self._pat.items():
            kept = pat_ms[_is_within(time_s, from_s, to_s) & np.isfinite(pat_ms)]
            enough = len(kept) >= _FEWEST_BEATS
            low, median, high = np.percentile(kept, [25, 50, 75]) if enough else [np.nan] * 3
            row |= {f"{name}_median_ms": median, f"{name}_iqr_ms": high - low}
        return row

    def _shares_of_time(self, from_s: Floats, to_s: Floats) -> dict[str, float]:
        high_s, low_s = (
            covered_s(*starts_and_ends(self.groups[name]), from_s, to_s).sum()
            for name in ("high_quality", "low_quality")
        )
        pulses, recorded_s = self._result.pulses, np.asarray(np.sum(to_s - from_s))
        return {"ecg_guided_fraction": float(ratio(high_s, high_s + low_s))} | {
            name: float(ratio(passed_s(pulses, verdict, from_s, to_s).sum(), recorded_s))
            for name, verdict in _FRACTIONS.items()
        }

    def _shares_of_pulses(self, from_s: Floats, to_s: Floats) -> dict[str, float]:
        high, low = (
            _is_within(starts_and_ends(self.groups[name])[0], from_s, to_s).sum()
            for name in ("high_quality", "low_quality")
        )
        pulses = self._result.pulses
        own = pulses[_is_within(pulses["beat_s"].to_numpy(), from_s, to_s)]
        return {"ecg_guided_fraction": float(ratio(high, high + low))} | {
            name: own[verdict].astype(float).mean() for name, verdict in _FRACTIONS.items()
        }

    @cached_property
    def groups(self) -> dict[str, pd.DataFrame]:
        """The heartbeats of each ECG-guided verdict and of each rhythm, as spans from R to R."""
        beats = self._result.heartbeats
        if beats is None:
            return dict.fromkeys(_GROUPS, pd.DataFrame(columns=["start_s", "end_s"]))
        if np.isfinite(self._rhythm_until_s):  # the detector looks ahead, so it runs again
            rr_ms = beats["rr_ms"][beats["r_peak_s"] < self._rhythm_until_s]
            flags = pd.Series(flag_irregular(rr_ms.to_numpy() / 1000), index=rr_ms.index)
            beats = beats.assign(irregular_rhythm=flags)
        beats = beats.assign(start_s=beats["r_peak_s"], end_s=beats["r_peak_s"].shift(-1))
        beats = beats[beats["rr_ms"].shift(-1) <= 1000 * _LONGEST_RR_S]
        return {
            name: beats[beats[column].astype(float) == value]
            for name, (column, value) in _GROUPS.items()
        }

    @cached_property
    def _pat(self) -> dict[str, tuple[Floats, Floats]]:
        """The times and values of PAT: post-processed as "pat", and uncleaned as "pat_raw"."""
        series = self._result.pat
        if series is None:
            return dict.fromkeys(("pat", "pat_raw"), (np.empty(0), np.empty(0)))
        processed = series["time_s"].to_numpy(), series["pat_ms"].to_numpy()
        return {"pat": processed, "pat_raw": raw_pat(self._result)}


def _is_within(time_s: Floats, from_s: Floats, to_s: Floats) -> Bools:
    """Whether each time lies in one of these sorted, disjoint spans."""
    return np.asarray(np.searchsorted(np.c_[from_s, to_s].ravel(), time_s, "right") % 2 == 1)
