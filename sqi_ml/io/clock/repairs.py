"""Mending stamps that are plainly wrong: a few wild ones, and the hour by which clocks change.

In both cases the rows are in the right order, and sorting them by their stamps would do harm.
"""

from datetime import datetime, timedelta

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp.ndimage import median_filter
from sqi_ml.dsp.segments import runs
from sqi_ml.io.clock.order import usual_step
from sqi_ml.io.clock.stamps import PROBE_ROWS, Stamps

WILD_ROWS = 32
"""The longest run of stamps that counts as wild, and not as a change of the clock."""

_WILD_TICKS, _LONGEST_TICK_S = 10, 140.0
_LONE_ROWS, _LONE_S = 2, 60.0  # at either end, and this far from all the others
_UNSET_S = 1e8  # a clock this far behind the others, three years, had not been set
_HOUR_S = 3600.0
_PAUSE_S = 300.0  # that may coincide with the autumn change
_NIGHT_HOURS = (23, 0, 1, 2, 3)
_CHANGING_MONTHS = (3, 4, 9, 10, 11)
_SUNDAY = 6


def repair(stamps: Stamps) -> list[str]:
    """Mend the stamps in place, and say what was done."""
    is_known = np.isfinite(stamps.time_s)
    is_whole = bool(is_known.all())
    time_s = stamps.time_s if is_whole else stamps.time_s[is_known]
    if len(time_s) <= 2 * WILD_ROWS:
        return []
    steps_s = np.diff(time_s[:PROBE_ROWS])
    if not steps_s.any():
        return []
    tick_s, step_s = float(np.median(np.abs(steps_s[steps_s != 0]))), usual_step(time_s)
    tick_s = min(tick_s, _LONGEST_TICK_S)  # the few steps of a coarse clock may be wild ones
    rising_s = time_s[::-1] if (steps_s < 0).sum() > 10 * (steps_s > 0).sum() else time_s

    def row(place: int) -> int:
        place = place if rising_s is time_s else len(time_s) - 1 - place
        return 1 + (place if is_whole else int(np.flatnonzero(is_known)[place]))

    warnings = []
    is_wild = _wild(rising_s, step_s, max(tick_s, step_s))
    if is_wild.any() and is_wild.mean() < 0.5:
        _restamp(rising_s, is_wild, step_s)
        warnings.append(
            f"The time in data row {row(int(is_wild.argmax()))} does not fit the rows around it. "
            f"Such rows ({is_wild.sum():,}) were timed by their neighbours."
        )
    for place, shift_s in _changes_of_the_clocks(stamps, rising_s, tick_s):
        rising_s[place:] += shift_s
        warnings.append(
            f"The time goes {'back' if shift_s > 0 else 'forward'} by an hour at data row "
            f"{row(place)}, as when the clocks change. The rows were kept in their order, and the "
            "time runs on without that change."
        )
    if not is_whole:
        stamps.time_s[is_known] = time_s
    return warnings


def _wild(time_s: Floats, step_s: float, tick_s: float) -> Bools:
    """Stamps that leave the rising course of their neighbours, which then goes on without them."""
    far_s = WILD_ROWS * step_s + _WILD_TICKS * tick_s
    is_wild = np.abs(time_s[:PROBE_ROWS] - np.median(time_s[:PROBE_ROWS])) > _UNSET_S
    is_wild = np.pad(is_wild & (is_wild.mean() < 0.2), (0, len(time_s) - len(is_wild)))
    for start in range(0, len(time_s), PROBE_ROWS):
        first = max(start - 2 * WILD_ROWS, 0)
        part_s = time_s[first : start + PROBE_ROWS + 2 * WILD_ROWS]
        if np.diff(part_s).min() < -far_s / 2:
            course_s = median_filter(part_s, 2 * WILD_ROWS + 1, mode="nearest")
            is_wild[first : first + len(part_s)] |= np.abs(part_s - course_s) > far_s
    starts, stops = runs(is_wild)
    low_s = time_s.min(where=~is_wild, initial=np.inf)
    high_s = time_s.max(where=~is_wild, initial=-np.inf)
    for start, stop in zip(starts, stops, strict=True):
        if start > 0 and stop < len(time_s) and low_s <= time_s[start] <= high_s:
            # A packet that only came late has a place elsewhere, and has left no room here.
            room_s = time_s[stop] - time_s[start - 1]
            is_wild[start:stop] = room_s == 0 or room_s > (stop - start) * step_s + tick_s / 2
    span_s = time_s[-WILD_ROWS - 1] - time_s[WILD_ROWS]
    is_wild[: _wild_at_an_end(np.diff(time_s[: WILD_ROWS + 1]), far_s, span_s)] = True
    count = _wild_at_an_end(np.diff(time_s[-WILD_ROWS - 1 :])[::-1], far_s, span_s)
    is_wild[len(time_s) - count :] = True
    return np.asarray(is_wild)


