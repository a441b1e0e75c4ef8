"""From the samples of a batch of clips to what the clip model's networks read.

Training and assessment both take it from here, so a change needs the model to be fitted again.

Every array has a row for each clip, and every operation works along the rows. None puts several
clips into one matrix product, whose rounding depends on the number of rows. So no clip can affect
another.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.waveform import BAND_HZ, FS, HELD_S, STRAIGHT_S
from sqi_ml.dsp import gaps
from sqi_ml.dsp.filters import bandpass, lowpass, odd_samples, ratio, running_mean
from sqi_ml.model.network import inputs

_BATCH_SAMPLES = 50_000  # few enough for the processor's cache
_ANTI_ALIAS_HZ = 0.4 * FS
_RHYTHM_BAND_HZ = (1.0, 6.0)
_JOLT_SAMPLES = odd_samples(0.4, FS)
_JOLT_FACTOR = 2.0  # times the clip's usual slope, beyond which the slope is scaled down
_SHORT_LEVEL = odd_samples(2.5, inputs.FS)
_LARGEST_INPUT = 6.0
_QUIETEST = -3.0


def padded_duration_s(length: int, fs: float) -> int:
    """The duration to which a clip of so many samples is padded: whole frames of the networks.

    Clips of one padded duration can share a batch. It depends on the clip's own length alone.
    """
    return inputs.FRAME_STEP_S * max(1, math.ceil(length / fs / inputs.FRAME_STEP_S - 1e-9))


def batches(clips: Iterable[Floats], fs: float) -> Iterator[tuple[Ints, "ClipWaves"]]:
    """Gather clips into batches of one padded duration. Each comes with its clips' places.

    A batch is given as soon as it is full, so that few clips are held at any time.
    """
    waiting: dict[int, dict[int, Floats]] = {}

    def batch(padded_s: int) -> tuple[Ints, ClipWaves]:
        by_place = waiting.pop(padded_s)
        return np.array(list(by_place)), ClipWaves.of(list(by_place.values()), fs)

    for place, clip in enumerate(clips):
        padded_s = padded_duration_s(len(clip), fs)
        waiting.setdefault(padded_s, {})[place] = clip
        if len(waiting[padded_s]) * padded_s * max(fs, FS) >= _BATCH_SAMPLES:
            yield batch(padded_s)
    yield from map(batch, list(waiting))


@dataclass(frozen=True, eq=False)
class ClipWaves:
    """Clips of one padded duration, resampled to 64 Hz. Their polarity is still as it was given.

    Attributes:
        raw: The PPG before filtering, without its gain and offset, and with gaps bridged.
        known: False in gaps and in the padding.
        held: True where the device repeated one value.
        duration_s: The length of each clip without its padding.
        straight_s: How much of that is a straight line, level or not, and so counts as a gap.
    """

    raw: Floats
    known: Bools
    held: Bools
    duration_s: Floats
    straight_s: Floats

    @classmethod
    def of(cls, clips: list[Floats], fs: float) -> "ClipWaves":
        """From the samples of clips that all have the same ``padded_duration_s``. NaN is a gap."""
        padded_s = padded_duration_s(len(clips[0]), fs)
        # The last column is always NaN, so that no run of samples reaches into the next row.
        samples = np.full((len(clips), math.ceil(padded_s * fs) + 2), np.nan)
        for row, clip in zip(samples, clips, strict=True):
            row[: len(clip)] = clip
        is_straight = gaps.straight(samples.ravel(), round(STRAIGHT_S * fs)).reshape(samples.shape)
        held = gaps.stuck(samples.ravel(), max(3, round(HELD_S * fs))).reshape(samples.shape)
        known = np.isfinite(samples) & ~is_straight

        steps: Floats = np.zeros(samples.shape)
        np.subtract(
            samples[:, 1:], samples[:, :-1], steps[:, 1:], where=known[:, 1:] & known[:, :-1]
        )
        steps = ratio(steps, np.abs(steps).max(axis=1, keepdims=True), otherwise=0)
        bridged: Floats = np.cumsum(steps, axis=1)
        if fs > FS:
            bridged = lowpass(bridged, fs, _ANTI_ALIAS_HZ, order=4)
        at = np.arange(round(padded_s * FS)) * (fs / FS)
        nearest = np.minimum(np.rint(at).astype(np.intp), samples.shape[1] - 1)
        duration_s = np.array([len(clip) for clip in clips]) / fs
        on_grid = known.take(nearest, axis=1), held.take(nearest, axis=1)
        return cls(_spline_at(bridged, at), *on_grid, duration_s, is_straight.sum(axis=1) / fs)

    @cached_property
    def known_s(self) -> Floats:
        """How many seconds of each clip lie outside its gaps."""
        return np.asarray(self.known.sum(axis=1) / FS)

    @cached_property
    def present(self) -> Bools:
        """``known`` at the networks' rate of 32 Hz."""
        return np.ascontiguousarray(self.known[:, :: inputs.DECIMATION])

    @cached_property
    def rows(self) -> Floats:
        """What the networks read, as clips x rows x samples at 32 Hz.

        The rows are the first ``BEAT_ROWS`` of the default model's, from whose beat network the
        clip model's was fine-tuned. There is no accelerometer, so the ``steadied`` rows hold the
        PPG without its jolts, and the rows of movement are zero.
        """
        rows = np.zeros((len(self.raw), inputs.BEAT_ROWS, self.present.shape[1]), np.float32)
        rows[:, 0], rows[:, 1], level = self._levelled(self.raw)
        rows[:, 2], rows[:, 3], steadied_level = self._levelled(self._without_jolts())
        overall = np.sqrt(mean_where(level * level, self.present))[:, None]
        loudness = np.log(np.maximum(ratio(level, overall, otherwise=0), math.exp(_QUIETEST)))
        rows[:, 4] = np.where(self.present, loudness, _QUIETEST)
        rows[:, 5] = np.log(steadied_level / level) * self.present
        return np.clip(rows, -_LARGEST_INPUT, _LARGEST_INPUT, out=rows)

    @cached_property
    def evened(self) -> Floats:
        """The PPG from 1 to 6 Hz over its level in each second, at 32 Hz.

        Every second then counts alike, so a rhythm shows even if most of the power is artifact.
        """
        ppg = bandpass(self.raw, FS, *_RHYTHM_BAND_HZ)[:, :: inputs.DECIMATION] * self.present
        return np.asarray(ppg / _level(ppg, odd_samples(1, inputs.FS)))

    def _levelled(self, raw: Floats) -> tuple[Floats, Floats, Floats]:
        """The band-passed PPG and its slope, each over its own local level, and the PPG's level."""
        filtered = bandpass(raw, FS, *BAND_HZ)
        both = np.stack([filtered, np.gradient(filtered, axis=1)])[..., :: inputs.DECIMATION]
        both = both * self.present
        levels = _level(both, _SHORT_LEVEL)
        ppg, slope = both / levels
        return ppg, slope, levels[0]

    def _without_jolts(self) -> Floats:
        """The PPG with its slope scaled down wherever that is far steeper than usual.

        When a finger shifts on a camera, the level jumps by many times the pulse's height. A
        band-pass would spread that jump over the pulses on either side.
        """
        slope = np.diff(self.raw, prepend=self.raw[:, :1])
        slope = (slope - median_where(slope, self.known)[:, None]) * self.known
        level = _level(slope, _JOLT_SAMPLES)
        limit = _JOLT_FACTOR * median_where(level, self.known)[:, None]
        return np.cumsum(slope * np.minimum(limit / level, 1), axis=1)


