"""What one record's result shows against its labels and references, before any pooling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.assessment import Assessment
from sqi_ml.dsp.spans import covered_s, nearest
from sqi_ml.evaluate.beats import Match
from sqi_ml.evaluate.labels import UNLABELLED, basic_target, high_target, majority, votes
from sqi_ml.io.corpus import Record
from sqi_ml.physiology.intervals import Intervals

WINDOW_S, STEP_S = 8.0, 2.0
"""The windows on which heart rate and breathing are scored."""

_REFERENCE_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Evidence:
    """Tables of outputs beside their truth, by kind. A kind with no reference is absent."""

    record: Record
    tables: dict[str, pd.DataFrame]


def gather(record: Record, result: Assessment) -> Evidence:
    """Set a result, with windows of ``WINDOW_S`` every ``STEP_S``, against what is known."""
    summary = result.summary
    tables = {"time": pd.DataFrame([{n: summary[n] for n in ("duration_s", "basic_fraction")}])}
    if len(record.labels):
        edges_s = np.unique(record.labels[["start_s", "end_s"]])
        spans_s = record.labels[["start_s", "end_s"]].drop_duplicates().to_numpy().T
        tables["pulses"] = _pulses(record, result)
        tables["stretches"] = _spans(record, result, edges_s[:-1], edges_s[1:])
        tables["segments"] = _spans(record, result, *spans_s)
    if len(record.r_peaks):
        tables["beats"] = _beats(record, result.pulses)
    if len(record.hr) or len(record.r_peaks):
        tables["heart_rate"] = _heart_rate(record, result)
    return Evidence(record, {kind: t.assign(subject=record.subject) for kind, t in tables.items()})


def _pulses(record: Record, result: Assessment) -> pd.DataFrame:
    pulses, windows = result.pulses, result.windows
    label = majority(votes(record.labels, pulses["onset_s"].to_numpy(), pulses["end_s"].to_numpy()))
    middles_s = (windows["start_s"] + windows["end_s"]).to_numpy() / 2
    window = nearest(middles_s, pulses["beat_s"].to_numpy())
    table = pulses[["p_basic", "p_high", "basic_quality", "high_quality"]].assign(
        basic=basic_target(label),
        high=high_target(label),
        activity_range=windows["activity_range"].to_numpy()[window],
    )
    return table.dropna(subset="basic")


def _spans(record: Record, result: Assessment, from_s: Floats, to_s: Floats) -> pd.DataFrame:
    """Each labelled span, with the time averages over it. Time outside any pulse counts as 0."""
    label = majority(votes(record.labels, from_s, to_s))
    from_s, to_s, label = (column[label != UNLABELLED] for column in (from_s, to_s, label))
    pulses = result.pulses
    spans = (pulses["onset_s"].to_numpy(), pulses["end_s"].to_numpy(), from_s, to_s)
    averages = {
        name: covered_s(*spans, pulses[name].to_numpy(np.float64, na_value=0.0)) / (to_s - from_s)
        for name in ("p_basic", "p_high", "basic_quality", "high_quality")
    }
    return pd.DataFrame(
        {"seconds": to_s - from_s, "basic": basic_target(label), "high": high_target(label)}
        | averages
    )


def _beats(record: Record, pulses: pd.DataFrame) -> pd.DataFrame:
    match = Match.of(pulses["beat_s"].to_numpy(), record.r_peaks)
    interval_s = pulses["ibi_ms"].to_numpy() / 1000
    counts = {
        "f1": match.f1,
        "reported": np.sum(match.judged & np.isfinite(interval_s)),
        "right": np.sum(match.judged & match.right(interval_s)),
        "reference": match.n_reference_intervals,
    }
    return pd.DataFrame([counts])


def _heart_rate(record: Record, result: Assessment) -> pd.DataFrame:
    if len(record.hr):
        from_s, to_s, truth = record.hr[["start_s", "end_s", "hr_bpm"]].to_numpy().T
    else:
        from_s, to_s = result.windows[["start_s", "end_s"]].to_numpy().T
        r_s, certain = record.r_peaks["time_s"].to_numpy(), record.r_peaks["certain"].to_numpy(bool)
        sound = certain[1:] & certain[:-1] & (np.diff(r_s) > 0) & (np.diff(r_s) < 3)
        truth = Intervals(r_s[:-1][sound], r_s[1:][sound]).hr_bpm(from_s, to_s, _REFERENCE_SHARE)
    ours = Intervals.of(result.pulses["beat_s"].to_numpy(), result.pulses["ibi_ms"].to_numpy())
    return pd.DataFrame({"said": ours.hr_bpm(from_s, to_s), "truth": truth}).dropna(subset="truth")
