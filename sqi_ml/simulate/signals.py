"""Simulating a PPG, with the acceleration and the ECG that go with it."""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp.filters import bandpass, lowpass
from sqi_ml.recording import Recording, Signal

Spans = tuple[tuple[float, float], ...]

_ECG_WAVES = (  # offset from R in s, width in s, height in mV; the last is T
    (-0.16, 0.025, 0.12),
    (-0.03, 0.008, -0.12),
    (0.0, 0.010, 1.0),
    (0.03, 0.008, -0.12),
    (0.26, 0.045, 0.3),
)


@dataclass(frozen=True, eq=False)
class Simulated:
    """A recording, and when each heartbeat's R peak and systolic peak truly fell."""

    recording: Recording
    r_peak_s: Floats
    peak_s: Floats


@dataclass(frozen=True)
class Simulation:
    """What to simulate. A rate of None leaves that signal out.

    Attributes:
        duration_s: How long the recording lasts.
        fs: The PPG's rate in Hz.
        acc_fs: The accelerometer's rate.
        ecg_fs: The ECG's rate.
        hr_bpm: The mean heart rate.
        variability_ms: SD of the random part of the intervals. Breathing adds as much again.
        pat_ms: From the R peak to the systolic peak.
        breathing_bpm: Breaths per minute.
        breathing_depth: How far breathing moves the pulses' height and baseline, as a share.
        diastolic: Height of the diastolic wave, as a share of the systolic.
        noise: SD of the sensor's noise, as a share of a pulse's height.
        motion_s: Spans in which movement swamps the pulse.
        dropouts_s: Spans in which the PPG is missing.
        seed: Decides everything random.
    """

    duration_s: float = 120.0
    fs: float = 64.0
    acc_fs: float | None = 32.0
    ecg_fs: float | None = None
    hr_bpm: float = 70.0
    variability_ms: float = 20.0
    pat_ms: float = 350.0
    breathing_bpm: float = 15.0
    breathing_depth: float = 0.1
    diastolic: float = 0.45
    noise: float = 0.005
    motion_s: Spans = ()
    dropouts_s: Spans = ()
    seed: int = 0

    def run(self) -> Simulated:
        """Make the recording. The same settings always give the same samples."""
        r_peak_s = self.heartbeats()
        return self.render(r_peak_s, r_peak_s + self.pat_ms / 1000)

    def heartbeats(self) -> Floats:
        """R peak times, from before the start to after the end."""
        mean_s = 60 / self.hr_bpm
        count = int(1.2 * self.duration_s / mean_s) + 12
        swing = np.random.default_rng([self.seed, 0]).standard_normal(count)
        swing += np.sqrt(2) * self._breath(mean_s * (np.arange(count) - 4))
        intervals = np.maximum(mean_s + swing * self.variability_ms / 1000, 0.5 * mean_s)
        return np.asarray(np.cumsum(intervals) - 5 * mean_s)

    def render(self, r_peak_s: Floats, peak_s: Floats) -> Simulated:
        """Make a recording from beat times of one's own, such as an irregular rhythm."""
        recording = Recording(
            Signal(self._ppg(peak_s), self.fs, name="PPG"),
            Signal(self._acc(self.acc_fs), self.acc_fs, name="ACC") if self.acc_fs else None,
            Signal(self._ecg(r_peak_s, self.ecg_fs), self.ecg_fs, name="ECG")
            if self.ecg_fs
            else None,
            name="Simulated recording",
        )
        inside = (r_peak_s >= 0) & (peak_s < self.duration_s)
        return Simulated(recording, r_peak_s[inside], peak_s[inside])

    def _breath(self, time_s: Floats) -> Floats:
        return np.asarray(np.sin(2 * np.pi * self.breathing_bpm / 60 * time_s))

    def _times(self, fs: float) -> Floats:
        return np.arange(round(self.duration_s * fs)) / fs

    def _ppg(self, peak_s: Floats) -> Floats:
        rng, time_s = np.random.default_rng([self.seed, 1]), self._times(self.fs)
        pace = min(1.2, (70 / self.hr_bpm) ** 0.7)  # systole shortens as the heart speeds up
        fine = np.arange(-0.5, 2.5, 0.0005)
        shape = _pulse(fine / pace, self.diastolic)
        fine -= fine[np.argmax(shape)]
        heights = 1 + self.breathing_depth * self._breath(peak_s)

        def clean(at_s: Floats, placed_s: Floats) -> Floats:
            baseline = self.breathing_depth * self._breath(at_s)
            return _repeat(at_s, placed_s, heights, fine, shape) + baseline

        # Its neighbours and the baseline tilt each pulse. Move it so that its top is on time.
        around_s = np.arange(-24, 25) * 0.0005
        tops = clean((peak_s[:, None] + around_s).ravel(), peak_s).reshape(len(peak_s), -1)
        ppg = clean(time_s, peak_s - around_s[tops.argmax(axis=1)])
        ppg += self.noise * rng.standard_normal(len(ppg))
        if self.motion_s:
            shake = bandpass(rng.standard_normal(len(ppg)), self.fs, 0.4, min(5, 0.45 * self.fs))
            ppg += 1.5 * shake / shake.std() * self._moving(self.fs)
        ppg[_within(time_s, self.dropouts_s)] = np.nan
        return ppg

    def _acc(self, fs: float) -> Floats:
        noise = np.random.default_rng([self.seed, 2]).standard_normal((3, len(self._times(fs))))
        shake = bandpass(noise, fs, 0.4, min(5, 0.45 * fs)) * self._moving(fs)
        return np.asarray((0.002 * noise + 0.6 * shake).T + np.array([0.0, 0.0, 1.0]))

    def _moving(self, fs: float) -> Floats:
        return lowpass(_within(self._times(fs), self.motion_s).astype(np.float64), fs, 1.0)

    def _ecg(self, r_peak_s: Floats, fs: float) -> Floats:
        pace = np.sqrt(min(1.0, 60 / self.hr_bpm))
        fine = np.arange(-0.3, 0.6, 0.0005)
        shape = sum(
            height * np.exp(-0.5 * ((fine - offset * pace) / width) ** 2)
            for offset, width, height in _ECG_WAVES
        )
        ecg = _repeat(self._times(fs), r_peak_s, np.ones(len(r_peak_s)), fine, np.asarray(shape))
        return ecg + 0.005 * np.random.default_rng([self.seed, 3]).standard_normal(len(ecg))