def mean_where(values: Floats, counted: Bools) -> Floats:
    """The mean of the counted values of each row, and zero for a row without any."""
    return np.asarray(np.where(counted, values, 0).sum(axis=-1) / counted.sum(axis=-1).clip(1))


def median_where(values: Floats, counted: Bools) -> Floats:
    """The median of the counted values of each row, and zero for a row without any."""
    ordered, count = np.sort(np.where(counted, values, np.inf), axis=1), counted.sum(axis=1)
    rows = np.arange(len(values))
    middle = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return np.where(count > 0, middle, 0)


def _level(x: Floats, size: int) -> Floats:
    """The running RMS. Its floor is above the rounding of a clip whose steepest step is 1."""
    return np.sqrt(np.maximum(running_mean(x * x, size), 1e-12))


def _spline_at(rows: Floats, at: Floats) -> Floats:
    """The cubic spline through each row, at the same fractional indices."""
    knots = ndimage.spline_filter1d(rows, 3, axis=1, mode="nearest")
    left: Ints = at.astype(np.intp)
    values = np.zeros((len(rows), len(at)))
    for offset in (-1, 0, 1, 2):
        distance = np.abs(at - left - offset)
        weight = ((2 - distance) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
        values += weight * knots.take(left + offset, axis=1, mode="clip")
    return values
