"""Deciding which pulses and windows of a stream have become final, and laying them out as rows.

Each look at the last minute finds its pulses afresh, and times them a little differently. The
ledger keeps the pulses that were given out, and joins the newer ones on to them. The steps that
``assess`` runs on the table of a whole recording are run on the last few minutes of that.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sqi_ml._arrays import Columns
from sqi_ml.detect.pulses import LONGEST_PULSE_S, PulseTimes
from sqi_ml.dsp.spans import window_grid
from sqi_ml.features.activity import EPOCH_S, Activity, measure_activity
from sqi_ml.model.scorer import Probabilities, ScoredPulses, Scorer
from sqi_ml.options import Options
from sqi_ml.physiology.hrv import Tachogram
from sqi_ml.physiology.intervals import Intervals
from sqi_ml.physiology.rhythm import FOR_PULSES
from sqi_ml.physiology.tracked_rate import FRAME_STEP_S, TrackedRate
from sqi_ml.pipeline.assess import breathing_of
from sqi_ml.pipeline.pulses import MeasuredPulses, PulseMeasures
from sqi_ml.pipeline.spans import TimeSeries
from sqi_ml.pipeline.tables import pulse_columns, window_table
from sqi_ml.pipeline.verdicts import Verdicts, decide_verdicts
from sqi_ml.recording import Recording
from sqi_ml.steps import Value, join, take

PULSE_WAIT_S = 3.0
"""The signal that must follow a pulse before it is final."""

WINDOW_WAIT_S = PULSE_WAIT_S + LONGEST_PULSE_S
"""The same for a window, whose last pulse must be final."""

ALIGNMENT_S = 10
"""Stretches start at multiples of this, so that frames, epochs and blocks fall alike in each."""

_REMEMBERED_S = 150  # the guards weigh up to two minutes
_REVISED_S = 20  # a look knows better than earlier ones only of its last seconds
_SAME_BEAT_S = 0.06
_TIME_COLUMNS = ("onset_s", "peak_s", "end_s", "beat_s", "notch_s", "diastolic_peak_s")
_Timed = TypeVar("_Timed", PulseTimes, PulseMeasures)


@dataclass(frozen=True, eq=False)
class _Pulses:
    """Pulses as the model scored them, before any guard had its say."""

    times: PulseTimes
    probabilities: Probabilities
    measures: PulseMeasures
    held_over: Columns

    def later_by(self, seconds: float) -> "_Pulses":
        """The same pulses on a clock that started so much sooner."""

        def later(part: _Timed) -> _Timed:
            times = {name: at + seconds for name, at in vars(part).items() if name in _TIME_COLUMNS}
            return replace(part, **times)

        return replace(self, times=later(self.times), measures=later(self.measures))


@dataclass(frozen=True, eq=False)
class _Frames:
    """The tracked rate and the guards' signs for every two seconds, as the model gave them."""

    rate: TrackedRate
    signs: Columns


@dataclass(frozen=True, eq=False)
class Lately:
    """The last few minutes, with times that count from ``start_s``.

    Attributes:
        start_s: When they start, in the stream's time.
        recording: The stretch of the last look, which is shorter and has a clock of its own.
        pulses: The final pulses, followed by the provisional ones.
        verdicts: The verdict on each.
        activity: How much the wearer moved.
    """

    start_s: float
    recording: Recording
    pulses: MeasuredPulses
    verdicts: Verdicts
    activity: Activity

    @property
    def intervals(self) -> Intervals:
        """The trusted intervals."""
        return Intervals.of(self.pulses.scored.times.beat_s, self.verdicts.ibi_ms)

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The columns of the table of pulses."""
        return pulse_columns(self.pulses, self.verdicts, self.activity)

    def pulse_table(self, rows: slice) -> pd.DataFrame:
        """Some of the pulses, in the stream's time."""
        columns = {name: values[rows].copy() for name, values in self.columns.items()}
        columns |= {name: (columns[name] + self.start_s).round(5) for name in _TIME_COLUMNS}
        return pd.DataFrame(columns, copy=False)


