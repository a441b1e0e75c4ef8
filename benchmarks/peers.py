"""NeuroKit2 and HeartPy, as their users would run them, with results in sqi-ml's terms."""

import warnings

import heartpy
import neurokit2
import numpy as np
import pandas as pd

TEMPLATE_THRESHOLD = 0.86  # Orphanidou et al. 2015


def run_neurokit(ppg: np.ndarray, fs: float) -> pd.DataFrame:
    """``ppg_process``. A beat is accepted where its template score passes."""
    with warnings.catch_warnings(action="ignore"):
        signals, info = neurokit2.ppg_process(ppg, sampling_rate=fs)
    peaks = np.asarray(info["PPG_Peaks"])
    score = signals["PPG_Quality"].to_numpy()[peaks]
    return _pulses(peaks / fs, score, score >= TEMPLATE_THRESHOLD)


def run_heartpy(ppg: np.ndarray, fs: float) -> pd.DataFrame:
    """``process`` after the band-pass of its examples. A recording it refuses has no beats."""
    try:
        with warnings.catch_warnings(action="ignore"):
            band = heartpy.filter_signal(ppg, [0.7, 3.5], fs, order=3, filtertype="bandpass")
            found, _ = heartpy.process(band, fs, bpmmax=220)
    except heartpy.exceptions.BadSignalWarning:
        return _pulses(np.empty(0), np.empty(0), np.empty(0, dtype=bool))
    accepted = np.asarray(found["binary_peaklist"], dtype=bool)
    return _pulses(np.asarray(found["peaklist"]) / fs, accepted * 1.0, accepted)


def _pulses(beat_s: np.ndarray, score: np.ndarray, accepted: np.ndarray) -> pd.DataFrame:
    edges_s = np.r_[beat_s[:1], (beat_s[1:] + beat_s[:-1]) / 2, beat_s[-1:]]
    interval_ms = 1000 * np.diff(beat_s, prepend=np.nan)
    return pd.DataFrame(
        {
            "onset_s": edges_s[:-1],
            "end_s": edges_s[1:],
            "beat_s": beat_s,
            "p_basic": np.nan_to_num(score),
            "p_high": np.nan_to_num(score),
            "basic_quality": accepted,
            "high_quality": accepted,
            "ibi_ms": np.where(accepted & np.roll(accepted, 1), interval_ms, np.nan),
        }
    )


PEERS = {"NeuroKit2": run_neurokit, "HeartPy": run_heartpy}
