"""Drawing the batches on which the networks are trained: short stretches, each changed at random.

The corpora hold few devices and few kinds of movement. What carries a network to others is that it
never sees a stretch as it was recorded. Here a stretch is cut out at another pace and given its
targets; ``distortions`` then makes it look as if another sensor had recorded it.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sqi_ml._arrays import Bools, Floats
from sqi_ml.detect.waveform import BAND_HZ, FS
from sqi_ml.dsp.filters import bandpass
from sqi_ml.dsp.resample import sample_at
from sqi_ml.dsp.spans import nearest
from sqi_ml.model.network import inputs
from sqi_ml.physiology.intervals import Intervals
from sqi_ml.simulate import Simulation
from sqi_ml.steps import join
from sqi_ml_training.data import distortions
from sqi_ml_training.data.aligned import LEAST_SURE_SHARE, AlignedRecord

STRETCH_S = 32

_TIME_S = np.arange(round(STRETCH_S * FS)) / FS
_INPUT_S = _TIME_S[:: inputs.DECIMATION]
_FRAME_S = np.arange(0.0, STRETCH_S + 1, inputs.FRAME_STEP_S)
_SIMULATED_RECORDS, _SIMULATED_SHARE = 80, 0.06
_MOVING_SD_G = 0.08
_MILD_SHARE = 0.3  # of the stretches get no noise: real motion is often as hard as can be learned
_MOVED_SHARE = 0.55  # of the others
_MADE_UP_MOVEMENT_SHARE = 0.35
_EXERCISE_BPM = (75, 185)


@dataclass(frozen=True, eq=False)
class Batch:
    """Stretches with their targets. The last axis of each array counts the stretches.

    Attributes:
        inputs: What the networks read.
        to_beat_s: For each input sample, the time to the nearest beat. It is infinite where there
            is no pulse, and NaN where that is not known.
        rate_bpm: For each frame, the mean heart rate over it; NaN if that is not known.
        has_pulse: For each frame, 1 or 0, or NaN if it is in part without a pulse.
        upright: 1 if the pulses point up, 0 if down, and NaN if there are none.
        present: For each input sample, 1, or 0 in a gap.
    """

    inputs: Floats
    to_beat_s: Floats
    rate_bpm: Floats
    has_pulse: Floats
    upright: Floats
    present: Floats


class Stretches:
    """A source of batches. A batch depends only on the records and on its random generator.

    Args:
        records: The training subjects' records.
        weights: For each corpus, how much more often to draw it. Without one, a corpus's share
            grows with the square root of its duration, so that a small one is not drowned.

    Attributes:
        has_beats: Whether any of the records has beats, and not only heart rates.
    """

    def __init__(self, records: Sequence[AlignedRecord], weights: Mapping[str, float]) -> None:
        lengths = np.array([record.channels.shape[1] for record in records], dtype=np.float64)
        of_corpus: Counter[str] = Counter()
        for record in records:
            of_corpus[record.corpus] += record.channels.shape[1]
        shares = lengths * [weights.get(r.corpus, 1) / of_corpus[r.corpus] ** 0.5 for r in records]
        simulated = [
            simulated_record(np.random.default_rng(seed)) for seed in range(_SIMULATED_RECORDS)
        ]
        self._records = [*records, *simulated]
        self._shares = np.r_[
            shares / shares.sum() * (1 - _SIMULATED_SHARE),
            np.full(len(simulated), _SIMULATED_SHARE / len(simulated)),
        ]
        self.has_beats = any(len(record.beat_s) for record in records)
        self._movements = [cut for record in records for cut in moving_stretches(record)]

    def batch(self, rng: Generator, size: int) -> Batch:
        """Draw so many stretches."""
        drawn = rng.choice(len(self._records), size, p=self._shares)
        return join([self._stretch(rng, self._records[place]) for place in drawn])

    def _stretch(self, rng: Generator, record: AlignedRecord) -> Batch:
        is_mild = rng.random() < _MILD_SHARE
        movement_g = None if is_mild or rng.random() > _MOVED_SHARE else self._movement(rng)
        source_s = source_times(rng, record, is_moving=movement_g is not None)
        channel = rng.integers(len(record.channels))
        at = np.minimum(source_s * FS, record.channels.shape[1] - 1)
        known = record.known[channel, at.astype(np.intp)] & (at == source_s * FS)
        acc_g = None if record.acc_g is None else _resampled(record.acc_g, source_s)
        signals = distortions.distort(
            rng, sample_at(record.channels[channel], at), known, acc_g, movement_g, is_mild=is_mild
        )
        is_upright = rng.random() >= distortions.FLIPPED_SHARE
        ppg = bandpass(signals.ppg if is_upright else -signals.ppg, FS, *BAND_HZ)
        to_beat_s, rate_bpm = stretch_targets(record, source_s, signals.delay_s)

        visible = signals.has_pulse[:: inputs.DECIMATION]
        to_beat_s = np.where(visible, to_beat_s if is_upright else np.nan, np.inf)
        in_frame = np.abs(_INPUT_S - _FRAME_S[:, None]) <= inputs.FRAME_S / 2
        share = (in_frame * visible).sum(axis=1) / in_frame.sum(axis=1)
        movement = None if signals.acc_g is None else inputs.Movement.of(signals.acc_g)
        stretch = Batch(
            inputs.network_inputs(ppg, signals.known, movement),
            to_beat_s,
            rate_bpm=np.where(share > 0.3, rate_bpm, np.nan),
            has_pulse=np.select([share > 0.7, share < 0.3], [1, 0], np.nan),
            upright=np.array(is_upright if visible.mean() > 0.7 else np.nan),
            present=1.0 * signals.known[:: inputs.DECIMATION],
        )
        return Batch(*(np.asarray(part, np.float32)[..., None] for part in vars(stretch).values()))

    def _movement(self, rng: Generator) -> Floats:
        """Real acceleration of somebody on the move at another pace, or a made-up exercise."""
        if not self._movements or rng.random() < _MADE_UP_MOVEMENT_SHARE:
            return distortions.exercise(rng, len(_INPUT_S))
        movement = self._movements[rng.integers(len(self._movements))]
        return _resampled(movement, _TIME_S * rng.uniform(0.6, 1.4))


def source_times(rng: Generator, record: AlignedRecord, *, is_moving: bool) -> Floats:
    """For each sample of a stretch, the time in the record that it is taken from."""
    duration_s = record.channels.shape[1] / FS
    pace = distortions.log_uniform(rng, 0.7, 1.35)
    if rng.random() < 0.06:
        pace = rng.uniform(0.45, 0.7)
    place = rng.random()
    if is_moving and len(record.beat_s) > 1 and rng.random() < 0.7:
        # Somebody who moves has a faster heart, and the networks should come to expect that.
        around = record.beat_s[int(place * max(len(record.beat_s) - 40, 0)) :][:40]
        own_bpm = 60 / max(float(np.median(np.diff(around))), 0.2)
        pace = np.clip(rng.uniform(*_EXERCISE_BPM) / own_bpm, 0.8, 1.8)
    start_s = place * max(duration_s - pace * STRETCH_S, 0)
    source_s: Floats = start_s + pace * _TIME_S
    beat_s = record.beat_s[(record.beat_s > start_s) & (record.beat_s < source_s[-1])]
    if len(beat_s) < 8 or rng.random() > 0.2:
        return source_s
    # Lengthening each diastole by its own amount makes the rhythm irregular, so that a beat must
    # be seen, and cannot be inferred from its neighbours.
    interval_s = np.diff(beat_s)
    if rng.random() < 0.5:
        longer = rng.random(len(interval_s)) ** rng.uniform(1, 4)
    else:
        longer = 0.5 + 0.5 * np.sin(np.arange(len(interval_s)) * 2 * np.pi / rng.uniform(3, 9))
    added_s = np.cumsum(longer * rng.uniform(0.1, 0.8) * np.minimum(interval_s, 1.2))
    knots_s = np.column_stack([beat_s[:-1] + 0.4 * interval_s, beat_s[:-1] + 0.85 * interval_s])
    moved_s = knots_s + np.column_stack([np.r_[0, added_s[:-1]], added_s])
    return np.asarray(source_s - np.interp(source_s, moved_s.ravel(), (moved_s - knots_s).ravel()))


def stretch_targets(
    record: AlignedRecord, source_s: Floats, delay_s: float
) -> tuple[Floats, Floats]:
    """The time from each input sample to its nearest beat, and each frame's rate."""
    unknown = np.full(len(_INPUT_S), np.nan)
    if len(record.beat_s) == 0:
        pace = (source_s[-1] - source_s[0]) / _TIME_S[-1]
        return unknown, pace * record.rate_around(np.interp(_FRAME_S, _TIME_S, source_s))
    first, stop = np.searchsorted(record.beat_s, source_s[[0, -1]])
    first, stop = max(first - 1, 0), min(stop + 1, len(record.beat_s))
    if stop - first < 2:
        return unknown, np.full(len(_FRAME_S), np.nan)
    own_s, sure = record.beat_s[first:stop], record.sure[first : stop - 1]
    beyond_s = own_s - np.clip(own_s, source_s[0], source_s[-1])
    beat_s = np.interp(own_s, source_s, _TIME_S) + beyond_s + delay_s
    is_sure: Bools = np.r_[False, sure, False][np.searchsorted(beat_s, _INPUT_S)]
    to_beat_s = np.where(is_sure, beat_s[nearest(beat_s, _INPUT_S)] - _INPUT_S, np.nan)
    from_s, to_s = (np.clip(_FRAME_S + side * inputs.FRAME_S / 2, 0, STRETCH_S) for side in (-1, 1))
    intervals = Intervals(beat_s[:-1][sure], beat_s[1:][sure])
    return to_beat_s, intervals.hr_bpm(from_s, to_s, LEAST_SURE_SHARE)