class Ledger:
    """What a stream remembers between looks. Its times count from ``_start_s``."""

    def __init__(self, scorer: Scorer, thresholds: dict[str, float], options: Options) -> None:
        self._scorer, self._thresholds, self._options = scorer, thresholds, options
        self._start_s, self._windows_given = 0, 0
        self._final: tuple[_Pulses, Verdicts] | None = None
        self._pulses: _Pulses  # the final ones and then the provisional ones, as of the last look
        self._frames: _Frames | None = None
        self._activity = Activity(np.empty(0))
        self._closed_s = -np.inf  # no pulse that ends before this can still become final

    def rate_at(self, time_s: int) -> tuple[float, float] | None:
        """The tracked rate and its probability, at the start of a stretch that has a past."""
        if self._frames is None or time_s == 0 or len(self._frames.rate.bpm) == 0:
            return None
        rate, frame = self._frames.rate, (time_s - self._start_s) // FRAME_STEP_S
        return float(rate.bpm[frame]), float(rate.probability[frame])

    def enter(self, seen: MeasuredPulses, recording: Recording, from_s: int) -> Lately:
        """Take in the look at a stretch that starts at ``from_s`` of the stream."""
        end_s = from_s + recording.duration_s
        self._forget(end_s - max(_REMEMBERED_S, self._options.window_s + 2 * _REVISED_S))
        seen = seen.as_reported(~(seen.scored.probabilities.basic < self._thresholds["basic"]))
        offset_s, scored = from_s - self._start_s, seen.scored
        revised_s = ALIGNMENT_S * int(max(recording.duration_s - _REVISED_S, 0) // ALIGNMENT_S)

        def revised(old: Value, new: Value, step_s: float) -> Value:
            kept = take(old, slice(round((offset_s + revised_s) / step_s)))
            return join([kept, take(new, slice(round(revised_s / step_s), None))])

        frames = _Frames(scored.rate, scored.frames)
        self._frames = frames = revised(self._frames or frames, frames, FRAME_STEP_S)
        self._activity = revised(self._activity, measure_activity(recording), EPOCH_S)

        found = _Pulses(scored.times, scored.probabilities, seen.measures, scored.held_over)
        self._pulses = joined = self._joined_on(found.later_by(offset_s))
        scored = ScoredPulses(
            joined.times, joined.probabilities, joined.held_over, frames.rate, frames.signs
        )
        scored = self._scorer.finish(scored, recording, {})
        pulses = MeasuredPulses(scored, self._pulses.measures, {})
        return Lately(self._start_s, recording, pulses, self._verdicts(scored), self._activity)

    def final_pulses(self, lately: Lately, until_s: float) -> slice:
        """Make the pulses that end by ``until_s`` final, and give the rows of the new ones."""
        first = len(self._final[0].times) if self._final else 0
        self._closed_s = until_s - self._start_s
        stop = max(first, int(np.searchsorted(self._pulses.times.end_s, self._closed_s, "right")))
        self._final = take(self._pulses, slice(stop)), take(lately.verdicts, slice(stop))
        return slice(first, stop)

    def final_windows(self, lately: Lately, end_s: float, *, is_last: bool) -> pd.DataFrame | None:
        """The windows that become final once the stream has reached ``end_s``, if any do."""
        window_s, step_s = self._options.window_s, self._options.window_step_s
        next_s = self._windows_given * step_s
        if is_last:
            count = len(window_grid(end_s - next_s, window_s, step_s)[0])
        else:
            count = int((end_s - WINDOW_WAIT_S - window_s - next_s + 1e-9) // step_s) + 1
        if count <= 0:
            return None
        from_s = (self._windows_given + np.arange(count)) * float(step_s)
        to_s = np.minimum(from_s + window_s, end_s)
        self._windows_given += count
        beat_s = lately.pulses.scored.times.beat_s
        series = TimeSeries(
            ppg=lately.recording.ppg,
            pulses=pd.DataFrame(lately.columns, copy=False),
            scored=lately.pulses.scored,
            least_p_hr=self._thresholds.get("hr", 0),
            has_high="high" in self._thresholds,
            tachogram=Tachogram.of(beat_s, np.isfinite(lately.verdicts.ibi_ms), FOR_PULSES),
            breathing=breathing_of(lately.pulses, lately.verdicts, end_s - self._start_s),
            activity=lately.activity,
        )
        table = window_table(series, from_s - self._start_s, to_s - self._start_s)
        table["start_s"], table["end_s"] = from_s.round(5), to_s.round(5)
        return table

    def _joined_on(self, found: _Pulses) -> _Pulses:
        """The final pulses, and after them those of a look that are new."""
        if self._final is None:
            return found
        final, times = self._final[0], found.times
        last_beat_s, last_end_s = (
            np.r_[-np.inf, at][-1] for at in (final.times.beat_s, final.times.end_s)
        )
        # A look may find a pulse where an earlier one saw none. By then its window may be final.
        is_new = (times.beat_s > last_end_s) & (times.end_s > self._closed_s - 1)
        first = len(times) - int(is_new.sum())
        new = take(found, slice(first, None))
        if len(new.times):
            follows = (
                first > 0
                and times.joined[first]
                and abs(times.beat_s[first - 1] - last_beat_s) <= _SAME_BEAT_S
            )
            onset_s = last_end_s if follows else max(last_end_s, times.onset_s[first])
            is_joined = np.r_[follows, new.times.joined[1:]]
            new = replace(
                new,
                times=replace(
                    new.times, onset_s=np.r_[onset_s, new.times.onset_s[1:]], joined=is_joined
                ),
                probabilities=replace(
                    new.probabilities, interval=new.probabilities.interval * is_joined
                ),
            )
        return join([final, new])

    def _verdicts(self, scored: ScoredPulses) -> Verdicts:
        """A final pulse keeps its verdict, whatever the guards have learned since."""
        verdicts = decide_verdicts(scored, self._thresholds)
        if self._final is None:
            return verdicts
        given = self._final[1]
        verdicts = join([given, take(verdicts, slice(len(given.basic), None))])
        follows_usable = np.r_[False, verdicts.basic][:-1]
        return replace(verdicts, ibi_ms=np.where(follows_usable, verdicts.ibi_ms, np.nan))

    def _forget(self, before_s: float) -> None:
        dropped_s = ALIGNMENT_S * int((before_s - self._start_s) // ALIGNMENT_S)
        if dropped_s <= 0 or self._final is None or self._frames is None:
            return
        self._start_s, self._closed_s = self._start_s + dropped_s, self._closed_s - dropped_s
        pulses, verdicts = self._final
        kept = slice(int(np.searchsorted(pulses.times.onset_s, dropped_s)), None)
        self._final = take(pulses, kept).later_by(-dropped_s), take(verdicts, kept)
        self._frames = take(self._frames, slice(dropped_s // FRAME_STEP_S, None))
        self._activity = take(self._activity, slice(round(dropped_s / EPOCH_S), None))