def _pulse(time_s: Floats, diastolic: float) -> Floats:
    """A systolic wave, a diastolic wave, and the slow run-off under both."""
    systolic = np.exp(-0.5 * (time_s / np.where(time_s < 0, 0.055, 0.085)) ** 2)
    reflected = 0.6 * diastolic * np.exp(-0.5 * ((time_s - 0.29) / 0.075) ** 2)
    run_off = 0.55 * np.exp(-time_s / 0.4) / (1 + np.exp(-(time_s - 0.04) / 0.035))
    return np.asarray((systolic + reflected + run_off) / 1.15)


def _repeat(
    time_s: Floats, at_s: Floats, heights: Floats, shape_s: Floats, shape: Floats
) -> Floats:
    """The sum of one shape, placed at each time."""
    total = np.zeros(len(time_s))
    latest = np.searchsorted(at_s, time_s - shape_s[0]) - 1
    overlap = int(np.ceil(np.ptp(shape_s) / np.diff(at_s).min()))
    for back in range(overlap):
        beat = np.maximum(latest - back, 0)
        wave = np.interp(time_s - at_s[beat], shape_s, shape, left=0, right=0)
        total += np.where(latest >= back, heights[beat] * wave, 0)
    return total


def _within(time_s: Floats, spans: Spans) -> Bools:
    return np.asarray(np.searchsorted(np.ravel(sorted(spans)), time_s, side="right") % 2 == 1)
