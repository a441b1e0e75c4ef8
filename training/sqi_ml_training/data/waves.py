"""Waves made up for the source network: those of machines, and the pulses of simulators.

Each is one stretch long, at the waveform's sampling rate.
"""

import numpy as np
from numpy.random import Generator
from scipy import signal

from sqi_ml._arrays import Floats
from sqi_ml.detect.waveform import FS
from sqi_ml.dsp.resample import sample_at
from sqi_ml.simulate import Simulation
from sqi_ml_training.data import synthetic
from sqi_ml_training.data.distortions import drift, log_uniform
from sqi_ml_training.data.stretches import STRETCH_S

_COUNT = round(STRETCH_S * FS)
_OVERSAMPLING = 4  # at which a machine's edges are drawn


def cut(rng: Generator, samples: Floats, pace: float) -> Floats:
    """One stretch from anywhere in the samples, played back so many times as fast."""
    first = rng.random() * (len(samples) - 1 - pace * _COUNT)
    return np.asarray(sample_at(samples, first + pace * np.arange(_COUNT)), np.float64)


def machine(rng: Generator) -> Floats:
    """A wave that repeats, though its clock may drift or jitter, and its cycles may differ."""
    count, per_min = _OVERSAMPLING * _COUNT, log_uniform(rng, 25, 250)
    speed = np.exp(drift(rng, count) * rng.choice([0, 0, 0.005, 0.03]))
    turns = rng.random() + np.cumsum(speed) * per_min / 60 / (_OVERSAMPLING * FS)
    if rng.random() < 0.2:
        whole = np.arange(int(turns[-1]) + 2)
        turns = np.interp(turns, whole + rng.normal(0, rng.uniform(0, 0.03), len(whole)), whole)
    shape = (_plain_shape, _any_shape, _mirrored_shape)[rng.choice(3, p=[0.4, 0.38, 0.22])]
    phase, heights = _unequal_cycles(rng, turns) if rng.random() < 0.35 else (turns % 1, 1)
    wave = shape(rng, phase)
    wave = (
        (wave - (wave.min() if rng.random() < 0.7 else wave.mean())) * heights * rng.choice([-1, 1])
    )
    if rng.random() < 0.12:  # a second machine
        other = np.sin(2 * np.pi * turns * log_uniform(rng, 0.3, 3))
        wave = wave + rng.uniform(0.1, 1) * wave.std() * other
    if rng.random() < 0.5:  # a sensor that is slow to follow
        lag = np.exp(-1 / (log_uniform(rng, 0.01, 0.12) * _OVERSAMPLING * FS))
        wave = signal.lfilter([1 - lag], [1, -lag], wave - wave.mean())
    if rng.random() < 0.5:
        wave = np.convolve(wave, np.hanning(3 * _OVERSAMPLING), "same")
    wave = wave[::_OVERSAMPLING] - wave.mean()
    return np.asarray(wave * np.exp(rng.choice([0, 0, 0.05]) * drift(rng, _COUNT)))


def _unequal_cycles(rng: Generator, turns: Floats) -> tuple[Floats, Floats]:
    """The phase and the height of cycles of a few kinds, which come in turn or at random."""
    cycle, kinds = turns.astype(np.intp), rng.integers(2, 7)
    kind = cycle % kinds if rng.random() < 0.6 else rng.integers(kinds, size=cycle[-1] + 1)[cycle]
    unevenness = rng.uniform(0.2, 0.7, 2) * ((1, 0), (0, 1), (0, 1), (1, 1))[rng.integers(4)]
    lengths, heights = 1 - unevenness[:, None] * rng.random((2, kinds))
    return np.minimum(turns % 1 / lengths[kind], 0.9999), heights[kind]


def _plain_shape(rng: Generator, phase: Floats) -> Floats:
    """One of the waves of a signal generator, at these shares of its cycle."""
    share = rng.uniform(0.03, 0.97)
    shapes = (
        lambda: 1.0 * (phase < share),
        lambda: 1.0 * (phase < rng.uniform(0.02, 0.5)),
        lambda: phase,
        lambda: np.interp(phase, [0, share, 1], [0, 1, 0]),
        lambda: np.interp(phase, [0, *np.sort(rng.random(3)), 1], [0, 1, 1, 0, 0]),
        lambda: np.sin(2 * np.pi * phase),
        lambda: np.clip(np.sin(2 * np.pi * phase), -rng.uniform(0, 1.2), rng.uniform(0.3, 1.5)),
        lambda: np.sin(np.pi * phase),
    )
    return np.asarray(shapes[rng.integers(len(shapes))]())


