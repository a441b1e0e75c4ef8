"""What the user should be told about a recording and its result."""

from dataclasses import replace
from typing import Any

import numpy as np

from sqi_ml.physiology.hrv import Tachogram
from sqi_ml.recording import Recording

_LITTLE_USABLE = 0.05
_SHORT_S = 8.0
_IRREGULAR_S = 30.0  # the shortest episode that counts as atrial fibrillation


def without_useless_parts(recording: Recording) -> Recording:
    """Drop an optional signal that cannot be used, with a warning. It never blocks the PPG."""
    acc = recording.acc
    if acc is not None and (acc.samples.shape[1:] != (3,) or not np.isfinite(acc.samples).any()):
        note = f"The acceleration was ignored: it needs n x 3 numbers, not {acc.samples.shape}."
        recording = replace(recording, acc=None, warnings=(*recording.warnings, note))
    if recording.ecg is not None and recording.ecg.samples.ndim != 1:
        note = f"The ECG was ignored: it must be one lead, not {recording.ecg.samples.shape}."
        recording = replace(recording, ecg=None, warnings=(*recording.warnings, note))
    return recording


def rhythm(tachogram: Tachogram) -> list[str]:
    """A warning if the trusted intervals are irregular for long."""
    if tachogram.irregular_s < _IRREGULAR_S:
        return []
    return [
        f"The rhythm is irregular for {tachogram.irregular_s / 60:.1f} min of the trusted "
        "intervals, which HRV leaves out. Atrial fibrillation, frequent ectopic beats or strong "
        "sinus arrhythmia can cause this: only an ECG can tell them apart."
    ]


def warnings(recording: Recording, overall: dict[str, Any]) -> list[str]:
    """Why little or nothing can be said."""
    if overall["n_pulses"] == 0:
        return [f"No pulses were found: {_why_no_pulses(recording)}"]
    if recording.duration_s < _SHORT_S:
        return [
            f"The recording lasts only {recording.duration_s:.2g} s. Pulses are judged against "
            f"their neighbours, so verdicts are less sure under {_SHORT_S:g} s."
        ]
    if overall["basic_fraction"] < _LITTLE_USABLE:
        return [
            "Almost no pulses are usable: the signal looks like noise or motion. Check the "
            "channel, its rate and the sensor's contact."
        ]
    if overall["hr_bpm"] is None:
        return ["Too few intervals can be trusted to give a heart rate."]
    return []


def _why_no_pulses(recording: Recording) -> str:
    samples = recording.ppg.samples
    low, high = np.fmin.reduce(samples), np.fmax.reduce(samples)
    if np.isnan(low):
        return "every PPG sample is missing."
    if recording.duration_s < 2:
        return f"the recording lasts only {recording.duration_s:.2g} s."
    if low == high:
        return "the PPG is flat. Check that the sensor was on."
    return "the PPG has no upstrokes outside its gaps. Check that the channel is a pulse waveform."
