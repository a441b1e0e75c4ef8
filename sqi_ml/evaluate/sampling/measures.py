"""One record at each sampling rate: its beats, intervals, HRV and respirograms, against its ECG."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from scipy.interpolate import CubicSpline

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.detectors import DETECTORS
from sqi_ml.detect.pulses import delineate
from sqi_ml.detect.refine import REFINEMENTS, REGRESSION_LOWPASS_HZ, regression
from sqi_ml.detect.waveform import prepare
from sqi_ml.dsp.filters import bandpass
from sqi_ml.dsp.gaps import bridge
from sqi_ml.dsp.segments import windows
from sqi_ml.evaluate.beats import Match
from sqi_ml.physiology.respirograms import Reali
from sqi_ml.physiology.spectrum import Autoregressive
from sqi_ml.recording import Recording, Signal

TIMINGS = ("none", "regression", "spline", "parabola")
"""How the beats of the ``envelope`` detector are placed between samples."""

OWN_RATE = "own_rate"
"""The method that times those beats on the PPG as it was recorded, without any refinement."""

HRV_INDICES = ("mean_ms", "sd_ms", "rmssd_ms", "lf_ms2", "hf_ms2", "lf_nu", "hf_nu")
SPECTRUM_HZ = np.arange(0, 32.1, 0.125)

_CLIMB_S = 0.05  # how far from a detected point its sample is sought
_CLEAR_S = 0.3  # on each side of an upstroke, for which the PPG must be there
_LONGEST_RR_S = 3.0
_SETTLING_S = 30.0  # left out of HRV and breathing at each end
_SHORTEST_HRV_S, _LEAST_HRV_SHARE = 100.0, 0.8
_LEAST_BREATHING_SHARE = 0.95  # of the intervals, since the series cannot have holes
_BREATH_HZ, _ENVELOPE_HZ = (0.13, 0.48), (0.05, 0.6)
_COHERENCE = Reali(segment_beats=48)  # the paper's four minutes hold four of these

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Trial:
    """An upright PPG, and the truth about it.

    Attributes:
        ppg: The whole channel.
        r_peaks: With ``time_s`` and ``certain``.
        lag_s: From an R peak to its pulse's steepest upstroke.
        span_s: The part that is studied.
        breathing: A recorded breathing signal, if there is one.
    """

    ppg: Signal
    r_peaks: pd.DataFrame
    lag_s: float
    span_s: tuple[float, float]
    breathing: Signal | None

    @property
    def r_peak_s(self) -> Floats:
        """The time of each R peak."""
        return self.r_peaks["time_s"].to_numpy()

    def holds(self, time_s: Floats, margin_s: float = 0) -> Bools:
        """Whether each time is in the span, and so far from its ends."""
        return (time_s >= self.span_s[0] + margin_s) & (time_s < self.span_s[1] - margin_s)

    @cached_property
    def is_judged(self) -> Bools:
        """Whether each RR interval is in the span and certain, with a PPG throughout its pulse."""
        r_peak_s, certain = self.r_peak_s, self.r_peaks["certain"].to_numpy(bool)
        missing_so_far = np.r_[0, np.cumsum(~np.isfinite(self.ppg.samples))]
        due = (r_peak_s + self.lag_s - self.ppg.start_s) * self.ppg.fs
        first, stop = (
            np.rint(due + side * _CLEAR_S * self.ppg.fs).astype(np.intp) for side in (-1, 1)
        )
        is_inside = (first >= 0) & (stop < len(missing_so_far)) & certain & self.holds(r_peak_s)
        has_gap = missing_so_far.take(stop[1:], mode="clip") > missing_so_far.take(
            first[:-1], mode="clip"
        )
        is_whole = is_inside[1:] & is_inside[:-1] & ~has_gap & (np.diff(r_peak_s) <= _LONGEST_RR_S)
        return np.asarray(np.r_[False, is_whole])

    def match(self, beat_s: Floats) -> Match:
        """Detected beats, paired with the R peaks."""
        return Match.of(beat_s, self.r_peaks, self.lag_s)


@dataclass(frozen=True, eq=False)
class Measures:
    """What one record gave. Each list holds the rows of a table, and ``intervals`` their blocks."""

    detection: list[Row] = field(default_factory=list)
    intervals: list[pd.DataFrame] = field(default_factory=list)
    hrv: list[Row] = field(default_factory=list)
    coherence: list[Row] = field(default_factory=list)
    spectrum: list[Row] = field(default_factory=list)


def measure(trial: Trial, rates_hz: Sequence[float]) -> Measures:
    """Subsample the PPG to each rate, and measure it."""
    samples = trial.ppg.samples.astype(np.float64)
    whole = replace(trial.ppg, samples=bridge(samples, np.isfinite(samples)))
    measures = Measures(spectrum=list(_spectrum(trial, whole)))
    rr_ms = 1000 * np.diff(trial.r_peak_s, prepend=np.nan)
    match = trial.match(_detect(whole, "envelope")[0])
    own_rate_ms = _intervals_ms(trial, match, _on_the_derivative(whole, match.beat_s)["none"])
    for fs in rates_hz:
        ppg = subsample(whole, fs)
        detected = {name: _detect(ppg, name) for name in DETECTORS}
        matches = {name: trial.match(beat_s) for name, (beat_s, _) in detected.items()}
        measures.detection.extend(
            {"fs_hz": fs, "detector": name, **_counts(trial, one)} for name, one in matches.items()
        )
        match = matches["envelope"]
        timings_s = _on_the_derivative(ppg, match.beat_s)
        by_method = {name: _intervals_ms(trial, match, one) for name, one in timings_s.items()}
        measures.hrv.extend({"fs_hz": fs, **row} for row in _hrv(trial, rr_ms, by_method))
        measures.coherence.extend({"fs_hz": fs, **r} for r in _coherence(trial, ppg, match.beat_s))
        peak_s = _time_of(ppg, _climb(ppg, detected["slope"][1]))
        by_method["slope"] = _intervals_ms(trial, matches["slope"], peak_s)
        by_method["pipeline"] = _intervals_ms(trial, match, match.beat_s)
        table = pd.DataFrame(by_method | {OWN_RATE: own_rate_ms}).dropna(how="all")
        measures.intervals.append(table.assign(fs_hz=fs, rr_ms=rr_ms[table.index]))
    return measures


def subsample(ppg: Signal, fs: float) -> Signal:
    """A PPG without gaps at a lower rate, after an anti-aliasing FIR filter as in the paper."""
    step = Fraction(fs / ppg.fs).limit_denominator(10_000)
    samples = signal.resample_poly(ppg.samples, step.numerator, step.denominator, padtype="line")
    return Signal(samples, ppg.fs * float(step), start_s=ppg.start_s)


def hrv_indices(time_s: Floats, interval_ms: Floats) -> dict[str, float]:
    """The paper's indices of successive intervals, of which the missing ones are NaN."""
    known = np.isfinite(interval_ms)
    values, time_s = interval_ms[known], time_s[known]
    low, high = Autoregressive().powers(time_s, values, time_s[:1], time_s[-1:])[:, 0]
    rmssd_ms = np.sqrt(np.nanmean(np.diff(interval_ms) ** 2))
    shares = 100 * np.array([low, high]) / (low + high)
    figures = (values.mean(), values.std(ddof=1), rmssd_ms, low, high, *shares)
    return dict(zip(HRV_INDICES, map(float, figures), strict=True))


