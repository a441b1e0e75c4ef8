"""Noticing a wrong sampling rate, which would scale every figure and still look right."""

from typing import Any

import numpy as np

from sqi_ml.classify import load_model, probabilities
from sqi_ml.physiology.intervals import trusted_ibi_ms
from sqi_ml.recording import MAX_FS_HZ, MIN_PPG_FS_HZ, Recording, Signal
from sqi_ml.scan import Scan

_FACTORS = {0.25: "high", 4.0: "low"}
_USUAL_BPM = (40, 180)
_EXCERPT_S, _EXCERPTS = 30, 10
_SHORTEST_S = 8
_FEW_INTERVALS = 0.3


def rate_warnings(ppg: Signal, hr_bpm: float | None, coverage: dict[str, Any]) -> list[str]:
    """If a result is poor or extreme, try a quarter and four times the rate on excerpts."""
    share = coverage["interval_fraction"]
    extreme = hr_bpm is not None and not _is_usual(hr_bpm)
    if share >= _FEW_INTERVALS and not extreme:
        return []
    needed = max(0.03, 0.5 * share if extreme else 3 * share)
    for factor, word in _FACTORS.items():
        other_share, other_bpm = max(_try_rate(ppg, factor * ppg.fs, up) for up in (False, True))
        if other_share >= needed and _is_usual(other_bpm):
            return [
                f"The sampling rate, {ppg.fs:g} Hz, may be about four times too {word}: at "
                f"{factor * ppg.fs:g} Hz this is a clear pulse of {other_bpm:.0f} bpm. Check it, "
                "since every time and rate here depends on it."
            ]
    return []


def _is_usual(hr_bpm: float) -> bool:
    return _USUAL_BPM[0] <= hr_bpm <= _USUAL_BPM[1]


def _try_rate(ppg: Signal, fs: float, inverted: bool) -> tuple[float, float]:
    """The share of time in trusted intervals, and their rate, over excerpts of the signal."""
    samples, size = ppg.samples, round(_EXCERPT_S * fs)
    if not MIN_PPG_FS_HZ <= fs <= MAX_FS_HZ or len(samples) < _SHORTEST_S * fs:
        return 0.0, np.nan
    if len(samples) > _EXCERPTS * size:
        firsts = np.linspace(0, len(samples) - size, _EXCERPTS).astype(int)
        samples = np.concatenate([np.append(samples[at : at + size], np.nan) for at in firsts])
    excerpt = Recording(Signal(samples, fs))
    model = load_model()
    found = Scan(model.features, inverted).whole(excerpt)
    scores = probabilities(model, found)
    passed = (scores[f"p_{name}"] >= model.thresholds[name] for name in ("basic", "interval"))
    ibi_s = trusted_ibi_ms(found["beat_s"], found["joined"], *passed) / 1000
    trusted_s = float(np.nansum(ibi_s))
    return trusted_s * fs / len(samples), 60 * np.isfinite(ibi_s).sum() / (trusted_s or np.nan)
