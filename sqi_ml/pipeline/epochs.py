"""The table of epochs: the summary's figures for each labelled span.

Each figure follows the rule of the whole recording, so an epoch gives what the same span would if
it were cut out and assessed alone. Only HRV asks less of a short span: see ``Tachogram.epochs``.
A span that is shorter than one frame of the tracker gets no tracked rate.
Shares are of the whole span, including any part of it beyond the recording.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools, Columns, Floats
from sqi_ml.physiology import hrv
from sqi_ml.physiology.tracked_rate import FRAME_S
from sqi_ml.pipeline.caveats import CaveatSigns
from sqi_ml.pipeline.spans import SHORTEST_BREATHING_S, HeartRates, TimeSeries, digits_of

EPOCH_REASON_COLUMNS = tuple(
    f"{figures}_reason" for figures in ("hr_tracked", "hr", "hrv", "breathing", "pat", "activity")
)

_NEXT_TO_NO_TIME_S = 1e-6
_MOSTLY = 0.5
_SHORTEST_RATE_S = 3.0


def epoch_table(
    epochs: pd.DataFrame, series: TimeSeries, caveat_signs: CaveatSigns
) -> pd.DataFrame:
    """Add the figures to spans that have ``label``, ``start_s`` and ``end_s``."""
    start_s, end_s = epochs["start_s"].to_numpy(), epochs["end_s"].to_numpy()
    from_s = start_s.clip(0, series.duration_s)
    to_s = np.maximum(end_s.clip(0, series.duration_s), from_s + _NEXT_TO_NO_TIME_S)
    length_s = np.maximum(end_s - start_s, 1e3 * _NEXT_TO_NO_TIME_S)
    inside = (to_s - from_s) / length_s
    wear, breathing = series.wear, series.breathing

    rates = [series.heart_rates(*span) for span in zip(from_s, to_s, strict=True)]
    rate: dict[str, Floats] = {
        name: np.array([vars(one)[name] for one in rates]) for name in HeartRates.__match_args__
    }
    holds_a_frame = (to_s - from_s).round(3) >= FRAME_S
    rate["tracked_bpm"] = np.where(holds_a_frame, rate["tracked_bpm"], np.nan)
    rate["tracked_s"] = rate["tracked_s"] * holds_a_frame
    variability = dict(series.tachogram.epochs(from_s, to_s))
    hrv_reason = np.array([*hrv.EPOCH_REASONS, ""])[variability.pop("reason")]
    activity_index, activity_s = series.activity.over(from_s, to_s)
    has_ecg, unknown = "pat_ms" in series.pulses, np.full(len(epochs), np.nan)
    pat_s = series.seconds_in_pulses("pat_ms", from_s, to_s) if has_ecg else unknown
    figures: dict[str, Floats] = {
        "recorded_fraction": wear.seconds(from_s, to_s) / length_s,
        "wear_fraction": wear.seconds(from_s, to_s, wear.worn) / length_s,
        **series.quality_fractions(start_s, start_s + length_s),
        "hr_tracked_bpm": rate["tracked_bpm"],
        "tracked_fraction": rate["tracked_s"] / length_s,
        "hr_bpm": rate["bpm"],
        "interval_fraction": rate["interval_s"] / length_s,
        **{
            name: values * inside if name.endswith("_fraction") else values
            for name, values in variability.items()
        },
        "breathing_rate_bpm": breathing.mean_bpm(
            from_s, to_s, (SHORTEST_BREATHING_S - 1e-3) / (to_s - from_s)
        ),
        "breathing_fraction": breathing.share(from_s, to_s) * inside,
        "pat_ms": series.median_pat_ms(from_s, to_s),
        "pat_fraction": pat_s / length_s,
        "activity_index": activity_index,
        "activity_fraction": activity_s / length_s,
    }
    is_outside = (end_s <= 0) | (start_s >= series.duration_s)
    for name, values in figures.items():
        values = np.where(is_outside, 0 * values if name.endswith("_fraction") else np.nan, values)
        figures[name] = values.round(digits_of(name))
    texts = _reasons(figures, series, from_s, to_s, is_outside, hrv_reason)
    texts["caveat"] = np.array(list(_caveats(figures, caveat_signs, from_s, to_s)), dtype=str)
    worded = pd.DataFrame(texts, dtype="str")
    return pd.concat([epochs, pd.DataFrame(figures), worded.where(worded != "")], axis=1)


def _reasons(
    figures: Columns,
    series: TimeSeries,
    from_s: Floats,
    to_s: Floats,
    is_outside: Bools,
    hrv_reason: np.ndarray,
) -> dict[str, np.ndarray]:
    """For each group of figures, why it is empty. It is an empty text where it is not."""
    wear, inside_s = series.wear, (to_s - from_s).round(3)
    of_signal = {
        "gap": wear.seconds(from_s, to_s) < _MOSTLY * inside_s,
        "off the body": wear.seconds(from_s, to_s, wear.off_body) > _MOSTLY * inside_s,
    }
    in_motion = {"motion": wear.seconds(from_s, to_s, wear.moving) > _MOSTLY * inside_s}

    def first_of(figure: str, causes: Mapping[str, Bools | bool], otherwise: object) -> np.ndarray:
        causes = {"": np.isfinite(figures[figure]), "outside the recording": is_outside, **causes}
        holds = [np.broadcast_to(cause, len(from_s)) for cause in causes.values()]
        return np.select(holds, list(causes), otherwise)  # type: ignore[call-overload,no-any-return]

    of_beats = {"too short": inside_s < _SHORTEST_RATE_S} | of_signal | in_motion
    no_tracker, no_ecg = not series.has_tracker, "pat_ms" not in series.pulses
    no_acc = not np.isfinite(series.activity.epoch_sd_g).any()
    too_short_to_breathe = {"too short": inside_s < SHORTEST_BREATHING_S}
    return {
        "hr_tracked_reason": first_of(
            "hr_tracked_bpm",
            {"no tracker in the model": no_tracker, **of_beats, "too short": inside_s < FRAME_S},
            "no clear rhythm",
        ),
        "hr_reason": first_of("hr_bpm", of_beats, "too few intervals"),
        "hrv_reason": np.where(
            np.isnan(figures["rmssd_ms"]),
            first_of("rmssd_ms", of_signal, hrv_reason),
            hrv_reason,
        ),
        "breathing_reason": first_of(
            "breathing_rate_bpm", {**of_beats, **too_short_to_breathe}, "no clear breathing"
        ),
        "pat_reason": first_of("pat_ms", {"no ECG": no_ecg, **of_beats}, "too few paired pulses"),
        "activity_reason": first_of("activity_index", {"no accelerometer": no_acc}, "gap"),
    }


def _caveats(
    figures: Columns, caveat_signs: CaveatSigns, from_s: Floats, to_s: Floats
) -> Iterator[str]:
    """For each epoch, a text such as ``hr_bpm one-sided; rmssd_ms small``."""
    for row, span in enumerate(zip(from_s, to_s, strict=True)):
        own = {name: None if np.isnan(one[row]) else one[row] for name, one in figures.items()}
        found = caveat_signs.caveats(own, *span)
        yield "; ".join(f"{name} {caveat.kind}" for name, caveat in found.items() if caveat)