def _detect(ppg: Signal, detector: str) -> tuple[Floats, Floats]:
    """The times of the steepest upstrokes and of the systolic peaks, found at 64 Hz."""
    wave = prepare(Recording(ppg))
    pulses = delineate(wave, DETECTORS[detector](wave))
    return wave.seconds(pulses.beat), wave.seconds(pulses.peak)


def _counts(trial: Trial, match: Match) -> Row:
    is_due, is_paired = trial.is_judged, match.partner >= 0
    interval = np.searchsorted(match.reference_s, match.beat_s - match.lag_s)  # in which each lies
    return {
        "n_heartbeats": int(is_due.sum()),
        "n_found": int(is_due[match.partner[is_paired]].sum()),
        "n_false": int(np.sum(~is_paired & np.r_[is_due, False][interval])),
    }


def _derivative(ppg: Signal) -> Signal:
    return Signal(np.diff(ppg.samples), ppg.fs, start_s=ppg.start_s + 0.5 / ppg.fs)


def _time_of(series: Signal, place: Floats | Ints) -> Floats:
    return np.asarray(series.start_s + place / series.fs)


def _climb(series: Signal, near_s: Floats) -> Ints:
    """The highest sample near each time."""
    reach = max(1, round(_CLIMB_S * series.fs))
    starts = np.rint((near_s - series.start_s) * series.fs).astype(np.intp) - reach
    highest = starts + windows(series.samples, starts, 2 * reach + 1).argmax(axis=1)
    return np.asarray(np.clip(highest, 0, len(series.samples) - 1))


