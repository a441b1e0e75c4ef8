"""Laying out what the steps found as the tables and the summary of an ``Assessment``.

The names here are promised to users, and docs/results.md describes each.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Columns, Floats
from sqi_ml._version import __version__
from sqi_ml.assessment import FORMAT_VERSION, PULSE_REASONS, QUALITIES, Assessment, summary_figure
from sqi_ml.dsp.spans import window_grid
from sqi_ml.ecg.pairing import Pairing
from sqi_ml.ecg.results import EcgResults
from sqi_ml.features import signals_needed, unknown_ecg_features
from sqi_ml.features.activity import Activity, activity_range
from sqi_ml.model import Model, scorer_of
from sqi_ml.model.folder import thresholds_for
from sqi_ml.model.scorer import Channels
from sqi_ml.model.vetoes import CAUSES, Vetoes
from sqi_ml.options import Options
from sqi_ml.physiology import hrv
from sqi_ml.physiology.breathing import BreathingRates
from sqi_ml.physiology.outliers import clean_amplitudes
from sqi_ml.physiology.tracked_rate import TrackedRate
from sqi_ml.pipeline.caveats import CaveatSigns, caveat_warnings
from sqi_ml.pipeline.clock_time import with_timestamp
from sqi_ml.pipeline.days import day_table
from sqi_ml.pipeline.epochs import epoch_table
from sqi_ml.pipeline.morphology import Morphology
from sqi_ml.pipeline.pulses import MeasuredPulses
from sqi_ml.pipeline.spans import SHORTEST_BREATHING_S, TimeSeries, digits_of
from sqi_ml.pipeline.verdicts import Verdicts, explain_bad_pulses
from sqi_ml.pipeline.warnings import option_warnings, signal_warnings, warnings_about
from sqi_ml.recording import Recording
from sqi_ml.wall_clock import WallClock, zone_name

_COVERAGE_BY_ECG = ("pulse_rate", "pat", "amplitude", "energy_artifact_fraction")


@dataclass(frozen=True, eq=False)
class Findings:
    """The value of each step of ``assess``. The last three are None unless they were run."""

    channels: Channels
    pulses: MeasuredPulses
    verdicts: Verdicts
    activity: Activity
    variability: hrv.Variability
    breathing: BreathingRates
    pairing: Pairing | None
    ecg: EcgResults | None
    morphology: Morphology | None


def build_assessment(
    recording: Recording,
    model: Model,
    options: Options,
    findings: Findings,
    epochs: pd.DataFrame | None = None,
) -> Assessment:
    """Build every table, then the summary with its warnings. ``epochs`` are spans in seconds."""
    ecg, channels, scored = findings.ecg, findings.channels, findings.pulses.scored
    morphology = findings.morphology
    duration_s, clock = channels.recording.duration_s, WallClock.of(recording.start_time)
    parts = [
        pd.DataFrame(
            pulse_columns(findings.pulses, findings.verdicts, findings.activity), copy=False
        ),
        *([ecg.pulse_columns] if ecg else []),
    ]
    if options.features:
        parts.append(_feature_table(findings, model))
    pulses = pd.concat(parts, axis=1)
    series = TimeSeries(
        ppg=channels.recording.ppg,
        pulses=pulses,
        scored=scored,
        least_p_hr=thresholds_for(model, options).get("hr", 0),
        has_high="high" in model.thresholds,
        tachogram=findings.variability.tachogram,
        breathing=findings.breathing,
        activity=findings.activity,
    )
    caveat_signs = CaveatSigns.of(
        duration_s, series.intervals, scored, series.least_p_hr, series.activity
    )
    windows = window_table(
        series, *window_grid(duration_s, options.window_s, options.window_step_s)
    )
    hrv_table, hrv_summary = lay_out_hrv(findings.variability)
    rates, shares = _heart_rates(series)
    headline = _headline_figures(series) | rates
    caveats = caveat_signs.caveats(headline | shares | hrv_summary, 0.0, duration_s)
    detector = options.detector or scorer_of(model).detectors[0]
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "model": model.describe(),
        "start_time": recording.start_time.isoformat() if recording.start_time else None,
        "timezone": zone_name(clock.start) if clock and clock.start.tzinfo else None,
        "n_epochs": None if epochs is None else len(epochs),
        "ppg_channel": channels.recording.ppg.name,
        "polarity": "inverted" if channels.inverted else "normal",
        "polarity_turns_s": list(channels.turns_s),
        **headline,
        "caveats": {name: caveat and caveat.kind for name, caveat in caveats.items()},
        "withheld": _withheld(scored.vetoes, duration_s),
        "hrv": hrv_summary,
        "ecg": ecg.summary if ecg else None,
        "morphology": morphology.summary(duration_s) if morphology else None,
        "coverage": {**shares, **dict.fromkeys(_COVERAGE_BY_ECG), **(ecg.coverage if ecg else {})},
        "warnings": [
            *signal_warnings(recording, channels),
            *option_warnings(model, options),
            *warnings_about(
                channels.recording,
                headline,
                shares["interval_fraction"] or 0.0,
                findings.variability,
                scored.vetoes,
                rise_s=(pulses["peak_s"] - pulses["onset_s"])[findings.verdicts.basic].median(),
                is_tracked=scored.rate.overall(model.thresholds.get("hr", 1), duration_s)[1] > 0,
            ),
            *caveat_warnings(caveats),
            *(ecg.warnings if ecg else []),
            *(morphology.warnings if morphology else []),
        ],
        "settings": options.as_settings() | {"detector": detector},
    }
    tables = {"pulses": pulses, "windows": windows, "hrv": hrv_table}
    tables |= {"heartbeats": ecg.heartbeats, "pat": ecg.pat} if ecg else {}
    tables |= {} if epochs is None else {"epochs": epoch_table(epochs, series, caveat_signs)}
    tables = _with_morphology(tables, morphology) if morphology else tables
    stamped: dict[str, Any] = {"heartbeats": None, "pat": None}
    stamped |= {name: with_timestamp(table, clock) for name, table in tables.items()}
    days = day_table(clock, series) if clock else None
    return Assessment(**stamped, days=days, summary=summary, recording=channels.recording)


def _with_morphology(
    tables: dict[str, pd.DataFrame], morphology: Morphology
) -> dict[str, pd.DataFrame]:
    """Add its own table, and its medians and spreads to each window and epoch."""
    tables = tables | {"morphology": morphology.table}
    for name in {"windows", "epochs"} & set(tables):
        figures = morphology.of_spans(*tables[name][["start_s", "end_s"]].to_numpy().T)
        tables[name] = pd.concat([tables[name], pd.DataFrame(figures, tables[name].index)], axis=1)
    return tables


def lay_out_hrv(variability: hrv.Variability) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table with a row for each five minutes, and the summary's ``hrv``."""

    def table(figures: Columns) -> pd.DataFrame:
        reason = pd.Categorical.from_codes(figures["reason"], pd.Index(hrv.REASONS))
        digits = {name: digits_of(name) for name in figures} | {"end_s": 5}
        rounded = {name: values.round(digits[name]) for name, values in figures.items()}
        return pd.DataFrame({**rounded, "reason": reason})

    overall = table(variability.overall).to_dict("records")[0]
    summary = {str(name): None if pd.isna(value) else value for name, value in overall.items()}
    return table(variability.windows), summary


