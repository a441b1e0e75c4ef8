"""Clock time: from the seconds of a recording to dates and times in a zone, and back.

Seconds are always elapsed time. So a day on which the clocks change has 23 or 25 hours of them.
"""

import re
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, available_timezones

from sqi_ml.errors import InputError, option

if TYPE_CHECKING:
    import pandas as pd

    from sqi_ml._arrays import Floats

UNIX_TIMES_S = (1e8, 1e10)
"""A number in this range is a Unix time, from 1973 on. No recording lasts that many seconds."""

SPREADSHEET_ZERO = datetime(1899, 12, 30)
"""The moment from which spreadsheets count a date and time, in days."""

SPREADSHEET_DAYS = (36_526, 73_050)
"""A number in this range may be such a count, of the years 2000 to 2099."""

_DAY_S = 86_400
_YEARS = range(1700, 2250)  # pandas can hold these, with room for any recording
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)


@dataclass(frozen=True)
class WallClock:
    """The clock of one recording.

    Attributes:
        start: The time of second 0. Without a zone it is a local time, whose clock never changes.
    """

    start: datetime

    @classmethod
    def of(cls, start: object) -> "WallClock | None":
        """The clock of a recording's ``start_time``, or None if that is unknown or absurd."""
        if not isinstance(start, datetime) or start.year not in _YEARS:
            return None
        plain = datetime.fromisoformat(start.isoformat())  # also of pandas' and pytz's kinds
        return cls(plain.astimezone(zone_called(zone_name(start))) if plain.tzinfo else plain)

    def at(self, seconds: float) -> datetime:
        """The time on the clock after so many seconds."""
        later = timedelta(seconds=seconds)
        if self.start.tzinfo is None:
            return self.start + later
        return (self.start.astimezone(UTC) + later).astimezone(self.start.tzinfo)

    def seconds_until(self, moment: datetime) -> float:
        """The inverse of ``at``. A moment without a zone is read on this clock."""
        if self.start.tzinfo is None:
            return (moment - self.start).total_seconds()
        moment = moment if moment.tzinfo else moment.replace(tzinfo=self.start.tzinfo)
        return (moment.astimezone(UTC) - self.start.astimezone(UTC)).total_seconds()

    def timestamps(self, seconds: "Floats") -> "pd.DatetimeIndex":
        """``at`` for many times, to the millisecond."""
        import numpy as np
        import pandas as pd

        zone = self.start.tzinfo
        zero = (self.start.astimezone(UTC) if zone else self.start).replace(tzinfo=None)
        later_ms = np.rint(1000 * seconds + zero.microsecond / 1000).astype("timedelta64[ms]")
        moments = pd.DatetimeIndex(np.datetime64(zero.replace(microsecond=0), "ms") + later_ms)
        return moments.tz_localize(UTC).tz_convert(zone) if zone else moments

    def changes(self, duration_s: float) -> list[tuple[float, float]]:
        """When the clocks change within so many seconds, and by how many they go forward."""
        lag_s = self.start.microsecond / 1e6  # they change on a whole second

        def offset_s(second: int) -> float:
            return (self.at(second - lag_s).utcoffset() or timedelta()).total_seconds()

        seconds, found = range(int(duration_s + lag_s) + 1), []
        for first in seconds[::_DAY_S]:  # no zone changes them twice in a day
            day = seconds[first : first + _DAY_S + 1]
            if gained_s := offset_s(day[-1]) - offset_s(day[0]):
                rising = offset_s if gained_s > 0 else lambda second: -offset_s(second)
                found.append((day[bisect_left(day, rising(day[-1]), key=rising)] - lag_s, gained_s))
        return found

    def days(self, duration_s: float) -> tuple[list[date], list[float]]:
        """The dates that so many seconds touch, and the seconds of the midnights around them."""
        first, last = self.start.date(), self.at(max(duration_s - 1e-3, 0)).date()
        dates = [first + timedelta(days) for days in range((last - first).days + 2)]
        return dates[:-1], [self.seconds_until(datetime.combine(day, time())) for day in dates]


def moments_of(local: datetime, zone: tzinfo | None) -> list[datetime]:
    """The moments at which a zone's clocks show a time: none if they skip it, two if twice."""
    if zone is None:
        return [local]
    first, second = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return [first]
    return [first, second] if first.timestamp() < second.timestamp() else []


def zone_name(moment: datetime) -> str:
    """The name of a moment's zone if it has one, and otherwise its offset, as ``+02:00``."""
    name = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    minutes = round((moment.utcoffset() or timedelta()).total_seconds() / 60)
    if name or minutes == 0:
        return str(name or "UTC")
    return offset_text(minutes)


def offset_text(minutes: int) -> str:
    """An offset from UTC as ISO 8601 writes it, such as ``+02:00``."""
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def zone_called(name: str) -> tzinfo:
    """The inverse of ``zone_name``. Unlike a user's text, a zone's own name may be ``CET``."""
    with suppress(KeyError, OSError, ValueError):
        if name != "UTC":
            return ZoneInfo(name)
    return parse_zone(name)


def parse_zone(text: str) -> tzinfo:
    """The zone with an IANA name or an offset from UTC, or else an error that says so."""
    text = text.strip()
    if text.upper() in ("UTC", "Z"):
        return UTC
    if (offset := _OFFSET.fullmatch(text)) and int(offset[2]) < 24:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    # "EST" is a zone without summer time, which is seldom what its user means.
    if re.fullmatch(r"[A-Za-z]+(/[-+\w]+){1,2}", text, re.ASCII):
        try:
            return ZoneInfo(text)
        except (KeyError, OSError, ValueError):
            for name in available_timezones():
                if name.lower() == text.lower():
                    return ZoneInfo(name)
    elif len(text) > 4 and text != "localtime" and text in available_timezones():
        return ZoneInfo(text)
    raise InputError(
        f"{text[:60]!r} is no time zone that {option('timezone')} knows. Give a name such as "
        "Europe/Berlin or America/New_York, or an offset such as +02:00."
    )


def parse_start(text: str) -> datetime | date:
    """A start time in ISO 8601 or as a Unix time. A date alone is returned as a date."""
    text = text.strip()
    try:
        if re.fullmatch(r"\d{9,10}(\.\d*)?", text):
            return datetime.fromtimestamp(float(text), UTC)
        start = datetime.fromisoformat(re.sub(r" ?UTC$", "Z", text))
        if start.year in _YEARS:
            return start if len(text) > len("2024-01-31") else start.date()
    except ValueError:
        pass
    raise InputError(
        f"{text[:60]!r} is not a date and time for {option('start_time')}. Write it as "
        "2024-01-31T09:30:00, with an offset such as +01:00 if you know it."
    )
