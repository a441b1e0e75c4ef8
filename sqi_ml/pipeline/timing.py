"""What an ECG adds to a result: heartbeats, pulse arrival time and coverage."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools, Columns, Floats
from sqi_ml.features import energy
from sqi_ml.physiology import coverage, pat
from sqi_ml.physiology.ectopic import MateoLaguna
from sqi_ml.physiology.outliers import clean_amplitudes
from sqi_ml.physiology.rhythm import FOR_R_PEAKS
from sqi_ml.pipeline.tables import figure
from sqi_ml.scan.guided import Guided

FIDUCIALS = {"peak": "peak_s", "onset": "onset_s", "upstroke": "beat_s"}

_PAT_COLUMNS = {"peak": "pat_ms", "onset": "pat_onset_ms", "upstroke": "pat_upstroke_ms"}
_LONGEST_RR_S = 3.0


@dataclass(frozen=True, eq=False)
class Timing:
    """Columns for ``pulses``, two tables, and parts of the summary."""

    columns: pd.DataFrame
    heartbeats: pd.DataFrame
    series: pd.DataFrame
    summary: dict[str, Any]
    coverage: dict[str, Any]
    warnings: list[str]


def timing(
    guided: Guided, found: Columns, basic: Bools, duration_s: float, delay_ms: float | None
) -> Timing:
    """Measure from the pairs of R peaks and pulses."""
    heartbeats, partner = _heartbeats(guided), guided.partner
    own = heartbeats.reindex(partner).reset_index(drop=True)
    r_peak_s = own["r_peak_s"].to_numpy()
    raw_ms = {key: 1000 * (found[name] - r_peak_s) for key, name in FIDUCIALS.items()}
    median_ms = float(pd.Series(raw_ms["peak"][basic]).median())
    used_delay_ms = pat.assumed_delay_ms(median_ms) if delay_ms is None else delay_ms
    trusted_ms = pat.valid(raw_ms, basic, used_delay_ms)
    columns = pd.DataFrame(
        {
            "r_peak_s": r_peak_s,
            **{_PAT_COLUMNS[key]: ms.round(2) for key, ms in trusted_ms.items()},
            "ecg_guided_sqi": pd.array(guided.by_pulse["ecg_guided_verdict"], dtype="Int8"),
            "irregular_rhythm": own["irregular_rhythm"],
        }
    )
    by_heartbeat_ms = np.full(len(heartbeats), np.nan)
    by_heartbeat_ms[partner[partner >= 0]] = trusted_ms["peak"][partner >= 0]
    series = pat.PostProcessing().series(guided.heartbeats.r_peak_s, by_heartbeat_ms, duration_s)
    starts_s, ends_s = np.clip(guided.heartbeats.usable_s, 0, duration_s)
    irregular = heartbeats["irregular_rhythm"].astype(float)
    summary: dict[str, Any] = {
        "n_heartbeats": len(heartbeats),
        "usable_fraction": figure((ends_s - starts_s).sum() / duration_s, 4),
        "irregular_share_of_beats": figure(irregular.mean(), 4),
        "pat_share_of_beats": figure(pd.Series(by_heartbeat_ms).notna().mean(), 4),
        "lag_ms": figure(1000 * guided.lag.seconds, 0) if guided.lag else None,
        "lag_ambiguous": bool(guided.lag.rivals_s) if guided.lag else None,
    }
    return Timing(
        columns,
        heartbeats,
        pd.DataFrame(series).round(2),
        summary,
        _coverage(guided, found, raw_ms, duration_s, used_delay_ms) if guided.lag else {},
        _warnings(guided, median_ms, delay_ms, summary["usable_fraction"]),
    )


def _heartbeats(guided: Guided) -> pd.DataFrame:
    beats = guided.heartbeats
    r_s = beats.r_peak_s.round(5)
    rr_s = np.diff(r_s, prepend=np.nan)
    rr_s[~beats.joined] = np.nan
    score = FOR_R_PEAKS.score(np.where(rr_s <= _LONGEST_RR_S, rr_s, np.nan))
    score = pd.Series(score).bfill(limit=1).to_numpy()  # a stretch's first beat has no interval
    return pd.DataFrame(
        {
            "r_peak_s": r_s,
            "t_peak_s": beats.t_peak_s.round(5),
            "rr_ms": (1000 * rr_s).round(2),
            "irregular_rhythm": pd.arrays.BooleanArray(
                score > FOR_R_PEAKS.threshold, np.isnan(score)
            ),
            "ecg_guided_sqi": pd.array(guided.by_heartbeat["ecg_guided_verdict"], dtype="Int8"),
        }
    )


def _coverage(
    guided: Guided, found: Columns, raw_ms: dict[str, Floats], duration_s: float, delay_ms: float
) -> dict[str, Any]:
    """As in the paper: every detected pulse outside an energy artifact counts, not ours alone."""
    r_s, correct = guided.heartbeats.r_peak_s, MateoLaguna().corrected
    quarter = (found["beat_s"] * energy.RATE_HZ).astype(np.intp)
    counted = ~guided.artifact.take(quarter, mode="clip")
    lag_s = {key: float(pd.Series(ms).median()) / 1000 for key, ms in raw_ms.items()}
    from_s = coverage.segments(duration_s - max(lag_s["peak"], 0), guided.heartbeats.usable_s)

    def share(heartbeat_s: Floats, time_s: Floats) -> float | None:
        counts = (coverage.counts(times, from_s) for times in (heartbeat_s, time_s))
        return figure(coverage.coverage(*counts), 4)

    normal_s, valid_ms = correct(r_s), pat.valid(raw_ms, counted, delay_ms)
    amplitude = clean_amplitudes(np.where(counted, found["amplitude"], np.nan))
    return {
        "pulse_rate": {
            key: share(normal_s, correct(found[name][counted]) - lag_s[key])
            for key, name in FIDUCIALS.items()
        },
        "pat": {
            key: share(r_s, r_s[guided.partner[~np.isnan(ms)]]) for key, ms in valid_ms.items()
        },
        "amplitude": share(r_s, found["onset_s"][~np.isnan(amplitude)] - lag_s["onset"]),
        "energy_artifact_fraction": figure(guided.artifact.mean(), 4),
    }


def _warnings(guided: Guided, median_ms: float, delay_ms: float | None, usable: float) -> list[str]:
    if len(guided.heartbeats.r_peak_s) == 0:
        return ["The ECG has no usable heartbeats, so there is no PAT. Check the channel (--ecg)."]
    notes = (
        [f"Only {usable:.0%} of the ECG is usable; the rest has no PAT."] if usable < 0.8 else []
    )
    if guided.lag is None:
        check = "that both were recorded together" if delay_ms is None else "--ppg-delay-ms"
        return [
            *notes,
            "The pulses do not follow the R peaks, so there is no PAT, and the ECG's rhythm flag "
            f"is in doubt. Check {check}.",
        ]
    if guided.lag.rivals_s:
        notes.append(
            "The rhythm is too regular to tell which R peak caused each pulse, so PAT may be off "
            "by whole beats. State the device's delay with --ppg-delay-ms (0 if it has none)."
        )
    low_ms, high_ms = np.add(pat.RANGE_MS, delay_ms or 0)
    if median_ms < low_ms or median_ms > high_ms:
        notes.append(
            f"The median PAT, {median_ms:.0f} ms, is not physiological: the device probably delays "
            "one signal. PAT includes that delay, so use its changes, not its level. State the "
            "delay with --ppg-delay-ms."
        )
    return notes
