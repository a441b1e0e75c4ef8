"""The second walk, once the ECG has been paired with the pulses."""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Columns, Floats, Ints
from sqi_ml.detect.ecg import Heartbeats
from sqi_ml.detect.pairing import Lag, find_lag, partners
from sqi_ml.detect.waveform import FS
from sqi_ml.dsp.spans import covered_s
from sqi_ml.features import ecg_guided, energy
from sqi_ml.features.ecg_guided import EcgGuided
from sqi_ml.recording import Recording
from sqi_ml.scan.pieces import pieces

_PAIR_TOLERANCE_S = 0.25
_MIN_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Guided:
    """The PPG as the ECG sees it. Without a lag, no pulse has a partner or a verdict.

    Attributes:
        partner: For each pulse, the index of the R peak that caused it, or -1.
        by_heartbeat: The ECG-guided features of each heartbeat.
        by_pulse: Those of the heartbeat in whose time each pulse falls.
        artifact: For each quarter second, the verdict of the energy detector.
    """

    heartbeats: Heartbeats
    lag: Lag | None
    partner: Ints
    by_heartbeat: Columns
    by_pulse: Columns
    artifact: Bools

    @classmethod
    def of(
        cls,
        recording: Recording,
        heartbeats: Heartbeats,
        found: Columns,
        *,
        inverted: bool,
        method: EcgGuided,
        delay_s: float | None = None,
    ) -> "Guided":
        """Pair and judge. No model takes part, so that a model can use the outcome."""
        beat_s, r_s = found["beat_s"], heartbeats.r_peak_s
        lag = find_lag(beat_s, _sound(found, heartbeats), r_s, delay_s)
        if lag is None:
            return cls(
                heartbeats,
                lag=None,
                partner=np.full(len(beat_s), -1),
                by_heartbeat=ecg_guided.unknown(len(r_s)),
                by_pulse=ecg_guided.unknown(len(beat_s)),
                artifact=np.zeros(0, bool),
            )
        foot_lag_s = lag.seconds - float(np.median(beat_s - found["onset_s"]))
        from_s, to_s = ecg_guided.foot_windows(heartbeats, foot_lag_s)
        envelope, artifact = _walk(recording, from_s, to_s, inverted=inverted)
        inside = (from_s >= 0) & (np.r_[to_s[1:], np.inf] < recording.duration_s)
        by_heartbeat = method.judge(envelope, ecg_guided.assessable(heartbeats) & inside)
        own = np.searchsorted(r_s + foot_lag_s, found["peak_s"]) - 1
        partner = partners(beat_s - lag.seconds, r_s, _PAIR_TOLERANCE_S)
        own = np.where(partner >= 0, partner, own)
        by_pulse = {n: np.where(own >= 0, c[own], np.nan) for n, c in by_heartbeat.items()}
        return cls(heartbeats, lag, partner, by_heartbeat, by_pulse, artifact)


def _sound(found: Columns, heartbeats: Heartbeats) -> Bools:
    """The intervals to find the lag with: in usable ECG, and between clean-looking pulses."""
    beat_s, likeness = found["beat_s"], found["likeness"]
    in_ecg = covered_s(*heartbeats.usable_s, beat_s - 2, beat_s) >= np.minimum(beat_s, 2) - 0.01
    sound = found["joined"] & in_ecg
    if not sound.any():
        return np.asarray(sound)
    return np.asarray(sound & (likeness >= min(0.9, np.quantile(likeness[sound], 1 - _MIN_SHARE))))


def _walk(
    recording: Recording, from_s: Floats, to_s: Floats, *, inverted: bool
) -> tuple[Floats, Bools]:
    envelope, artifacts = np.full(len(from_s), np.nan), []
    for wave, start_s, end_s in pieces(recording, inverted=inverted):
        first, stop = np.searchsorted(from_s, [start_s, end_s])
        if stop > first:
            own = ecg_guided.envelope(wave, from_s[first : stop + 1], to_s[first : stop + 1])
            envelope[first : first + len(own)] = own
        own_quarters = (round((s - wave.first / FS) * energy.RATE_HZ) for s in (start_s, end_s))
        artifacts.append(energy.Energy().artifacts(wave)[slice(*own_quarters)])
    return envelope, np.concatenate(artifacts)