def _mirrored_shape(rng: Generator, phase: Floats) -> Floats:
    """A rounded wave that falls just as it rises, as whatever turns gives, and no pulse does."""
    bump = np.sin(np.pi * phase) ** log_uniform(rng, 1.5, 40)
    opposite = max(rng.uniform(-0.8, 0.4), 0) * np.abs(np.cos(np.pi * phase)) ** rng.uniform(4, 40)
    return np.asarray(np.tanh(log_uniform(rng, 0.3, 5) * bump) + opposite)


def _any_shape(rng: Generator, phase: Floats) -> Floats:
    """A cycle drawn at random, so that whatever repeats exactly and is no pulse is a machine."""
    count = rng.integers(3, 8)
    edges = np.sort(rng.random(count)) if rng.random() < 0.6 else np.arange(count) / count
    levels = np.sort(rng.random(count)) if rng.random() < 0.4 else rng.random(count)
    part, harmonics = np.searchsorted(edges, phase) - 1, np.arange(1, count)[:, None]
    sizes = rng.random(harmonics.shape) / harmonics ** rng.uniform(0.5, 2)
    shapes = (
        lambda: levels[part],  # steps
        lambda: (levels[part] + 0.5) * (part % 2),  # flashes
        lambda: np.interp(phase, edges, levels, period=1),
        lambda: np.sum(
            sizes * np.sin(2 * np.pi * (harmonics * phase + rng.random(sizes.shape))), 0
        ),
        lambda: np.exp(-rng.uniform(1, 9) * phase) * np.sin(rng.uniform(10, 40) * phase),  # ringing
    )
    return np.asarray(shapes[rng.integers(len(shapes))]())


def flicker(rng: Generator) -> Floats:
    """A lamp's flicker, folded down by a sampling rate that wanders, in a sensor's own noise."""
    hz = rng.uniform(0.6, 4) + rng.uniform(0, 0.06) * drift(rng, 4 * _COUNT)[:_COUNT]
    turns = rng.random() + np.cumsum(hz) / FS
    tone = np.sin(2 * np.pi * turns) + rng.uniform(0, 0.2) * np.cos(4 * np.pi * turns)
    return np.asarray(tone + log_uniform(rng, 0.1, 1.2) * rng.standard_normal(_COUNT))


def simulated(rng: Generator) -> Floats:
    """This project's simulator at any rate, often without any variability."""
    hr_bpm, liveliness = rng.uniform(24, 250), rng.random() * (rng.random() < 0.5)
    simulation = Simulation(
        duration_s=STRETCH_S + 3,
        acc_fs=None,
        hr_bpm=hr_bpm,
        variability_ms=liveliness * 3000 / hr_bpm,
        breathing_bpm=rng.uniform(0.12, 0.3) * min(hr_bpm, 130),
        breathing_depth=liveliness * 0.2,
        diastolic=rng.uniform(0.2, 0.8),
        seed=int(rng.integers(2**31)),
    )
    return cut(rng, simulation.run().recording.ppg.samples, 1)


def bells(rng: Generator) -> Floats:
    """A made-up rhythm, often without any variability, drawn as other simulators draw pulses."""
    interval_s = 60 / log_uniform(rng, 25, 240)
    is_exact, time_s = rng.random() < 0.5, np.arange(_COUNT) / FS
    jitter = 0 if is_exact else rng.uniform(0.005, 0.05)
    peak_s = interval_s * (np.cumsum(rng.normal(1, jitter, int(40 / interval_s) + 4)) - 2.5)
    breath = rng.uniform(0.03, 0.2) * np.sin(peak_s * rng.uniform(1, 2.5))
    heights = 1 + breath * (rng.random() < 0.5 or not is_exact)
    # Without a diastolic wave, only its variability tells a pulse from a machine.
    second = rng.uniform(0.25 if jitter < 0.015 else -0.1, 0.6)
    return synthetic.draw_bells(rng, time_s, peak_s, heights, second)
