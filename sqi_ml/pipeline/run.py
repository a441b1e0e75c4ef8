"""``assess``: the steps, in order."""

import os
from dataclasses import asdict

import numpy as np
import pandas as pd

from sqi_ml._arrays import Columns
from sqi_ml._version import __version__
from sqi_ml.assessment import FORMAT_VERSION, Assessment
from sqi_ml.classify import Model, check_signals, load_model, probabilities
from sqi_ml.detect.detectors import DETECTORS
from sqi_ml.detect.polarity import is_inverted
from sqi_ml.detect.refine import REFINEMENTS
from sqi_ml.dsp.spans import window_grid
from sqi_ml.errors import InputError
from sqi_ml.features import FEATURES
from sqi_ml.features.activity import Activity
from sqi_ml.physiology.breathing import Fusion
from sqi_ml.physiology.hrv import Tachogram
from sqi_ml.physiology.respirograms import METHODS
from sqi_ml.physiology.rhythm import FOR_PULSES
from sqi_ml.pipeline import checks, tables
from sqi_ml.pipeline.options import Options, Polarity
from sqi_ml.pipeline.variability import variability
from sqi_ml.pipeline.verdicts import judge
from sqi_ml.recording import Recording
from sqi_ml.scan import Scan, join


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
        features: Add every feature to ``pulses``.

    Raises:
        InputError: A setting is out of range, or the model does not suit the recording.
    """
    if not isinstance(recording, Recording):
        raise InputError(
            "assess() takes a Recording: use sqi_ml.read(path), or "
            "sqi_ml.Recording(ppg=sqi_ml.Signal(samples, fs=...))."
        )
    step_s = window_s if step_s is None else step_s
    options = Options(
        window_s, step_s, polarity, detector, refinement, interval_threshold, features
    )
    options.check_windows(recording.duration_s)
    model = model if isinstance(model, Model) else load_model(model)
    thresholds = options.thresholds(model)
    recording = checks.without_useless_parts(recording)
    check_signals(model, {"acc"} if recording.acc else set())

    inverted = is_inverted(recording) if polarity == "auto" else polarity == "inverted"
    found = _score(recording, model, options, inverted=inverted)
    activity = Activity.of(recording)
    pulses = judge(found, thresholds, activity)
    if features:
        pulses = pd.concat([pulses, pd.DataFrame({n: found[n] for n in FEATURES})], axis=1)

    beat_s, usable = pulses["beat_s"].to_numpy(), pulses["basic_quality"].to_numpy()
    tachogram = Tachogram.of(beat_s, pulses["ibi_ms"].notna().to_numpy(), FOR_PULSES)
    hrv, overall_hrv = variability(tachogram, recording.duration_s)
    respirograms = np.array([found[method] for method in METHODS])
    breathing = Fusion().rates(beat_s, respirograms, usable, recording.duration_s)

    grid = window_grid(recording.duration_s, options.window_s, options.step_s)
    has_high = "high" in model.thresholds
    overall = tables.overall(pulses, breathing, recording.duration_s, has_high=has_high)
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "model": model.describe(),
        "start_time": recording.start_time.isoformat() if recording.start_time else None,
        "polarity": "inverted" if inverted else "normal",
        **overall,
        "hrv": overall_hrv,
        "warnings": [
            *recording.warnings,
            *checks.warnings(recording, overall),
            *checks.rhythm(tachogram),
        ],
        "settings": asdict(options),
    }
    windows = tables.windows(pulses, activity, breathing, *grid, has_high=has_high)
    return Assessment(pulses, windows, hrv, summary, recording)


def _score(recording: Recording, model: Model, options: Options, *, inverted: bool) -> Columns:
    scored = []
    names = list(FEATURES) if options.features else model.features
    scan = Scan(
        names,
        inverted,
        DETECTORS[options.detector],
        REFINEMENTS[options.refinement],
        physiology=True,
    )
    for piece in scan.pieces(recording):
        kept = {name: piece[name] for name in piece if options.features or name not in FEATURES}
        scored.append(kept | {k: np.round(p, 4) for k, p in probabilities(model, piece).items()})
    return join(scored)
