"""Making signals that labelled corpora seldom hold: noise, no contact, clipping, extreme rates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import signal

from sqi_ml._arrays import Floats
from sqi_ml.dsp.filters import bandpass, lowpass, odd_samples, ratio, running_mean
from sqi_ml.dsp.gaps import bridge
from sqi_ml.dsp.resample import acceleration
from sqi_ml.recording import Recording, Signal
from sqi_ml.simulate import Simulated, Simulation

_DURATION_S = 60
_RATES_HZ = (25, 64, 64, 125)


def _coloured(rng: Generator, count: int, _: float) -> Floats:
    """From blue through white and pink to beyond brown."""
    spectrum = np.fft.rfft(rng.standard_normal(count))
    return np.fft.irfft(spectrum * np.arange(1, len(spectrum) + 1) ** rng.uniform(-1.5, 0.5), count)


def _in_band(rng: Generator, count: int, fs: float) -> Floats:
    low_hz = rng.uniform(0.45, 1.1)
    order = int(rng.integers(2, 6))
    return bandpass(rng.standard_normal(count), fs, low_hz, low_hz * rng.uniform(2.5, 6), order)


def _one_bit(rng: Generator, count: int, fs: float) -> Floats:
    return np.sign((_coloured, _in_band)[int(rng.integers(2))](rng, count, fs))


def _sensor_off(rng: Generator, count: int, fs: float) -> Floats:
    """A slow drift, and the last bits of the converter flickering."""
    drift = np.cumsum(rng.standard_normal(count)) * rng.uniform(0, 1) / np.sqrt(fs)
    return np.asarray(np.round(drift + rng.uniform(0.15, 1) * rng.standard_normal(count)))


def _knocks(rng: Generator, count: int, fs: float) -> Floats:
    """Sudden rises that decay, at random times: skewed like pulses, but none."""
    knocks = rng.exponential(size=count) ** 2 * (rng.random(count) < rng.uniform(1, 6) / fs)
    decay = np.exp(-np.arange(2 * fs) / (fs * rng.uniform(0.02, 0.3)))
    return np.convolve(knocks, decay)[:count] + 0.1 * rng.standard_normal(count)


def any_noise(rng: Generator, count: int, fs: float) -> Floats:
    """So many samples of one kind of noise. That in the pulse's own band is drawn most often."""
    kinds = (_in_band, _in_band, _coloured, _one_bit, _sensor_off, _knocks)
    return kinds[rng.integers(len(kinds))](rng, count, fs)


def noises(rng: Generator, like: Recording) -> Iterator[Recording]:
    """Three minutes of noise: two in the pulse's own band, which is the hardest to tell.

    Half of them keep the acceleration of a real recording.
    """
    others = (_coloured, _one_bit, _sensor_off, _knocks)
    for make in (_in_band, _in_band, others[rng.integers(len(others))]):
        fs = rng.choice(_RATES_HZ)
        acc = like.acc if rng.random() < 0.5 else None
        yield Recording(Signal(make(rng, _DURATION_S * fs, fs), fs), acc)


def extreme(rng: Generator) -> Simulated:
    """Sixty clean, simulated pulses at any rate from 24 to 250 bpm."""
    hr_bpm = float(np.exp(rng.uniform(np.log(24), np.log(250))))
    return Simulation(
        duration_s=3600 / hr_bpm,
        acc_fs=32 if rng.random() < 0.5 else None,
        hr_bpm=hr_bpm,
        variability_ms=rng.uniform(0, 4000 / hr_bpm),
        breathing_bpm=rng.uniform(0.12, 0.3) * min(hr_bpm, 130),
        breathing_depth=rng.uniform(0, 0.2),
        diastolic=rng.uniform(0, 0.9),
        noise=float(np.exp(rng.uniform(np.log(0.001), np.log(0.03)))),
        seed=int(rng.integers(2**31)),
    ).run()


def shaken(rng: Generator, real: Recording, acc: Signal) -> tuple[Signal, Floats]:
    """A real PPG with its own movement added, and for each second how far that outweighs it.

    Steady running then looks much like a fast, clean pulse.
    """
    fs, ppg = real.ppg.fs, real.ppg.samples
    axes = np.nan_to_num(acceleration(acc, 0, len(ppg), fs))
    swing = bandpass(rng.standard_normal(3) @ axes, fs, 0.7, min(rng.uniform(2.5, 5), 0.45 * fs), 3)
    size = np.abs(bandpass(bridge(ppg, np.isfinite(ppg)), fs, 0.5, 0.45 * fs))
    swing *= rng.uniform(2, 8) * np.median(size) / (np.quantile(np.abs(swing), 0.75) + 0.05)
    added, own = (running_mean(x, odd_samples(2, fs)) for x in (np.abs(swing), size))
    seconds = np.arange(0, len(ppg), fs).astype(np.intp)
    return Signal(ppg + swing, fs), ratio(added[seconds], own[seconds], otherwise=0)


