"""What a record teaches: itself, and with ``augment`` the signals made from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from sqi_ml._arrays import Columns
from sqi_ml.evaluate.beats import Match
from sqi_ml.recording import Recording
from sqi_ml.scan import Scan
from sqi_ml_training import augment
from sqi_ml_training.targets import all_bad, targets

_NO_LABELS = pd.DataFrame(columns=["rater"])
_SLOWED_SHARE = 0.4  # of a record's beats
_FEWEST_BEATS = 100


@dataclass(frozen=True, eq=False)
class Lesson:
    """A recording, and the function that gives the targets of its pulses."""

    recording: Recording
    teach: Callable[[Columns], Columns]
    inverted: bool = False


def extra_lessons(rng: Generator, real: Lesson, r_peaks: pd.DataFrame) -> Iterator[Lesson]:
    """The made-up lessons that go with one real one."""
    recording = real.recording
    for noise in augment.noises(rng, recording):
        yield Lesson(noise, all_bad)
    made = augment.extreme(rng)
    truth = pd.DataFrame({"time_s": made.r_peak_s, "certain": True})
    yield Lesson(made.recording, partial(_by_ecg, truth))
    yield Lesson(augment.bells(rng, made), partial(_by_ecg, truth))
    yield Lesson(augment.clipped(rng, made.recording), _clipped)
    yield Lesson(augment.clipped(rng, recording), _clipped, real.inverted)
    if recording.acc:
        yield replace(real, recording=replace(recording, acc=None))
    if len(r_peaks) >= _FEWEST_BEATS:
        yield _slowed(rng, real, r_peaks)
        yield Lesson(augment.narrowed(rng, recording.ppg), partial(_by_ecg, r_peaks), real.inverted)
        if recording.acc:
            shaken = augment.shaken(rng, recording, recording.acc)
            yield Lesson(shaken, partial(_never_clean, r_peaks), real.inverted)


def _slowed(rng: Generator, real: Lesson, r_peaks: pd.DataFrame) -> Lesson:
    """From the stretch of the record in which the heart is slowest already."""
    lag_s = Match.of(Scan([], real.inverted).whole(real.recording)["beat_s"], r_peaks).lag_s
    r_s, count = r_peaks["time_s"].to_numpy(), int(_SLOWED_SHARE * len(r_peaks))
    own = r_peaks.iloc[np.argmax(r_s[count:] - r_s[:-count]) :][:count]
    recording, moved_s = augment.slowed(rng, real.recording.ppg, own["time_s"].to_numpy() + lag_s)
    return Lesson(recording, partial(_by_ecg, own.assign(time_s=moved_s)), real.inverted)


def _by_ecg(r_peaks: pd.DataFrame, found: Columns) -> Columns:
    return targets(_NO_LABELS, r_peaks, found, corpus_has_labels=False)


def _never_clean(r_peaks: pd.DataFrame, found: Columns) -> Columns:
    known = _by_ecg(r_peaks, found)
    return known | {"basic": np.where(known["basic"] == 0, 0, np.nan)}


def _clipped(found: Columns) -> Columns:
    """Bad, though its timing may well be right."""
    return all_bad(found) | {"interval": np.full(len(found["beat_s"]), np.nan)}
