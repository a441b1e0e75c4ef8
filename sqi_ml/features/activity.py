"""How much the wearer moves: the activity index of Lin et al. 2018, in g.

Each axis of acceleration is band-passed, which removes gravity. The standard deviation of the
magnitude is taken in epochs of 5 s, and the index is the sum of the twelve epochs in a minute. This
follows section 2.4 of Moscato et al. 2022, except that our minute is centred on the time asked for.

No classifier reads it. Results report it for each window, and use it to explain bad pulses.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.dsp import gaps, ndimage
from sqi_ml.dsp.filters import bandpass, ratio
from sqi_ml.dsp.resample import acceleration
from sqi_ml.dsp.spans import covered_s
from sqi_ml.recording import Recording, Signal
from sqi_ml.steps import Reach, step
from sqi_ml.threads import map_parts

RANGE_CUTS_G = (0.0407, 0.4125, 1.3254)
"""Upper ends of ranges 0 to 2: the quartiles of the paper's data. Range 3 has an open top."""

EPOCH_S = 5.0

MOVING_SD_G = 0.03
"""From this SD in an epoch, the wearer counts as moving."""

_FS = 64.0
_BAND_HZ = (0.025, 10.0)
_SMOOTHING = np.array([1, 14, 1]) / 16
_EPOCHS_PER_INDEX = 12
_PIECE_EPOCHS = 1440
_REACH = Reach(240, 240)  # the high-pass has rung down to 1e-6 by then
_MARGIN_EPOCHS = round(_REACH.back_s / EPOCH_S)


@dataclass(frozen=True, eq=False)
class Activity:
    """The SD of band-passed acceleration, in g, in each 5 s epoch. NaN where there is none."""

    epoch_sd_g: Floats

    def index(self, time_s: Floats) -> Floats:
        """The activity index at each time, scaled up where part of its minute is missing."""
        half_s = EPOCH_S * _EPOCHS_PER_INDEX / 2
        index, _ = self.over(time_s - half_s, time_s + half_s)
        return np.where(np.isfinite(self.now_g(time_s)), index, np.nan)

    def over(self, from_s: Floats, to_s: Floats) -> tuple[Floats, Floats]:
        """The mean index in each span, and the seconds of it that have acceleration."""
        known = np.isfinite(self.epoch_sd_g)
        starts = np.flatnonzero(known) * EPOCH_S
        spans = (starts, starts + EPOCH_S, from_s, to_s)
        known_s = covered_s(*spans)
        return _EPOCHS_PER_INDEX * ratio(
            covered_s(*spans, self.epoch_sd_g[known]), known_s
        ), known_s

    def now_g(self, time_s: Floats) -> Floats:
        """The SD of the epoch that holds each time."""
        return self.epoch_sd_g.take((time_s / EPOCH_S).astype(np.intp), mode="clip")


def activity_range(index_g: Floats) -> Floats:
    """The paper's range, 0 to 3, for each activity index. NaN stays NaN."""
    return np.where(np.isnan(index_g), np.nan, np.searchsorted(RANGE_CUTS_G, index_g))


@step(_REACH)
def measure_activity(recording: Recording) -> Activity:
    """Measure how much the wearer moves, piece by piece. Without acceleration it is unknown."""
    count = int(np.ceil(recording.duration_s / EPOCH_S))
    if recording.acc is None:
        return Activity(np.full(count, np.nan))
    acc = recording.acc
    pieces = map_parts(
        lambda first: _epoch_sds(acc, first, min(first + _PIECE_EPOCHS, count)),
        range(0, count, _PIECE_EPOCHS),
    )
    return Activity(np.concatenate(pieces))


def _epoch_sds(acc: Signal, first: int, stop: int) -> Floats:
    """The SD of each epoch from ``first`` up to ``stop``. NaN if under a quarter of it is known."""
    # The paper raises the E4's 32 Hz to 64 Hz by straight lines. That adds only a slight smoothing.
    fs = acc.fs if acc.fs == _FS / 2 else _FS
    size, lead = round(EPOCH_S * fs), min(first, _MARGIN_EPOCHS)
    last = max(stop, min(stop + _MARGIN_EPOCHS, int(acc.end_s / EPOCH_S)))
    axes = acceleration(acc, (first - lead) * size, last * size, fs)
    known = np.isfinite(axes.sum(axis=0))
    bridged = [gaps.bridge(axis, known) for axis in axes]
    if fs != _FS:
        bridged = [ndimage.correlate1d(axis, _SMOOTHING, mode="nearest") for axis in bridged]
    moving = bandpass(np.stack(bridged), fs, *_BAND_HZ, 4)
    wanted = slice(lead * size, (lead + stop - first) * size)
    magnitude = np.sqrt(np.einsum("ij,ij->j", moving, moving))[wanted].reshape(-1, size)
    counted = known[wanted].reshape(-1, size)
    count = counted.sum(axis=1).astype(np.float64)
    centred = (magnitude - ratio((magnitude * counted).sum(axis=1), count, 0)[:, None]) * counted
    variance = ratio((centred * centred).sum(axis=1), count, 0)
    return np.where(count >= size / 4, np.sqrt(variance), np.nan)