def with_pulses_missing(rng: Generator, ppg: Signal, upstroke_s: Floats) -> tuple[Signal, Floats]:
    """The PPG with a straight line in place of every tenth pulse or so, and where those were.

    The beat network fills such a hole from the rhythm, and the classifiers must not believe it.
    """
    time_s = ppg.start_s + np.arange(len(ppg.samples)) / ppg.fs
    places = np.arange(3, len(upstroke_s) - 2, rng.integers(7, 14))
    interval_s = upstroke_s[places + 1] - upstroke_s[places]
    from_s = upstroke_s[places] - rng.uniform(0.2, 0.4, len(places)) * interval_s
    to_s = upstroke_s[places] + rng.uniform(0.6, 0.8, len(places)) * interval_s
    is_kept = np.searchsorted(from_s, time_s) == np.searchsorted(to_s, time_s)
    samples = np.interp(time_s, time_s[is_kept], ppg.samples[is_kept])
    noise = rng.uniform(0, 0.3) * np.nanmedian(np.abs(np.diff(ppg.samples))) * (ppg.fs / 25)
    noisy = samples + noise * rng.standard_normal(len(samples))
    return replace(ppg, samples=noisy), upstroke_s[places]


def slowed(rng: Generator, ppg: Signal, upstroke_s: Floats) -> tuple[Recording, Floats]:
    """A real PPG as a slower heart with strong sinus arrhythmia would give it, and its upstrokes.

    Only the end of each pulse is stretched. Patients and runners seldom have the long, varied
    intervals of a healthy person at rest, and a model that never sees them takes them for faults.
    This is an example for the classifiers, so it keeps the recording's own rate and its beats.
    """
    interval_s, beats = np.diff(upstroke_s), np.arange(len(upstroke_s) - 1)
    breath = np.sin(2 * np.pi * np.cumsum(rng.uniform(0.7, 1.3, len(beats))) / rng.uniform(3, 9))
    drift = np.interp(beats, beats[::40], rng.uniform(0.1, 0.7, len(beats[::40])))
    added_s = drift * (1 + rng.uniform(0.1, 0.6) * breath + 0.1 * rng.standard_normal(len(beats)))
    added_s = np.clip(added_s, 0, 0.8 * interval_s)
    moved_s = upstroke_s - upstroke_s[0] + np.r_[0, np.cumsum(added_s)]
    stretch = np.array([0, 0.35, 0.88])[:, None] * interval_s
    old_s = (upstroke_s[:-1] + stretch).T.ravel()
    new_s = (moved_s[:-1] + stretch + np.outer([0, 0, 1], added_s)).T.ravel()
    at_s = np.interp(np.arange(0, new_s[-1], 1 / ppg.fs), new_s, old_s)
    samples = np.interp(at_s, ppg.start_s + np.arange(len(ppg.samples)) / ppg.fs, ppg.samples)
    return Recording(Signal(samples, ppg.fs)), moved_s


def narrowed(rng: Generator, ppg: Signal) -> Recording:
    """The first 90 s as a cheap sensor's analogue filters would give them: narrow, even pulses."""
    samples = ppg.samples[: round(90 * ppg.fs)]
    band_hz = rng.uniform(1, 3.4), min(rng.uniform(4, 7), 0.45 * ppg.fs)
    samples = bridge(samples, np.isfinite(samples))
    samples = signal.sosfilt(
        signal.butter(1, band_hz, "bandpass", fs=ppg.fs, output="sos"), samples
    )
    return Recording(Signal(lowpass(samples, ppg.fs, band_hz[1]), ppg.fs))


def draw_bells(
    rng: Generator, time_s: Floats, peak_s: Floats, heights: Floats, second: float
) -> Floats:
    """The wave of given beats, as one or two bell curves each, as most other simulators draw it.

    ``second`` is the height of the diastolic bell, against the first. Under zero there is none.
    """
    nearby = np.searchsorted(peak_s, time_s) + np.array([[-2], [-1], [0]])
    phase = (time_s - peak_s.take(nearby, mode="clip")) / min(np.diff(peak_s).mean(), 1.2)
    width = rng.uniform(0.05, 0.13)
    later = (phase - width * rng.uniform(2, 3) - 0.08) / (width * rng.uniform(1, 1.8))
    pulses = np.exp(-0.5 * (phase / width) ** 2) + max(second, 0) * np.exp(-0.5 * later**2)
    return np.asarray((np.pad(heights, 2)[nearby + 2] * pulses).sum(axis=0))


def as_bells(rng: Generator, made: Simulated) -> Recording:
    """The same beats, drawn by ``draw_bells``."""
    ppg = made.recording.ppg
    time_s = np.arange(len(ppg.samples)) / ppg.fs
    wave = draw_bells(rng, time_s, made.peak_s, np.ones(len(made.peak_s)), rng.uniform(-0.2, 0.55))
    return Recording(Signal(wave + rng.normal(0, rng.uniform(0, 0.02), len(wave)), ppg.fs))


def clipped(rng: Generator, real: Recording) -> Recording:
    """A real stretch, driven so far into the rails that the pulses lose their tops."""
    fs, samples = real.ppg.fs, real.ppg.samples
    count = min(len(samples), round(_DURATION_S * fs / 2))
    cut = np.nan_to_num(samples[rng.integers(len(samples) - count + 1) :][:count])
    rails = np.quantile(cut, [rng.choice([0, rng.uniform(0.2, 0.4)]), rng.uniform(0.45, 0.62)])
    return replace(real, ppg=Signal(np.clip(cut, *rails), fs), acc=None, ecg=None)