def _resampled(acc_g: Floats, source_s: Floats) -> Floats:
    at = np.minimum(source_s[:: inputs.DECIMATION] * inputs.FS, acc_g.shape[1] - 1)
    return np.array([sample_at(axis, at) for axis in acc_g], dtype=np.float64)


def moving_stretches(record: AlignedRecord) -> list[Floats]:
    """The stretches of a record's acceleration in which the wearer moves."""
    if record.acc_g is None:
        return []
    size = round(1.5 * STRETCH_S * inputs.FS)
    cuts = (
        record.acc_g[:, at : at + size] for at in range(0, record.acc_g.shape[1] - size, size // 3)
    )
    return [cut for cut in cuts if np.linalg.norm(cut.std(axis=1)) > _MOVING_SD_G]


def simulated_record(rng: Generator) -> AlignedRecord:
    """A clean pulse at any rate from 24 to 210 bpm, since corpora seldom hold the extremes."""
    hr_bpm = distortions.log_uniform(rng, 24, 210)
    simulated = Simulation(
        duration_s=2 * STRETCH_S,
        acc_fs=None,
        hr_bpm=hr_bpm,
        variability_ms=rng.uniform(0, 4000 / hr_bpm),
        breathing_bpm=rng.uniform(0.12, 0.3) * min(hr_bpm, 130),
        breathing_depth=rng.uniform(0, 0.2),
        diastolic=rng.uniform(0, 0.9),
        seed=int(rng.integers(2**31)),
    ).run()
    ppg = simulated.recording.ppg.samples
    before_peak = (simulated.peak_s * FS).astype(np.intp)[:, None] - np.arange(12)
    steepest = np.gradient(ppg)[np.maximum(before_peak, 0)].mean(axis=0).argmax()
    none = np.empty(0)
    return AlignedRecord(
        corpus="simulated",
        subject="nobody",
        channels=ppg[None],
        known=np.ones((1, len(ppg)), dtype=bool),
        acc_g=None,
        beat_s=simulated.peak_s - (steepest + 0.5) / FS,
        sure=np.ones(len(simulated.peak_s) - 1, dtype=bool),
        rate_s=none,
        rate_bpm=none,
    )