def _heart_rates(series: TimeSeries) -> tuple[dict[str, float | None], dict[str, float | None]]:
    """The summary's two rates, and the shares of time behind them."""
    rates = series.heart_rates(0.0, series.duration_s)
    return (
        {"hr_bpm": summary_figure(rates.bpm), "hr_tracked_bpm": summary_figure(rates.tracked_bpm)},
        {
            "interval_fraction": summary_figure(rates.interval_s / series.duration_s, 4),
            "tracked_fraction": summary_figure(rates.tracked_s / series.duration_s, 4),
        },
    )


def _withheld(vetoes: Vetoes, duration_s: float) -> list[dict[str, Any]]:
    spans = sorted(
        (float(start_s), round(float(end_s), 5), cause)
        for cause in CAUSES
        for start_s, end_s in zip(*vetoes.spans_s(cause, duration_s), strict=True)
    )
    return [dict(zip(("start_s", "end_s", "cause"), span, strict=True)) for span in spans]


def _tracked_columns(rate: TrackedRate, from_s: Floats, to_s: Floats, least: float) -> Columns:
    bpm, probability = rate.of_windows(from_s, to_s)
    p_hr = probability.clip(0, 1).round(4)
    return {"hr_tracked_bpm": np.where(p_hr >= least, bpm, np.nan).round(2), "p_hr": p_hr}


