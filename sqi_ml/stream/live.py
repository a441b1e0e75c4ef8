"""``Stream``: push samples as they come, and get back the rows that have become final."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sqi_ml.errors import InputError, option
from sqi_ml.model import Model, ModelSource, as_model, scorer_of
from sqi_ml.model.folder import check_signals, thresholds_for
from sqi_ml.model.scorer import Channels
from sqi_ml.options import Options, Polarity
from sqi_ml.physiology.tracked_rate import FRAME_STEP_S
from sqi_ml.pipeline.pulses import score_pulses
from sqi_ml.pipeline.warnings import acceleration_warning
from sqi_ml.recording import Recording, Signal
from sqi_ml.stream.channels import ChannelTally
from sqi_ml.stream.ledger import ALIGNMENT_S, PULSE_WAIT_S, Ledger
from sqi_ml.stream.samples import Samples
from sqi_ml.stream.status import HINTS, StreamStatus, status_of

STREAM_OPTIONS = ("window_s", "step_s", "polarity", "interval_threshold", "hr_threshold")
"""The options of ``assess`` that a ``Stream`` takes too."""

LOOK_EVERY_S = FRAME_STEP_S
WARM_UP_S = 20
"""No row is final before this, so that the first ones have the polarity right too."""

LONGEST_WINDOW_S = 600
ACC_WAIT_S = 30
"""How far the PPG may run ahead before the stream goes on without the acceleration."""

_CONTEXT_S = 40  # at least; the features read 31 pulses back
_STALE_S = 6  # of PPG that waits for the acceleration, after which the status says so
_WEIGH_EVERY_S, _WEIGHED_S = 10, 20  # how often the channels are weighed, and over how long


@dataclass(frozen=True, eq=False)
class StreamRows:
    """What became final with one call of ``push`` or ``close``. Any of it may be empty.

    Attributes:
        pulses: A row per pulse, with the columns that ``assess`` gives.
        windows: A row per window, likewise.
        warnings: What the user should know from now on, in sentences.
    """

    pulses: pd.DataFrame
    windows: pd.DataFrame
    warnings: list[str]


@dataclass(eq=False)
class _Gathered:
    """The parts of a ``StreamRows``, of which each look may add one."""

    pulses: list[pd.DataFrame] = field(default_factory=list)
    windows: list[pd.DataFrame] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Stream:
    """Judges a PPG while it is being recorded, in constant memory.

    Each pulse and window is given out once, in order, and is the same however the samples were cut
    into chunks. A pulse is final 3 to 5 s after its end. docs/live.md tells how the rows differ
    from those of ``assess``. One thread at a time may use a stream; many streams may share a model.

    Args:
        fs: The PPG's sampling rate in Hz.
        acc_fs: The acceleration's, if there will be any. Both signals start at second 0.
        model: A loaded model, a model folder or ``"classic"``. By default, the shipped one.
        window_s: The length of a window in seconds, up to 600.
        step_s: The seconds from one window's start to the next. By default, the window's length.
        polarity: ``"normal"``, ``"inverted"``, or ``"auto"`` to learn it from the pulses. A stated
            one holds for the first channel, which is then left only if it goes dead.
        interval_threshold: The least ``p_interval`` of a reported interval. By default, the
            model's.
        hr_threshold: The least ``p_hr`` of a reported tracked rate. By default, the model's.

    Raises:
        InputError: A rate or an option is out of range, or the model needs a signal that is absent.
    """

    def __init__(
        self,
        fs: float,
        acc_fs: float | None = None,
        model: ModelSource = None,
        *,
        window_s: float = Options.window_s,
        step_s: float | None = None,
        polarity: Polarity = "auto",
        interval_threshold: float | None = None,
        hr_threshold: float | None = None,
    ) -> None:
        self._options = Options(
            window_s=window_s,
            step_s=step_s,
            polarity=polarity,
            interval_threshold=interval_threshold,
            hr_threshold=hr_threshold,
        )
        if window_s > LONGEST_WINDOW_S:
            raise InputError(
                f"A stream's {option('window_s')} may be {LONGEST_WINDOW_S} s at most, not "
                f"{window_s:g}. For longer ones, average the windows."
            )
        self._samples = Samples(fs, acc_fs)
        self._model = model = as_model(model)
        check_signals(model, [] if acc_fs is None else ["acc"])
        self._scorer, self._thresholds = scorer_of(model), thresholds_for(model, self._options)
        self._ledger = Ledger(self._scorer, self._thresholds, self._options)
        self._tally: ChannelTally | None = None
        self._now = StreamStatus(polarity="inverted" if polarity == "inverted" else "normal")
        self._looked_s, self._is_closed = 0, False
        self._is_acc_late = self._is_acc_missing = self._has_checked_acc = False

    @property
    def now(self) -> StreamStatus:
        """The provisional heart rate and quality. Every two seconds of signal renew it."""
        return self._now

    def push(self, ppg: ArrayLike, acc: ArrayLike | None = None) -> StreamRows:
        """Add the next samples, and get the rows that have become final.

        Args:
            ppg: Any number of samples, or n x k for k channels of the same person. Give NaN for
                each missing sample, since time is kept by counting them.
            acc: The next acceleration as m x 3, in g. It need not cover the same time as ``ppg``:
                the stream waits for whichever is behind, though only 30 s for the acceleration.

        Raises:
            InputError: A chunk has the wrong shape or holds no numbers, or the stream is closed.
                The stream is then as it was before the call.
        """
        if self._is_closed:
            raise InputError("This stream is closed. Open a new one for more samples.")
        self._samples.add(ppg, acc)
        rows = _Gathered()
        self._catch_up(rows)
        self._samples.forget(_start_of(self._looked_s))
        return self._as_rows(rows)

    def close(self) -> StreamRows:
        """End the stream, and get all of the remaining rows. A second call gives none."""
        rows, ppg = _Gathered(), self._samples.ppg
        if ppg.count and not self._is_closed:
            self._catch_up(rows, is_closing=True)
            self._look(ppg.seconds(), rows, is_last=True)
        self._is_closed = True
        return self._as_rows(rows)

    def _catch_up(self, rows: _Gathered, *, is_closing: bool = False) -> None:
        """Make every look that is due. They fall on fixed times, whenever the chunks come."""
        while self._samples.ppg.reaches(end_s := self._looked_s + LOOK_EVERY_S):
            if self._waits_for_acc(end_s, rows) and not is_closing:
                self._drop_stale_status()
                return
            self._look(end_s, rows)
            self._looked_s = end_s

    def _drop_stale_status(self) -> None:
        """A good verdict must not stand while the PPG goes on without being judged."""
        time_s, reason = self._samples.ppg.seconds(), "no_acceleration"
        if time_s - self._looked_s > _STALE_S and self._now.reason != reason:
            polarity = self._now.polarity
            self._now = StreamStatus(
                time_s // 1, reason=reason, hint=HINTS[reason], polarity=polarity
            )

    def _waits_for_acc(self, end_s: int, rows: _Gathered) -> bool:
        ppg, acc = self._samples.ppg, self._samples.acc
        if acc is None or acc.reaches(end_s):
            self._is_acc_late = False
            return False
        if not self._is_acc_late and ppg.seconds() - acc.seconds() > ACC_WAIT_S:
            self._is_acc_late = True
            rows.warnings.append(
                f"The acceleration stopped at {acc.seconds():,.0f} s, or is over {ACC_WAIT_S} s "
                "behind the PPG, so the stream goes on without it. Check both rates, and give NaN "
                "for missing samples."
            )
        return not self._is_acc_late

    def _look(self, end_s: float, rows: _Gathered, *, is_last: bool = False) -> None:
        """Run the steps of ``assess`` on the stretch that ends here, and add what is final."""
        from_s = _start_of(end_s)
        recording = self._samples.recording(from_s, end_s)
        rows.warnings.extend(self._learn_channels(recording, end_s, is_last=is_last))
        assert self._tally
        channels = replace(
            self._tally.channels(recording), rate_before=self._ledger.rate_at(from_s)
        )
        seen = score_pulses(channels, self._scorer, self._options)
        lately = self._ledger.enter(seen, channels.recording, from_s)
        self._now = status_of(lately, channels, end_s, self._thresholds.get("hr", 0))
        if end_s < WARM_UP_S and not is_last:
            return
        rows.warnings.extend(self._check_acc(recording))
        final = self._ledger.final_pulses(lately, np.inf if is_last else end_s - PULSE_WAIT_S)
        if final.stop > final.start:
            rows.pulses.append(lately.pulse_table(final))
        if (windows := self._ledger.final_windows(lately, end_s, is_last=is_last)) is not None:
            rows.windows.append(windows)

    def _check_acc(self, recording: Recording) -> Iterator[str]:
        """Warn once of a wrong unit, and each time that the acceleration goes missing."""
        if recording.acc and not self._has_checked_acc:
            self._has_checked_acc = True
            yield from acceleration_warning(recording.acc)
        is_missing = self._samples.acc is not None and recording.acc is None
        if is_missing and not (self._is_acc_missing or self._is_acc_late):
            yield (
                "The acceleration has only missing samples, so the stream goes on without it. "
                "Verdicts and rates are then less sure, above all under a model that needs it."
            )
        self._is_acc_missing = is_missing

    def _learn_channels(
        self, recording: Recording, end_s: float, *, is_last: bool
    ) -> Iterator[str]:
        """Weigh the channels, if that is due, and say what changes in mid-stream."""
        tally = self._tally = self._tally or ChannelTally(
            self._samples.ppg.width, self._options.polarity
        )
        is_warming_up = self._looked_s < WARM_UP_S
        is_due = end_s % _WEIGH_EVERY_S == 0 and not is_last
        is_urgent = not tally.is_settled and (is_warming_up or self._now.quality != "bad")
        first, inverted = tally.first, tally.inverted.copy()
        if is_due or is_urgent or end_s <= LOOK_EVERY_S:
            weighed = self._samples.recording(max(int(end_s) - _WEIGHED_S, 0), end_s)
            tally.add(self._scorer.weigh_channels(weighed))
        if recording.extra_ppg:
            tally.drop_dead(recording)
        if is_warming_up:
            return
        if tally.first != first:
            yield (
                f"From {end_s:,.0f} s, shapes and amplitudes are those of channel {tally.first} "
                f"(counted from 0), which shows the pulse more clearly than channel {first}."
            )
        elif tally.inverted[first] != inverted[first]:
            yield (
                f"From {end_s:,.0f} s, the pulses are taken to point "
                f"{'down' if tally.inverted[first] else 'up'}. Those just before may have been "
                f"read upside down. If you know which way they point, state {option('polarity')}."
            )

    def _as_rows(self, rows: _Gathered) -> StreamRows:
        empty = _no_rows(self._model)
        pulses = _one_table(rows.pulses or [empty.pulses.copy()])
        windows = _one_table(rows.windows or [empty.windows.copy()])
        return StreamRows(pulses, windows, rows.warnings)


_NO_ROWS: WeakKeyDictionary[Model, StreamRows] = WeakKeyDictionary()


def _no_rows(model: Model) -> StreamRows:
    """Empty tables with the right columns and types, from one look at a second without signal."""
    if model not in _NO_ROWS:
        scorer, options = scorer_of(model), Options()
        ledger = Ledger(scorer, model.thresholds, options)
        channels = Channels(Recording(Signal([np.nan] * 8, 8)))
        lately = ledger.enter(score_pulses(channels, scorer, options), channels.recording, 0)
        windows = ledger.final_windows(lately, 1.0, is_last=True)
        assert windows is not None
        _NO_ROWS[model] = StreamRows(lately.pulse_table(slice(0)), windows[:0], [])
    return _NO_ROWS[model]


def _start_of(end_s: float) -> int:
    """Where the stretch starts that a look at this moment reads."""
    return ALIGNMENT_S * int(max(end_s - _CONTEXT_S, 0) // ALIGNMENT_S)


def _one_table(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