def _wild_at_an_end(steps_s: Floats, far_s: float, span_s: float) -> int:
    """How many stamps are wild, given the steps from one end inwards and the others' span."""
    is_lone = (np.arange(len(steps_s)) < _LONE_ROWS) & ((steps_s < 0) | (steps_s > _LONE_S))
    is_far = (steps_s < -max(span_s, _LONE_S)) | (steps_s > max(span_s, _HOUR_S))
    is_leap = (np.abs(steps_s) > far_s) & (is_lone | is_far)
    return int(np.flatnonzero(is_leap).max(initial=-1)) + 1


def _restamp(time_s: Floats, is_wild: Bools, step_s: float) -> None:
    for start, stop in zip(*runs(is_wild), strict=True):
        count = stop - start
        before_s = time_s[start - 1] if start else time_s[stop] - (count + 1) * step_s
        after_s = time_s[stop] if stop < len(time_s) else np.inf
        # Beside a gap, the rows stay with those before it.
        spacing_s = np.clip((after_s - before_s) / (count + 1), 0, step_s)
        time_s[start:stop] = before_s + spacing_s * np.arange(1, count + 1)


def _changes_of_the_clocks(
    stamps: Stamps, time_s: Floats, tick_s: float
) -> list[tuple[int, float]]:
    """Where local time jumps by an hour, on the hour and at night, and what to add from there on.

    Spring's jump looks like any gap of an hour, so it must also fall on a Sunday in the season.
    """
    if not (stamps.origin or stamps.is_time_of_day):
        return []
    steps_s, slack_s, found = np.diff(time_s), 2 * tick_s + 0.1, []
    is_back = (steps_s >= -_HOUR_S - slack_s) & (steps_s < -_LONE_S - slack_s)
    is_forward = (steps_s >= _HOUR_S) & (steps_s < _HOUR_S + slack_s)
    for place in np.flatnonzero(is_back | is_forward) + 1:
        after = stamps.moment(time_s[place]) if stamps.origin else _undated(time_s[place])
        if after is None or after.hour not in _NIGHT_HOURS:
            continue
        past_the_hour_s = 60 * after.minute + after.second
        in_season = after.month in _CHANGING_MONTHS
        is_local = stamps.origin is not None and stamps.origin.tzinfo is None
        is_the_night = is_local and in_season and after.weekday() == _SUNDAY
        if not is_back[place - 1]:
            is_change = is_the_night and past_the_hour_s <= slack_s
        elif past_the_hour_s < _PAUSE_S and steps_s[place - 1] < _PAUSE_S - _HOUR_S:
            # Without a date, 00:00:00 is more likely the start of another hour's recording.
            is_change = in_season if stamps.origin else after.hour > 0
        else:  # after a longer pause, both stamps must lie in the hour that comes twice
            is_change = is_the_night and past_the_hour_s - steps_s[place - 1] <= _HOUR_S
        if is_change:
            found.append((int(place), _HOUR_S if is_back[place - 1] else -_HOUR_S))
    return found


def _undated(time_s: float) -> datetime:
    return datetime(2000, 1, 1) + timedelta(seconds=time_s % (24 * _HOUR_S))
