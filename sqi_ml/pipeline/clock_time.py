"""Giving a recording the start time and the zone that were asked for, and its tables timestamps."""

from dataclasses import replace
from datetime import UTC, datetime, time, tzinfo

import numpy as np
import pandas as pd

from sqi_ml.errors import InputError, option
from sqi_ml.options import Options
from sqi_ml.recording import Recording, Signal, adopt_samples
from sqi_ml.wall_clock import WallClock, moments_of, parse_start, parse_zone

_TIME_COLUMNS = ("beat_s", "r_peak_s", "start_s", "time_s")
_LONG_ENOUGH_FOR_DAYS_S = 6 * 3600
_GAP_EDGE_S = 2.0  # a gap may start this late and end this early, and still hold a change
_DOUBTFUL_GAP_S = 60.0


def with_clock(recording: Recording, options: Options) -> Recording:
    """The recording with its ``start_time`` as the options set it, and in their zone."""
    zone = parse_zone(str(options.timezone)) if options.timezone else None
    own = WallClock.of(recording.start_time)
    if options.start_time:
        start = _given_start(recording, options, zone)
        return _in_elapsed_time(replace(recording, start_time=start))
    if own is None:
        note = (
            f"The time zone was not used, since the start is unknown. Give {option('start_time')}."
        )
        return _warned(recording, note) if zone else recording
    if zone is None:
        note = (
            "The file's times are in UTC, so its days run from midnight to midnight in UTC. For "
            f"the wearer's days, give {option('timezone', 'NAME')}."
        )
        is_long = recording.duration_s >= _LONG_ENOUGH_FOR_DAYS_S
        return _warned(recording, note) if own.start.tzinfo == UTC and is_long else recording
    if own.start.tzinfo:
        return replace(recording, start_time=own.start.astimezone(zone))
    return _in_elapsed_time(replace(recording, start_time=_in_zone(own.start, zone)))


def with_timestamp(table: pd.DataFrame, clock: WallClock | None) -> pd.DataFrame:
    """A table with a last column ``timestamp``: the time of each row's beat, or of its start."""
    if clock is None:
        return table
    column = next(name for name in _TIME_COLUMNS if name in table)
    return table.assign(timestamp=clock.timestamps(table[column].to_numpy(np.float64)))


def _given_start(recording: Recording, options: Options, zone: tzinfo | None) -> datetime:
    start, own = parse_start(str(options.start_time)), WallClock.of(recording.start_time)
    if not isinstance(start, datetime):
        if not isinstance(recording.time_of_day, time):
            raise InputError(
                f"{option('start_time')} needs a time of day too, as in {start}T09:30:00. A date "
                "alone suits only a file that has its time and no date."
            )
        start = datetime.combine(start, recording.time_of_day)
    if zone is None and own and own.start.tzinfo != UTC and not start.tzinfo:
        zone = own.start.tzinfo
    if zone is None:
        return start
    return start.astimezone(zone) if start.tzinfo else _in_zone(start, zone)


def _in_zone(local: datetime, zone: tzinfo) -> datetime:
    moments = moments_of(local, zone)
    if len(moments) != 1:
        example = local.replace(tzinfo=zone).isoformat()
        raise InputError(
            f"The start, {local}, {'comes twice' if moments else 'does not exist'} in {zone}, "
            f"since the clocks change then. Give it with its offset, as in "
            f"{option('start_time', example)}."
        )
    return moments[0]


def _in_elapsed_time(recording: Recording) -> Recording:
    """Mend the length of a gap in which the clocks changed, in a file of local times.

    Such a gap looks an hour too long in spring, and an hour too short in autumn. Where the rows go
    on through the change in autumn, their times run backwards, and the reader has mended that.
    """
    clock = WallClock.of(recording.start_time) if recording._has_local_stamps else None
    changes = clock.changes(recording.duration_s) if clock else []
    if not changes:
        return recording
    at_s, gained_s = changes[0]
    from_s, length_s = at_s + min(gained_s, 0), abs(gained_s)
    ppg = recording.ppg
    is_missing = np.isnan(ppg.samples[_between(ppg, from_s, length_s, _GAP_EDGE_S)])
    if recording.duration_s < from_s + length_s or not is_missing.all():
        is_doubtful = gained_s < 0 and is_missing.sum() / ppg.fs > _DOUBTFUL_GAP_S
        note = (
            "The file has local times, and a gap in the hour that comes twice when the clocks go "
            f"back. If the gap hides that change, times after {at_s:,.0f} s are an hour early."
        )
        return _warned(recording, note) if is_doubtful else recording

    def mended(signal: Signal) -> Signal:
        hour = _between(signal, from_s, length_s)
        if signal.start_s >= from_s + length_s / 2:  # it starts after the change
            samples, start_s = signal.samples, signal.start_s - gained_s
        elif gained_s > 0:
            samples, start_s = np.delete(signal.samples, hour, axis=0), signal.start_s
        else:
            before, after = np.split(signal.samples, [(hour.start + hour.stop) // 2])
            gap = np.full(
                (round(length_s * signal.fs) * bool(len(after)), *after.shape[1:]), np.nan
            )
            samples, start_s = np.concatenate([before, gap, after]), signal.start_s
        return adopt_samples(samples, signal.fs, start_s=start_s, name=signal.name)

    elapsed = replace(
        recording,
        ppg=mended(ppg),
        acc=recording.acc and mended(recording.acc),
        ecg=recording.ecg and mended(recording.ecg),
        extra_ppg=tuple(map(mended, recording.extra_ppg)),
        _has_local_stamps=False,
    )
    way, effect = ("forward", "shorter") if gained_s > 0 else ("back", "longer")
    return _warned(
        elapsed,
        f"The clocks go {way} at {at_s:,.0f} s, within a gap in the file's local times. So that "
        f"gap was made {length_s / 60:g} minutes {effect}.",
    )


def _between(signal: Signal, from_s: float, length_s: float, margin_s: float = 0.0) -> slice:
    edges_s = (from_s + margin_s, from_s + length_s - margin_s)
    return slice(*(max(round((at_s - signal.start_s) * signal.fs), 0) for at_s in edges_s))


def _warned(recording: Recording, warning: str) -> Recording:
    return replace(recording, warnings=(*recording.warnings, warning))
