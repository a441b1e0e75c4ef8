"""``assess``: the steps, in order."""

import os
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from sqi_ml._arrays import Columns
from sqi_ml._version import __version__
from sqi_ml.assessment import FORMAT_VERSION, Assessment
from sqi_ml.classify import Model, load_model
from sqi_ml.detect.polarity import is_inverted
from sqi_ml.dsp.spans import window_grid
from sqi_ml.errors import InputError
from sqi_ml.features import NAMES
from sqi_ml.features.activity import Activity
from sqi_ml.physiology.breathing import Fusion
from sqi_ml.physiology.hrv import Tachogram
from sqi_ml.physiology.respirograms import METHODS
from sqi_ml.physiology.rhythm import FOR_PULSES
from sqi_ml.pipeline import checks, tables
from sqi_ml.pipeline.options import Options, Polarity
from sqi_ml.pipeline.rate_check import rate_warnings
from sqi_ml.pipeline.scoring import score
from sqi_ml.pipeline.timing import timing
from sqi_ml.pipeline.variability import variability
from sqi_ml.pipeline.verdicts import judge
from sqi_ml.recording import Recording


def assess(
    recording: Recording,
    model: Model | str | os.PathLike[str] | None = None,
    *,
    window_s: float = 10.0,
    step_s: float | None = None,
    polarity: Polarity = "auto",
    detector: str = "tracking",
    refinement: str = "parabola",
    interval_threshold: float | None = None,
    ppg_delay_ms: float | None = None,
    ecg_guided: Mapping[str, float] | None = None,
    features: bool = False,
) -> Assessment:
    """Judge every pulse of a recording, and measure what the good ones allow.

    A flat or noisy signal is no error: the result is empty or all bad, and a warning says why.

    Args:
        recording: From ``read``, or built from arrays.
        model: A loaded model or a model folder. By default, the shipped model.
        window_s: Length of each row of ``windows``.
        step_s: From one window's start to the next. By default, ``window_s``.
        polarity: ``"inverted"`` if the pulses point down, as in raw light.
        detector: ``"tracking"``, on which models are trained, or a published one: ``"elgendi"``,
            ``"envelope"``, ``"slope"`` or ``"lazaro"``.
        refinement: How a beat is placed between samples: ``"parabola"``, ``"spline"`` or
            ``"regression"``.
        interval_threshold: The ``p_interval`` from which an interval is reported. By default,
            the model's own. Higher gives fewer intervals, more of them right.
        ppg_delay_ms: How long the device delays the PPG against the ECG. It settles which R peak
            caused a pulse, and is not subtracted from PAT. By default it is inferred.
        ecg_guided: Constants of the ECG-guided index to change: ``k``, ``theta1``, ``theta2``,
            ``theta2_share`` or ``median_order``.
        features: Add every feature to ``pulses``.

    Raises:
        InputError: A setting is out of range, or the model does not suit the recording.
    """
    if not isinstance(recording, Recording):
        raise InputError(
            "assess() takes a Recording: use sqi_ml.read(path), or "
            "sqi_ml.Recording(ppg=sqi_ml.Signal(samples, fs=...))."
        )
    options = Options(
        window_s=window_s,
        step_s=window_s if step_s is None else step_s,
        polarity=polarity,
        detector=detector,
        refinement=refinement,
        interval_threshold=interval_threshold,
        ppg_delay_ms=ppg_delay_ms,
        ecg_guided=dict(ecg_guided or {}),
        features=features,
    )
    options.check_windows(recording.duration_s)
    model = model if isinstance(model, Model) else load_model(model)
    return _assess(checks.without_useless_parts(recording), model, options)


def _assess(recording: Recording, model: Model, options: Options) -> Assessment:
    duration_s, thresholds = recording.duration_s, options.thresholds(model)
    auto = options.polarity == "auto"
    inverted = is_inverted(recording) if auto else options.polarity == "inverted"
    found, guided = score(recording, model, options, inverted=inverted)
    activity = Activity.of(recording)
    pulses = judge(found, thresholds, activity)

    beat_s, usable = pulses["beat_s"].to_numpy(), pulses["basic_quality"].to_numpy()
    tachogram = Tachogram.of(beat_s, pulses["ibi_ms"].notna().to_numpy(), FOR_PULSES)
    hrv, overall_hrv = variability(tachogram, duration_s)
    respirograms = np.array([found.pop(method) for method in METHODS])
    breathing = Fusion().rates(beat_s, respirograms, usable, duration_s)
    ecg = timing(guided, found, usable, duration_s, options.ppg_delay_ms) if guided else None
    extras = [ecg.columns] if ecg else []
    pulses = pd.concat([pulses, *extras, *_features(found, options)], axis=1)

    has_high = "high" in thresholds
    grid = window_grid(duration_s, options.window_s, options.step_s)
    windows = tables.windows(pulses, activity, breathing, *grid, has_high=has_high)
    overall = tables.overall(pulses, breathing, duration_s, has_high=has_high)
    coverage = tables.coverage(pulses, duration_s) | (ecg.coverage if ecg else {})
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "model": model.describe(),
        "start_time": recording.start_time.isoformat() if recording.start_time else None,
        "polarity": "inverted" if inverted else "normal",
        **overall,
        "hrv": overall_hrv,
        "ecg": ecg.summary if ecg else None,
        "coverage": coverage,
        "warnings": [
            *recording.warnings,
            *rate_warnings(recording.ppg, overall["hr_bpm"], coverage),
            *checks.warnings(recording, overall),
            *checks.rhythm(tachogram),
            *(ecg.warnings if ecg else []),
        ],
        "settings": asdict(options),
    }
    heartbeats, series = (ecg.heartbeats, ecg.series) if ecg else (None, None)
    return Assessment(pulses, windows, hrv, heartbeats, series, summary, recording)


def _features(found: Columns, options: Options) -> list[pd.DataFrame]:
    return [pd.DataFrame({n: found[n] for n in NAMES if n in found})] if options.features else []