def _on_the_derivative(ppg: Signal, beat_s: Floats) -> dict[str, Floats]:
    """Each beat timed at the PPG's own rate, in each of ``TIMINGS`` that this rate allows."""
    slope = _derivative(ppg)
    steepest, refinements = _climb(slope, beat_s), dict(REFINEMENTS)
    refinements["regression"] = partial(regression, fs=ppg.fs)
    if ppg.fs <= 2 * REGRESSION_LOWPASS_HZ:
        del refinements["regression"]
    places = {name: refine(slope.samples, steepest) for name, refine in refinements.items()}
    return {"none": _time_of(slope, steepest)} | {n: _time_of(slope, p) for n, p in places.items()}


def _intervals_ms(trial: Trial, match: Match, beat_s: Floats) -> Floats:
    """For each R peak, the pulse interval that ends with it. NaN unless both beats were found."""
    is_whole = (match.partner[:-1] >= 0) & (np.diff(match.partner) == 1)
    interval_ms = np.full(len(match.reference_s), np.nan)
    interval_ms[match.partner[1:][is_whole]] = 1000 * np.diff(beat_s)[is_whole]
    return np.where(trial.is_judged, interval_ms, np.nan)


def _hrv(trial: Trial, rr_ms: Floats, by_method: dict[str, Floats]) -> Iterator[Row]:
    """The ECG's indices come from the same heartbeats, so that only the timing differs."""
    central = trial.holds(trial.r_peak_s, _SETTLING_S)
    is_found = np.isfinite(by_method["none"][central])
    ecg_ms, time_s = np.where(is_found, rr_ms[central], np.nan), trial.r_peak_s[central]
    if np.nansum(ecg_ms) < 1000 * _SHORTEST_HRV_S or is_found.mean() < _LEAST_HRV_SHARE:
        return
    truth = hrv_indices(time_s, ecg_ms)
    for method, interval_ms in by_method.items():
        for name, value in hrv_indices(time_s, interval_ms[central]).items():
            yield {"method": method, "figure": name, "ppg": value, "ecg": truth[name]}


def _coherence(trial: Trial, ppg: Signal, beat_s: Floats) -> Iterator[Row]:
    """The paper's three breathing signals, read at the R peaks, against the recorded one."""
    slope = _derivative(ppg)
    steepest = np.unique(_climb(slope, beat_s))
    if trial.breathing is None or len(steepest) < _COHERENCE.segment_beats:
        return
    central = trial.holds(trial.r_peak_s, _SETTLING_S)
    at_s = trial.r_peak_s[central]
    if trial.is_judged[central].sum() < _LEAST_BREATHING_SHARE * len(at_s):
        return

    def at_r_peaks(series: Signal) -> Floats:
        time_s = _time_of(series, np.arange(len(series.samples)))
        return np.asarray(np.interp(at_s, time_s, series.samples, left=np.nan, right=np.nan))

    def envelope(heights: Floats) -> Floats:
        places = np.clip(np.arange(len(ppg.samples)), steepest[0], steepest[-1])
        return bandpass(CubicSpline(steepest, heights)(places), ppg.fs, *_ENVELOPE_HZ)

    surrogates = {
        "FILT": bandpass(ppg.samples, ppg.fs, *_BREATH_HZ),
        "ENVL": envelope(slope.samples[steepest]),
        "INTR": envelope(ppg.samples[steepest] + slope.samples[steepest] / 2),
    }
    reference = at_r_peaks(trial.breathing)
    if len(reference) == 0 or not np.ptp(reference) > 0:  # it is flat, or has a gap
        return
    for method, samples in surrogates.items():
        coherence = _COHERENCE.coherence(at_r_peaks(replace(ppg, samples=samples)), reference)
        if np.isfinite(coherence):
            yield {"method": method, "coherence": coherence}


def _spectrum(trial: Trial, ppg: Signal) -> Iterator[Row]:
    """Welch's spectrum of the z-scored PPG, as far as its own rate reaches."""
    is_studied = trial.holds(_time_of(ppg, np.arange(len(ppg.samples))))
    samples = ppg.samples[is_studied & np.isfinite(trial.ppg.samples)]
    length = min(len(samples), round(ppg.fs / SPECTRUM_HZ[1]))
    hz, density = signal.welch(samples / samples.std(), ppg.fs, nperseg=length)
    above = 1 - np.cumsum(density) / density.sum()
    for at_hz in SPECTRUM_HZ[hz[-1] >= SPECTRUM_HZ]:
        yield {
            "frequency_hz": at_hz,
            "density": np.interp(at_hz, hz, density),
            "power_above_percent": 100 * max(float(np.interp(at_hz, hz, above)), 0),
        }