def pulse_columns(pulses: MeasuredPulses, verdicts: Verdicts, activity: Activity) -> dict[str, Any]:
    """The columns that every table of pulses has."""
    times, probabilities, measures = (
        pulses.scored.times,
        pulses.scored.probabilities,
        pulses.measures,
    )
    basic, high = verdicts.basic, verdicts.high
    reason = explain_bad_pulses(verdicts, pulses.scored, measures, activity)
    amplitude = clean_amplitudes(np.where(basic, measures.amplitude, np.nan))
    return {
        "onset_s": times.onset_s,
        "peak_s": times.peak_s,
        "end_s": times.end_s,
        "beat_s": times.beat_s,
        "notch_s": np.where(high, measures.notch_s, np.nan),
        "diastolic_peak_s": np.where(high, measures.diastolic_peak_s, np.nan),
        "quality": pd.Categorical.from_codes(basic.astype(np.int8) + high, pd.Index(QUALITIES)),
        "basic_quality": basic,
        "high_quality": pd.arrays.BooleanArray(high, np.isnan(probabilities.high)),
        "p_basic": probabilities.basic,
        "p_high": probabilities.high,
        "p_interval": probabilities.interval,
        "reason": pd.Categorical.from_codes(reason, pd.Index(PULSE_REASONS)),
        "ibi_ms": verdicts.ibi_ms,
        "hr_bpm": (60_000 / verdicts.ibi_ms).round(2),
        "amplitude": amplitude.astype(np.float32),
        "template_sqi": measures.template_verdict.astype(np.int8),
    }


def _feature_table(findings: Findings, model: Model) -> pd.DataFrame:
    """Every feature of the PPG, and the ECG's if the recording has one or the model reads them."""
    of_ecg: Columns = {}
    if findings.pairing:
        of_ecg = findings.pairing.pulse_features
    elif "ecg" in signals_needed(model.features):
        of_ecg = unknown_ecg_features(len(findings.pulses.scored.times))
    return pd.DataFrame({**findings.pulses.features, **of_ecg})


def window_table(series: TimeSeries, from_s: Floats, to_s: Floats) -> pd.DataFrame:
    """The table of windows, for these starts and ends."""
    index_g = series.activity.index((from_s + to_s) / 2)
    return pd.DataFrame(
        {
            "start_s": from_s.round(5),
            "end_s": to_s.round(5),
            **series.quality_fractions(from_s, to_s),
            "hr_bpm": series.intervals.hr_bpm(from_s, to_s).round(2),
            "pat_ms": series.median_pat_ms(from_s, to_s).round(2),
            "breathing_rate_bpm": series.breathing.mean_bpm(from_s, to_s).round(2),
            "activity_index": index_g.round(4),
            "activity_range": activity_range(index_g),
            **_tracked_columns(series.scored.rate, from_s, to_s, series.least_p_hr),
        }
    )


def _headline_figures(series: TimeSeries) -> dict[str, Any]:
    duration_s, breathing = series.duration_s, series.breathing
    whole = np.zeros(1), np.array([duration_s])
    fractions = series.quality_fractions(*whole)
    breathing_bpm = breathing.mean_bpm(*whole, SHORTEST_BREATHING_S / duration_s)[0]
    return {
        "duration_s": round(duration_s, 5),
        "n_pulses": len(series.pulses),
        **{name: summary_figure(share[0], 4) for name, share in fractions.items()},
        "pat_ms": summary_figure(series.median_pat_ms(*whole)[0]),
        "amplitude_variation": summary_figure(_amplitude_variation(series.pulses), 4),
        "breathing_rate_bpm": summary_figure(breathing_bpm),
        "breathing_fraction": summary_figure(breathing.share(*whole)[0], 4),
    }


def _amplitude_variation(pulses: pd.DataFrame) -> float:
    """The median change of amplitude from one pulse to the next, as a share of their mean."""
    amplitude = pulses["amplitude"].astype(np.float64)
    change = (2 * amplitude.diff() / (amplitude + amplitude.shift())).abs()
    return float(change[pulses["ibi_ms"].notna()].dropna().median())
