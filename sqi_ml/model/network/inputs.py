"""What the networks read and what they answer. Training and assessment both take it from here.

Saved networks were fitted to exactly these inputs. A change needs a new kind of model.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.detect.waveform import FS as WAVEFORM_FS
from sqi_ml.dsp.filters import odd_samples, running_mean
from sqi_ml.model.network.cancelling import artifact
from sqi_ml.physiology import tracked_rate

FS = 32
"""The rate of the inputs, and of the beat map that the beat network answers with."""

DECIMATION = round(WAVEFORM_FS / FS)
ROWS = (
    *("ppg", "slope", "steadied", "steadied_slope", "loudness", "remainder"),
    *("movement", "jolt", "x", "y", "z"),
)
"""What ``network_inputs`` gives for each sample."""

SIGNED_ROWS = 4
"""So many of the first rows change sign with the PPG."""

TURN_OVER = np.where(np.arange(len(ROWS)) < SIGNED_ROWS, -1, 1).astype(np.float32)[:, None]
"""The factors that make the rows those of the PPG turned over."""

BEAT_ROWS = 8
"""So many of them are read by the beat network. The axes serve only the rate network."""

SOURCE_ROWS = ("ppg", "slope", "loudness")
"""These are read by the source network, which judges the waveform alone."""

SOURCES = ("skin", "machine", "ecg", "movement")
"""What it can find to rule a frame's waveform. Mere noise counts as skin: it passes for nothing."""

BEAT_SD_S = 0.022
BEAT_AREA_S = BEAT_SD_S * (2 * np.pi) ** 0.5
"""The beat network learns to draw a bell of height 1, and of this width and area, at each beat."""

BEAT_SMOOTHING = np.array([1, 2, 1]) / 4
LEAST_BEAT_HEIGHT = 0.12
CLOSEST_BEATS = round(0.2 * FS)
"""A beat is a peak of the beat map, once so smoothed, of this height and so many samples apart."""

FRAME_S, FRAME_STEP_S = tracked_rate.FRAME_S, tracked_rate.FRAME_STEP_S
"""The rate network and the source network answer once for each frame."""

BIN_BPM = 1.875
RATES_BPM = BIN_BPM * np.arange(12, 132)
"""The heart rates among which it chooses: 22 to 246 bpm."""

_SHORT_LEVEL, _LONG_LEVEL = odd_samples(2.5, FS), odd_samples(16, FS)
_GRAVITY_SAMPLES = odd_samples(2, FS)
_STILL_G = 0.02
_AT_REST = 0.3  # the movement row of a still accelerometer, which sets it apart from none
_LARGEST = 6.0
# Where nothing was taken out, the remainder differs from zero by rounding alone. A classifier's
# trees would split on that difference, which depends on where the stretch starts.
_ROUNDING = 1e-6
_QUIETEST = -3.0  # the log of the short level over the long one, which also marks a gap


@dataclass(frozen=True, eq=False)
class Movement:
    """What all PPG channels of a stretch share of its acceleration.

    Attributes:
        swing_g: Acceleration less gravity, as 3 x n. It is zero where there is none.
        rows: The last five of ``ROWS``, which are zero there too.
    """

    swing_g: Floats
    rows: Floats

    @classmethod
    def of(cls, acc_g: Floats) -> "Movement":
        """From acceleration as 3 x n at 32 Hz, with NaN where it is missing."""
        acc_g = acc_g.astype(np.float32)
        has_acc = np.isfinite(acc_g.sum(axis=0))
        if not has_acc.all():  # the level is held through a gap, so that no step looks like a knock
            acc_g = np.cumsum(np.nan_to_num(np.diff(acc_g, prepend=acc_g[:, :1])), axis=1)
        swing = (acc_g - running_mean(acc_g, _GRAVITY_SAMPLES)) * has_acc
        squares = np.einsum("ij,ij->j", swing, swing)
        level = np.sqrt(np.maximum(running_mean(squares, _SHORT_LEVEL), 0) + _STILL_G**2)
        strength = _strength(level) * has_acc
        return cls(swing, np.vstack([strength, np.sqrt(squares) / level, swing / level]))


def movement_row(rms_g: float) -> float:
    """What the row ``movement`` holds where the acceleration, less gravity, has this RMS."""
    return float(_strength(np.hypot(rms_g, _STILL_G)))


def _strength(level_g: Floats) -> Floats:
    return np.asarray(_AT_REST + np.log(level_g / _STILL_G) / 3)


def frame_means(samples: Floats | Bools, count: int) -> Floats:
    """The mean of a row over each of so many frames, or over the frame's part that lies inside."""
    steps = samples.reshape(-1, FRAME_STEP_S * FS).mean(axis=1)
    before, half = np.r_[0, np.cumsum(steps)], FRAME_S // FRAME_STEP_S // 2
    first, stop = np.clip(np.arange(count) + np.array([[-half], [half]]), 0, len(steps))
    return np.asarray((before[stop] - before[first]) / (stop - first))


def network_inputs(filtered: Floats, known: Bools, movement: Movement | None) -> Floats:
    """The ``ROWS`` that the networks read. None depends on the PPG's gain.

    - ``ppg`` and ``slope`` are each divided by their own level over 2.5 s.
    - ``steadied`` and ``steadied_slope`` are the same, less what the movement explains.
    - ``loudness`` is the log of that level over a longer one, and ``remainder`` the log of the
      share of it that the steadied PPG keeps.
    - ``movement`` grows with the log of the acceleration's level. It is zero only without any.
    - ``jolt`` is the acceleration's magnitude, and ``x``, ``y`` and ``z`` are its axes, each over
      that level.

    Args:
        filtered: The band-passed PPG at 64 Hz, as ``Waveform.filtered``.
        known: False in its gaps.
        movement: That of the same stretch, or None without an accelerometer.
    """
    present = known[::DECIMATION]
    ppg = filtered[::DECIMATION] * present
    slope = np.gradient(filtered)[::DECIMATION] * present if len(filtered) > 1 else ppg
    level = _level(ppg, _SHORT_LEVEL)
    rows = np.zeros((len(ROWS), len(ppg)), np.float32)
    rows[0], rows[1] = _over(ppg, level), _over(slope, _level(slope, _SHORT_LEVEL))
    rows[2:4] = rows[:2]
    loudness = np.log(level / _level(ppg, _LONG_LEVEL))
    rows[4] = np.where(present, np.maximum(loudness, _QUIETEST), _QUIETEST)
    if movement is not None and len(ppg) > 1:
        explained = artifact(ppg, np.where(present, level, np.inf), movement.swing_g)
        steadied = (ppg - explained) * present
        steadied_slope = (slope - np.gradient(explained) / DECIMATION) * present
        steadied_level = _level(steadied, _SHORT_LEVEL)
        rows[2] = _over(steadied, steadied_level)
        rows[3] = _over(steadied_slope, _level(steadied_slope, _SHORT_LEVEL))
        remainder = np.log(steadied_level / level)
        rows[5] = remainder * (present & (np.abs(remainder) > _ROUNDING))
        rows[6:] = movement.rows
    return np.clip(rows, -_LARGEST, _LARGEST, out=rows)


def _over(x: Floats, level: Floats) -> Floats:
    """Beside a flat stretch the level may be lost in rounding, and the ratio too large to store."""
    ratio = x / level
    return np.clip(ratio, -_LARGEST, _LARGEST, out=ratio)


def _level(x: Floats, size: int) -> Floats:
    power = running_mean(x * x, size)
    return np.sqrt(np.maximum(power, 1e-200, out=power), out=power)
