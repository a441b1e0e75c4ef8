"""A night's sleep architecture: wake after sleep onset, and events for each hour of sleep.

Rinkevicius et al. 2023 and Luukinen et al. 2024 describe their nights by these figures. They come
from the scoring alone, so they also count what lies beyond the recording.
"""

import numpy as np
import pandas as pd

from sqi_ml.assessment import summary_figure
from sqi_ml.events import APNEAS, HYPOPNEAS, RESPIRATORY, SLEEP, SleepScoring
from sqi_ml.sleep.inclusion import InclusionRules, stage_at, starts_and_ends


def describe_scoring(scoring: SleepScoring) -> dict[str, float | None]:
    """The summary's ``sleep.scored``. Without scored sleep, none of its figures is known."""
    stages, events = scoring.stages, scoring.events
    asleep = stages[stages["stage"].isin(SLEEP)]
    length_s = stages["end_s"] - stages["start_s"]
    sleep_h = length_s[asleep.index].sum() / 3600 or np.nan
    is_woken = (stages["stage"] == "W") & (stages["start_s"] > asleep["start_s"].min())
    is_woken &= stages["start_s"] < final_waking_s(scoring)
    arousals = events[events["type"] == "arousal"]
    causes = InclusionRules().causes(arousals, events[events["type"].isin(RESPIRATORY)])

    def per_hour(counted: pd.DataFrame) -> float:
        """An event counts if it touches sleep at either end, or follows it at once."""
        if not events["type"].isin([*RESPIRATORY, "arousal"]).any():
            return np.nan  # they were not scored
        start_s, end_s = starts_and_ends(counted)
        in_sleep = [stage_at(scoring, at_s).isin(SLEEP) for at_s in (start_s - 1e-3, end_s)]
        return float(np.any(in_sleep, axis=0).sum() / sleep_h)

    figures = {
        "wake_after_sleep_onset_s": length_s[is_woken].sum() if len(asleep) else np.nan,
        "apneas_and_hypopneas_per_h": per_hour(events[events["type"].isin(APNEAS + HYPOPNEAS)]),
        "arousals_per_h": per_hour(arousals),
        "respiratory_arousals_per_h": per_hour(arousals.iloc[np.flatnonzero(causes.any(axis=1))]),
    }
    return {name: summary_figure(value) for name, value in figures.items()}


def final_waking_s(scoring: SleepScoring) -> float:
    """When the last stretch of wake starts, if the scoring ends in one. Otherwise never."""
    stages = scoring.stages
    is_awake = (stages["stage"] == "W").to_numpy()
    if len(stages) == 0 or not is_awake[-1]:
        return np.inf
    after_last_sleep = np.flatnonzero(np.r_[True, ~is_awake])[-1]
    return float(stages["start_s"].iloc[after_last_sleep])
